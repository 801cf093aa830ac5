"""The nodes of Lagrange cells. A shape is named as in Basix, and so are its nodes ordered."""

import functools

import basix
import numpy as np

HIGHEST_ORDER = 4


@functools.cache
def lagrange(
    shape: str, order: int, variant: basix.LagrangeVariant = basix.LagrangeVariant.equispaced
) -> basix.finite_element.FiniteElement:
    return basix.create_element(basix.ElementFamily.P, basix.CellType[shape], order, variant)


def lattice(shape: str, order: int) -> np.ndarray:
    """Whole numbers [node, axis]: the nodes' reference coordinates, times the order."""
    return np.rint(order * lagrange(shape, order).points).astype(int)


def basis_values(shape: str, order: int, points: np.ndarray) -> np.ndarray:
    """The weights [point, node] that place reference points in a cell."""
    return lagrange(shape, order).tabulate(0, np.ascontiguousarray(points, float))[0, :, :, 0]


def basis_derivatives(shape: str, order: int, points: np.ndarray) -> np.ndarray:
    """Those weights, and then their derivatives: [1 + axis, point, node]."""
    return lagrange(shape, order).tabulate(1, np.ascontiguousarray(points, float))[..., 0]


def vertex_weights(shape: str, order: int) -> np.ndarray:
    """Whole numbers [node, vertex], in proportion to the vertices' weights at the nodes."""
    points = lattice(shape, order)
    degree = 1 if is_simplex(shape) else points.shape[1]
    return np.rint(order**degree * basis_values(shape, 1, points / order)).astype(int)


@functools.cache
def faces(shape: str) -> list[list[list[int]]]:
    """For each dimension, the vertex lists of the faces."""
    return basix.topology(basix.CellType[shape])


def is_simplex(shape: str) -> bool:
    return len(faces(shape)[0]) == len(faces(shape))
