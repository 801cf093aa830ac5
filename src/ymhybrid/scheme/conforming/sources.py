"""Sampling of the current and the boundary data in the conforming families. It is collective."""

from collections.abc import Callable

import numpy as np

from ymhybrid.discrete.data import applied, moments_of, pulls, sample
from ymhybrid.discrete.fields import mapped
from ymhybrid.discrete.sources import Sampling
from ymhybrid.discrete.walls import WallTraces
from ymhybrid.maths import elements
from ymhybrid.runtime.parallel import together
from ymhybrid.scheme.conforming.discretisation import ConformingDiscretisation


def _current(d: ConformingDiscretisation) -> Sampling:
    """Return J's interpolation. The kick, D̂ and ρ̃ all use it, so charges balance exactly."""
    rule = d.method.flux.interpolation(2 * d.method.r + 2)
    matrices = list(pulls(d.cells, d.dim, "flux", rule[0]))

    def interpolate(name: str, J: Callable) -> dict[str, np.ndarray]:
        dofs = moments_of(name, J, d.cells, d.dim, "flux", rule, matrices)
        return {"J": d.flux_space.average(dofs)}

    return interpolate


def _boundary_H(d: ConformingDiscretisation) -> Sampling:
    """Return the map from H to Ĥ's moments [natural facet, moment, a]."""
    cells, m, (cell, facet) = d.cells, d.method, np.nonzero(d.natural)
    points, matrices = elements.facet_moments(m.A, m.trimmed, 2 * m.r + 4)
    x, pullbacks = np.empty((len(cell), points.shape[1], cells.gdim)), []
    for f, on_facet in enumerate(points):
        x[facet == f] = cells.points(on_facet, cell[facet == f])
        pullbacks.append(cells.metric(on_facet, cell[facet == f]).pull(cells.H_kind))

    def take_moments(name: str, H: Callable) -> dict[str, np.ndarray]:
        moments = np.zeros((len(x), matrices.shape[1], d.dim))
        with together(d.comm):
            if len(x):
                values = sample(name, H, [(d.dim, *cells.shape(cells.H_kind))], x)
                for f, (matrix, pull) in enumerate(zip(matrices, pullbacks, strict=True)):
                    moments[facet == f] = applied(matrix, mapped(values[facet == f], pull))
        return {"H_moments": moments}

    return take_moments


def _boundary_A(d: ConformingDiscretisation) -> Sampling:
    """Return the map from the data to A's Dirichlet dofs, averaged over adjacent wall facets."""
    m, space, (cell, facet) = d.method, d.space, np.nonzero(d.walls)
    trace = elements.standard(m.n - 1, 1, m.r, m.trimmed)
    traces = WallTraces(d, *trace.interpolation(2 * m.r + 6))
    dofs = space.dofmap[cell[:, None], m.A.facet_dofs()[facet]]
    counts = space.layout.count(dofs)[space.fixed, None]

    def interpolate(name: str, A: Callable) -> dict[str, np.ndarray]:
        sums = space.zeros(d.dim)
        np.add.at(sums, dofs, traces(name, A))
        return {"wall_A": space.layout.combine(sums)[space.fixed] / counts}

    return interpolate


SAMPLINGS = {"current": _current, "boundary_H": _boundary_H, "boundary_A": _boundary_A}
