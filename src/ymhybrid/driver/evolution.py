"""Advances the fields by one step, and updates the time and the history."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping

import numpy as np

from ymhybrid import leapfrog
from ymhybrid.driver.error_indicator import Resolution
from ymhybrid.driver.timestep.control import Control
from ymhybrid.output.history import History
from ymhybrid.output.run_record import Ledger
from ymhybrid.problem import YangMills
from ymhybrid.results import diagnostics
from ymhybrid.results.functions import Functions
from ymhybrid.scheme.interface import State
from ymhybrid.solvers.krylov import SolverError


class Evolution:
    """The private side of `Simulation`. Its methods are collective."""

    def __init__(
        self, problem: YangMills, state: State, ledger: Ledger, is_resumed: bool = False
    ) -> None:
        self.problem, self.comm = problem, state.discrete.comm
        self.ledger, self.clock = ledger, ledger.clock
        self.functions = Functions(state)
        self.outputs: set[str] = set()  # the ParaView series that this run has written to
        self.is_resumed = is_resumed
        self._state, self._failure = state, ""
        self._composition = leapfrog.composition(state.discrete, ledger.order)
        state.place_walls(problem._sources.walls_at(self.clock.t))
        self.control = Control(state, problem._sources, self._composition, ledger)
        self._resolution = Resolution(state, ledger)
        if ledger.memory.reference is None:
            self.control.start()

    @property
    def state(self) -> State:
        self.require_sound()
        return self._state

    def require_sound(self) -> None:
        if self._failure:
            raise RuntimeError(
                f"{self._failure}, and left the fields unusable. "
                "Start a new Simulation, or load a checkpoint."
            )

    def restart(self) -> None:
        """Continue from fields that something other than a step has changed, such as `relax`."""
        self.clock.kick_time = None
        self.control.start()
        self.refresh()
        if self.ledger.records.has(self.clock.t):
            self.ledger.records.blank()
            self.remeasure()

    def refresh(self) -> None:
        if not self._failure:
            self.functions.refresh()

    def slack(self, t: float) -> float:
        """Return the distance within which another time counts as t."""
        return 1e-6 * self.clock.dt + 2 * math.ulp(t)

    def advance(self, until: float | None = None) -> None:
        """Take one step, and shorten it if it would pass `until`."""
        state, clock = self.state, self.clock
        sources, composition = self.problem._sources, self._composition
        while True:
            dt, elapsed = clock.dt, clock.elapsed + clock.dt
            t = clock.t0 + elapsed
            if dt < 4 * math.ulp(t):
                raise ValueError(
                    f"The step dt = {dt:g} is lost in the round-off of t = {t:g}. "
                    "Count time from nearer to the run, with a smaller t0."
                )
            if until is not None and until - t <= self.slack(until):
                t, elapsed = until, until - clock.t0
                dt = elapsed - clock.elapsed
            # The sources come first, so that a bad one leaves the state as it was.
            drives = sources.over_step(clock.t, dt, composition.drifts, composition.kicks)
            wall_A = sources.walls_at(t)
            if self.control.admits(drives):
                break
        self._failure = f"The step from t = {clock.t:g} failed"
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                composition.step(state, drives, dt)
                state.place_walls(wall_A)
        except SolverError:
            self.control.check(t, dt)  # a blow-up is the likelier cause
            raise
        notice = self.control.check(t, dt)
        clock.t, clock.elapsed, clock.kick_time = t, elapsed, drives[-1].t
        clock.steps, self._failure = clock.steps + 1, ""
        self.warn("drift", notice)

    def conclude(self) -> None:
        """Check the energy balance at the end of a run."""
        self._failure = f"The run to t = {self.clock.t:g} failed"
        notice = self.control.conclude()
        self._failure = ""
        self.warn("drift", notice)

    def warn(self, topic: str, message: str | None) -> None:
        self.ledger.memory.warn(topic, message)

    def prepare(self, name: str) -> State:
        """Return the state, ready to give a field. Before any step, a kick of length 0 sets Ĥ."""
        state, clock = self.state, self.clock
        if name == "H_hat" and state.settings.hybrid == "fields" and clock.kick_time is None:
            (drive,) = self.problem._sources.over_step(clock.t, clock.dt, (0, 1), (1,))
            state.kick(drive, 0.0)
            clock.kick_time = clock.t
        return state

    def _row(self) -> dict[str, float]:
        row = {"t": self.clock.t} | diagnostics.measure(self.state)
        return row | {"error_indicator": self._resolution.measure(row)}

    def remeasure(self) -> None:
        """Recompute the history's row at this time, if any, from the present fields."""
        if self.ledger.records.has(self.clock.t):
            self.ledger.records.amend(self._row())

    def record(self, extra: Mapping[str, float]) -> None:
        records, t = self.ledger.records, self.clock.t
        if not records.has(t):
            records.append(self._row())
            self.warn("resolution", self._resolution.notice())
        if extra:
            records.amend(dict(extra))

    def history(self) -> History:
        records = self.ledger.records
        if not records:
            raise RuntimeError(
                "Nothing is recorded yet. The history is filled by run(), not step()."
            )
        return History(records.names, records.table(), self.comm.rank == 0)

    def copy(self) -> Evolution:
        original = self.state
        state = original.discrete.zero_state(original.settings)
        state.from_cells(original.to_cells())
        for name, field in original.fields.items():
            state.fields[name][:] = field  # exactly, since going through modes adds round-off
        state.work = original.work
        return self.successor(self.problem, state, copy.deepcopy(self.ledger))

    def successor(self, problem: YangMills, state: State, ledger: Ledger) -> Evolution:
        """Return a new run that appends to the same ParaView series as this one."""
        evolution = Evolution(problem, state, ledger, self.is_resumed)
        evolution.outputs |= self.outputs
        return evolution
