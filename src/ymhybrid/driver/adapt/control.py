"""Changing the mesh during a run, and the book of the energy that this adds. All is collective."""

from ymhybrid.driver import budget
from ymhybrid.driver.adapt import remeshing
from ymhybrid.driver.adapt.marking import Marking
from ymhybrid.driver.adapt.options import Adapt
from ymhybrid.driver.gauge_control import GaugeControl
from ymhybrid.driver.resolution import errors_and_strengths
from ymhybrid.output.run_record import Ledger
from ymhybrid.problem import YangMills
from ymhybrid.runtime.parallel import largest, reduced
from ymhybrid.scheme.interface import State

_LOOKS_PER_COARSENING = 4  # as it takes two new meshes; twice as many after one that didn't pay
_WORK_PER_LOOK = 4  # the factor by which the sources' work may grow between looks
_HEATED = 0.02  # the added energy at which we warn, as a part of the strengths'


class MeshControl:
    """It serves one mesh, and keeps what outlives that in the ledger."""

    def __init__(
        self, adapt: Adapt, problem: YangMills, state: State, ledger: Ledger, gauge: GaugeControl
    ) -> None:
        assert ledger.adapt and problem._forest
        self._adapt, self._problem, self._state, self._gauge = adapt, problem, state, gauge
        self._ledger, self._notes, self._forest = ledger, ledger.adapt, problem._forest
        self._comm = state.discrete.comm

    @property
    def is_due(self) -> bool:
        return self._ledger.clock.elapsed >= self._notes.due

    def has_work_grown(self) -> bool:
        """Return whether the sources' work now calls for an early look, and note it if so."""
        if not self._problem._sources.names:
            return False
        work = abs(float(reduced(self._comm, self._state.work)))
        if has_grown := work > _WORK_PER_LOOK * self._notes.work:
            self._notes.work = work
        return has_grown

    def look(self, is_moving: bool, may_coarsen: bool, may_warn: bool) -> tuple[YangMills, State]:
        """Judge the errors, and return the problem and the state on the mesh that they call for."""
        ledger, clock, notes = self._ledger, self._ledger.clock, self._notes
        sizes = errors_and_strengths(self._state, ledger.resolution, self._forest)
        marking = Marking(self._adapt, self._forest, self._state.discrete, sizes, notes.frozen)
        if not clock.steps and is_moving:  # the first mesh was made for the data
            notes.coarsening_due = _LOOKS_PER_COARSENING * marking.interval
        may_coarsen &= not is_moving or clock.elapsed >= notes.coarsening_due
        wanted = marking.wanted(clock.t, is_moving, may_coarsen)
        if is_trial := largest(self._comm, wanted < self._forest.levels):
            self._gauge.prepare_to_coarsen()
        problem, state = remeshing.next_mesh(self._problem, self._state, ledger, marking, wanted)
        if is_trial:
            has_paid = problem.num_dofs < self._problem.num_dofs
            looks = _LOOKS_PER_COARSENING * (1 if has_paid else 2)
            notes.coarsening_due = clock.elapsed + looks * marking.interval
        notes.due = clock.elapsed + marking.interval
        has_changed = problem is not self._problem
        has_frozen = has_changed and is_moving and marking.errors_refine
        notes.frozen = marking.worst if has_frozen else marking.frozen
        if has_changed and is_moving:
            self._book(state, may_warn)
        if may_warn and (is_moving or not has_changed):
            ledger.warn("levels", marking.shortfall(clock.t))
        return problem, state

    def _book(self, new: State, may_warn: bool) -> None:
        """Warn once the changes of mesh have made or lost much energy, which no audit would see."""
        added, scale = budget.added_since(self._state.cell_energies(), new, self._ledger)
        self._notes.energy += added
        if may_warn and abs(self._notes.energy) > _HEATED * scale:
            self._ledger.warn(
                "mesh changes",
                f"By t = {self._ledger.clock.t:.6g}, changes of the mesh have changed the energy "
                f"by {abs(self._notes.energy) / scale:.1%}. Lower the tolerance, or raise the "
                "degree.",
            )
