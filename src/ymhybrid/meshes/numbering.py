"""Numbering and matching cells, facets and nodes by their rows of vertex numbers."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ymhybrid.runtime.parallel import Layout, send_rows

_HASH = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, for multiplicative hashing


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


def node_names(cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return rows that identify each cell's points, from integer `weights[..., point, vertex]`."""
    # A point is identified by the vertices that it lies between, and their weights.
    base = weights.sum(axis=-1, keepdims=True) + 1
    names = np.sort((cells[:, None] * base + weights) * (weights > 0), axis=2)
    return names.reshape(-1, cells.shape[1])


def shared_nodes(cells: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the points with integer `weights[point, vertex]`, so that shared points match.

    Return each number's first (cell, point) as a flat index, and the numbers [cell, point].
    """
    first, numbers = distinct_rows(node_names(cells, weights))
    return first, numbers.reshape(len(cells), len(weights))


class Nodes(NamedTuple):
    numbers: np.ndarray  # the global number of each node that was given
    x: np.ndarray  # its position, the same wherever it was given
    held: np.ndarray  # the positions of this rank's contiguous range of numbers


def merged_nodes(comm: MPI.Comm, names: np.ndarray, x: np.ndarray) -> Nodes:
    """Number the nodes of all ranks, so that equal rows of `names` match. Collective."""
    first, which = distinct_rows(names)
    # All copies of a node meet on one rank, which a hash of its name chooses.
    key = np.zeros(len(first), np.uint64)
    for column in names[first].T.astype(np.uint64):
        key = (key ^ key >> 32 ^ column) * _HASH
    homes = ((key >> 32) % comm.size).astype(int)
    asked = np.column_stack([np.full(len(first), comm.rank), names[first], x[first]])
    senders, names, x = np.split(send_rows(comm, homes, asked), [1, 1 + names.shape[1]], axis=1)
    first, numbers = distinct_rows(names.astype(np.int64))
    held = x[first]
    replies = np.column_stack([Layout(comm, len(held)).start + numbers, held[numbers]])
    replies = send_rows(comm, senders[:, 0].astype(int), replies)
    replies = replies[np.argsort(np.argsort(homes, kind="stable"))[which]]
    return Nodes(replies[:, 0].astype(np.int64), replies[:, 1:], held)


def multiplicity(facets: np.ndarray) -> np.ndarray:
    """Return, for each row, how many rows have the same set of vertices."""
    which = distinct_rows(np.sort(facets, axis=1))[1]
    return np.bincount(which)[which]
