"""Questions about a whole mesh's connectivity, which rank 0 answers for all."""

from mpi4py import MPI

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ymhybrid.runtime.parallel import together


def signed_pieces(
    size: int, links: np.ndarray, opposite: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's connected piece, and a sign that changes across just the `opposite` links.

    The sign is 0 throughout a piece that has no such signs.
    """
    # Each node stands twice in this graph, once for each sign that it could have.
    i, j = links.T
    rows = np.concatenate([i, i + size])
    columns = np.concatenate([j + size * opposite, j + size * ~opposite])
    cover = sparse.coo_array((np.ones(len(rows), bool), (rows, columns)), (2 * size, 2 * size))
    plus, minus = connected_components(cover, directed=False)[1].reshape(2, size)
    return np.unique(np.minimum(plus, minus), return_inverse=True)[1], np.sign(minus - plus)


def cell_pieces(
    comm: MPI.Comm, facets: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The piece of each owned cell, and a sign that makes neighbours' `directions` opposite.

    `facets[cell, i]` are global numbers, and `directions[cell, i]` = ±1. Collective.
    """
    gathered = comm.gather((facets, directions.astype(np.int8)))
    shares = None
    with together(comm):
        if gathered is not None:
            all_facets, all_directions = (np.concatenate(p) for p in zip(*gathered, strict=True))
            order = np.argsort(all_facets.ravel(), kind="stable")
            first = np.flatnonzero(np.diff(all_facets.ravel()[order]) == 0)
            sides = np.column_stack([order[first], order[first + 1]])
            alike = all_directions.ravel()[sides].prod(axis=1) > 0
            answers = signed_pieces(len(all_facets), sides // facets.shape[1], alike)
            ends = np.cumsum([len(part) for part, _ in gathered])[:-1]
            shares = list(zip(*(np.split(answer, ends) for answer in answers), strict=True))
    return comm.scatter(shares)


def piece_sums(comm: MPI.Comm, piece: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each cell, the sum of `values[cell, ...]` over its whole piece. Collective."""
    count = comm.allreduce(int(piece.max(initial=0)), op=MPI.MAX) + 1
    sums = np.zeros((count, *values.shape[1:]))
    np.add.at(sums, piece, values)
    return comm.allreduce(sums)[piece]
