"""The nodes of Lagrange cells. A shape is named as in Basix, and so are its nodes ordered."""

import functools

import basix
import numpy as np

HIGHEST_ORDER = 4


@functools.cache
def _lagrange(shape: str, order: int) -> basix.finite_element.FiniteElement:
    return basix.create_element(
        basix.ElementFamily.P, basix.CellType[shape], order, basix.LagrangeVariant.equispaced
    )


def lattice(shape: str, order: int) -> np.ndarray:
    """Whole numbers [node, axis]: the nodes' reference coordinates, times the order."""
    return np.rint(order * _lagrange(shape, order).points).astype(int)


def node_weights(shape: str, order: int, points: np.ndarray) -> np.ndarray:
    """The weights [point, node] that place reference points in a cell."""
    return _lagrange(shape, order).tabulate(0, np.ascontiguousarray(points, float))[0, :, :, 0]


def node_slopes(shape: str, order: int, points: np.ndarray) -> np.ndarray:
    """Those weights, and then their derivatives: [1 + axis, point, node]."""
    return _lagrange(shape, order).tabulate(1, np.ascontiguousarray(points, float))[..., 0]


def vertex_weights(shape: str, order: int) -> np.ndarray:
    """Whole numbers [node, vertex], in proportion to the vertices' weights at the nodes."""
    points = lattice(shape, order)
    degree = 1 if is_simplex(shape) else points.shape[1]
    return np.rint(order**degree * node_weights(shape, 1, points / order)).astype(int)


@functools.cache
def faces(shape: str) -> list[list[list[int]]]:
    """For each dimension, the vertex lists of the faces."""
    return basix.topology(basix.CellType[shape])


def is_simplex(shape: str) -> bool:
    return len(faces(shape)[0]) == len(faces(shape))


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


def row_numbers(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Where `table` first has each of `rows`, in any order of vertices, or -1."""
    # Most of a large table can be ruled out by the vertices alone.
    near = np.flatnonzero(np.isin(table, rows).all(axis=1))
    first, which = distinct_rows(np.sort(np.vstack([table[near], rows]), axis=1))
    return np.append(near, -1)[np.minimum(first[which[len(near) :]], len(near))]


def shared_nodes(cells: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the points with whole `weights[point, vertex]`, alike in the cells that share them.

    Returns the first (cell, point) of each, as a flat index, and the numbers [cell, point].
    """
    # A point's name lists the vertices that it lies between, with their weights.
    names = np.sort((cells[:, None] * (weights.max() + 1) + weights) * (weights > 0), axis=2)
    first, numbers = distinct_rows(names.reshape(-1, cells.shape[1]))
    return first, numbers.reshape(len(cells), len(weights))


def sharing(facets: np.ndarray) -> np.ndarray:
    """How many of the rows have each row's vertices."""
    which = distinct_rows(np.sort(facets, axis=1))[1]
    return np.bincount(which)[which]
