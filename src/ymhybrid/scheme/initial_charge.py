"""D̂ at t = 0, such that ρ̂ in each cell is the charge of the initial data."""

import numpy as np

from ymhybrid.discrete.data import Data, Sampler, fine_degree, functionals, pulls
from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.meshes.geometry.cell_maps import Which
from ymhybrid.meshes.geometry.connectivity import piece_sums
from ymhybrid.runtime.parallel import largest, together
from ymhybrid.solvers.krylov import BlockSolver
from ymhybrid.solvers.matrix import Matrix, to_owners


class _InitialD:
    """ε E0 at reference points."""

    def __init__(self, d: Discretisation, E0: Data, points: np.ndarray) -> None:
        self._d, self._points = d, points
        self._E0 = Sampler("E0", E0, [(d.dim, d.cells.gdim)], d.cells, points)

    def __call__(self, chunk: Which) -> np.ndarray:
        return self._d.epsilon.apply(self._d.cells.reference, self._points, chunk, self._E0(chunk))


def _interpolated(d: Discretisation, E0: Data) -> np.ndarray:
    cells = d.cells
    points, matrix = d.method.flux.interpolation(fine_degree(cells.n, d.method.r))
    if not d.epsilon.is_uniform(d.comm):
        # E0 jumps where ε does. From just inside, each cell sees its own side of both.
        points = points + max(1e-11, cells.precision) * (cells.reference.centroid - points)
    with together(d.comm):
        D = _InitialD(d, E0, points)
        dofs = functionals(cells, d.dim, D, pulls(cells, d.dim, "flux", points), matrix)
    return d.flux_space.average(dofs)


def _bracket_of_data(d: Discretisation, A0: Data, E0: Data) -> tuple[np.ndarray, float]:
    """∫ [A0 ∧ ε E0] over each cell, and the size of the terms that it is summed from."""
    cells, f = d.cells, d.method.algebra.structure_constants
    points, weights = cells.reference.quadrature(fine_degree(cells.n, d.method.r))
    products = d.per_cell(d.dim, d.dim)
    with together(d.comm):
        A, D = Sampler("A0", A0, [(d.dim, cells.gdim)], cells, points), _InitialD(d, E0, points)
        for chunk in cells.alike_chunks(len(points) * d.dim * cells.gdim):
            metric = cells.metric(points, chunk)
            weighted = A(chunk) * (weights * np.abs(metric.determinant))[:, :, None, None]
            if cells.gdim > cells.n:
                weighted = weighted @ (metric.push("line") @ metric.pull("line"))
            products[chunk] = np.einsum("xpai,xpbi->xab", weighted, D(chunk), optimize=True)
    return np.tensordot(products, f, 2), largest(d.comm, products) * np.abs(f).max()


def scalar_charge_of_data(d: Discretisation, phi0: Data, pi0: Data) -> np.ndarray:
    """∫ (T_a φ0) · π0 over each cell. Collective."""
    assert d.method.higgs
    cells, m = d.cells, d.method.scalar_width
    points, weights = cells.reference.quadrature(fine_degree(cells.n, d.method.r))
    products = d.per_cell(m, m)
    with together(d.comm):
        phi, pi = (Sampler(*x, [(m,)], cells, points) for x in (("phi0", phi0), ("pi0", pi0)))
        for chunk in cells.alike_chunks(len(points) * m):
            volumes = weights * np.abs(cells.metric(points, chunk).determinant)
            products[chunk] = (pi(chunk) * volumes[:, :, None]).swapaxes(1, 2) @ phi(chunk)
    return np.tensordot(products, d.method.higgs.generators, ((1, 2), (1, 2)))


def _smallest_fluxes(d: Discretisation, outflow: np.ndarray, floor: float) -> np.ndarray:
    """The least facet fluxes with a given net outflow, less its mean on any closed piece."""
    cells = d.cells
    facet_layout, cell_layout = cells.layouts[-2:]
    columns = np.column_stack([cells.on_boundary.sum(axis=1), cells.volumes, outflow])
    sums = piece_sums(d.comm, cells.pieces()[0], columns)
    outflow = outflow - (sums[:, :1] == 0) * sums[:, 2:] * cells.volumes[:, None] / sums[:, 1:2]

    rows = np.repeat(cell_layout.global_rows(), cells.facets.shape[1])
    facets, signs = facet_layout.global_rows()[cells.facets].ravel(), cells.facet_signs.ravel()
    incidence = to_owners(cell_layout, rows, facets, signs, facet_layout.total)
    transpose = to_owners(facet_layout, facets, rows, signs, cell_layout.total)
    divergence = Matrix(d.routines, incidence, facet_layout)
    gradient = Matrix(d.routines, transpose, cell_layout)
    fluxes, potential = np.zeros((facet_layout.size, d.dim)), np.zeros_like(outflow)
    owned = fluxes[: facet_layout.owned]

    def laplacian(x: np.ndarray, y: np.ndarray) -> None:
        gradient(x, owned)
        divergence(owned, y)

    options = {"ksp_type": "cg", "ksp_rtol": 1e-11, "ksp_atol": floor, "ksp_max_it": 10**6}
    solve = BlockSolver(
        "initial charge", cell_layout, d.dim, laplacian, lambda x, y: np.copyto(y, x), options, {}
    )
    solve(outflow, potential)
    gradient(potential, owned)
    facet_layout.update_ghosts(fluxes)
    return fluxes


def correcting_fluxes(
    d: Discretisation, A0: Data, E0: Data, field_charge: np.ndarray
) -> np.ndarray:
    """Fluxes [cell, facet, a], given ∫ [A_h ∧ D_h] of the discrete initial fields. Collective.

    Interpolating ε E0 gets ∮ D right. But [A_h ∧ D_h] differs from the data's bracket by the
    interpolation error, so a correction of that size is added to the fluxes.
    """
    if d.method.algebra.structure_constants.any() or d.method.higgs:
        bracket, scale = _bracket_of_data(d, A0, E0)
        defect = bracket - field_charge
        scale = max(scale, largest(d.comm, field_charge))
        if largest(d.comm, defect) > 1e-13 * scale:
            return _smallest_fluxes(d, defect, 1e-14 * scale)[d.cells.facets]
    return d.per_cell(d.cells.facets.shape[1], d.dim)


def initial_D_hat(d: Discretisation, A0: Data, E0: Data, field_charge: np.ndarray) -> np.ndarray:
    """Dofs in the flux space. Collective."""
    D_hat = _interpolated(d, E0)
    D_hat[d.flux_dofs] += correcting_fluxes(d, A0, E0, field_charge)
    return D_hat
