"""Going on with a run on another mesh, or with another degree or family. It is collective."""

import copy
import warnings
from dataclasses import replace

import numpy as np

from ymhybrid import leapfrog
from ymhybrid.discrete import combinations
from ymhybrid.discrete.discretisation import Discretisation, Pair
from ymhybrid.driver import arguments
from ymhybrid.driver.evolution import Evolution
from ymhybrid.driver.timestep import stability
from ymhybrid.driver.transfer_checks import warn_of_misfit
from ymhybrid.output.ledger import Memory
from ymhybrid.problem import YangMills
from ymhybrid.results.diagnostics import cell_charges
from ymhybrid.results.fields import Field, snapshot
from ymhybrid.results.resampling import resampled
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.broken.initial import BrokenFields
from ymhybrid.scheme.conforming.initial import initial_fields
from ymhybrid.scheme.flux_balance import restart_charges
from ymhybrid.scheme.interface import Settings
from ymhybrid.scheme.state import State
from ymhybrid.solvers.krylov import BlockSolver

_GMRES = {"ksp_type": "gmres", "ksp_rtol": 1e-13, "ksp_atol": 0, "ksp_initial_guess_nonzero": True}


def _require_alike(old: Discretisation, new: Discretisation) -> None:
    if new.method.algebra != old.method.algebra:
        raise ValueError("The new problem has another algebra or coupling. Give it the old one.")
    if [pair.width for pair in new.pairs] != [pair.width for pair in old.pairs]:
        raise ValueError(
            "The two problems must have a Higgs field with as many components, or both none."
        )
    before, after = (f"{d.cells.n}D cells in {d.cells.gdim}D space" for d in (old, new))
    if before != after:
        raise ValueError(f"The new mesh has {after}, and the old one {before}. They must agree.")


def _settings(old: Settings, d: Discretisation) -> Settings:
    """The old ones, less what the broken family has no use for."""
    if old.constrained:
        combinations.require(d, "constrained=True")
    if d.method.is_broken:
        return replace(old, hybrid=old.hybrid.replace("fields", "charges"), petsc_options={})
    return old


def _charge_per_mode(d: Discretisation) -> np.ndarray:
    """The integral [cell, 1] of a density's constant mode."""
    return d.cells.orientation[:, None] * d.cells.reference.volume


def _match_rate(state: State, convert: BrokenFields, pair: Pair, rate: Field) -> None:
    """Find the D that gives this E. On a skewed cell, projecting εE only comes near to it."""
    d, (position, velocity) = state.discrete, pair.data

    def operator(x: np.ndarray, y: np.ndarray) -> None:
        y[:] = state.scheme.velocities(state.fields | {pair.velocity: x.copy()})[pair.position]

    def projection(x: np.ndarray, y: np.ndarray) -> None:
        modes = pair.element.to_modes(pair.space.by_cell(x))
        y[:] = convert.project(velocity, Field(d.cells, pair.kind, d.method.r, modes))

    wanted, found = convert.project(position, rate), state.fields[pair.velocity]
    projection(wanted, found)
    if largest(d.comm, wanted):
        layout = pair.space.layout
        BlockSolver("transfer", layout, pair.width, operator, projection, _GMRES, {})(wanted, found)


def _state(old: State, problem: YangMills, t: float) -> State:
    d, settings = problem._discrete, _settings(old.settings, problem._discrete)
    names = [name for pair in d.pairs for name in pair.data]
    fields = [snapshot(old, name.removesuffix("0")) for name in names]
    if "phi0" in names:
        phi = fields[names.index("phi0")]
        fields.append(replace(phi, modes=old.scheme.held_scalar(phi.modes[..., 0])[..., None]))
    if old.charges is not None:
        # A scalar's charge is known within the cells, so the new ones take their own.
        means = (cell_charges(old).rho_hat - old.scalar_charge()) / _charge_per_mode(old.discrete)
        fields.append(Field(old.discrete.cells, "density", 0, means[:, None, :, None]))
    # One degree more than a conforming element has keeps the accuracy of its dA.
    degree = max(pair.element.degree for pair in d.pairs) + (not d.method.is_broken)
    fields = resampled(fields, d.cells, degree)
    data = dict(zip(names, fields, strict=False))

    state, convert = State(d, settings), initial_fields(d, problem._sources, t)
    if isinstance(convert, BrokenFields):
        for pair in d.pairs:
            state.fields[pair.position][:] = convert.project(pair.data[0], data[pair.data[0]])
            _match_rate(state, convert, pair, data[pair.data[1]])
    else:
        take = convert.interpolate if d.is_conforming else convert.project
        held = [name for pair in d.pairs for name in (pair.position, pair.velocity)]
        with warnings.catch_warnings():
            if old.discrete.has_walls:  # which the old field fits only as its own cells allow
                warnings.filterwarnings("ignore", ".* breaks the boundary condition")
            for name, field in zip(names, held, strict=True):
                state.fields[field][:] = take(name, data[name])
    if "phi0" in data:
        state.scheme.hold_scalar(on_walls := fields[len(names)])
        if not d.method.is_broken:
            fixed = d.pairs[1].space.fixed
            state.fields["phi"][fixed] = convert.interpolate("phi0", on_walls)[fixed]
    if old.charges is not None:
        charges = fields[-1].modes[:, 0, :, 0] * _charge_per_mode(d)
        restart_charges(state, charges + state.scalar_charge())
    return state


def transfer(old: Evolution, problem: YangMills) -> Evolution:
    """Each new cell takes the charge that lay in it. A user's step is kept if it stays stable."""
    arguments.require_problem(problem)
    _require_alike(old.state.discrete, problem._discrete)
    state, ledger = _state(old.state, problem, old.clock.t), copy.deepcopy(old.ledger)
    limit = 0.9 * leapfrog.composition(state.discrete.method, ledger.order).stability_limit
    automatic = ledger.memory.automatic or stability.highest_frequency(state) * old.clock.dt > limit
    ledger.memory, ledger.clock.kick_time = Memory(automatic=automatic), None
    new = old.successor(problem, state, ledger)
    new.remeasure()
    warn_of_misfit(old, new)
    return new
