"""Advances the fields by one step, and updates the time and the history."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from ymhybrid import leapfrog
from ymhybrid.discrete.data import Data, is_on, on_mesh
from ymhybrid.driver import budget
from ymhybrid.driver.adapt.control import MeshControl
from ymhybrid.driver.adapt.options import Adapt
from ymhybrid.driver.gauge_control import GaugeControl
from ymhybrid.driver.resolution import Resolution, errors_and_strengths, first_notes
from ymhybrid.driver.timestep.control import BlowUpError, Control
from ymhybrid.output.history import History
from ymhybrid.output.run_record import BOOKS, Ledger
from ymhybrid.problem import YangMills
from ymhybrid.results import diagnostics
from ymhybrid.results.functions import Functions
from ymhybrid.runtime.parallel import reduced
from ymhybrid.scheme.interface import State
from ymhybrid.solvers.krylov import SolverError

_KICKS_PER_INDICATOR = 64  # at most, so that a run that records little is warned in time too


class Evolution:
    """The private side of `Simulation`. Its methods are collective."""

    def __init__(
        self,
        problem: YangMills,
        state: State,
        ledger: Ledger,
        is_resumed: bool = False,
        adapt: Adapt | None = None,
    ) -> None:
        self.comm, self.ledger, self.clock = state.discrete.comm, ledger, ledger.clock
        self.outputs: set[str] = set()  # the ParaView series that this run has written to
        self.is_resumed, self.adapt, self._failure = is_resumed, adapt, ""
        self._composition = leapfrog.composition(state.discrete, ledger.order)
        if ledger.control is None:
            with np.errstate(all="ignore"):  # the control refuses data that overflows
                ledger.resolution = first_notes(state)
        self._take(problem, state)
        self._charge_unit = diagnostics.charge_unit(state)

    def _take(self, problem: YangMills, state: State) -> None:
        """Go on with this state. Its control starts afresh, unless the ledger has its notes."""
        ledger, clock, is_fresh = self.ledger, self.clock, self.ledger.control is None
        self.problem, self._state, self.functions = problem, state, Functions(state)
        state.place_walls(problem._sources.walls_at(clock.t))
        self._control = Control(state, problem._sources, self._composition, ledger)
        self._resolution, self._judged = Resolution(state, ledger), clock.steps
        self._gauge = GaugeControl(state, ledger)
        self._mesher = self.adapt and MeshControl(self.adapt, problem, state, ledger, self._gauge)
        if is_fresh and ledger.adapt and not clock.automatic:
            ledger.adapt.longest_step = ledger.adapt.longest_step or clock.dt
            clock.dt = min(ledger.adapt.longest_step, self._control.stable_step())

    def adapt_mesh(
        self, is_moving: bool = True, may_coarsen: bool = True, may_warn: bool = True
    ) -> bool:
        """Look at the errors, and return whether the mesh has changed."""
        if not self._mesher:
            return False
        self.require_bounded()
        problem, state = self._mesher.look(is_moving, may_coarsen, may_warn)
        if has_changed := problem is not self.problem:
            ledger, clock = self.ledger, self.clock
            ledger.resolution.noise = first_notes(state).noise
            ledger.gauge.rate *= 2  # a cell may have doubled in size
            ledger.control, clock.kick_time = None, None
            clock.dt *= not clock.automatic
            self._take(problem, state)
        return has_changed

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

    def restart(self, is_new: bool = True) -> None:
        """Continue from fields that something other than a step has changed, such as `relax`.

        Unless the field `is_new`, its errors are still judged against the start of the run.
        """
        self.clock.kick_time = None
        if is_new:
            self.ledger.resolution = first_notes(self._state)
        self._control.start()
        self.ledger.gauge.phase = self.ledger.budget.parts = None
        if self.ledger.adapt:
            self.ledger.adapt.due = 0.0
        self.refresh()
        if self.ledger.records.has(self.clock.t):
            self.ledger.records.blank()
            self.remeasure()

    def fix_gauge(self) -> None:
        self.require_bounded()
        if self._gauge.fix():
            self.clock.kick_time = None
            self.refresh()
            self.remeasure()

    def outside_charge(self, rho: Data) -> Data:
        """Return a user's charge density for the current mesh, and warn if it may be outdated."""
        is_turned = self.state.settings.gauge == "coulomb" and self.clock.steps
        is_zero = isinstance(rho, int | float) and rho == 0
        if is_turned and not is_zero and self.problem.algebra.structure_constants.any():
            self.ledger.warn(
                "outside charge",
                "Fixing the gauge turns a non-abelian charge, so a rho that is given in the "
                'starting gauge no longer describes it. To use one, pass gauge="temporal".',
            )
        original = self.problem._original
        if original and original.mesh is not self.problem.mesh and is_on(rho, original.mesh):
            return on_mesh("rho", rho, original.mesh, self.problem.mesh)
        return rho

    def refresh(self) -> None:
        if not self._failure:
            self.functions.refresh()

    def slack(self, t: float) -> float:
        """Return the distance within which another time counts as t."""
        return 1e-6 * self.clock.dt + 2 * math.ulp(t)

    def advance(self, until: float | None = None, damping: float = 0.0) -> None:
        """Take one step, and shorten it if it would pass `until`."""
        if self._mesher and self._mesher.has_work_grown():
            # So young a field is no measure of the errors that matter, so nothing is reported.
            self.adapt_mesh(may_coarsen=False, may_warn=False)
        elif self._mesher and self._mesher.is_due:
            self.adapt_mesh()
        state, clock = self.state, self.clock
        sources, composition = self.problem._sources, self._composition
        expands = state.discrete.method.expands
        while True:
            dt = self._control.resolving(self._a_until(until)) if expands else clock.dt
            dt = min(dt, self._control.longest_under(damping))
            t = clock.t0 + (elapsed := clock.elapsed + dt)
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
            if self._control.admits(drives[0], t):
                break
        scales, slowings = [1.0] * len(composition.drifts), [1.0] * len(composition.drifts)
        if expands and self.problem._scale_factor:
            scales, slowings = self.problem._scale_factor.over_step(clock.t, dt, composition.drifts)
            scales[-1] = self.problem._a(t)
        if expands or damping:
            each = zip(drives, scales, slowings[1:], strict=False)
            drives = [x._replace(a=a, slowing=slowing, damping=damping) for x, a, slowing in each]
        amounts = math.log(scales[-1] / state.a), damping * dt
        budget.before_step(state, self.ledger, *amounts)
        with self._failing(f"The step from t = {clock.t:g}"):
            try:
                composition.step(state, drives, dt, slowings[0])
                state.set_scale(scales[-1])
                if state.discrete.layers:
                    self.ledger.absorbed_energy += float(reduced(self.comm, state.absorb(dt)))
                state.place_walls(wall_A)
            except SolverError:  # a blow-up is the likelier cause
                self._control.require_sound(t, state.cell_energies())
                raise
            is_audited = self._control.glance(t)
            clock.t, clock.elapsed, clock.kick_time = t, elapsed, drives[-1].t
            clock.steps += 1
            budget.after_step(state, self.ledger, *amounts, len(drives))
        if self._gauge.follow(dt, self.audit() if is_audited else None):
            clock.kick_time = None
        if (clock.steps - self._judged) * len(composition.kicks) >= _KICKS_PER_INDICATOR:
            self.ledger.warn("resolution", self._measured()[2])

    def _a_until(self, until: float | None) -> Callable[[float], float]:
        """Return a(t), which need not be defined past the end of the run."""
        return lambda t: self.problem._a(t if until is None else min(t, until))

    @contextmanager
    def _failing(self, what: str, only: type[BaseException] = BaseException) -> Iterator[None]:
        """Mark the fields as unusable if the block raises. They may overflow inside it."""
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                yield
        except only:
            self._failure = f"{what} failed"
            raise

    def _checking(self) -> AbstractContextManager[None]:
        return self._failing(f"The run to t = {self.clock.t:g}", BlowUpError)

    def audit(self, is_last: bool = False) -> np.ndarray:
        """Check the energy balance, and return the cells' energies."""
        with self._checking():
            self._control.audit(self.clock.t, energies := self._state.cell_energies(), is_last)
        return energies

    def require_bounded(self) -> None:
        """Raise if the run has blown up. It is called before a user sees the fields."""
        self.require_sound()
        with self._checking():
            self._control.require_bounded()

    def cell_errors(self) -> np.ndarray:
        return errors_and_strengths(self.state, self.ledger.resolution, self.problem._forest)[0]

    def prepare(self, name: str) -> State:
        """Return the state, ready to give a field. Before any step, a kick of length 0 sets Ĥ."""
        state, clock = self.state, self.clock
        if name == "H_hat" and state.settings.hybrid == "fields" and clock.kick_time is None:
            (drive,) = self.problem._sources.over_step(clock.t, clock.dt, (0, 1), (1,))
            state.kick(drive, 0.0)
            clock.kick_time = clock.t
        return state

    def _measured(self) -> tuple[np.ndarray, float, str | None]:
        """Return the cells' energies, the error indicator, and any warning about it."""
        with self._checking():
            energies, errors = self.state.energies_and_errors()
            self._control.require_sound(self.clock.t, energies)
        self._judged = self.clock.steps
        return energies, *self._resolution.indicator(energies, errors)

    def _row(self, energies: np.ndarray, indicator: float) -> dict[str, float]:
        row = {"t": self.clock.t} | diagnostics.measure(self._state, energies, indicator)
        records = self.ledger.records
        if self.adapt or "num_dofs" in records.names:
            row["num_dofs"] = self.problem.num_dofs
        d = self._state.discrete
        from_the_start = {
            "gauge_energy": self._state.settings.gauge == "coulomb",
            "expansion_work": d.method.expands,
            "absorbed_energy": d.layers,
        }
        for name in BOOKS:
            if (amount := getattr(self.ledger, name)) or from_the_start.get(name):
                if records:
                    records.add_zeros(name)
                row[name] = amount
        return {name: x for name, x in row.items() if name not in records.users}

    def remeasure(self) -> None:
        """Recompute the history's row at this time, if any, from the present fields."""
        if self.ledger.records.has(self.clock.t):
            self.ledger.records.amend(self._row(*self._measured()[:2]))

    def record(self, extra: Mapping[str, float]) -> None:
        records = self.ledger.records
        for name in extra:
            records.claim(name)
        if not records.has(self.clock.t):
            energies, indicator, notice = self._measured()
            records.append(self._row(energies, indicator))
            self.ledger.warn("resolution", notice)
        if extra:
            records.amend(dict(extra))

    def history(self) -> History:
        records = self.ledger.records
        if not records:
            raise RuntimeError(
                "Nothing is recorded yet. The history is filled by run(), not step()."
            )
        return History(
            records.names, records.table(), self.comm.rank == 0, records.users, self._charge_unit
        )

    def copy(self) -> Evolution:
        original = self.state
        state = original.discrete.zero_state(original.settings)
        state.from_cells(original.to_cells())
        for name, field in original.fields.items():
            state.fields[name][:] = field  # exactly, since going through modes adds round-off
        state.work = original.work
        state.set_scale(original.a)
        return self.successor(self.problem, state, copy.deepcopy(self.ledger))

    def revert(self, earlier: Evolution) -> None:
        """Become an earlier copy of this run. It doesn't communicate."""
        vars(self).update(vars(earlier))

    def successor(self, problem: YangMills, state: State, ledger: Ledger) -> Evolution:
        """Return a new run that appends to the same ParaView series as this one."""
        evolution = Evolution(
            problem, state, ledger, self.is_resumed, self.adapt if ledger.adapt else None
        )
        evolution.outputs |= self.outputs
        return evolution
