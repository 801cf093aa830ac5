"""`Forest`: a mesh together with the way in which it was refined from the user's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.refinement import cubes, margins, simplices, storage
from ymhybrid.meshes.refinement.building import on_facets
from ymhybrid.meshes.refinement.exchange import Fetcher, anywhere
from ymhybrid.meshes.refinement.leaves import HIGHEST_LEVEL, Leaves
from ymhybrid.meshes.refinement.overlap import Overlap
from ymhybrid.meshes.refinement.refined_cells import RefinedCells
from ymhybrid.runtime import checks
from ymhybrid.runtime.machine import require_memory
from ymhybrid.runtime.parallel import together

_BYTES_PER_CELL = 1000  # a lower bound on what the leaves, the mesh and its `Cells` need


@dataclass(frozen=True, eq=False)
class Forest:
    """A refinement of the `first` mesh, whose cells are the roots. All methods are collective.

    Make one with `of` or `from_cells`. Vertices and facets are in the order of `Cells`.
    """

    first: Cells
    cells: Cells  # the current mesh; it is `first` itself if nothing is refined
    _leaves: Leaves
    _from_roots: Fetcher

    @classmethod
    def of(cls, first: Cells) -> Forest:
        """Return the forest in which nothing is refined."""
        leaves = Leaves.whole(first)
        if leaves.are_simplices and first.is_periodic:
            raise ValueError(
                "Periodic meshes of triangles or tetrahedra can't be refined. "
                'Use cell_type="quadrilateral" or "hexahedron", or leave adapt out.'
            )
        return cls(first, first, leaves, Fetcher(first.comm, first.count, leaves.roots))

    @classmethod
    def from_cells(cls, first: Cells, table: np.ndarray) -> Forest:
        """Restore a forest from the rows of `to_cells`, in any order and on any ranks."""
        forest = cls.of(first)._with(storage.from_table(first, table))
        if forest._leaves.are_simplices:
            is_loose = ~forest.cells.is_joined & ~forest.cells.on_boundary
            storage.refuse(first.comm, is_loose, "simplices that don't conform")
        return forest

    def to_cells(self) -> np.ndarray:
        """Return integers [owned cell, column] that name the cells, whatever the partition."""
        return storage.to_table(self.first, self._leaves)

    @property
    def levels(self) -> np.ndarray:
        """How often each cell's root was halved. For a simplex, n bisections count once."""
        return self._leaves.levels

    def adapted(self, wanted: ArrayLike) -> Forest:
        """Return a forest with at least the level `wanted` in each owned cell, or else `self`.

        Cells are coarsened as far as that allows, while cubes that touch stay at most a level
        apart and simplices conform. If no cell wants a lower level, the new mesh is nested in this.
        """
        wanted, comm = self._checked(wanted), self.cells.comm
        if not anywhere(comm, wanted != self.levels):
            return self
        count = comm.allreduce(np.exp2(self.cells.n * wanted - self._leaves.bisections).sum())
        require_memory(comm, count * _BYTES_PER_CELL, f"A mesh of {count:,.0f} cells")
        kind = simplices if self._leaves.are_simplices else cubes
        return self._with(kind.adapted(self.first, self._leaves, wanted))

    def widened(self, wanted: ArrayLike, distance: float) -> np.ndarray:
        """Raise the levels `wanted`, so that each reaches at least `distance` further.

        Distance is measured within the mesh, and across its seams.
        """
        with together(self.cells.comm):
            if checks.finite("distance", distance) < 0:
                raise ValueError(f"distance must not be negative, but it is {distance!r}.")
        return margins.widened(self.cells, self._checked(wanted), distance)

    def from_roots(self, array: np.ndarray) -> np.ndarray:
        """Carry an array [owned cell of the first mesh, ...] to the owned cells."""
        return self._from_roots(array)

    def sum_to_roots(self, array: np.ndarray) -> np.ndarray:
        """Sum a real array [owned cell, ...] over each owned cell of the first mesh."""
        return self._from_roots.sums(array)

    @property
    def root_facets(self) -> np.ndarray:
        """The root's facet [cell, facet] that each facet lies in, or -1 inside the root."""
        return self._leaves.root_facets()

    def from_root_facets(self, array: np.ndarray) -> np.ndarray:
        """Carry an array [first mesh's cell, facet, ...] to the facets, with 0 inside a root."""
        return on_facets(self.from_roots(array), self.root_facets)

    def overlap(self, old: Forest) -> Overlap:
        """Return how this forest's owned cells meet the cells of an `old` one."""
        if old.first is not self.first:
            raise ValueError("The two forests must be refinements of the same Cells.")
        return Overlap(self.cells.comm, self._leaves, old._leaves)

    def _with(self, leaves: Leaves) -> Forest:
        if leaves.same_as(self.cells.comm, self._leaves):
            return self
        if not anywhere(self.cells.comm, leaves.bisections > 0):
            return Forest.of(self.first)
        cells = RefinedCells(self.first, leaves)
        return Forest(self.first, cells, cells.leaves, cells.from_roots)

    def _checked(self, wanted: ArrayLike) -> np.ndarray:
        with together(self.cells.comm):
            levels = np.asarray(wanted)
            if levels.shape not in ((), (self.cells.count,)):
                raise ValueError(
                    f"wanted needs a level for each of the rank's {self.cells.count} cells, "
                    f"but has shape {levels.shape}."
                )
            if not np.isin(levels, np.arange(HIGHEST_LEVEL + 1)).all():
                raise ValueError(f"The levels wanted must be integers from 0 to {HIGHEST_LEVEL}.")
        return np.broadcast_to(levels, self.cells.count).astype(np.int64)
