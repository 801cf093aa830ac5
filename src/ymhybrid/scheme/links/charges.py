"""The charge at each point, which the link family's step conserves exactly."""

import numpy as np

from ymhybrid.maths.cube import Cube
from ymhybrid.scheme.links.grid import totals
from ymhybrid.scheme.links.links import Links


def of_momenta(links: Links, p: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the charges [point, a] of momenta p, of which this rank counts `shares` [line].

    Also return each line's ∫ d_A E [line, a], for a weight of 1. Collective.
    """
    grid = links.grid
    Q, within = grid.points.zeros(links.d.dim), grid.lines.zeros(links.d.dim)
    for library, V in zip(links.group.gauge, links.V, strict=False):
        library("charges", links.line.rule, links.count, grid.line_points, shares, V, p, Q, within)
    return grid.points.layout.combine(Q), within


def of_field(links: Links) -> tuple[np.ndarray, np.ndarray]:
    """Return ∫ λ d_A D, less the flux out of the mesh, for each point's basis function λ.

    Also return ∫ ρ within each cell. Collective.
    """
    d, sums = links.d, links.grid.line_sums
    links.share_momenta()
    shares = d.inverse_weights * d.permittivity
    Q, within = of_momenta(links, links.fields["p"], shares * sums.local)
    return Q, sums.by_cell @ (within * shares[:, None])


def of_scalar(links: Links) -> np.ndarray:
    """Return (T_a φ) · P at each point. Collective."""
    if not (higgs := links.d.higgs):
        return links.grid.points.zeros(links.d.dim)
    links.share_momenta()
    phi, P = links.fields["phi"], links.fields["P"]
    return np.column_stack([np.einsum("xm,xm->x", phi, P @ T) for T in higgs.generators])


def in_cells(links: Links, charges: np.ndarray) -> np.ndarray:
    """Share the points' charges among their cells, by the cells' parts of their masses."""
    masses = links.grid.masses
    return links.grid.point_sums.by_cell @ (charges / np.where(masses > 0, masses, 1)[:, None])


def boundary_points(links: Links) -> np.ndarray:
    """Return a mask of the points on the mesh's boundary. Collective."""
    grid = links.grid
    on_boundary = grid.cells.on_boundary @ grid.on_facets
    return totals(grid.points, 1.0 * on_boundary[:, :, None])[:, 0] > 0


def boundary_flux(links: Links, E: np.ndarray) -> np.ndarray:
    """Return the flux [point, a] out of the mesh, of E [cell, point, component, a]. Collective."""
    d, grid = links.d, links.grid
    loads = d.per_cell(grid.index.shape[1], d.dim)
    for facet, (axis, end) in enumerate(Cube(d.cells.n).sides):
        cells, points = np.flatnonzero(d.cells.on_boundary[:, facet]), grid.on_lines[axis, :, -end]
        weights = (2 * end - 1) * d.permittivity * grid.across[cells, axis, :, None]
        loads[cells[:, None], points] += weights * E[cells[:, None], points, axis]
    return totals(grid.points, loads)


def measure_outside(links: Links) -> None:
    """Take whatever charge the scalar doesn't account for as an outside one. Collective."""
    links.fields["outside"][:] = of_field(links)[0] + links.fields["flux"] - of_scalar(links)
