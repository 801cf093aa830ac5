"""`Leaves`: parts of the first mesh's cells, in exact integer coordinates."""

from __future__ import annotations

import functools
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.refinement.exchange import Matching, anywhere, evened

BITS = 20  # the most for which a determinant of three edges fits in 64 bits
SIDE = 2**BITS  # the side of a root's reference cell
HIGHEST_LEVEL = 16


@dataclass(frozen=True, eq=False)
class Leaves:
    """Some leaves of a forest, on whichever rank holds them."""

    reference: ReferenceCell
    roots: np.ndarray  # [leaf]: the global row of a cell of the first mesh
    vertices: np.ndarray  # [leaf, vertex, axis]: in the root's reference cell, times `SIDE`

    @classmethod
    def whole(cls, first: Cells) -> Leaves:
        """Return the owned cells of the first mesh, each as one leaf."""
        vertices = np.tile(SIDE * first.reference.vertices.astype(np.int64), (first.count, 1, 1))
        return cls(first.reference, first.layouts[-1].global_rows(), vertices)

    @classmethod
    def from_rows(cls, reference: ReferenceCell, rows: np.ndarray) -> Leaves:
        return cls(reference, rows[:, 0], rows[:, 1:].reshape(-1, *reference.vertices.shape))

    def rows(self) -> np.ndarray:
        """Return a table [leaf, column] of the root and then the vertices."""
        flat = self.vertices.reshape(-1, self.reference.vertices.size)
        return np.column_stack([self.roots, flat])

    def __len__(self) -> int:
        return len(self.roots)

    def __getitem__(self, which: np.ndarray) -> Leaves:
        return Leaves(self.reference, self.roots[which], self.vertices[which])

    @property
    def are_simplices(self) -> bool:
        return len(self.reference.vertices) == self.reference.n + 1

    @functools.cached_property
    def axes(self) -> np.ndarray:
        """The Jacobians [leaf, root's axis, leaf's axis] of the maps into the roots."""
        ends = np.flatnonzero(self.reference.vertices.sum(axis=1) == 1)
        return (self.vertices[:, ends] - self.vertices[:, :1]).swapaxes(1, 2)

    @functools.cached_property
    def adjugates(self) -> np.ndarray:
        """The inverses of `axes` times their determinants, which are integers."""
        if self.reference.n == 2:
            return self.axes[:, ::-1, ::-1].swapaxes(1, 2) * [[1, -1], [-1, 1]]
        edges = self.axes.swapaxes(1, 2)
        return np.cross(np.roll(edges, -1, axis=1), np.roll(edges, -2, axis=1))

    @functools.cached_property
    def determinants(self) -> np.ndarray:
        return np.sum(self.adjugates[:, 0] * self.axes[:, :, 0], axis=1)

    @property
    def bisections(self) -> np.ndarray:
        """How often each root's volume was halved to give the leaf's."""
        return self.reference.n * BITS - np.rint(np.log2(np.abs(self.determinants))).astype(int)

    @property
    def levels(self) -> np.ndarray:
        return self.bisections // self.reference.n

    def contain(self, others: Leaves) -> np.ndarray:
        """Return whether each leaf contains the other leaf of the same index and root."""
        inverses = self.adjugates * np.sign(self.determinants)[:, None, None]
        x = (others.vertices - self.vertices[:, :1]) @ inverses.swapaxes(1, 2)
        reach = x.sum(axis=2) if self.are_simplices else x.max(axis=2)
        return (x.min(axis=(1, 2)) >= 0) & (reach.max(axis=1) <= np.abs(self.determinants))

    def root_facets(self) -> np.ndarray:
        """Return the root's facet [leaf, facet] that each facet lies in, or -1."""
        x, reference = self.vertices, self.reference
        if self.are_simplices:
            on = np.concatenate([x.sum(axis=2, keepdims=True) == SIDE, x == 0], axis=2)
        else:
            axes, ends = np.transpose(reference.sides)  # type: ignore[attr-defined]
            on = x[:, :, axes] == SIDE * ends
        within = on[:, reference.facets].all(axis=2)
        return np.where(within.any(axis=2), within.argmax(axis=2), -1)

    def reordered(self, order: np.ndarray) -> Leaves:
        """Return the same leaves, with their vertices in the `order` [leaf, vertex]."""
        vertices = np.take_along_axis(self.vertices, order[:, :, None], axis=1)
        return Leaves(self.reference, self.roots, vertices)

    def canonical(self) -> Leaves:
        """Sort each leaf's vertices, so that equal leaves match. Cubes get their roots' axes."""
        keys = self.vertices @ (SIDE + 1) ** np.arange(self.reference.n)
        return self.reordered(keys.argsort(axis=1))

    def evened(self, comm: MPI.Comm, values: np.ndarray) -> tuple[Leaves, np.ndarray]:
        """Share the leaves equally among the ranks, each with an integer value. Collective."""
        rows = evened(comm, np.column_stack([self.rows(), values]))
        return Leaves.from_rows(self.reference, rows[:, :-1]), rows[:, -1]

    def same_as(self, comm: MPI.Comm, others: Leaves) -> bool:
        """Return whether all ranks together hold the same leaves in both. Collective."""
        if comm.allreduce(len(self) - len(others)):
            return False
        names = np.vstack([self.canonical().rows(), others.canonical().rows()])
        return not anywhere(comm, Matching(comm, names).sums(np.ones(len(names))) != 2)
