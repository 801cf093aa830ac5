"""Placing the nodes of the simplices into which curved cells are cut.

The nodes lie on the cell's own map. Even spacing in the reference cell would bend the pieces of any
cell that isn't a parallelepiped, which costs time and lowers the rate of convergence. So each node
takes the reference point that the straight-edged cell maps to the straight piece's node.
"""

import numpy as np

from ymhybrid.meshes.cell_nodes import basis_derivatives, basis_values, lattice
from ymhybrid.meshes.files.formats.cell_types import CellKind
from ymhybrid.runtime.machine import in_chunks

_ITERATIONS = 8
_MAX_SHIFT = np.pi / 8  # in the reference cell; irrational, so that round-off doesn't decide


def _face_projector(shape: str, point: np.ndarray) -> np.ndarray:
    """Return the projector onto the tangents of the smallest face that holds a reference point."""
    vertices = lattice(shape, 1)[basis_values(shape, 1, point[None])[0] > 1e-9]
    edges = vertices - vertices[0]
    return np.linalg.pinv(edges) @ edges


def _preimages(
    shape: str, vertices: np.ndarray, targets: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Invert the straight cells' maps by Gauss–Newton, to reference points [cell, point, axis].

    A point stays on its face, and its steps depend on that face alone, so neighbours agree.
    """
    free, identity = np.array([_face_projector(shape, p) for p in start]), np.eye(start.shape[1])
    points = np.tile(start, (len(vertices), 1, 1))
    for _ in range(_ITERATIONS):
        table = basis_derivatives(shape, 1, points.reshape(-1, len(identity)))
        values = table.reshape(len(table), *points.shape[:2], -1) @ vertices
        slopes = free @ np.moveaxis(values[1:], 0, 2)
        normal = slopes @ slopes.swapaxes(2, 3)
        size = np.trace(normal, axis1=2, axis2=3)[..., None, None]
        normal += np.where(size > 0, size, 1) * ((1 + 1e-14) * identity - free)
        step = np.linalg.solve(normal, slopes @ (targets - values[0])[..., None])[..., 0]
        points = start + (points + step - start).clip(-1, 1)
        if np.abs(step).max() < 1e-9:
            break
    return np.where(np.abs(points - start).max(axis=2, keepdims=True) < _MAX_SHIFT, points, start)


def simplex_nodes(
    element: CellKind, x: np.ndarray, corners: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the nodes [cell, point, axis] of one simplex in each cell with the nodes `x`.

    The simplex has the reference `corners`, and its nodes the barycentric `weights[point, corner]`.
    """
    shape, points = element.shape, weights @ corners
    positions = element.weights(points) @ x
    shifts = weights @ basis_values(shape, 1, corners) - basis_values(shape, 1, points)
    moving = np.flatnonzero(np.abs(shifts).max(axis=1) > 1e-9)
    if not len(moving):
        return positions
    for cells in in_chunks(np.arange(len(x)), len(moving) * x.shape[1]):
        vertices = x[cells[:, None], element.vertices] - x[cells, :1]
        targets = weights[moving] @ basis_values(shape, 1, corners) @ vertices
        found = _preimages(shape, vertices, targets, points[moving])
        table = element.weights(found.reshape(-1, element.dim)).reshape(len(cells), len(moving), -1)
        positions[cells[:, None], moving] = x[cells, :1] + table @ (x[cells] - x[cells, :1])
    return positions
