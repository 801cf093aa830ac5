"""The initial D̂, as dofs of the Raviart–Thomas space. Both functions are collective."""

import numpy as np

from ymhybrid.discrete.data import Data, fine_degree, functionals, pulls
from ymhybrid.discrete.discretisation import Fields
from ymhybrid.runtime.parallel import together
from ymhybrid.scheme.conforming.discretisation import ConformingDiscretisation
from ymhybrid.scheme.element_state import modes_of
from ymhybrid.scheme.flux_balance import balanced
from ymhybrid.scheme.initial_charge import D_of_data, inset


def from_data(d: ConformingDiscretisation, E0: Data, correction: np.ndarray) -> np.ndarray:
    """Interpolate εE0, and add the outward fluxes `correction[cell, facet, a]`."""
    cells = d.cells
    points, matrix = d.method.flux.interpolation(fine_degree(cells.n, d.method.r))
    points = points + inset(d) * (cells.reference.centroid - points)
    with together(d.comm):
        D = D_of_data(d, E0, points)
        dofs = functionals(cells, d.dim, D, pulls(cells, d.dim, "flux", points), matrix)
    D_hat = d.flux_space.average(dofs)
    D_hat[d.flux_dofs] += cells.facet_signs[:, :, None] * correction
    return D_hat


def from_fields(d: ConformingDiscretisation, fields: Fields, outflow: np.ndarray) -> np.ndarray:
    """Average D over the sides of each facet, and correct it to have a given ∫ dD̂ in each cell."""
    m, size = d.method, d.method.cell.mode_count(d.method.D_degree)
    modes = d.assemble(modes_of("D", m.D_degree), d.per_cell(size, d.dim * m.n), **fields)
    points, moments = m.flux.interpolation(m.D_degree + m.r + 1)
    table = m.cell.modes(m.D_degree, points) @ moments
    dofs = np.einsum("xmac,imc->xia", modes.reshape(-1, size, d.dim, m.n), table, optimize=True)
    D_hat, signs = d.flux_space.average(dofs), d.cells.facet_signs[:, :, None]
    D_hat[d.flux_dofs] = signs * balanced(d, signs * D_hat[d.flux_dofs], outflow)
    return D_hat
