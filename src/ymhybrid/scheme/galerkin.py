"""The paper's scheme: the Galerkin kick, and the post-solve that follows it."""

import functools

import numpy as np

from ymhybrid import forms
from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Discretisation, Fields
from ymhybrid.discrete.sources import Drive
from ymhybrid.scheme.hybrid.fluxes import FacetFluxes
from ymhybrid.scheme.hybrid.least_squares import HybridFields
from ymhybrid.scheme.hybrid.moments import FacetMoments
from ymhybrid.scheme.hybrid.start import initial_D_hat
from ymhybrid.scheme.interface import Scheme, Settings
from ymhybrid.scheme.jumps import ConformingJumps
from ymhybrid.scheme.mass import step_mass_solver
from ymhybrid.solvers.prediction import Predictor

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
        self._solve = step_mass_solver(d, {k: v for k, v in options.items() if k not in hybrid})
        self._predictor = Predictor() if self._solve.iterates else None
        self._E_dot = d.space.zeros(d.dim)
        self._load = d.per_cell(d.method.A.size, d.dim)

        cell, facet = np.nonzero(d.natural)
        self._natural_dofs = (cell[:, None], d.method.A.facet_dofs()[facet])
        self._natural_signs = d.cells.facet_signs[cell, facet, None, None]

        self.charges: HybridFields | FacetFluxes | None = None
        if mode != "off":
            self._moments = FacetMoments(d.routines, d.method.A, d.conforming_space, d.natural)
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
            self._discrete.routines.axpy(len(q), pair.sign * dt, v, q)

    def kick(self, fields: Fields, drive: Drive, dt: float, then_drift: float = 0.0) -> None:
        d, A, E_dot = self._discrete, fields["A"], self._E_dot
        self._accelerate(A, drive)
        d.routines.axpy(len(A), dt, E_dot, fields["E"])
        if self.charges is not None:
            # What is left of the load is ∮ ⟨v ∧ Ĥ⟩, over the facets that aren't natural.
            residual = d.assemble.add(forms.inertia, self._load, -1.0, E_dot=E_dot)
            self._moments.update(residual, drive.H_moments)
            self.charges.kick(A, E_dot, drive, dt)
        self.drift(fields, then_drift)

    def _accelerate(self, A: np.ndarray, drive: Drive) -> None:
        """Step 2."""
        self._discrete.assemble(forms.force, self._load, A=A, J=drive.J)
        if drive.H_moments is not None:
            np.subtract.at(self._load, self._natural_dofs, self._natural_signs * drive.H_moments)
        if self._predictor:
            self._predictor.predict(drive.t, self._E_dot)
        self._solve(self._load, self._E_dot)
        if self._predictor:
            self._predictor.remember(drive.t, self._E_dot)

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

    def gradient(self, positions: Fields) -> Fields:
        d = self._discrete
        J = d.flux_space.zeros(d.dim) if d.method.has_current else np.zeros((0, 0))
        return {"A": d.assemble(forms.force, d.per_cell(d.method.A.size, d.dim), J=J, **positions)}

    def inverse_mass(self, loads: Fields) -> Fields:
        x = self._discrete.space.zeros(self._discrete.dim)
        self._solve(loads["A"], x)
        return {"A": x}
