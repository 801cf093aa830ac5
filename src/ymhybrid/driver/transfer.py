"""`Simulation.transfer`: continuing a run on another mesh, degree or family. It is collective."""

import copy
from dataclasses import replace

import numpy as np

from ymhybrid import leapfrog
from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.discrete.fields import Field
from ymhybrid.driver import arguments, frequencies
from ymhybrid.driver.evolution import Evolution
from ymhybrid.driver.transfer_checks import warn_unless_it_fits
from ymhybrid.output.run_record import BudgetNotes, GaugeNotes
from ymhybrid.problem import YangMills
from ymhybrid.results.resampling import project_to_mesh
from ymhybrid.scheme.initial_checks import StartingWalls
from ymhybrid.scheme.interface import Family, Settings, State


def _require_alike(old: Discretisation, new: Discretisation) -> None:
    if not np.array_equal(new.algebra.structure_constants, old.algebra.structure_constants):
        raise ValueError("The new problem has another algebra or coupling. Give it the old one.")
    if [pair.width for pair in new.pairs] != [pair.width for pair in old.pairs]:
        raise ValueError(
            "The two problems must have a Higgs field with as many components, or both none."
        )
    before, after = (f"{d.cells.n}D cells in {d.cells.gdim}D space" for d in (old, new))
    if before != after:
        raise ValueError(f"The new mesh has {after}, and the old one {before}. They must agree.")


def _settings(old: Settings, d: Family) -> Settings:
    """Return the old settings, with the new family's defaults in place of those it refuses."""
    d.require(*["constrained=True"] * old.constrained)
    hybrid = old.hybrid if old.hybrid in d.hybrid_modes else d.hybrid_modes[0]
    options = {} if "petsc_options" in d.refusals else old.petsc_options
    return replace(old, hybrid=hybrid, petsc_options=options)


def _charge_per_mode(d: Discretisation) -> np.ndarray:
    """Return the integral [cell, 1] of a density's constant mode."""
    return d.cells.orientation[:, None] * d.cells.reference.volume


def _state(old: State, problem: YangMills, settings: Settings, t: float) -> State:
    d = problem._discrete
    convert, state = d.initial_data(StartingWalls(d, problem._sources, t)), d.zero_state(settings)
    if convert.take_over(state, old, problem._a(t)):
        return state
    old = old.in_smooth_gauge()
    names = [name for pair in d.pairs for name in pair.data] + ["phi_walls"] * bool(d.higgs)
    fields = dict(zip(names, old.snapshots([x.removesuffix("0") for x in names]), strict=True))
    if settings.hybrid != "off":
        # A scalar's charge is known within the cells, so the new cells take their own.
        means = (old.cell_charges().rho_hat - old.scalar_charge()) / _charge_per_mode(old.discrete)
        fields["charge"] = Field(old.discrete.cells, "density", 0, means[:, None, :, None])
    moved = project_to_mesh(list(fields.values()), d.cells, convert.resampling_degree)
    data = dict(zip(fields, moved, strict=True))
    convert.transfer(state, data, old.discrete.has_walls)
    state.start_at_scale(problem._a(t))
    if "charge" in data:
        charges = data["charge"].modes[:, 0, :, 0] * _charge_per_mode(d)
        state.restart_charges(charges + state.scalar_charge())
    return state


def transfer(old: Evolution, problem: YangMills) -> Evolution:
    """Give each new cell the charge that lay in it, and keep a user's step if it stays stable."""
    arguments.require_problem(problem)
    _require_alike(old.state.discrete, problem._discrete)
    settings = _settings(old.state.settings, problem._discrete)
    if settings.gauge == "coulomb":
        try:
            arguments.require_free_gauge(problem, settings)
        except ValueError:
            if not old.adapt:  # then the user chose that gauge
                raise
            settings = replace(settings, gauge="temporal")
    state, ledger = _state(old.state, problem, settings, old.clock.t), copy.deepcopy(old.ledger)
    limit = 0.9 * leapfrog.composition(state.discrete, ledger.order).stability_limit
    if ledger.clock.automatic or frequencies.highest(state) * old.clock.dt > limit:
        ledger.clock.automatic, ledger.clock.dt = True, 0.0
    ledger.control, ledger.warned, ledger.clock.kick_time = None, [], None
    ledger.gauge, ledger.adapt, ledger.budget = GaugeNotes(), None, BudgetNotes()
    new = old.successor(problem, state, ledger)
    if (
        old.clock.steps and not old.state.discrete.is_gauge_invariant
    ):  # the gauge is as wound up as it was
        ledger.resolution.first_A = old.ledger.resolution.first_A
    new.remeasure()
    warn_unless_it_fits(old, new)
    return new
