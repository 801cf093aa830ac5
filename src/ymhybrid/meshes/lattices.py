"""The nodes of Lagrange cells. A shape is named as in Basix, and so are its nodes ordered."""

import functools

import basix
import numpy as np

from ymhybrid.maths.simplex import Simplex

HIGHEST_ORDER = 4


@functools.cache
def lattice(shape: str, order: int) -> np.ndarray:
    """Whole numbers [node, axis]: the nodes' reference coordinates, times the order."""
    element = basix.create_element(
        basix.ElementFamily.P, basix.CellType[shape], order, basix.LagrangeVariant.equispaced
    )
    return np.rint(order * element.points).astype(int)


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row of natural numbers first is, and which of them each row is.

    Several times as fast as `np.unique(axis=0)`, since it packs a row into one integer.
    """
    key = np.zeros(len(rows), np.int64)
    for column in rows.T:
        base = int(column.max(initial=0)) + 1
        if (int(key.max(initial=0)) + 1) * base >= 2**63:
            key = np.unique(key, return_inverse=True)[1]
        key = key * base + column
    return np.unique(key, return_index=True, return_inverse=True)[1:]


def shared_nodes(simplices: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the points with whole `weights[point, vertex]`, alike in simplices that share them.

    Returns the first (simplex, point) of each, as a flat index, and the numbers [simplex, point].
    """
    # A point's name lists the vertices that it lies between, with their weights.
    names = np.sort((simplices[:, None] * (weights.max() + 1) + weights) * (weights > 0), axis=2)
    first, numbers = distinct_rows(names.reshape(-1, simplices.shape[1]))
    return first, numbers.reshape(len(simplices), len(weights))


def vertex_weights(n: int, order: int) -> np.ndarray:
    """Whole numbers [node, vertex]: a simplex's barycentric coordinates, times the order."""
    points = lattice(Simplex(n).cell_type.name, order)
    return np.column_stack([order - points.sum(axis=1), points])
