"""The paper's scheme: the Galerkin kick, and the post-solve that follows it."""

import functools

import numpy as np

from ymhybrid import forms
from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Discretisation, Fields
from ymhybrid.discrete.sources import Drive
from ymhybrid.scheme.conforming.hybrid.fluxes import FacetFluxes
from ymhybrid.scheme.conforming.hybrid.least_squares import HybridFields
from ymhybrid.scheme.conforming.hybrid.moments import FacetMoments
from ymhybrid.scheme.conforming.hybrid.scalar_current import ScalarCurrent
from ymhybrid.scheme.conforming.mass import Inertia
from ymhybrid.scheme.conforming.walls import MovingWalls
from ymhybrid.scheme.initial_charge import initial_D_hat
from ymhybrid.scheme.interface import Scheme, Settings
from ymhybrid.scheme.jumps import ConformingJumps

_LEAST_SQUARES = "hybrid_"  # the prefix of that solver's PETSc options


class Galerkin(Scheme):
    """A is conforming, or tied together by a multiplier. The two differ only in the mass solve."""

    def __init__(self, discrete: Discretisation, settings: Settings) -> None:
        self._discrete = d = discrete
        mode, options = settings.hybrid, settings.petsc_options
        hybrid = {k: v for k, v in options.items() if k.startswith(_LEAST_SQUARES)}
        if mode == "fields" and (wrong := [k for k in hybrid if not k.startswith("hybrid_ksp_")]):
            raise ValueError(
                f"The least-squares solver has no use for the PETSc options {wrong}. It has its "
                "own preconditioner, so only options that start with hybrid_ksp_ apply."
            )
        mass = {k: v for k, v in options.items() if k not in hybrid}
        self._inertias = {pair.position: Inertia(d, pair, mass) for pair in d.pairs}

        cell, facet = np.nonzero(d.natural)
        self._natural_dofs = (cell[:, None], d.method.A.facet_dofs()[facet])
        self._natural_signs = d.cells.facet_signs[cell, facet, None, None]

        self.charges: HybridFields | FacetFluxes | None = None
        if mode != "off":
            self._moments = FacetMoments(d.routines, d.method.A, d.conforming_space, d.natural)
            self._scalar = ScalarCurrent(d, mode == "fields") if d.method.higgs else None
        if mode == "fields":
            own = {k.removeprefix(_LEAST_SQUARES): v for k, v in hybrid.items()}
            self.charges = HybridFields(d, self._moments, settings.hybrid_length, own)
        elif mode == "charges":
            self.charges = FacetFluxes(d, self._moments)

    def initial_D_hat(self, A0: Data, E0: Data, field_charge: np.ndarray) -> np.ndarray:
        return initial_D_hat(self._discrete, A0, E0, field_charge)

    def drift(self, fields: Fields, dt: float) -> None:
        for pair in self._discrete.pairs:
            q, v = fields[pair.position], fields[pair.velocity]
            pair.routines.axpy(len(q), pair.sign * dt, v, q)

    def kick(self, fields: Fields, drive: Drive, dt: float, then_drift: float = 0.0) -> float:
        d, gauge, work = self._discrete, self._inertias["A"], 0.0
        self._forces(fields, drive, {q: inertia.load for q, inertia in self._inertias.items()})
        on_walls = None
        if drive.wall_motion:
            gauge.deduct(on_walls := self._walls.E_dot(fields, drive.wall_motion, dt))
        self._accelerate(fields, drive)
        if self.charges is not None or on_walls is not None:
            # What is left of the load is ∮ ⟨v ∧ Ĥ⟩, over the facets that aren't natural.
            gauge.deduct(gauge.rate)
        if on_walls is not None:
            gauge.rate += on_walls
        for pair in d.pairs:
            rate = self._inertias[pair.position].rate
            pair.routines.axpy(len(rate), -pair.sign * dt, rate, fields[pair.velocity])
        if on_walls is not None:
            work = self._walls.work(fields["E"], gauge.load, dt)
        if self.charges is not None:
            self._moments.update(gauge.load, drive.H_moments)
            J_scalar = self._scalar(fields, self._inertias["phi"]) if self._scalar else None
            self.charges.kick(fields["A"], gauge.rate, drive, J_scalar, dt)
        if on_walls is not None:
            gauge.rate -= on_walls  # an iterative solve starts from it
        self.drift(fields, then_drift)
        return work

    def _forces(self, fields: Fields, drive: Drive, loads: Fields) -> Fields:
        by_test = {f"{q}*": load for q, load in loads.items()}
        self._discrete.assemble(forms.force, by_test, J=drive.J, **fields)
        if drive.H_moments is not None:
            np.subtract.at(loads["A"], self._natural_dofs, self._natural_signs * drive.H_moments)
        return loads

    def _accelerate(self, fields: Fields, drive: Drive) -> None:
        """Step 2."""
        for inertia in self._inertias.values():
            inertia.accelerate(drive.t)

    @functools.cached_property
    def _walls(self) -> MovingWalls:
        return MovingWalls(self._discrete)

    def power(self, fields: Fields, drive: Drive) -> float:
        d, power = self._discrete, 0.0
        if d.method.has_current:
            power += d.assemble(forms.power, d.per_cell(1, 1), J=drive.J, **fields).sum()
        if drive.H_moments is not None:
            E = fields["E"][d.space.dofmap[self._natural_dofs]]
            power -= np.vdot(E, self._natural_signs * drive.H_moments)
        return float(power)

    def D_jumps(self, fields: Fields) -> float:
        return self._jumps(fields)

    @functools.cached_property
    def _jumps(self) -> ConformingJumps:
        return ConformingJumps(self._discrete)

    def gradient(self, positions: Fields, drive: Drive | None = None) -> Fields:
        d = self._discrete
        J = d.flux_space.zeros(d.dim) if d.method.has_current else np.zeros((0, 0))
        loads = {q: np.empty_like(inertia.load) for q, inertia in self._inertias.items()}
        return self._forces(positions, drive or Drive(0.0, J, None), loads)

    def inverse_mass(self, loads: Fields) -> Fields:
        fields = {pair.position: pair.zeros() for pair in self._discrete.pairs}
        for q, x in fields.items():
            self._inertias[q].solve(loads[q], x)
        return fields
