"""The step that the sources allow, as a run goes on. All of it is collective."""

from collections import deque

from mpi4py import MPI

import numpy as np

from ymhybrid.discrete.sources import Drive, Sources
from ymhybrid.driver.timestep import pace
from ymhybrid.driver.timestep.stability import rounded
from ymhybrid.output.run_record import Ledger

_STEPS_PER_SURVEY = 1024
_PHASE = 0.8  # the largest ω dt for leapfrog
_ALIASED = 1.6  # the ω dt at which leapfrog's response is a quarter off in energy
_MOST_SHRINKING = 1000
_SILENT = 1e-6  # relative to the peak
_OWNERS = {"J": "current", "J_flux": "current", "H_moments": "boundary_H", "wall_A": "boundary_A"}


class Pace:
    """A composition's `gain` is how much longer than leapfrog's its step may be."""

    def __init__(self, comm: MPI.Comm, sources: Sources, ledger: Ledger, gain: float) -> None:
        self._comm, self._sources, self._gain = comm, sources, gain
        self._clock, self._memory = ledger.clock, ledger.memory
        self._samples: deque[Drive] = deque(maxlen=3)
        self._given = {name for name in _OWNERS.values() if getattr(sources, name) is not None}

    def start(self, first: Drive) -> float:
        """The present step, or a shorter one if the sources need it."""
        self._memory.source_peaks, self._memory.source_times = {}, []
        self._memory.least_step = 0.0
        self._samples.clear()
        if not self._comm.allreduce(sum(part.size for part in pace.arrays_of(first))):
            return self._clock.dt
        self._note_peaks(first)
        return self._survey()

    def step_for(self, drive: Drive) -> float:
        """Likewise, given the next step's first sample. The samples say when to look closer."""
        memory, clock, samples = self._memory, self._clock, self._samples
        if not memory.source_peaks:
            return clock.dt
        if not samples:  # after a load or a copy
            samples.extend(map(self._sources.at, memory.source_times))
        sizes, peaks = self._note_peaks(drive)
        is_due = clock.steps >= memory.next_survey or self._is_waking(drive, sizes, peaks)
        is_new = not samples or drive.t > samples[-1].t
        if not is_due and is_new and len(samples) > 1 and clock.steps >= memory.surveyed + 4:
            offsets, factor = pace.bends(self._comm, [samples[-2], samples[-1], drive])
            peaks[[name in memory.noisy for name in memory.source_peaks]] = 0
            square = pace.relative(offsets * factor, peaks).max() * clock.dt**2
            is_due = square > _PHASE**2 * min(self._gain**2, 3)
        if is_due and (dt := self._survey()) < clock.dt:
            return dt
        if is_new:
            samples.append(drive)
            if len(samples) > 2:
                samples.popleft()
            memory.source_times = [sample.t for sample in samples]
        return clock.dt

    def watch(self, drive: Drive) -> None:
        """Warn if a user's step aliases a source. Surveys are rare, unless a source grows."""
        memory, clock = self._memory, self._clock
        if not self._given or "aliasing" in memory.warned:
            return
        soon = min(max(4, clock.steps // 8), 64)
        known = np.array([memory.source_peaks.get(name, 0) for name in pace.names_of(drive)])
        if clock.steps < memory.next_survey:
            grown = pace.sizes(self._comm, drive) > 2 * known
            if not (grown & ((known == 0) | (clock.steps >= memory.surveyed + soon))).any():
                return
        self._note_peaks(drive)
        found = self._look(_ALIASED * self._gain)
        swings = found.swings > 4  # which a switch or a single pulse doesn't
        later = min(max(64, clock.steps), _STEPS_PER_SURVEY)
        memory.next_survey = clock.steps + (soon if swings or found.rises_at < np.inf else later)
        if swings and found.is_smooth and found.frequency * clock.dt > _ALIASED * self._gain:
            memory.warn(
                "aliasing",
                f"Near t = {clock.t:.6g} the step dt = {clock.dt:.3g} is too long for "
                f"{self._name(found)}, whose period is about {2 * np.pi / found.frequency:.2g}. "
                f"Start again with dt={rounded(self._step(found)):g} or less.",
            )

    def _is_waking(self, drive: Drive, size: np.ndarray, peaks: np.ndarray) -> bool:
        """Whether a source that has been silent starts within this step."""
        owners = np.array([_OWNERS[name] for name in pace.names_of(drive)])

        def silent(sizes: np.ndarray) -> set[str]:
            return self._given - set(owners[sizes > _SILENT * peaks])

        now = silent(size)
        if self._samples and silent(pace.sizes(self._comm, self._samples[-1])) - now:
            return True
        end = pace.sample(self._sources, self._clock.t + self._clock.dt) if now else None
        return end is not None and bool(now - silent(pace.sizes(self._comm, end)))

    def _look(self, phase: float) -> pace.Survey:
        """At the sources over the next steps."""
        memory, clock, names = self._memory, self._clock, list(self._memory.source_peaks)
        known = pace.Survey(np.array([*memory.source_peaks.values()]), np.isin(names, memory.noisy))
        found = pace.survey(self._comm, self._sources, clock.t, clock.dt, known, phase / clock.dt)
        memory.source_peaks = dict(zip(names, found.peaks.tolist(), strict=True))
        memory.noisy = [name for name, noisy in zip(names, found.noisy, strict=True) if noisy]
        memory.surveyed = clock.steps
        return found

    def _step(self, found: pace.Survey) -> float:
        return 0.6 * _PHASE * self._gain / found.frequency

    def _name(self, found: pace.Survey) -> str:
        return _OWNERS[list(self._memory.source_peaks)[found.fastest]]

    def _survey(self) -> float:
        """The step that the sources allow over the next ones."""
        memory, clock = self._memory, self._clock
        found, dt = self._look(_PHASE * self._gain), clock.dt
        if found.frequency * dt > _PHASE * self._gain:
            dt = self._step(found)
        wait = 4 if dt < clock.dt else _STEPS_PER_SURVEY
        if found.rises_at < np.inf:
            wait = int(np.clip((found.rises_at - clock.t) / dt, 1, 4))
        memory.next_survey = clock.steps + wait
        memory.least_step = memory.least_step or clock.dt / _MOST_SHRINKING
        if dt < min(memory.least_step, clock.dt):
            name, dt = self._name(found), min(memory.least_step, clock.dt)
            memory.source_peaks = {}
            memory.warn(
                "pace",
                f"Near t = {clock.t:.6g}, {name} varies too fast to follow, and the step stays at "
                f"dt = {rounded(dt):g}. If it is noise, give a dt of your own. If it is smooth, "
                f"give dt={rounded(self._step(found)):g} or less.",
            )
        return dt

    def _note_peaks(self, drive: Drive) -> tuple[np.ndarray, np.ndarray]:
        """The sample's sizes, and the peaks so far."""
        names, known = pace.names_of(drive), self._memory.source_peaks
        sizes = pace.sizes(self._comm, drive)
        peaks = np.maximum([known.get(name, 0) for name in names], sizes)
        self._memory.source_peaks = dict(zip(names, peaks.tolist(), strict=True))
        return sizes, peaks
