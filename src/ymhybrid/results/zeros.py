"""The zeros of a field's polynomials, from their linear interpolants on small simplices.

Each cell may be searched a little beyond its facets. Nothing here communicates.
"""

from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from ymhybrid.discrete.fields import Field
from ymhybrid.maths.simplex import Simplex

BEYOND = 0.07  # in reference units
_SLACK = 0.3  # how far a field may stray from its range at a box's corners, over that range
_ROUND_OFF = 1e-12  # in a field whose largest mode is 1
# A direction that no symmetric mesh or field is aligned with.
GENERIC = np.array([0.9302776377, -0.6698402910, 0.4701597090])


class Pieces(NamedTuple):
    """Small boxes or simplices in reference cells, with the field's values at their vertices."""

    cells: np.ndarray
    points: np.ndarray  # [piece, vertex, axis]
    values: np.ndarray  # [piece, vertex, component]


def _lattice(count: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points of a lattice on the unit box, and its boxes' corners, in C order."""
    index = np.indices((count,) * n).reshape(n, -1).T
    steps = np.array(list(product((0, 1), repeat=n))) @ count ** np.arange(n)[::-1]
    return index / (count - 1), np.flatnonzero((index < count - 1).all(axis=1))[:, None] + steps


def _may_vanish(values: np.ndarray, slack: float) -> np.ndarray:
    """Return whether each component's range over [..., point, component] nearly includes 0."""
    low, high = values.min(axis=-2), values.max(axis=-2)
    # Round a double zero, one component may be the same at all the points.
    margin = slack * (high - low).max(axis=-1, keepdims=True)
    return ((low < margin) & (high > -margin)).all(axis=-1)


def boxes(u: Field, slack: float, beyond: float) -> Pieces:
    """Return the boxes of a lattice in each cell, on which all components `_may_vanish`."""
    cell, n, width = u.cells.reference, u.cells.n, u.modes.shape[2]
    points, corners = _lattice(2 * u.degree + 3, n)
    if isinstance(cell, Simplex):  # shear the boxes, so that their simplices fill the cell
        points = points @ (np.eye(n) - np.eye(n, k=-1))
        corners = corners[(points[corners[:, 0]] > -1e-9).all(axis=1)]
    points = points + beyond * ((points - cell.centroid) / cell.centroid + GENERIC[:n] / 50)
    used = np.unique(corners)
    found = [(np.zeros(0, int), np.zeros((0, 2**n, n)), np.zeros((0, 2**n, width)))]
    for chunk in u.cells.chunks(len(points) * width):
        values = cell.evaluate(u.degree, points, u.modes[chunk, :, :, 0])
        near = np.flatnonzero(_may_vanish(values[:, used], slack / len(points) ** (1 / n)))
        at_corners = values[near][:, corners]
        which, box = np.nonzero(_may_vanish(at_corners, slack))
        found.append((chunk.start + near[which], points[corners[box]], at_corners[which, box]))
    return Pieces(*map(np.concatenate, zip(*found, strict=True)))


def subdivided(u: Field, old: Pieces, slack: float) -> Pieces:
    """Cut each box into three along each axis, and keep the parts that may hold a zero."""
    n, (lattice, corners) = u.cells.n, _lattice(4, u.cells.n)
    points = old.points[:, :1] + lattice @ (
        old.points[:, 2 ** np.arange(n)[::-1]] - old.points[:, :1]
    )
    values = u.at_each(points.reshape(-1, n), np.repeat(old.cells, len(lattice)))
    values = values.reshape(len(points), len(lattice), u.modes.shape[2])[:, corners]
    which, box = np.nonzero(_may_vanish(values, slack))
    return Pieces(old.cells[which], points[which[:, None], corners[box]], values[which, box])


def simplices(old: Pieces) -> Pieces:
    """Return the boxes' Kuhn simplices on which all components change sign."""
    n = old.points.shape[2]
    paths = np.cumsum([(0, *order) for order in permutations(2 ** np.arange(n))], axis=1)
    which, path = np.nonzero(_may_vanish(old.values[:, paths], 0))
    vertices = which[:, None], paths[path]
    return Pieces(old.cells[which], old.points[vertices], old.values[vertices])


def linear_zeros(x: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the zero of m linear functions, given at m + 1 vertices x [..., vertex, axis].

    Return whether it is inside, its position, and the sign of the functions' determinant.
    """
    minors = [(-1) ** i * np.linalg.det(np.delete(values, i, -2)) for i in range(x.shape[-2])]
    weights = np.stack(minors, axis=-1)
    total = weights.sum(axis=-1)
    # Components that are proportional, as on a domain wall, differ by round-off and wind nowhere.
    noise = _ROUND_OFF * np.abs(values).max(axis=(-2, -1)) ** (values.shape[-1] - 1)
    weights /= np.where(np.abs(total) > noise, total, np.inf)[..., None]
    return (weights > 0).all(axis=-1), np.sum(weights[..., None] * x, axis=-2), np.sign(total)


def segments(u: Field, beyond: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells and ends [segment, end, axis] of the curve where two components vanish."""
    found = simplices(boxes(u, 0, beyond))
    faces = [[j for j in range(4) if j != i] for i in range(4)]
    is_pierced, points, _ = linear_zeros(found.points[:, faces], found.values[:, faces])
    is_crossed = is_pierced.sum(axis=1) == 2
    ends = points[is_pierced & is_crossed[:, None]].reshape(-1, 2, 3)
    cells, x, values = (array[is_crossed] for array in found)
    # A Gauss–Newton step takes out the zigzag of the linear interpolants.
    slopes = np.linalg.solve(x[:, 1:] - x[:, :1], values[:, 1:] - values[:, :1])
    misses = u.at_each(ends.reshape(-1, 3), np.repeat(cells, 2)).reshape(-1, 2, 2)
    steps = misses @ np.linalg.pinv(slopes)
    is_short = np.linalg.norm(steps, axis=2, keepdims=True) < 0.25 / (u.degree + 1)
    return cells, ends - is_short * steps


def points(u: Field, beyond: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cells, reference points and Jacobians' signs of the zeros of n components."""
    # Fine boxes tell close pairs apart, so that neighbouring cells agree on them.
    cells, x, values = simplices(subdivided(u, subdivided(u, boxes(u, _SLACK, beyond), _SLACK), 0))
    is_inside, found, signs = linear_zeros(x, values)
    signs *= np.sign(np.linalg.det(x[:, 1:] - x[:, :1])) * u.cells.orientation[cells]
    return cells[is_inside], found[is_inside], signs[is_inside]
