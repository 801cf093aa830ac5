"""Nodes and basis functions of Lagrange cells. Shapes and node orders are those of Basix."""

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
    """Return the nodes' reference coordinates [node, axis] times the order, as integers."""
    return np.rint(order * lagrange(shape, order).points).astype(int)


def basis_values(shape: str, order: int, points: np.ndarray) -> np.ndarray:
    """Return the Lagrange basis [point, node] at reference points."""
    return lagrange(shape, order).tabulate(0, np.ascontiguousarray(points, float))[0, :, :, 0]


def basis_derivatives(shape: str, order: int, points: np.ndarray) -> np.ndarray:
    """Return the Lagrange basis and then its first derivatives, as [1 + axis, point, node]."""
    return lagrange(shape, order).tabulate(1, np.ascontiguousarray(points, float))[..., 0]


def vertex_weights(shape: str, order: int) -> np.ndarray:
    """Return the degree-1 basis at the nodes, [node, vertex], scaled to integers."""
    points = lattice(shape, order)
    degree = 1 if is_simplex(shape) else points.shape[1]
    return np.rint(order**degree * basis_values(shape, 1, points / order)).astype(int)


@functools.cache
def faces(shape: str) -> list[list[list[int]]]:
    """Return the vertex lists of the cell's sub-entities, by dimension."""
    return basix.topology(basix.CellType[shape])


def is_simplex(shape: str) -> bool:
    return len(faces(shape)[0]) == len(faces(shape))
