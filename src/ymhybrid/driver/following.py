"""The step that the sources allow, as a run goes on. All of it is collective."""

from collections import deque

from mpi4py import MPI

import numpy as np

from ymhybrid.discrete.sources import Drive, Sources
from ymhybrid.driver import pace
from ymhybrid.output.ledger import Ledger

_STEPS_PER_SURVEY = 1024
_PHASE = 0.8  # the largest ω dt for leapfrog


class Pace:
    """A composition's `gain` is how much longer than leapfrog's its step may be."""

    def __init__(self, comm: MPI.Comm, sources: Sources, ledger: Ledger, gain: float) -> None:
        self._comm, self._sources, self._gain = comm, sources, gain
        self._clock, self._memory = ledger.clock, ledger.memory
        self._samples: deque[Drive] = deque(maxlen=3)

    def start(self, first: Drive) -> float:
        """The present step, or a shorter one if the sources need it."""
        self._memory.source_peaks, self._memory.source_times = {}, []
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
        peaks = self._note_peaks(drive)
        is_due = clock.steps >= memory.next_survey
        is_new = not samples or drive.t > samples[-1].t
        if not is_due and is_new and len(samples) > 1 and clock.steps >= memory.surveyed + 4:
            offsets, factor = pace.bends(self._comm, [samples[-2], samples[-1], drive])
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

    def _survey(self) -> float:
        """Look at the sources over the next steps."""
        memory, clock = self._memory, self._clock
        phase, dt = _PHASE * self._gain, clock.dt
        found = pace.survey(
            self._comm,
            self._sources,
            clock.t,
            clock.dt,
            np.array(list(memory.source_peaks.values())),
            phase / clock.dt,
        )
        if found.frequency * clock.dt > phase:
            dt = 0.6 * phase / found.frequency
        soon = found.is_rising or dt < clock.dt
        memory.source_peaks = dict(zip(memory.source_peaks, found.peaks.tolist(), strict=True))
        memory.surveyed = clock.steps
        memory.next_survey = clock.steps + (4 if soon else _STEPS_PER_SURVEY)
        return dt

    def _note_peaks(self, drive: Drive) -> np.ndarray:
        names, known = pace.names_of(drive), self._memory.source_peaks
        peaks = np.maximum([known.get(name, 0) for name in names], pace.sizes(self._comm, drive))
        self._memory.source_peaks = dict(zip(names, peaks.tolist(), strict=True))
        return peaks
