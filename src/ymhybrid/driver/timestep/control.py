"""Choosing the step, and keeping it short enough as a run goes on.

The step starts at a safe part of the stability limit. Three rules then shrink it, or warn about a
user's step: the sources must be resolved, the mass that the fields give each other in any cell must
leave the step stable and accurate, and the energy less the sources' work must stay as it was.
"""

import math
from collections.abc import Callable

import numpy as np

from ymhybrid.discrete.sources import Drive, Sources
from ymhybrid.driver import frequencies
from ymhybrid.driver.timestep.nonlinear_frequencies import Masses
from ymhybrid.driver.timestep.source_watch import SourceWatch
from ymhybrid.leapfrog import Composition
from ymhybrid.output.run_record import ControlNotes, Ledger, SourceNotes
from ymhybrid.runtime import logs
from ymhybrid.runtime.parallel import reduced
from ymhybrid.scheme.interface import State

# Drifts, as parts of the energy, at which we shrink our own step, and warn about any.
_SHRINK_AT, _WARN_AT = 0.02, 0.05
# Leapfrog's largest ω dt for a mass and for a source, and that at which it aliases a source.
_MASS_PHASE, _SOURCE_PHASE, _ALIASED = 0.6, 0.8, 1.6
_GROWTH = 0.03  # the most that ln a may change in a step of leapfrog
_FRICTION = 5.0  # the largest γ dt above order 2. Order 4 is unstable from about 20.


class BlowUpError(RuntimeError):
    """The step is too long for the field."""


def _rounded(dt: float) -> float:
    """Round down to two digits, which is easy to read and hides round-off between ranks."""
    exponent = math.floor(math.log10(dt) + 1e-9) - 1
    return float(f"{math.floor(dt / 10**exponent + 1e-6)}e{exponent}")


class Control:
    """No decision depends on where `run` stops, or on what it records. All is collective."""

    def __init__(self, state: State, sources: Sources, method: Composition, ledger: Ledger) -> None:
        self._state, self._sources, self._comm = state, sources, state.discrete.comm
        self._ledger, self._clock, self._masses = ledger, ledger.clock, Masses(state)
        self._limit = method.stability_limit
        self._safety = method.safety
        self._kicks = len(method.kicks)
        self._gain = math.sqrt(self._kicks)  # k kicks are as accurate at √k times leapfrog's step
        # An audit costs about a kick. Sources make kicks dearer, and can soon change the energy.
        self._period = math.ceil((16 if sources.names else 128) / self._kicks)
        self._speeds = np.zeros(len(state.discrete.pairs))
        if ledger.control:
            self._adopt(ledger.control)
        else:
            self.start(choose=not self._clock.dt)

    def _adopt(self, notes: ControlNotes) -> None:
        self._notes = self._ledger.control = notes
        by_name = {x: notes.sources.setdefault(x, SourceNotes()) for x in self._sources.names}
        self._watches = [SourceWatch(self._comm, self._sources, *x) for x in by_name.items()]

    def start(self, choose: bool = True) -> None:
        """Take the state as sound, and `choose` the step if that is ours to do."""
        clock, energies = self._clock, self._state.cell_energies()
        balance, size = self._balance(energies)
        if not math.isfinite(size):
            raise ValueError(f"The initial energy is {size:g}. Rescale the data or units.")
        self._sources.at(clock.t)  # refuses a bad source now
        self._adopt(notes := ControlNotes(balance, size, self._masses.attainable(energies)))
        with logs.stage(self._comm, "Choosing the step"):
            notes.highest = frequencies.highest(self._state) if clock.automatic else 0.0
        notes.mass, notes.bound = self._masses.now(notes.highest)
        notes.least_step, notes.a = clock.dt / 1000, self._state.a
        if clock.automatic and choose:
            clock.dt = _rounded(self._stable_step(notes.highest))
            notes.least_step = clock.dt / 1000
            self._follow_masses(clock.t)
            for watch in self._watches:  # a source need not be defined past the end of the run
                self._follow_source(watch, clock.t + clock.dt / 100)
                watch.notes.steps = SourceNotes.steps
            logs.report(self._comm, f"The step is dt = {clock.dt:g}")
        self._set_stride(energies)
        self._speeds = reduced(self._comm, self._state.squared_speeds())

    def stable_step(self) -> float:
        """Return the step that we would choose for the present state."""
        return _rounded(self._stable_step(frequencies.highest(self._state)))

    def _stable_step(self, highest: float, attainable: float = 0.0) -> float:
        # The mesh's fastest mode need only be stable. A nonlinear one holds energy, so counts more.
        frequency = math.hypot(highest, 1.5 * max(attainable, self._notes.attainable))
        return (
            self._safety * self._limit / (frequency or frequencies.crossing(self._state.discrete))
        )

    def _shrink(self, t: float, dt: float) -> None:
        if self._clock.automatic and dt < self._clock.dt:
            self._clock.dt = _rounded(dt)
            logs.report(self._comm, f"From t = {t:g} the step is dt = {self._clock.dt:g}")

    # The sources.

    def admits(self, drive: Drive, end: float) -> bool:
        """Return whether the step to `end` suits the sources. If not, it has been shrunk."""
        clock, dt = self._clock, self._clock.dt
        if self._watches:  # they may take their energy back before an audit sees it
            self._notes.work = max(
                self._notes.work, abs(float(reduced(self._comm, self._state.work)))
            )
        for watch in self._watches:
            if watch.is_due(drive, dt / min(self._gain, 1.7), end if clock.automatic else None):
                self._follow_source(watch, end)
        return clock.dt == dt

    def _follow_source(self, watch: SourceWatch, end: float) -> None:
        clock, notes, warn, topic = self._clock, watch.notes, self._ledger.warn, watch.name
        if topic in self._ledger.warned:
            return
        frequency = watch.frequency(clock.t, end, clock.dt)
        phase = frequency * clock.dt / self._gain
        is_fast = phase > (_SOURCE_PHASE if clock.automatic else _ALIASED)
        notes.strikes = notes.strikes + 1 if is_fast else 0
        dt = 0.6 * _SOURCE_PHASE * self._gain / frequency if is_fast else clock.dt
        self._shrink(clock.t, max(dt, self._notes.least_step))
        if clock.automatic and dt < min(self._notes.least_step, clock.dt):
            warn(
                topic,
                f"Near t = {clock.t:.6g}, {topic} varies too fast to follow, and the step stays at "
                f"dt = {clock.dt:g}. If that is meant, give dt={_rounded(dt):g} or less.",
            )
        elif (
            not clock.automatic and notes.strikes > 2
        ):  # a switch or a short pulse has ended by now
            warn(
                topic,
                f"Near t = {clock.t:.6g} the step dt = {clock.dt:.3g} is too long for {topic}, "
                f"whose period is about {math.tau / frequency:.2g}. "
                f"Start again with dt={_rounded(dt):g} or less.",
            )

    def resolving(self, scale_factor: Callable[[float], float]) -> float:
        """Return the next step, halved while the scale factor would change much during it.

        Expansion is fastest early on, so this doesn't shorten later steps.
        """
        clock, dt = self._clock, self._clock.dt
        while clock.automatic and dt > 1e-9 * clock.dt:
            if abs(math.log(scale_factor(clock.t + dt) / self._state.a)) < _GROWTH * self._gain:
                break
            dt /= 2
        if dt < 4 * math.ulp(clock.t) and self._state.a > 1e6 * scale_factor(clock.t0):
            raise ValueError(
                f"scale_factor has grown to {self._state.a:.3g} by t = {clock.t:g}, and the step "
                "is now lost in the round-off of t. If it has a pole there, end the run before it."
            )
        return dt

    def longest_under(self, damping: float) -> float:
        """Return the longest step that a friction allows. It amplifies in a backward kick."""
        longest = _FRICTION / damping if damping and self._kicks > 1 else math.inf
        if self._clock.dt > longest and not self._clock.automatic:
            raise ValueError(
                f"damping={damping:g} is too strong for the step dt = {self._clock.dt:g} at order "
                f"{self._ledger.order}. Use dt={_rounded(longest):g} or less, or order=2."
            )
        return longest

    # The masses.

    def glance(self, t: float) -> bool:
        """Follow a step that the clock has yet to count. Return whether an audit is due."""
        steps = self._clock.steps + 1
        if steps % self._period % self._notes.stride and self._state.a < 1.03 * self._notes.a:
            return False
        return self._follow_masses(t) or not steps % self._period

    def _set_stride(self, energies: np.ndarray) -> None:
        """Glance again before a mass can have grown by a tenth of the stability limit."""
        growth = 10 * self._masses.growth_rate(energies) * self._clock.dt**2 / self._limit
        steps = 1 / growth if growth * self._period > 1 else self._period
        self._notes.stride = max(int(steps), math.ceil(2 / self._kicks))

    def _follow_masses(self, t: float) -> bool:
        """Return whether a mass has outgrown the step."""
        notes, dt = self._notes, self._clock.dt
        mass, bound = self._masses.now(notes.highest)
        highest, notes.a = notes.highest + bound - notes.bound, self._state.a
        if not highest * dt < 100 * self._limit:
            return True  # the audit will find a blow-up
        if highest * dt > (2 * self._safety + 1) / 3 * self._limit:
            self._shrink(t, self._safety * self._limit / highest)
        # Each change of step makes part of the energy's swing last, so a growing mass gets room.
        if is_outgrown := mass * dt > (0.4 if notes.was_outgrown else _MASS_PHASE) * self._gain:
            notes.was_outgrown = self._clock.automatic
            self._shrink(t, 0.36 * self._gain / mass)
        if mass * dt < self._limit:  # beyond that it may be a blow-up's, and no guide to a step
            notes.mass = max(notes.mass, mass)
        return is_outgrown

    # The balance of energy.

    def _balance(self, energies: np.ndarray) -> tuple[float, float]:
        """Return the energy less all work and losses, and the size of the energy's parts."""
        with np.errstate(all="ignore"):
            mine = np.array([energies.sum() - self._state.work, np.abs(energies).sum()])
            balance, size = reduced(self._comm, mine).tolist()
        return balance - self._ledger.expansion_work + self._ledger.absorbed_energy, size

    def require_sound(self, t: float, energies: np.ndarray) -> tuple[float, float]:
        """Return the drift and the energy's scale, or raise if the run has blown up."""
        notes, dt, (balance, size) = self._notes, self._clock.dt, self._balance(energies)
        scale = max(notes.scale, notes.work, size - abs(drift := balance - notes.balance))
        if abs(drift) <= max(9 * scale, notes.explained, self._ledger.resolution.at_rest):
            return drift, scale
        in_range = math.isfinite(drift) and (scale == 0 or size < 1e30 * scale)
        if in_range and frequencies.highest_checked(self._state) * dt <= self._limit:
            return drift, scale
        for field in self._state.fields.values():
            field.fill(0)  # they are lost, and would hide the mesh's own frequency
        highest = frequencies.highest(self._state) + notes.mass
        advice = self._advice(self._stable_step(highest) if highest < math.inf else dt)
        caveat = " No step helps if the Higgs potential has no lower bound."
        raise BlowUpError(
            f"The run blew up by t = {t:.6g}: its energy went from {notes.scale:.3g} to "
            f"{size:.3g}, as the step dt = {dt:.3g} is unstable for this mesh and field. "
            f"Try dt={advice:g} or less.{caveat if self._state.discrete.higgs else ''}"
        )

    def require_bounded(self) -> None:
        """Do what `require_sound` does, but only if a velocity has doubled. That costs far less."""
        speeds = reduced(self._comm, self._state.squared_speeds())
        if not (speeds <= 4 * self._speeds).all():
            self.require_sound(self._clock.t, self._state.cell_energies())
            self._speeds = np.maximum(speeds, self._speeds)

    def _advice(self, stable: float) -> float:
        """Return a step that leaves the masses room to double."""
        dt = self._clock.dt
        return _rounded(min(stable, 0.4 * dt, 0.2 * self._gain / (self._notes.mass or 1e-3 / dt)))

    def audit(self, t: float, energies: np.ndarray, is_last: bool = False) -> None:
        """Judge the balance. At the end of a run this only warns, and alters no later step."""
        notes, dt, shrinks = self._notes, self._clock.dt, self._clock.automatic and not is_last
        drift, scale = self.require_sound(t, energies)
        is_rising = scale > 4 * notes.scale  # the energy so far is then no measure of what matters
        if not is_last:
            notes.scale = scale
            self._set_stride(energies)
        # Friction and expansion also act on leapfrog's swing, which their books can't see.
        exchanged = abs(self._ledger.expansion_work) + self._ledger.absorbed_energy
        allowed = (_SHRINK_AT if shrinks else _WARN_AT) * scale + exchanged / 4
        if is_rising or not scale or abs(drift) <= allowed + notes.explained:
            return
        is_at_rest = reduced(self._comm, energies[:, :3].sum()) <= self._ledger.resolution.at_rest
        if is_at_rest or (not shrinks and "drift" in self._ledger.warned):
            return
        highest = frequencies.highest_checked(self._state)
        is_stable, is_outgrown = highest * dt <= self._limit, notes.mass * dt > _MASS_PHASE
        # Leapfrog's energy swings by a bounded amount, which is large for a rough field.
        swings = is_stable and self._kicks == 1 and not is_outgrown
        if swings and abs(drift) <= allowed + 2 * frequencies.leapfrog_swing(self._state, dt):
            notes.explained = notes.explained if is_last else 1.25 * abs(drift)
            return
        stable = self._stable_step(highest, self._masses.attainable(energies))
        if shrinks:  # far below the stable step, a drift can't be the step's fault
            self._shrink(t, min(stable, 0.7 * dt if dt > stable / 30 else dt))
            notes.balance, notes.lost, notes.explained = (
                notes.balance + drift,
                notes.lost + drift,
                0.0,
            )
            drift = notes.lost if abs(notes.lost) > 1.5 * _WARN_AT * scale else 0.0
        if drift and (shrinks or is_stable or is_last):  # or else a blow-up will speak
            self._ledger.warn(
                "drift",
                f"By t = {t:.6g} the energy, less the work of the sources, has drifted by "
                f"{abs(drift) / scale:.0%}: the step was too long for this field. "
                f"Start again with dt={self._advice(stable):g} or less.",
            )
