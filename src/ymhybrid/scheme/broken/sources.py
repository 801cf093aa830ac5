"""Sampling of the current and the boundary data in the broken family. It is collective."""

from collections.abc import Iterable

import numpy as np

from ymhybrid.discrete.data import Data
from ymhybrid.discrete.sources import Sampling
from ymhybrid.discrete.walls import WallTraces
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.scheme.broken.discretisation import BrokenDiscretisation
from ymhybrid.scheme.broken.projection import Projection, Sides


def outward_fluxes(
    d: BrokenDiscretisation, projection: Projection, name: str, data: Data, sides: Iterable[Sides]
) -> np.ndarray:
    """Return a vector field's fluxes [cell, facet, a], on which a facet's two sides agree.

    The `projection` is to degree 0, and the `sides` are all that there are.
    """
    means = projection.on_facets(name, data, sides)
    own = means.reshape(*d.outward.shape, d.dim) * d.outward[:, :, None]
    own *= d.method.cell.facet.volume
    fluxes = np.where(d.cells.is_joined[:, :, None], (own - d.sides.across(own)) / 2, own)
    return d.cells.hanging.matched(fluxes) if d.cells.hanging else fluxes


def _current(d: BrokenDiscretisation) -> Sampling:
    r = d.method.r
    inside = Projection(d.cells, "flux", d.dim, r, 2 * r + 1)
    means = Projection(d.cells, "flux", d.dim, 0, 2 * r + 3)
    sides = list(means.sides(np.ones(d.outward.shape, bool)))
    return lambda name, J: {
        "J": inside.in_cells(name, J),
        "J_flux": outward_fluxes(d, means, name, J, sides),
    }


def _boundary_H(d: BrokenDiscretisation) -> Sampling:
    projection = Projection(d.cells, d.cells.H_kind, d.dim, d.method.r, 2 * d.method.r + 4)
    sides = list(projection.sides(d.natural))
    return lambda name, H: {"H_moments": projection.on_facets(name, H, sides)}


def _boundary_A(d: BrokenDiscretisation) -> Sampling:
    """Return the projection of the data to A's traces [wall, dof, a]."""
    trace = Polynomials(d.method.cell.facet, 1, d.method.r)
    points, project = trace.cell.projection(trace.degree, 2 * trace.degree + 3)
    modes = np.einsum("mp,ce->pcme", project, np.eye(trace.components))
    dofs = trace.from_modes(trace.trimmed(modes.reshape(-1, trace.nodes, 1, trace.components)))
    matrix = dofs.reshape(len(points), trace.components, -1).transpose(2, 0, 1)
    traces = WallTraces(d, points, matrix)
    return lambda name, A: {"wall_A": traces(name, A)}


SAMPLINGS = {"current": _current, "boundary_H": _boundary_H, "boundary_A": _boundary_A}
