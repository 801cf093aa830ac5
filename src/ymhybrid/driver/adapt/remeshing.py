"""Moving a state to another refinement of its mesh, and refining for the user's own data."""

import warnings
from collections.abc import Mapping
from dataclasses import astuple, replace

import numpy as np

from ymhybrid.discrete.data import Data, on_mesh
from ymhybrid.discrete.fields import cell_means
from ymhybrid.driver import arguments, frequencies
from ymhybrid.driver.adapt.marking import Marking
from ymhybrid.driver.adapt.options import Adapt, require_adaptable
from ymhybrid.driver.resolution import errors_and_strengths, first_notes
from ymhybrid.meshes.refinement.forest import Forest
from ymhybrid.meshes.refinement.overlap import Overlap
from ymhybrid.output.run_record import AdaptNotes, Ledger
from ymhybrid.problem import YangMills
from ymhybrid.results.resampling import add_in_children, project_to_refinement
from ymhybrid.runtime import logs
from ymhybrid.runtime.machine import has_room
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.element_state import ElementState
from ymhybrid.scheme.initial_checks import StartingWalls
from ymhybrid.scheme.interface import Settings, State

_BYTES_PER_VALUE = 150  # about the least that a change of mesh takes


class MeshTooLarge(MemoryError):
    """The refined mesh won't fit. The run is as it was."""


def refined(problem: YangMills, wanted: np.ndarray) -> YangMills:
    """Return the problem on the mesh with these levels, or else itself. Collective."""
    forest, d = problem._forest, problem._discrete
    assert forest
    count = np.exp2(d.cells.n * (wanted - forest.levels)).sum()
    values = count * sum(pair.element.size * pair.width for pair in d.pairs)
    try:
        if not has_room(d.comm, _BYTES_PER_VALUE * values * (wanted != forest.levels).any()):
            raise MemoryError(f"There is no room for {d.comm.allreduce(count):,.0f} cells")
        new = forest.adapted(wanted)
        return problem if new is forest else problem._on(new)
    except MemoryError as error:
        raise MeshTooLarge(
            f"The adaptive mesh would outgrow the memory. {str(error).split('. Use')[0]}. "
            "Raise the tolerance, allow fewer levels, or use more nodes."
        ) from None


def _sizes_of_data(problem: YangMills, state: State, t: float) -> np.ndarray:
    """Return `errors_and_strengths`, with the errors that a short drift of the state brings out.

    An error in a rate soon becomes a larger one in a slope, and then it is too late to refine.
    The state is of no use afterwards.
    """
    d, walls = state.discrete, problem._sources.walls_at(t)
    state.place_walls(walls)
    notes, dt = first_notes(state), 1 / frequencies.crossing(d) / d.method.r
    sizes = errors_and_strengths(state, notes, problem._forest)
    state.drift(dt, state.a**-2)
    if walls is not None:  # they move on at their speed, which a difference quotient gives
        state.place_walls(walls + 1000 * (problem._sources.walls_at(t + dt / 1000) - walls))
    sizes[0] = np.fmax(sizes[0], errors_and_strengths(state, notes, problem._forest)[0])
    return sizes


def first_state(
    problem: YangMills,
    settings: Settings,
    data: Mapping[str, Data],
    how: str,
    t: float,
    adapt: Adapt,
) -> tuple[YangMills, State]:
    """Return the problem on a mesh that resolves the data, and its state there. Collective."""
    problem = problem._on(Forest.of(problem._discrete.cells))
    first, plain = problem.mesh, replace(settings, hybrid="off")

    def state_on(problem: YangMills, settings: Settings, how: str) -> State:
        given = {name: on_mesh(name, x, first, problem.mesh) for name, x in data.items()}
        return arguments.initial_state(problem, settings, given, how, t)

    for name, x in data.items():
        on_mesh(name, x, first, first)  # refuses a `Function` now
    for _ in range(2 * adapt.levels + 2):
        assert problem._forest
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            state = state_on(problem, plain, "interpolate")
            sizes = _sizes_of_data(problem, state, t)
            marking = Marking(adapt, problem._forest, state.discrete, sizes)
        finer = refined(problem, marking.wanted(t, is_moving=False, may_coarsen=False))
        if finer is problem:
            finer = refined(problem, marking.wanted(t, may_coarsen=False))
            return finer, state_on(finer, settings, how)
        problem = finer
    return problem, state_on(problem, settings, how)


def resumed(
    problem: YangMills, settings: Settings, ledger: Ledger, adapt: Adapt | None
) -> tuple[YangMills, Adapt | None]:
    """Return a loaded run's problem and `Adapt`. One that is given replaces the saved one."""
    notes = ledger.adapt
    if adapt is None:
        if notes and notes.has_where:
            logs.warn(
                "The run was saved with an Adapt that has a where, which no file can hold. "
                "It goes on without. To keep it, pass that Adapt to load as adapt=."
            )
        return problem, Adapt(notes.tolerance, notes.levels) if notes else None
    require_adaptable(problem, adapt, settings.constrained)
    wishes = adapt.tolerance, adapt.levels, adapt.where is not None
    ledger.adapt = AdaptNotes(*wishes, *(astuple(notes)[len(wishes) :] if notes else ()))
    return problem if notes else problem._on(Forest.of(problem._discrete.cells)), adapt


def next_mesh(
    problem: YangMills, state: State, ledger: Ledger, marking: Marking, wanted: np.ndarray
) -> tuple[YangMills, State]:
    """Return the problem and the state on the mesh that is wanted, less any harmful coarsening."""
    forest, comm = problem._forest, state.discrete.comm
    assert forest
    for is_checked in (False, True):
        if (other := refined(problem, wanted)) is problem:
            return problem, state
        moved = _moved_state(state, forest, other, ledger.clock.t, marking.errors_refine)
        if is_checked or not largest(comm, wanted < forest.levels):
            break
        assert other._forest
        errors = errors_and_strengths(moved, ledger.resolution, other._forest)[0]
        tried, wanted = wanted, marking.vetoed(wanted, other._forest, errors)
        if not largest(comm, wanted != tried):
            break
    return other, moved


def _moved_state(
    old: State, before: Forest, problem: YangMills, t: float, closes_jumps: bool
) -> State:
    """Return the state on the problem's mesh. Refining is exact, unless it `closes_jumps`."""
    d, forest = problem._discrete, problem._forest
    assert forest
    convert = d.initial_data(StartingWalls(d, problem._sources, t))
    state, overlap = d.zero_state(old.settings), forest.overlap(before)
    names = [name for pair in d.pairs for name in pair.data] + ["phi_walls"] * bool(d.higgs)
    fields = old.snapshots([name.removesuffix("0") for name in names])
    degree = convert.resampling_degree
    moved = dict(zip(names, project_to_refinement(fields, d.cells, overlap, degree), strict=True))
    if closes_jumps:
        for name, correction in old.jump_corrections().items():
            add_in_children(correction, moved[name], overlap)
    convert.transfer(state, moved, old.discrete.has_walls)
    state.place_walls(problem._sources.walls_at(t))
    state.start_at_scale(old.a)
    state.work = old.work
    if old.settings.hybrid != "off":
        assert isinstance(old, ElementState) and isinstance(state, ElementState)
        state.resume_charges(_moved_charges(old, before, state, forest, overlap))
    return state


def _moved_charges(
    old: ElementState, before: Forest, new: ElementState, forest: Forest, overlap: Overlap
) -> np.ndarray:
    """Return the free charges on the new mesh. Each cell of the user's mesh keeps its sum.

    The charge that an absorbing layer has made stays in it, though its edge moves with the cells.
    """
    was_inside, is_inside = (
        (d.layers.cells if d.layers else np.zeros(d.cells.count, bool))[:, None]
        for d in (old.discrete, new.discrete)
    )
    free, rest, needs_own = old.free_charges()
    parts = cell_means(before.cells, np.hstack([~was_inside * rest, was_inside * rest]))
    (means,) = project_to_refinement([parts], forest.cells, overlap, 0)
    volumes, (outer, inner) = forest.cells.volumes[:, None], np.hsplit(means.modes[:, 0, :, 0], 2)
    charges = (outer + is_inside * inner) * volumes + needs_own * new.standard_free_charges()
    has_layer = forest.from_roots(forest.sum_to_roots(1.0 * is_inside)) > 0
    shares = volumes * (is_inside | ~has_layer)
    lost = before.sum_to_roots(free) - forest.sum_to_roots(charges)
    return charges + forest.from_roots(lost / forest.sum_to_roots(shares)) * shares
