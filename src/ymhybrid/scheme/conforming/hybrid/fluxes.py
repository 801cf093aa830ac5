"""hybrid="charges": D̂'s flux through each facet, which is all that a cell's charge needs."""

import functools

import numpy as np
from scipy import sparse

from ymhybrid import forms
from ymhybrid.discrete.sources import Drive
from ymhybrid.kernels.codegen.pointwise import values_of
from ymhybrid.kernels.codegen.program import Program
from ymhybrid.kernels.codegen.sparse_tables import sparse_table
from ymhybrid.kernels.jit.linker import Operand
from ymhybrid.maths.method import Method
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.symbols import SymbolFactory
from ymhybrid.scheme.conforming.discretisation import ConformingDiscretisation
from ymhybrid.scheme.conforming.hybrid.moments import FacetMoments


@functools.cache
def _program(method: Method, dofs: int, is_scalar: bool) -> Program:
    p, s = Program(), SymbolFactory(method, method.cell.facet)
    fields = (s.field(x, Polynomials(s.cell, 0, 0), is_scalar) for x in ("trace", "moments"))
    f = values_of(forms.D_hat_flux_rate(*fields))
    inputs = [p.gather(row.field.name, p.buffer(dofs, row.field.width)) for row in f.inputs]
    p.pointwise(f, inputs, [terms := p.buffer(dofs, *f.widths)])
    p.scatter("flux", p.product(sparse_table(np.ones((1, dofs))), terms, p.buffer(1, terms.width)))
    return p


class FluxKernel:
    """Integrates [A ∧ Ĥ] over each facet, or for the scalar (T_a φ) · σ̂, the flux of -J."""

    def __init__(
        self, d: ConformingDiscretisation, dofs: np.ndarray, moments: np.ndarray, is_scalar: bool
    ) -> None:
        """Take the dofmaps [facet, i] of the field's trace and of the moments."""
        self._dofs, self._moment_dofs = dofs, moments
        self._kernel = d.assemble.link(_program(d.method, dofs.shape[1], is_scalar))

    def __call__(self, field: np.ndarray, moments: np.ndarray, flux: Operand) -> None:
        trace, paired = Operand(field, self._dofs), Operand(moments, self._moment_dofs)
        self._kernel(len(self._dofs), {"trace": trace, "moments": paired, "flux": flux})


class FacetFluxes:
    """Evolves ∫_F D̂ at the rate ∫_F [A ∧ Ĥ] - J.

    A's trace lies in the space that Ĥ's moments are taken against, so the moments give the
    bracket exactly. The term dĤ is left out, as it sums to zero around every cell.
    """

    def __init__(self, discrete: ConformingDiscretisation, moments: FacetMoments) -> None:
        self._discrete, self._moments = d, _ = discrete, moments
        facets = d.cells.facets
        # A nonconforming A has a trace for each side of a facet, and so has D̂.
        names = facets if d.is_conforming else np.arange(facets.size)
        _, self._first, which = np.unique(names.ravel(), return_index=True, return_inverse=True)
        self._of_cell, self._signs = which.reshape(facets.shape), d.cells.facet_signs[:, :, None]
        A_dofs = self._one_side(d.space.dofmap[:, d.method.A.facet_dofs()])
        moment_dofs = self._one_side(moments.by_facet)
        self._add_brackets = FluxKernel(d, A_dofs, moment_dofs, is_scalar=False)
        self._J_dofs = self._one_side(d.flux_dofs) if d.method.has_current else None
        self._fluxes = np.zeros((len(self._first), d.dim))
        starts = np.arange(d.cells.count + 1) * facets.shape[1]
        signs = d.cells.facet_signs.ravel().astype(float), which.ravel(), starts
        self._divergence = sparse.csr_array(signs, (d.cells.count, len(self._first)))

    def _one_side(self, by_side: np.ndarray) -> np.ndarray:
        """Return the entries of an array [cell, facet, ...] on one side of each facet."""
        return by_side[np.divmod(self._first, self._of_cell.shape[1])].copy(order="C")

    def start(self, D_hat: np.ndarray) -> None:
        self._fluxes[:] = D_hat[self._one_side(self._discrete.flux_dofs)]

    def kick(
        self, A: np.ndarray, E_dot: np.ndarray, drive: Drive, J_scalar: np.ndarray | None, dt: float
    ) -> None:
        """Advance the fluxes by dt. `J_scalar` is the scalar's current through each facet."""
        self._add_brackets(A, self._moments.values, Operand(self._fluxes, scale=dt, add=True))
        if self._J_dofs is not None:
            self._fluxes -= dt * drive.J[self._J_dofs]
        if J_scalar is not None:
            self._fluxes -= dt * J_scalar

    def outflow(self) -> np.ndarray:
        return self._divergence @ self._fluxes

    def to_cells(self) -> dict[str, np.ndarray]:
        return {"flux": self._signs * self._fluxes[self._of_cell]}

    def from_cells(self, arrays: dict[str, np.ndarray]) -> None:
        self._fluxes[:] = self._one_side(self._signs * arrays["flux"])
