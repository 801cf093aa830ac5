"""`RefinedCells`: the `Cells` of a refined mesh, with the first mesh's boundary and seams."""

import functools
from collections.abc import Callable

import numpy as np

from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.refinement.building import leaf_mesh, on_facets, with_groups
from ymhybrid.meshes.refinement.exchange import Fetcher, anywhere
from ymhybrid.meshes.refinement.hanging import hanging_facets
from ymhybrid.meshes.refinement.leaves import Leaves


class RefinedCells(Cells):
    """The cells of the leaves that all ranks give, partitioned afresh. Creating it is collective.

    Hanging facets aren't joined, so a refined patch looks like a separate component, and may hide
    a seam. The components, the seams and a surface's orientation therefore come from the roots.
    """

    def __init__(self, first: Cells, leaves: Leaves) -> None:
        leaves = leaves.evened(first.comm, leaves.roots)[0].canonical()
        mesh, to_cells = leaf_mesh(first, leaves, first.maps.nodes, first.maps.degree)
        self._first = first
        self._unordered = Leaves.from_rows(first.reference, to_cells(leaves.rows()))
        self.from_roots = Fetcher(first.comm, first.count, self._unordered.roots)
        super().__init__(with_groups(mesh, first, self._unordered))
        self.on_boundary = self.of_first_mesh(lambda cells: cells.on_boundary)
        hangs = ~self.is_joined & ~self.on_boundary
        if not leaves.are_simplices and anywhere(self.comm, hangs):
            self.hanging = hanging_facets(first, self, self.leaves, hangs)

    @functools.cached_property
    def leaves(self) -> Leaves:
        """The owned cells, with their vertices in our order."""
        return self._unordered.reordered(self.order)

    def of_first_mesh(self, values: Callable[[Cells], np.ndarray]) -> np.ndarray:
        return on_facets(self.from_roots(values(self._first)), self.leaves.root_facets())

    @functools.cached_property
    def seams(self) -> tuple[np.ndarray, np.ndarray]:
        on_seam, translations = self._first.seams
        shifts = np.zeros((*on_seam.shape, self.gdim))
        shifts[on_seam] = translations
        shifts = on_facets(self.from_roots(shifts), self.leaves.root_facets())
        on_seam = shifts.any(axis=2)
        return on_seam, shifts[on_seam]

    @functools.cached_property
    def components(self) -> tuple[np.ndarray, np.ndarray]:
        piece, sign = map(self.from_roots, self._first.components)
        return piece, sign * np.sign(self.leaves.determinants)

    def _orient(self) -> np.ndarray:
        return self.from_roots(self._first.orientation) * np.sign(self.leaves.determinants)
