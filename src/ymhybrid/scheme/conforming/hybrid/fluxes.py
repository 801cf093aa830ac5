"""hybrid="charges": D̂'s flux through each facet, which is all that a cell's charge needs."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ymhybrid import forms
from ymhybrid.discrete.sources import Drive
from ymhybrid.kernels.codegen.pointwise import values_of
from ymhybrid.kernels.jit.routines import compiled_routines
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.symbols import SymbolFactory
from ymhybrid.scheme.conforming.discretisation import ConformingDiscretisation
from ymhybrid.scheme.conforming.hybrid.moments import FacetMoments

# Facets have too few dofs for a vectorised program to pay.
_SOURCE = """
typedef double batch;
#define ALL(number) (number)
void add_fluxes(long facets, double scale, const double *constant, const int *dofs0,
                const double *from0, const int *dofs1, const double *from1, double *restrict out)
{{
  for (long f = 0; f < facets; ++f) {{
    double sum[{dim}] = {{0}};
    for (long i = f * {dofs}; i < (f + 1) * {dofs}; ++i) {{
      const double *in{0} = from0 + {width}L * dofs0[i], *in{1} = from1 + {width}L * dofs1[i];
      {body}
    }}
    for (int a = 0; a < {dim}; ++a)
      out[f * {dim} + a] += scale * sum[a];
  }}
}}
"""


def flux_adder(
    d: ConformingDiscretisation, dofs: np.ndarray, moment_dofs: np.ndarray, is_scalar: bool
) -> Callable[[float, np.ndarray, np.ndarray, np.ndarray], None]:
    """Return a function that adds a multiple of ∫_F [A ∧ Ĥ], or of ∫_F (T_a φ) · σ̂, to fluxes."""
    s = SymbolFactory(d.method, d.method.cell.facet)
    trace, paired = (s.field(x, Polynomials(s.cell, 0, 0), is_scalar) for x in ("trace", "moments"))
    f = values_of(forms.D_hat_flux_rate(trace, paired))
    body = " ".join(f.lines + [f"sum[{a}] += t{node};" for a, node in enumerate(f.outputs[0])])
    order = (0, 1) if f.inputs and f.inputs[0].field.name == "trace" else (1, 0)
    sizes = {"dim": d.dim, "dofs": dofs.shape[1], "width": len(trace.values)}
    add = compiled_routines(d.comm, _SOURCE.format(*order, body=body, **sizes))("add_fluxes")
    constants = d.assemble.link.constants
    return lambda scale, u, m, out: add(len(out), scale, constants, dofs, u, moment_dofs, m, out)


class FacetFluxes:
    """Evolves ∫_F D̂ at the rate ∫_F [A ∧ Ĥ] - J.

    A's trace lies in the space that Ĥ's moments are taken against, so the moments give the
    bracket exactly. The term dĤ is left out, as it sums to zero around every cell.
    """

    def __init__(self, discrete: ConformingDiscretisation, moments: FacetMoments) -> None:
        self._discrete = d = discrete
        self._moments = moments
        facets = d.cells.facets
        # A nonconforming A has a trace for each side of a facet, and so has D̂.
        names = facets if d.is_conforming else np.arange(facets.size)
        _, self._first, which = np.unique(names.ravel(), return_index=True, return_inverse=True)
        self._of_cell, self._signs = which.reshape(facets.shape), d.cells.facet_signs[:, :, None]
        A_dofs = self._one_side(d.space.dofmap[:, d.method.A.facet_dofs()])
        moment_dofs = self._one_side(moments.by_facet)
        self._add_brackets = flux_adder(d, A_dofs, moment_dofs, is_scalar=False)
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
        self._add_brackets(float(dt), A, self._moments.values, self._fluxes)
        if self._J_dofs is not None:
            self._fluxes -= dt * drive.J[self._J_dofs]
        if J_scalar is not None:
            self._fluxes -= dt * J_scalar

    def damp(self, factor: float) -> None:
        self._fluxes *= factor

    def outflow(self) -> np.ndarray:
        return self._divergence @ self._fluxes

    def to_cells(self) -> dict[str, np.ndarray]:
        return {"flux": self._signs * self._fluxes[self._of_cell]}

    def from_cells(self, arrays: dict[str, np.ndarray]) -> None:
        self._fluxes[:] = self._one_side(self._signs * arrays["flux"])
