"""`Overlap`: how the cells of two refinements of one mesh meet, for transferring fields."""

from enum import IntEnum

from mpi4py import MPI

import numpy as np

from ymhybrid.meshes.geometry.cell_maps import Which
from ymhybrid.meshes.refinement.exchange import Fetcher, ranges
from ymhybrid.meshes.refinement.intersections import intersecting
from ymhybrid.meshes.refinement.leaves import Leaves


class Relation(IntEnum):
    """How a new cell lies to an old one. Only simplices can cross."""

    CROSSES = 0
    INSIDE = 1
    CONTAINS = 2
    SAME = 3


class Overlap:
    """The pairs of a new owned cell and an old cell that overlap. Creating it is collective.

    Pairs are sorted by new cell, and within that in an order that the partition doesn't affect.
    In a pair, the new cell's reference point ξ is the old cell's `offsets + matrices @ ξ`.
    """

    def __init__(self, comm: MPI.Comm, new: Leaves, old: Leaves) -> None:
        cells, rows = intersecting(comm, new, old)
        self._fetcher = Fetcher(comm, len(old), rows)
        theirs = Leaves.from_rows(old.reference, self._fetcher(old.rows()))
        order = np.lexsort((*theirs.vertices.sum(axis=1).T, cells))
        self.new = cells[order]  # [pair]: the owned cell
        self.old = self._fetcher.which[order]  # [pair]: the row in what `fetch` returns
        # The pairs of new cell i are starts[i] : starts[i + 1].
        self.starts = np.searchsorted(self.new, np.arange(len(new) + 1))

        ours, theirs = new[self.new], theirs[order]
        self.relations = theirs.contain(ours) * Relation.INSIDE
        self.relations += ours.contain(theirs) * Relation.CONTAINS  # both make SAME
        shifts = (ours.vertices[:, 0] - theirs.vertices[:, 0])[:, :, None]
        self.matrices = theirs.adjugates @ ours.axes / theirs.determinants[:, None, None]
        self.offsets = (theirs.adjugates @ shifts)[:, :, 0] / theirs.determinants[:, None]
        self._are_simplices = new.are_simplices

    def fetch(self, array: np.ndarray) -> np.ndarray:
        """Return the rows of an array [old owned cell, ...] that `old` indexes. Collective."""
        return self._fetcher.distinct(array)

    def locate(
        self, points: np.ndarray, which: Which = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find the same reference points [point, axis] of the chosen new cells in the old cells.

        Return the pairs [cell, point] that hold them, and the old cells' reference points
        [cell, point, axis]. The memory needed grows with the cells chosen.
        """
        counts = np.diff(self.starts)[which]
        cell, pairs = ranges(self.starts[:-1][which], counts)
        x = self.offsets[pairs, None] + points @ self.matrices[pairs].swapaxes(1, 2)
        reach = x.sum(axis=2) if self._are_simplices else x.max(axis=2)
        depth, starts = np.minimum(x.min(axis=2), 1 - reach), np.cumsum(counts) - counts
        is_deepest = depth == np.maximum.reduceat(depth, starts)[cell]
        best = np.maximum.reduceat(is_deepest * np.arange(len(pairs))[:, None], starts)
        return pairs[best], x[best, np.arange(len(points))]
