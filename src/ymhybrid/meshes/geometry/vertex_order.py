"""Ordering vertices and cells by position, independently of their numbering and partition."""

import functools

from mpi4py import MPI

import numpy as np

from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.runtime.parallel import Layout, send_rows

# Vertices are ordered along this direction. Its irrational slopes make ties rare, so the order
# depends on neither the numbering, nor the partition, nor round-off in the coordinates.
_DIRECTION = (1.0, 0.6180339887498949, 0.41421356237309503)


def _height(x: np.ndarray) -> np.ndarray:
    """Return x · `_DIRECTION` without BLAS, so that every rank rounds it in the same way."""
    return functools.reduce(np.add, (x[..., i] * _DIRECTION[i] for i in range(x.shape[-1])))


def round_off(corners: np.ndarray) -> np.ndarray:
    """Return, for each cell, an upper bound on the rounding error of its coordinates."""
    return 32 * np.finfo(float).eps * np.abs(corners).max(axis=(1, 2))


def vertex_keys(layout: Layout, vertices: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return sort keys [cell, vertex] that order vertices consistently in all cells. Collective."""
    # A vertex of a periodic mesh has several positions.
    key = np.full(layout.size, np.inf)
    np.minimum.at(key, vertices, _height(corners))
    layout.combine(key, MPI.MIN)
    return np.argsort(np.lexsort((layout.global_rows(), key)))[vertices]


def cube_orders(reference: ReferenceCell, corners: np.ndarray) -> np.ndarray:
    """Return vertex orders [cell, vertex] that start at the lowest vertex and sort its neighbours.

    Neighbouring quadrilaterals or hexahedra can't always agree, so each uses only its own vertices.
    """
    offsets = corners - corners.min(axis=1, keepdims=True)
    tolerance = (1e-8 * offsets.max(axis=(1, 2)) + round_off(corners))[:, None]
    keys = (_height(offsets), *offsets.transpose(2, 0, 1))

    def least(among: np.ndarray) -> np.ndarray:
        for key in keys:
            smallest = np.where(among, key, np.inf).min(axis=1, keepdims=True)
            among = among & ~(key > smallest + tolerance)
        return among.argmax(axis=1)[:, None]

    vertices = np.arange(2**reference.n)
    order = origin = least(np.ones(corners.shape[:2], bool))
    remaining = np.isin(vertices, 1 << np.arange(reference.n))[vertices ^ origin]
    for _ in range(reference.n):
        neighbour = least(remaining)
        remaining &= vertices != neighbour
        order = np.hstack([order, order ^ origin ^ neighbour])
    return order


def facet_orientations(reference: ReferenceCell, keys: np.ndarray) -> np.ndarray:
    """Return +1 [cell, facet] where a cube's axes give a facet its global orientation, or else -1.

    That orientation runs from the facet's vertex of least key to its neighbour of least key.
    """
    on_facets = keys[:, reference.facets]
    first = on_facets.argmin(axis=2, keepdims=True)
    if reference.n == 2:
        return 1.0 - 2 * first[:, :, 0]
    a, b = (np.take_along_axis(on_facets, first ^ bit, axis=2) for bit in (1, 2))
    return (np.array([1.0, -1.0, -1.0, 1.0])[first] * np.sign(b - a))[:, :, 0]


def numbers_by_position(layout: Layout, x: np.ndarray) -> np.ndarray:
    """Return each owned point's index among all ranks' points, by a sample sort. Collective."""
    comm, key = layout.comm, _height(x)
    stride = max(1, layout.total // (32 * comm.size))
    samples = np.sort(np.concatenate(comm.allgather(np.sort(key)[::stride])))
    splitters = samples[len(samples) * np.arange(1, comm.size) // comm.size]
    rows = np.column_stack([layout.global_rows(), x, key])
    rows = send_rows(comm, np.searchsorted(splitters, key), rows)
    senders = rows[np.lexsort(rows[:, 1:].T), 0].astype(np.int64)
    replies = np.column_stack([senders, Layout(comm, len(senders)).global_rows()])
    replies = send_rows(comm, layout.owner(senders), replies)
    return replies[np.argsort(replies[:, 0]), 1]
