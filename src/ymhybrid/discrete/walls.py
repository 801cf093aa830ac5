"""Data on the walls, and the motion of `boundary_A` over a step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ymhybrid.discrete.data import applied, pulled_back, sample
from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.maths import elements
from ymhybrid.maths.polynomials import Polynomials, facet_points, facet_pullbacks
from ymhybrid.runtime.parallel import together


def _broken_rule(trace: Polynomials) -> tuple[np.ndarray, np.ndarray]:
    """Points, and the matrix [dof, point, component] that projects into the space of A's traces."""
    points, project = trace.cell.projection(trace.degree, 2 * trace.degree + 3)
    modes = np.einsum("mp,ce->pcme", project, np.eye(trace.components))
    dofs = trace.from_modes(trace.trimmed(modes.reshape(-1, trace.nodes, 1, trace.components)))
    return points, dofs.reshape(len(points), trace.components, -1).transpose(2, 0, 1)


class WallValues:
    """Takes data to A's fixed dofs, or if A is broken, to traces [wall, dof, a]. Collective."""

    def __init__(self, d: Discretisation) -> None:
        self._d, m = d, d.method
        if m.is_broken:
            points, self._matrix = _broken_rule(Polynomials(m.cell.facet, 1, m.r))
        else:
            trace = elements.standard(m.n - 1, 1, m.r, m.trimmed)
            points, self._matrix = trace.interpolation(2 * m.r + 6)
        cell, facet = np.nonzero(d.walls)
        self._x = np.empty((len(cell), len(points), d.cells.gdim))
        varying = 1 if d.cells.all_affine else len(points)
        self._pull = np.empty((len(cell), varying, m.n - 1, d.cells.gdim))
        for f, on_facet in enumerate(facet_points(m.cell, points)):
            which = cell[facet == f]
            self._x[facet == f] = d.cells.points(on_facet, which)
            pull = d.cells.metric(on_facet, which).pull("line")
            self._pull[facet == f] = facet_pullbacks(m.cell, 1)[f] @ pull
        if not m.is_broken:
            self._dofs = d.space.dofmap[cell[:, None], m.A.facet_dofs()[facet]]
            self._counts = d.space.layout.count(self._dofs)[d.space.fixed, None]

    def __call__(self, name: str, data: Callable) -> np.ndarray:
        d = self._d
        traces = np.zeros((len(self._x), len(self._matrix), d.dim))
        with together(d.comm):
            if len(self._x):
                values = sample(name, data, [(d.dim, d.cells.gdim)], self._x)
                traces[:] = applied(self._matrix, pulled_back(values, self._pull))
        if d.method.is_broken:
            return traces
        sums = d.space.zeros(d.dim)
        np.add.at(sums, self._dofs, traces)
        return d.space.layout.combine(sums)[d.space.fixed] / self._counts


class WallMotion(NamedTuple):
    """What one kick needs to know of it."""

    rate: np.ndarray  # Ȧ at the time of the kick
    acceleration: np.ndarray
    E: np.ndarray  # what the kick should leave there, for the drifts to carry A along
    A: np.ndarray  # from where those drifts reach the data at the step's end
    horizon: float  # their length, up to the next step's first kick


def wall_motion(
    walls_at: Callable[[float], np.ndarray],
    start: float,
    dt: float,
    drifts: Sequence[float],
    kicks: Sequence[float],
) -> list[WallMotion]:
    """For each kick of a step that has these fractions.

    Rates come from a polynomial through samples within the step, so data need have no derivative
    of its own, nor a value outside the run. Kicking with its acceleration keeps the step's order.
    """
    degree = min(len(kicks) + 2, 7)
    nodes = chebyshev.chebpts2(degree + 1)
    samples = np.array([walls_at(start + dt * (1 + x) / 2) for x in nodes.tolist()])
    changes = samples - samples[0]  # so that walls at rest have rates of exactly zero
    fit = np.linalg.inv(chebyshev.chebvander(nodes, degree))

    def derivatives(fractions: np.ndarray, count: int) -> np.ndarray:
        series = chebyshev.chebder(fit, count, scl=2 / dt)
        return np.tensordot(chebyshev.chebval(2 * fractions - 1, series).T, changes, 1)

    times = np.cumsum(drifts[:-1])
    rates, accelerations = derivatives(times, 1), derivatives(times, 2)
    first, last = -derivatives(np.array([0.0, 1.0]), 1)
    E = first - dt * np.tensordot(np.tri(len(kicks)) * kicks, accelerations, 1)
    E[-1] = last
    A = samples[-1] + dt * np.tensordot(np.tri(len(kicks)).T * drifts[1:], E, 1)
    horizons = dt * (1 - times + drifts[0])
    return list(map(WallMotion, rates, accelerations, E, A, horizons.tolist()))
