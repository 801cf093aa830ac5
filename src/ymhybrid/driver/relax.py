"""`Simulation.relax`: static solutions, by minimising the potential energy with L-BFGS."""

import itertools
import math

from mpi4py import MPI

import numpy as np

from ymhybrid.discrete.discretisation import Fields
from ymhybrid.discrete.sources import Drive
from ymhybrid.driver import frequencies
from ymhybrid.driver.evolution import Evolution
from ymhybrid.driver.progress import status_line
from ymhybrid.driver.signals import Interrupts
from ymhybrid.results.diagnostics import energy
from ymhybrid.runtime import checks, logs
from ymhybrid.runtime.parallel import largest, reduced
from ymhybrid.scheme.interface import State
from ymhybrid.solvers.krylov import SolverError
from ymhybrid.solvers.lbfgs import minimise


class _Objective:
    """The potential energy as a function of the owned dofs. Its methods are collective.

    Units are chosen so that the energy and its largest curvature are about 1. It needs the
    velocities to be zero.
    """

    def __init__(self, state: State, drive: Drive) -> None:
        self._state, self._d = state, state.discrete
        d, self._start = self._d, state.positions
        self._counts = {p.position: p.space.layout.count(p.space.dofmap)[:, None] for p in d.pairs}
        self._splits = np.cumsum([pair.space.layout.owned * pair.width for pair in d.pairs])
        self.origin, self._work = np.zeros(self._splits[-1]), 0.0  # the sources' work so far

        loads = state.gradient(self._start, drive)
        self._by_sources = {q: loads[q] - x for q, x in state.gradient(self._start).items()}
        self.frequency = frequencies.highest(state) or frequencies.crossing(d)
        force = frequencies.products(d, state.inverse_mass(loads), loads).sum()
        ones = {q: np.ones_like(load) for q, load in loads.items()}
        lightest = {q: largest(d.comm, x) for q, x in state.inverse_mass(ones).items()}
        squares = sum(np.vdot(x, x) / (lightest[q] or np.inf) for q, x in self._start.items())
        energies = state.cell_energies()
        lowest = d.comm.allreduce((energies.sum(1) / d.cells.volumes).min(initial=np.inf), MPI.MIN)
        mine = [np.abs(energies).sum(), energies.sum(), d.cells.volumes.sum(), squares]
        size, total, volume, squares = reduced(d.comm, np.array(mine)).tolist()
        # The energy that the fields would hold in the fastest wave sets the size of round-off.
        stiffness = self.frequency**2 * squares
        self.unit = size + force / self.frequency**2 + 1e-12 * stiffness
        self.start, self.uneven, self.stiffness = (
            x / (self.unit or 1) for x in (total, total - lowest * volume, stiffness)
        )
        self._scales = {
            q: (self.unit * x) ** 0.5 / self.frequency or 1 for q, x in lightest.items()
        }

    def _fields(self, x: np.ndarray, power: int) -> Fields:
        fields = {}
        for pair, part in zip(self._d.pairs, np.split(x, self._splits), strict=False):
            field = fields[pair.position] = pair.zeros()
            field.reshape(-1)[: len(part)] = part * self._scales[pair.position] ** power
            pair.space.share(field)  # which leaves the walls alone
        return fields

    def _vector(self, fields: Fields, power: int) -> np.ndarray:
        owned = {p.position: fields[p.position][: p.space.layout.owned] for p in self._d.pairs}
        return np.concatenate([x.ravel() * self._scales[q] ** power for q, x in owned.items()])

    def displaced(self, x: np.ndarray) -> tuple[Fields, float]:
        """Return the positions at x, and the sources' term in the objective for the way there."""
        changes = self._fields(x, 1)
        work = frequencies.products(self._d, changes, self._by_sources).sum()
        return {q: self._start[q] + change for q, change in changes.items()}, work

    def centre_on(self, x: np.ndarray) -> None:
        """Move the state to x, which then becomes the origin."""
        positions, work = self.displaced(x)
        self._work += work
        for name, field in self._state.moved(positions).fields.items():
            self._state.fields[name][:] = field
        x.fill(0)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        d, state = self._d, self._state
        positions, work = self.displaced(x)
        value = energy(state.moved(positions)) + self._work + work
        loads, sums = state.gradient(positions), {}
        for p in d.pairs:
            load = loads[p.position] + self._by_sources[p.position]
            sums[p.position] = p.space.sum(p.routines, load, p.zeros())
        return value / self.unit, self._vector(sums, 1) / self.unit

    def inverse_mass(self, gradient: np.ndarray) -> np.ndarray:
        sums, pairs = self._fields(gradient, -1), self._d.pairs
        shares = {q: x / np.maximum(self._counts[q], 1) for q, x in sums.items()}
        loads = {p.position: p.space.by_cell(shares[p.position]) for p in pairs}
        fields = self._state.inverse_mass(loads)
        return self._vector(fields, -1) * (self.unit / self.frequency**2)


def _descend(state: State, drive: Drive, tolerance: float, limit: int, progress: bool) -> None:
    d, objective = state.discrete, _Objective(state, drive)
    if not objective.unit:
        return
    # The energy still to gain is at most |gradient|²/2ω², for the domain's lowest frequency ω.
    softness = (objective.frequency / frequencies.slowest(d)) ** 2
    x, remaining, steps, is_far = objective.origin, math.inf, 0, False

    def is_done(value: float, square: float) -> bool:
        nonlocal remaining, steps, is_far
        remaining, gained = softness * square / 2, objective.start - value
        show(f"energy {value * objective.unit:.8g}, within {remaining * objective.unit:.0e}")
        # A constant in V must not loosen the test, and a zero energy must not make it impossible.
        size = max(min(abs(value), objective.uneven + gained), tolerance * gained)
        is_lost = square < 1e-15 * abs(value) + 1e-26 * objective.stiffness
        is_over = remaining <= tolerance * size or is_lost or bool(interrupts.received())
        steps += 1
        is_due = not (is_over or steps > limit or steps % 8)
        is_far = is_due and state.is_far(objective.displaced(x)[0])
        return is_over or is_far

    with status_line(progress, d.comm) as show, Interrupts(d.comm) as interrupts:
        while True:
            failure = minimise(d.comm, x, objective, objective.inverse_mass, is_done, limit - steps)
            interrupts.stop_if_received(drive.t, None)
            objective.centre_on(x)
            if failure or not is_far:
                break
    # A search may also fail because V's own round-off hides what is left.
    if failure and not remaining < 1e-14 * objective.stiffness:
        raise SolverError(
            f"relax did not converge ({failure}): the energy reached {energy(state):.8g}, and may "
            f"yet fall by {remaining * objective.unit:.1e}. The fields are as they were. Allow "
            "more max_iterations or a larger tolerance, and check that the energy is bounded below."
        )
    _warn_of_jumps(state, 1e-6 * objective.unit * max(objective.uneven, 1e-3))


def _warn_of_jumps(state: State, floor: float) -> None:
    """Warn if jumps hold much of the energy, as when a vortex has slipped into a cell's corner."""
    mine = np.array([state.jump_energy(), np.abs(state.cell_energies()).sum()])
    jumps, size = reduced(state.discrete.comm, mine).tolist()
    if jumps > max(0.01 * size, floor):
        logs.warn(
            f"After relax, the mesh does not resolve the field: jumps between cells hold "
            f"{jumps / size:.0%} of the energy, which may be too low. Refine the mesh, or raise "
            "the degree."
        )


def relax(evolution: Evolution, tolerance: float, limit: int, progress: bool) -> float:
    """Relax, and again on each mesh that adapting leads to. Only the first few may coarsen."""
    levels = evolution.adapt.levels if evolution.adapt else 0
    first = evolution.copy() if evolution.adapt else None
    try:
        for attempt in itertools.count():
            _relax_once(evolution, tolerance, limit, progress)
            if not evolution.adapt_mesh(is_moving=False, may_coarsen=attempt < levels):
                break
    except BaseException:
        if first:
            evolution.revert(first)
        raise
    if evolution.ledger.adapt:
        evolution.ledger.adapt.due = 0.0  # a run needs margins
    return energy(evolution.state)


def _relax_once(evolution: Evolution, tolerance: float, limit: int, progress: bool) -> None:
    state = evolution.state
    state.discrete.require("relax")
    checks.positive("tolerance", tolerance)
    checks.integer("max_iterations", limit, 1)
    drive = evolution.problem._sources.at(evolution.clock.t)
    before = {name: field.copy() for name, field in state.fields.items()}
    try:
        for pair in state.discrete.pairs:
            state.fields[pair.velocity].fill(0)
        with np.errstate(all="ignore"):
            _descend(state, drive, tolerance, limit, progress)
    except BaseException:
        for name, field in before.items():
            state.fields[name][:] = field
        raise
    state.start_charges(0, 0)
    evolution.restart()
