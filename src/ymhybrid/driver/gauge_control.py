"""Keeping a run near Coulomb gauge, and the book of the energy that this adds. All is collective.

Since Ȧ = -E, the electric field bounds how fast a phase can build up across a cell. When that bound
reaches what the degree resolves, we measure the phase, and fix the gauge if it is over half that.
"""

import copy
import math

import numpy as np

from ymhybrid.driver import budget
from ymhybrid.output.run_record import Ledger
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.interface import State

_PHASE_PER_DEGREE = 0.25  # in radians across a cell
# Added energies, as parts of the strengths', at which we warn and at which we undo a fixing.
_HEATED, _RUINED = 0.01, 0.05
_WINDING = (
    "The gauge may have a winding that is topological, and that no smooth transformation can undo. "
    "Or else the mesh did not resolve it"
)
_REMEDY = 'Refine the mesh, raise the degree, or use family="links", which needs no fixing.'


class GaugeControl:
    """No decision depends on where `run` stops, or on what it records."""

    def __init__(self, state: State, ledger: Ledger) -> None:
        self._state, self._ledger, self._d = state, ledger, (d := state.discrete)
        self._limit = _PHASE_PER_DEGREE * max(d.method.r, 2)
        self._is_on = state.settings.gauge == "coulomb" and d.turning_rates.any()
        # An abelian ξ solves a linear problem, and so is as smooth as A.
        self._may_ruin = d.algebra.structure_constants.any() and not d.is_gauge_invariant

    def _rate(self, energies: np.ndarray) -> float:
        d, cells = self._d, self._d.cells
        E = np.sqrt(2 * np.abs(energies[:, 0]) / (d.extreme_materials()[0] * cells.volumes))
        lengths = np.linalg.norm(cells.maps.chords, axis=1).max(axis=1)
        return d.turning_rates.max() * largest(d.comm, E * lengths)

    def follow(self, dt: float, energies: np.ndarray | None) -> bool:
        """Follow a step, with the cells' energies if it was audited. Return whether we acted."""
        if not self._is_on:
            return False
        notes, steps = self._ledger.gauge, self._ledger.clock.steps
        notes.elapsed += dt
        is_due = notes.phase is None or notes.phase + notes.rate * notes.elapsed > self._limit
        # E may start from nothing, so it is measured more often at first.
        if energies is None:
            if not is_due and steps.bit_count() > 1:
                return False
            energies = self._state.cell_energies()
        if not math.isfinite(rate := self._rate(energies)):
            return False  # the control of the step will find the blow-up
        phase = (notes.phase or 0) + max(rate, notes.rate) * notes.elapsed
        notes.phase, notes.rate, notes.elapsed = phase, rate, 0.0
        return (is_due or phase > self._limit) and self.fix(self._limit / 2, energies)

    def prepare_to_coarsen(self) -> None:
        """Undo a phase that cells of twice the size would not resolve."""
        if self._is_on:
            self.fix(self._limit / 4)

    def fix(self, slack: float = 0.0, energies: np.ndarray | None = None) -> bool:
        """Call `State.fix_gauge` with the cells' present energies, and return whether it acted.

        One with `slack` is the run's own choice, so it is undone if it would ruin the field.
        """
        state, ledger = self._state, self._ledger
        before = state.cell_energies() if energies is None else energies
        earlier = copy.deepcopy(state.to_cells()) if slack and self._may_ruin else None
        phase, has_changed = state.fix_gauge(slack)
        ledger.gauge.phase, ledger.gauge.elapsed = min(phase, self._limit / 2), 0.0
        if not has_changed or self._d.is_gauge_invariant:
            return has_changed
        added, scale = budget.added_since(before, state, ledger)
        if earlier and not added <= _RUINED * scale:
            state.from_cells(earlier)
            ledger.warn(
                "gauge left",
                f"At t = {ledger.clock.t:.6g}, fixing the gauge would have raised the energy by "
                f"{added / scale:.0%}, so the fields were left as they were. {_WINDING}. {_REMEDY}",
            )
            return False
        ledger.gauge_energy += added
        assert ledger.control
        ledger.control.balance += added
        worst = max(abs(added), abs(ledger.gauge_energy))
        if worst > _HEATED * scale:
            cause = (
                f"Most came in one jump. {_WINDING}"
                if abs(added) > worst / 2
                else "The mesh does not resolve the field well enough to turn it so often"
            )
            ledger.warn(
                "gauge fixing",
                f"By t = {ledger.clock.t:.6g}, fixing the gauge has changed the energy by "
                f"{worst / scale:.1%}. {cause}. {_REMEDY}",
            )
        return True
