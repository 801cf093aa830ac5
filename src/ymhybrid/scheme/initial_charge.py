"""The charge of the initial data in each cell, at which ρ̂ starts. All is collective."""

from collections.abc import Callable

import numpy as np

from ymhybrid.discrete.data import Data, Sampler, fine_degree
from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.meshes.geometry.cell_maps import Which
from ymhybrid.runtime.parallel import largest, together
from ymhybrid.scheme.flux_balance import FluxBalance


def D_of_data(d: Discretisation, E0: Data, points: np.ndarray) -> Callable[[Which], np.ndarray]:
    """Return the function that gives εE0 at these reference points, in a chunk of cells."""
    E = Sampler("E0", E0, [(d.dim, d.cells.gdim)], d.cells, points)
    return lambda chunk: d.epsilon.apply(d.cells.reference, points, chunk, E(chunk))


def inset(d: Discretisation) -> float:
    """Return how far inside a cell to sample εE0, since both factors may jump at its facets."""
    return 0.0 if d.epsilon.is_uniform(d.comm) else max(1e-11, d.cells.precision)


def _bracket_of_data(d: Discretisation, A0: Data, E0: Data) -> tuple[np.ndarray, float]:
    """Return ∫ [A0 ∧ ε E0] over each cell, and the size of its terms, to judge round-off by."""
    cells, f = d.cells, d.algebra.structure_constants
    points, weights = cells.reference.quadrature(fine_degree(cells.n, d.arguments.degree))
    products = d.per_cell(d.dim, d.dim)
    with together(d.comm):
        A, D = Sampler("A0", A0, [(d.dim, cells.gdim)], cells, points), D_of_data(d, E0, points)
        for chunk in cells.alike_chunks(len(points) * d.dim * cells.gdim):
            metric = cells.metric(points, chunk)
            values, volumes = A(chunk), weights * np.abs(metric.determinant)
            if cells.gdim > cells.n:
                values = values @ (metric.push("line") @ metric.pull("line"))
            # Sum over the points first, as they come last in memory.
            left = values.transpose(3, 0, 2, 1) * volumes[:, None]
            products[chunk] = (left @ D(chunk).transpose(3, 0, 1, 2)).sum(axis=0)
    return np.tensordot(products, f, 2), largest(d.comm, products) * np.abs(f).max()


def of_scalar(d: Discretisation, phi0: Data, pi0: Data) -> np.ndarray:
    """Return ∫ (T_a φ0) · π0 over each cell."""
    assert d.higgs
    cells, m = d.cells, d.scalar_width
    points, weights = cells.reference.quadrature(fine_degree(cells.n, d.arguments.degree))
    products = d.per_cell(m, m)
    with together(d.comm):
        phi, pi = (Sampler(*x, [(m,)], cells, points) for x in (("phi0", phi0), ("pi0", pi0)))
        for chunk in cells.alike_chunks(len(points) * m):
            volumes = weights * np.abs(cells.metric(points, chunk).determinant)
            products[chunk] = (pi(chunk) * volumes[:, :, None]).swapaxes(1, 2) @ phi(chunk)
    return np.tensordot(products, d.higgs.generators, ((1, 2), (1, 2)))


def correcting_fluxes(
    d: Discretisation, A0: Data, E0: Data, field_charge: np.ndarray
) -> np.ndarray:
    """Return corrections to D̂'s outward fluxes [cell, facet, a], given ∫ [A_h ∧ D_h].

    Interpolating εE0 gets ∮ D right, but [A_h ∧ D_h] differs from the data's bracket by the
    interpolation error. The result is the least-norm flux that makes up the difference.
    """
    none = d.per_cell(d.cells.facets.shape[1], d.dim)
    if d.algebra.structure_constants.any() or d.higgs:
        bracket, scale = _bracket_of_data(d, A0, E0)
        defect = bracket - field_charge
        if largest(d.comm, defect) > 1e-13 * max(scale, largest(d.comm, field_charge)):
            # On a long mesh the fluxes far exceed the defect, and so does their round-off.
            return FluxBalance(d, boundary_weight=2)(none, defect)
    return none
