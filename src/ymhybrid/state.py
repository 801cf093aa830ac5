"""The fields of a run, and the solvers that advance them."""

from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from ymhybrid import forms
from ymhybrid.data import Data
from ymhybrid.discretisation import Discretisation
from ymhybrid.galerkin import Galerkin
from ymhybrid.hybrid.fluxes import FacetFluxes
from ymhybrid.hybrid.least_squares import HybridFields
from ymhybrid.hybrid.moments import FacetMoments
from ymhybrid.hybrid.start import initial_D_hat
from ymhybrid.solvers.krylov import Options

_LEAST_SQUARES = "hybrid_"  # the prefix of that solver's PETSc options


class State:
    """A and E as arrays [dof, a], and what the hybrid mode adds. Its methods are collective."""

    def __init__(self, discrete: Discretisation, mode: str, options: Options | None) -> None:
        self.discrete, self.mode = d, _ = discrete, mode
        PETSc.garbage_cleanup(d.comm)  # the solvers of earlier runs
        self.A, self.E = d.space.zeros(d.dim), d.space.zeros(d.dim)
        if not isinstance(options, Mapping | None):
            raise TypeError('petsc_options must be a dict, such as {"ksp_type": "cg"}.')
        options = {key.lstrip("-"): value for key, value in (options or {}).items()}
        prefixed = [key for key in options if key.startswith(_LEAST_SQUARES)]
        own = {key.removeprefix(_LEAST_SQUARES): options.pop(key) for key in prefixed}
        self.galerkin = Galerkin(d, options)
        self.hybrid: HybridFields | FacetFluxes | None = None
        if mode != "off":
            self.moments = FacetMoments(d)
            self.rho_tilde = d.per_cell(d.dim)
            if mode == "fields":
                self.hybrid = HybridFields(d, self.moments, own)
            else:
                self.hybrid = FacetFluxes(d, self.moments)

    def start_charges(self, A0: Data, E0: Data) -> None:
        if self.hybrid is not None:
            field_charge = self.field_charge()
            self.hybrid.start(initial_D_hat(self.discrete, A0, E0, field_charge))
            self.rho_tilde[:] = self.hybrid.outflow() + field_charge

    def field_charge(self) -> np.ndarray:
        """∫ [A ∧ D] over each cell."""
        d = self.discrete
        return d.assemble(forms.field_charge, d.per_cell(1, d.dim), A=self.A, E=self.E)[:, 0]

    def to_cells(self) -> dict[str, np.ndarray]:
        """The whole state as arrays [cell, ...], which don't depend on the partition."""
        element, dofmap = self.discrete.method.A, self.discrete.space.dofmap
        arrays = {"A": element.to_modes(self.A[dofmap]), "E": element.to_modes(self.E[dofmap])}
        if self.hybrid is not None:
            arrays |= {"rho_tilde": self.rho_tilde, **self.hybrid.to_cells()}
        return arrays

    def from_cells(self, arrays: dict[str, np.ndarray]) -> None:
        element, space = self.discrete.method.A, self.discrete.space
        for name, field in (("A", self.A), ("E", self.E)):
            field[:] = space.average(element.from_modes(arrays[name]))
            space.share(field)
        if self.hybrid is not None:
            self.rho_tilde[:] = arrays["rho_tilde"]
            self.hybrid.from_cells(arrays)
