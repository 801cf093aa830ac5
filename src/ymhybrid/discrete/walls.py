"""Essential boundary conditions: the tangential A on the walls, and its motion over a step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ymhybrid.discrete.data import applied, sample
from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.discrete.fields import mapped
from ymhybrid.maths.polynomials import facet_points, facet_pullbacks
from ymhybrid.runtime.parallel import together


class WallTraces:
    """Maps data to the dofs [wall facet, dof, a] of its tangential trace. Calls are collective."""

    def __init__(self, d: Discretisation, points: np.ndarray, matrix: np.ndarray) -> None:
        """Take the dofs from values at a facet's `points`, by `matrix[dof, point, component]`."""
        self._d, self._matrix, reference = d, matrix, d.cells.reference
        cell, facet = np.nonzero(d.walls)
        self._x = np.empty((len(cell), len(points), d.cells.gdim))
        varying = 1 if d.cells.all_affine else len(points)
        self._pull = np.empty((len(cell), varying, d.cells.n - 1, d.cells.gdim))
        for f, on_facet in enumerate(facet_points(reference, points)):
            which = cell[facet == f]
            self._x[facet == f] = d.cells.points(on_facet, which)
            pull = d.cells.metric(on_facet, which).pull("line")
            self._pull[facet == f] = facet_pullbacks(reference, 1)[f] @ pull

    def __call__(self, name: str, data: Callable) -> np.ndarray:
        d = self._d
        traces = np.zeros((len(self._x), len(self._matrix), d.dim))
        with together(d.comm):
            if len(self._x):
                values = sample(name, data, [(d.dim, d.cells.gdim)], self._x)
                traces[:] = applied(self._matrix, mapped(values, self._pull))
        return traces


class WallMotion(NamedTuple):
    """The motion of `boundary_A`, as one kick needs it."""

    rate: np.ndarray  # Ȧ at the time of the kick
    acceleration: np.ndarray
    E: np.ndarray  # E on the walls after the kick, so that the drifts make A follow the data
    A: np.ndarray  # the A from which the remaining drifts reach the data at the step's end
    horizon: float  # the time from this kick to the next step's first kick


def wall_motion(
    walls_at: Callable, start: float, dt: float, drifts: Sequence[float], kicks: Sequence[float]
) -> list[WallMotion]:
    """Return the walls' motion at each kick of a step. `drifts` and `kicks` are fractions of dt.

    Time derivatives come from a Chebyshev interpolant within the step, so the data needs neither
    derivatives nor values outside the run. Kicking with its acceleration keeps the step's order.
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
