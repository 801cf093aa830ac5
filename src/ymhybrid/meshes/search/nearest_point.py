"""Linear least squares over the reference cell: the nearest point of an affine cell."""

import functools

import basix
import numpy as np

from ymhybrid.maths.cube import Cube
from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.meshes.geometry.metric import oriented_measure
from ymhybrid.runtime.machine import in_chunks


@functools.cache
def half_spaces(reference: ReferenceCell) -> tuple[np.ndarray, np.ndarray]:
    """Return normals [facet, axis] and offsets, with normal · point ≤ offset inside the cell."""
    normals = basix.cell.facet_outward_normals(reference.cell_type)
    return normals, (reference.vertices @ normals.T).max(axis=0)


def pseudo_inverses(jacobians: np.ndarray) -> np.ndarray:
    """Invert Jacobians [cell, physical, reference], giving zero where a surface is seen edge on."""
    n, measure = jacobians.shape[2], oriented_measure(jacobians)
    sizes = np.linalg.norm(measure, axis=1)
    regular = sizes > 1e-14 * np.linalg.norm(jacobians, axis=1).prod(axis=1)
    matrices = jacobians[regular]
    if jacobians.shape[1] > n:
        # The normal completes the matrix. The normal equations would square its condition number.
        matrices = np.dstack([matrices, measure[regular] / np.sqrt(sizes[regular, None])])
    inverses = np.zeros((len(jacobians), n, jacobians.shape[1]))
    inverses[regular] = np.linalg.inv(matrices)[:, :n]
    return inverses


def _clamped(reference: ReferenceCell, points: np.ndarray) -> np.ndarray:
    points = np.maximum(points, 0)
    if isinstance(reference, Cube):
        return np.minimum(points, 1)
    return points / np.maximum(points.sum(axis=-1, keepdims=True), 1)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)[..., None]


def _coefficient(vectors: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Return the multiples [..., 1] of `along` that are nearest to the vectors."""
    squares = _dot(along, along)
    return _dot(vectors, along) / np.where(squares > 0, squares, 1)


def _on_boundary(reference: ReferenceCell, jacobians: np.ndarray, goals: np.ndarray) -> np.ndarray:
    """Return the boundary points that minimise |J point - goal|, by trying each edge and face."""
    vertices, transposes, trials = reference.vertices, jacobians.swapaxes(1, 2), []
    for d in range(1, reference.n):
        corners = vertices[reference.faces(d)]
        origins, first = corners[:, 0], corners[:, 1] - corners[:, 0]
        rest, a = goals[:, None] - origins @ transposes, first @ transposes
        if d == 1:
            trials.append(origins + _coefficient(rest, a).clip(0, 1) * first)
            continue
        # Gram–Schmidt stays accurate on a thin face.
        second = corners[:, 2] - origins
        b = second @ transposes
        s, skew = _coefficient(rest, a), _coefficient(b, a)
        t = _coefficient(rest - s * a, b - skew * a)
        trials.append(_clamped(reference, origins + (s - t * skew) * first + t * second))
    points = np.concatenate(trials, axis=1)
    misses = points @ transposes - goals[:, None]
    return points[np.arange(len(points)), _dot(misses, misses)[:, :, 0].argmin(axis=1)]


def nearest_inside(
    reference: ReferenceCell, jacobians: np.ndarray, points: np.ndarray, negligible: np.ndarray
) -> np.ndarray:
    """Move points into the reference cell by the least physical distance, up to `negligible`.

    Clamping the reference coordinates isn't enough: it moves a point far along a thin cell.
    """
    inside = _clamped(reference, points)
    moves = np.einsum("xij,xj->xi", jacobians, inside - points)
    for chunk in in_chunks(np.flatnonzero(_dot(moves, moves)[:, 0] > negligible**2), 256):
        goals = np.einsum("xij,xj->xi", jacobians[chunk], points[chunk])
        inside[chunk] = _on_boundary(reference, jacobians[chunk], goals)
    return inside
