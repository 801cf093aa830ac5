"""Keeping the step short enough for the field and the sources, as a run goes on."""

import functools
import math
from collections.abc import Collection

import numpy as np

from ymhybrid.discrete.sources import Drive, Sources
from ymhybrid.driver.timestep import stability
from ymhybrid.driver.timestep.following import Pace
from ymhybrid.leapfrog import Composition
from ymhybrid.output.run_record import Ledger
from ymhybrid.results.diagnostics import totals
from ymhybrid.runtime import logs
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.interface import State

_KICKS_PER_AUDIT = 64  # an audit costs about a kick
_KICKS_PER_GLANCE = 4  # at the size of the positions
_AUDITS_PER_DOUBT = 4  # how long an explained swing is taken on trust
# Drifts, as parts of the energy, at which we shrink our own step, and warn about any.
_SHRINK_AT, _WARN_AT = 0.02, 0.05
# The largest ω dt for leapfrog. A composition of k kicks is as accurate at √k times as much.
_AMPLITUDE_PHASE = 0.6
# Once A has outgrown the step. Each further shrinking fixes part of the energy's swing for good.
_OUTGROWN_PHASE = 0.4


class BlowUpError(RuntimeError):
    """The step is too long for the field."""


class Control:
    """Judges a run by its balance: the energy less the work of the sources.

    It audits that every few steps, and whenever a velocity has doubled. It shrinks an automatic
    step, and warns about a user's. All that it learns is in the ledger, and no decision depends on
    where `run` stops or what it records. Its methods are collective.
    """

    def __init__(
        self, state: State, sources: Sources, composition: Composition, ledger: Ledger
    ) -> None:
        self._state, self._sources, self._comm = state, sources, state.discrete.comm
        self._clock, self._memory = ledger.clock, ledger.memory
        self._composition = composition
        kicks = len(self._composition.kicks)
        self._period, self._gain = -(-_KICKS_PER_AUDIT // kicks), math.sqrt(kicks)
        self._stride, pairs = -(-_KICKS_PER_GLANCE // kicks), state.discrete.pairs
        self._positions, self._velocities = [p.position for p in pairs], [p.velocity for p in pairs]
        self._owned = {n: p.space.layout.owned for p in pairs for n in (p.position, p.velocity)}
        self._coupling = stability.coupling(state.discrete)
        self._pace = Pace(self._comm, sources, ledger, self._gain)

    def start(self) -> None:
        """Take the state as sound, and choose the step if that is ours to do."""
        memory, clock = self._memory, self._clock
        with np.errstate(all="ignore"):
            energies = self._state.cell_energies()
            memory.reference, memory.scale = self._balance(energies)
            memory.squares = self._squares(self._owned)
        if not np.isfinite([memory.scale, *memory.squares.values()]).all():
            raise ValueError(f"The initial energy is {memory.scale:g}. Rescale the data or units.")
        memory.bracket = stability.bracket_frequency(self._state, energies)
        memory.swing, memory.explained, memory.lost, memory.amplitude = None, 0.0, 0.0, 0.0
        first = self._sources.at(clock.t)  # so that bad sources are refused now
        if memory.automatic:
            with logs.stage(self._comm, "Choosing the step"):
                clock.dt = self._stable_step(stability.highest_frequency(self._state))
                self._shrink(clock.t, self._pace.start(first))
            logs.report(self._comm, f"The step is dt = {clock.dt:g}")

    def take_step(self, dt: float) -> None:
        """Follow a step that the user sets. This doesn't communicate."""
        if self._memory.swing is not None:
            self._memory.swing *= max(1, dt / self._clock.dt) ** 2
        if dt > 1.5 * self._clock.dt:
            self._memory.next_survey = 0
        self._clock.dt, self._memory.automatic = dt, False

    def admits(self, drives: list[Drive]) -> bool:
        """Whether a step with these sources may be taken. If not, the step has been shrunk."""
        memory, clock = self._memory, self._clock
        if memory.automatic and (dt := self._pace.step_for(drives[0])) < clock.dt:
            self._shrink(clock.t, dt)
            return False
        if not memory.automatic:
            self._pace.watch(drives[0])
        if memory.swing is None:
            memory.swing = self._swing(clock.dt)
        return True

    def check(self, t: float, dt: float) -> str | None:
        """Look at a step that the clock has yet to count. It may give a warning."""
        memory, steps, notice = self._memory, self._clock.steps + 1, None
        audits, rest = divmod(steps, self._period)
        if self._has_outgrown(self._velocities, 4) or not rest:
            with np.errstate(all="ignore"):
                scale, drift = memory.scale, self._drift(t, dt)
                if not rest and not audits % _AUDITS_PER_DOUBT:
                    memory.explained = 0.0
                # While a source is switched on, the energy so far is no measure of what matters.
                if not rest and memory.scale <= 4 * scale:
                    notice = self._judge(t, drift, last=False)
        if not steps % self._stride:
            if self._has_outgrown(self._positions, 1.2):
                self._follow_amplitude(t)
            notice = notice or self._judge_outgrown(t, last=False)
        return notice

    def conclude(self) -> str | None:
        """A warning, if a run ends out of balance. It alters no later step."""
        memory, clock = self._memory, self._clock
        kept = scale, *_ = memory.scale, memory.explained, memory.lost
        with np.errstate(all="ignore"):
            drift, memory.explained = self._drift(clock.t, clock.dt), 0.0
            notice = self._judge(clock.t, drift, last=True) if memory.scale <= 4 * scale else None
        notice = notice or self._judge_outgrown(clock.t, last=True)
        memory.scale, memory.explained, memory.lost = kept
        return notice

    # The balance.

    def _squares(self, names: Collection[str]) -> dict[str, float]:
        """The sum of the squares of each field's dofs."""
        owned = (self._state.fields[name][: self._owned[name]] for name in names)
        squares = totals(self._comm, np.array([np.vdot(x, x) for x in owned]))
        return dict(zip(names, squares.tolist(), strict=True))

    def _has_outgrown(self, names: list[str], factor: float) -> bool:
        """Whether any of these fields has, since they last did."""
        squares, known = self._squares(names), self._memory.squares
        if all(squares[name] <= factor * known.get(name, 0) for name in names):
            return False
        known |= squares
        return True

    def _balance(self, energies: np.ndarray) -> tuple[float, float]:
        """The energy less the work, and the size of the energy's parts, which may be negative."""
        mine = np.array([energies.sum() - self._state.work, np.abs(energies).sum()])
        balance, size = totals(self._comm, mine).tolist()
        return balance, size

    def _drift(self, t: float, dt: float) -> float:
        """The change in the balance. If it dwarfs the energy at an unstable step, this raises."""
        memory = self._memory
        balance, size = self._balance(self._state.cell_energies())
        drift = balance - (memory.reference or 0.0)
        scale = max(memory.scale, size - abs(drift))
        if not abs(drift) <= max(9 * scale, memory.explained):
            in_range = math.isfinite(drift) and (scale == 0 or size < 1e30 * scale)
            frequency = stability.highest_frequency(self._state) if in_range else math.inf
            if frequency * dt > self._composition.stability_limit:
                raise self._blow_up(t, dt, size)
            memory.explained = 2 * abs(drift)
        memory.scale = scale
        return drift

    def _judge(self, t: float, drift: float, last: bool) -> str | None:
        memory, dt = self._memory, self._clock.dt
        shrinks = memory.automatic and not last
        bound = (_SHRINK_AT if shrinks else _WARN_AT) * memory.scale
        silent = not shrinks and "drift" in memory.warned
        if silent or memory.swing is None or not bound or abs(drift) <= bound + memory.explained:
            return None
        if stability.is_at_rest(self._state, self._crossing):
            memory.scale += 100 * abs(drift)
            return None
        swing = self._swing(dt)
        excess = abs(drift) - 1.25 * max(swing, memory.swing)
        # An unstable mode passes for a swing, but for one that grows.
        grows = (shrinks or last) and swing > 2 * memory.swing + 0.1 * memory.scale
        if excess <= bound and not grows:
            memory.explained = 1.25 * abs(drift)
            return None
        frequency = stability.highest_frequency(self._state)
        is_stable = frequency * dt <= self._composition.stability_limit
        bracket = stability.bracket_frequency(self._state, self._state.cell_energies())
        stable = self._stable_step(frequency, bracket)
        advice = self._advice(stable, dt)
        if shrinks:
            # Far below the stable step, a drift can't be the step's fault.
            self._shrink(t, min(stable, 0.7 * dt if excess > bound and dt > stable / 30 else dt))
            memory.reference, memory.swing = (memory.reference or 0.0) + drift, swing
            memory.explained, memory.lost = 0.0, memory.lost + drift
            if abs(memory.lost) > 1.5 * _WARN_AT * memory.scale:
                return self._notice(t, memory.lost, advice)
        elif excess > bound if is_stable else last:  # before the end, a blow-up will speak
            return self._notice(t, drift, advice)
        return None

    def _judge_outgrown(self, t: float, last: bool) -> str | None:
        """A has outgrown a user's step. Then a wide swing in energy is no excuse, but the fault."""
        memory, dt = self._memory, self._clock.dt
        if memory.amplitude * dt <= _AMPLITUDE_PHASE * self._gain or "drift" in memory.warned:
            return None
        with np.errstate(all="ignore"):
            drift = self._drift(t, dt)
        memory.lost = max(memory.lost, drift, key=abs)
        if abs(memory.lost) <= 2 * _WARN_AT * memory.scale + 1.25 * (memory.swing or 0):
            return None
        frequency = stability.highest_frequency(self._state)
        if frequency * dt > self._composition.stability_limit and not last:
            return None  # a blow-up may speak first
        return self._notice(t, memory.lost, self._advice(self._stable_step(frequency), dt))

    def _advice(self, stable: float, dt: float) -> float:
        """With room for A to grow further."""
        amplitude = max(2 * self._memory.amplitude, 1e-3 / dt)
        return min(stable, _OUTGROWN_PHASE * self._gain / amplitude, 0.4 * dt)

    def _swing(self, dt: float) -> float:
        """The higher orders' oscillation is far below the drifts that we act on."""
        is_leapfrog = len(self._composition.kicks) == 1
        return stability.leapfrog_swing(self._state, dt) if is_leapfrog else 0.0

    def _notice(self, t: float, drift: float, advice: float) -> str:
        return (
            f"By t = {t:.6g} the energy, less the work of the sources, has drifted by "
            f"{abs(drift) / self._memory.scale:.0%}: the step was too long for this field. "
            f"Start again with dt={stability.rounded(advice):g} or less."
        )

    def _blow_up(self, t: float, dt: float, energy: float) -> BlowUpError:
        """The fields are lost, so they may be scaled back to where their frequency is telling."""
        memory, squares = self._memory, self._squares(self._owned)
        for name, field in self._state.positions.items():
            if not math.isfinite(squares[name]):
                field.fill(0)
            elif squares[name] > (sound := memory.squares.get(name, 0)):
                field *= math.sqrt(sound / squares[name])
        frequency = stability.highest_frequency(self._state)
        advice = self._advice(self._stable_step(frequency) if frequency < math.inf else dt, dt)
        higgs = self._state.discrete.higgs
        return BlowUpError(
            f"The run blew up by t = {t:.6g}: its energy went from {memory.scale:.3g} to "
            f"{energy:.3g}, as the step dt = {dt:.3g} is unstable for this mesh and field. "
            f"Try dt={stability.rounded(advice):g} or less."
            + " No step helps if the Higgs potential has no lower bound."
            * bool(higgs)
        )

    # The step.

    def _stable_step(self, highest: float, bracket: float = 0.0) -> float:
        bracket = max(bracket, self._memory.bracket)
        return stability.stable_step(self._state.discrete, self._composition, highest, bracket)

    def _shrink(self, t: float, dt: float) -> None:
        if self._memory.automatic and dt < self._clock.dt:
            self._clock.dt = stability.rounded(dt)
            logs.report(self._comm, f"From t = {t:g} the step is dt = {self._clock.dt:g}")

    @functools.cached_property
    def _crossing(self) -> float:
        return stability.crossing_frequency(self._state.discrete)

    def _follow_amplitude(self, t: float) -> None:
        """A can run far along a valley of its potential, and the valley's walls then steepen."""
        has_scalar = self._state.discrete.higgs is not None
        if not (self._coupling or has_scalar):
            return
        memory, rate = self._memory, self._gain / self._clock.dt
        allowed = rate * (_OUTGROWN_PHASE if memory.amplitude else _AMPLITUDE_PHASE)
        # A dof is about |A| times its cell's width, which gives a cheap bound.
        dofs = largest(self._comm, self._state.fields["A"])
        if has_scalar or 2 * self._coupling * dofs * self._crossing > allowed:
            frequency = stability.amplitude_frequency(self._state)
            if frequency > allowed:
                memory.amplitude = max(memory.amplitude, frequency)
                self._shrink(t, _OUTGROWN_PHASE * self._gain / frequency / 1.1)
