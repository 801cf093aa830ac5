"""Connected components of a distributed mesh, and their consistent orientation."""

import math

from mpi4py import MPI

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ymhybrid.runtime.parallel import Layout, large_message_comm, reduced


def components(size: int, links: np.ndarray) -> np.ndarray:
    """Return each node's connected component, in a graph with the edges `links[edge, end]`."""
    graph = sparse.coo_array((np.ones(len(links), bool), tuple(links.T)), (size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def signed_components(
    size: int, links: np.ndarray, opposite: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's connected component, and signs that flip across just `opposite` links.

    The sign is 0 throughout a component that admits no such signs.
    """
    # The signed graph's double cover has two copies of each node, one for each sign.
    i, j = links.T
    cover = np.hstack([[i, j + size * opposite], [i + size, j + size * ~opposite]]).T
    plus, minus = components(2 * size, cover).reshape(2, size)
    return np.unique(np.minimum(plus, minus), return_inverse=True)[1], np.sign(minus - plus)


def cell_components(
    layout: Layout, facets: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each owned cell's component, and signs that make neighbours' `directions` opposite.

    `facets[cell, i]` are rows of the layout, and `directions[cell, i]` = ±1. Each rank finds its
    local components, or parts, and communicates only which parts touch. Collective.
    """
    order = np.argsort(facets.ravel(), kind="stable")
    first = np.flatnonzero(np.diff(facets.ravel()[order]) == 0)
    sides = np.column_stack([order[first], order[first + 1]])
    alike = directions.ravel()[sides].prod(axis=1) > 0
    part, sign = signed_components(len(facets), sides // facets.shape[1], alike)
    parts = Layout(layout.comm, part.max(initial=-1) + 1)
    part = part + parts.start

    # Each side encodes its part and direction in one number. The sum less its own is the other's.
    mine = directions * ((part + 1) * np.where(sign, sign, 1))[:, None]
    theirs = layout.count(facets, mine)[facets] - mine
    touching = (theirs != 0) & (theirs != -mine)
    pairs = np.column_stack([mine[touching], theirs[touching]]).astype(np.int64)
    links = np.column_stack([np.abs(pairs) - 1, np.sign(pairs).prod(axis=1) > 0])
    piece, flip = _joined(parts, links)
    return piece[part], sign * flip[part]


def node_components(
    layout: Layout, links: np.ndarray, opposite: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `signed_components` for all ranks' links between a layout's rows. Collective.

    A row with no link is in the component -1, and has the sign 0.
    """
    used = np.flatnonzero(layout.count(links))
    part, sign = signed_components(len(used), np.searchsorted(used, links), opposite)
    parts = Layout(layout.comm, part.max(initial=-1) + 1)
    part = part + parts.start

    # A row joins its part to its owner's. A part that admits no signs is opposite to itself.
    mine, owners = (part + 1) * np.where(sign, sign, 1), np.zeros(layout.size)
    owners[used] = mine
    layout.update_ghosts(owners)
    theirs = owners[used].astype(np.int64)
    shared = np.column_stack([part, np.abs(theirs) - 1, (mine > 0) != (theirs > 0)])
    unsigned = np.column_stack([part, part, sign == 0])
    piece, flip = _joined(parts, np.vstack([shared, unsigned]))
    component, signs = np.full(layout.size, -1), np.zeros(layout.size, int)
    component[used], signs[used] = piece[part], sign * flip[part]
    return component, signs


def _joined(parts: Layout, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `signed_components` of all ranks' parts, from rows (part, part, is opposite)."""
    links = np.concatenate(large_message_comm(parts.comm).allgather(np.unique(links, axis=0)))
    return signed_components(parts.total, links[:, :2], links[:, 2] > 0)


def component_sums(comm: MPI.Comm, piece: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return, for each cell, the sum of `values[cell, ...]` over its component. Collective."""
    count, shape = int(reduced(comm, piece.max(initial=0), MPI.MAX)) + 1, values.shape[1:]
    columns = values.reshape(len(values), math.prod(shape)).T
    sums = reduced(comm, [np.bincount(piece, column, count) for column in columns])
    return sums.T[piece].reshape(values.shape)
