"""Numbering and matching cells, facets and nodes by their rows of vertex numbers."""

import numpy as np


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index and inverse of `np.unique(rows, axis=0)`, for non-negative integers.

    Packing each row into one integer makes this several times as fast as NumPy.
    """
    key = np.zeros(len(rows), np.int64)
    for column in rows.T:
        base = int(column.max(initial=0)) + 1
        if (int(key.max(initial=0)) + 1) * base >= 2**63:
            key = np.unique(key, return_inverse=True)[1]
        key = key * base + column
    return np.unique(key, return_index=True, return_inverse=True)[1:]


def find_rows(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the first index in `table` of each of `rows`, in any vertex order, or -1 if absent."""
    # Most of a large table can be ruled out by the vertices alone.
    near = np.flatnonzero(np.isin(table, rows).all(axis=1))
    first, which = distinct_rows(np.sort(np.vstack([table[near], rows]), axis=1))
    return np.append(near, -1)[np.minimum(first[which[len(near) :]], len(near))]


def shared_nodes(cells: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the points with integer `weights[point, vertex]`, so that shared points match.

    Return each number's first (cell, point) as a flat index, and the numbers [cell, point].
    """
    # A point is identified by the vertices that it lies between, and their weights.
    names = np.sort((cells[:, None] * (weights.max() + 1) + weights) * (weights > 0), axis=2)
    first, numbers = distinct_rows(names.reshape(-1, cells.shape[1]))
    return first, numbers.reshape(len(cells), len(weights))


def multiplicity(facets: np.ndarray) -> np.ndarray:
    """Return, for each row, how many rows have the same set of vertices."""
    which = distinct_rows(np.sort(facets, axis=1))[1]
    return np.bincount(which)[which]
