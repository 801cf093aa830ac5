"""Exchanging traces of discontinuous fields between the two sides of each facet."""

from contextlib import AbstractContextManager
from typing import Literal, NamedTuple

import numpy as np

from ymhybrid.maths.cube import Cube, symmetries
from ymhybrid.maths.exterior import pullback
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.runtime.parallel import Layout


def _permutation(symmetry: np.ndarray, count: int, order: Literal["C", "F"]) -> np.ndarray:
    """Return the permutation that a symmetry makes of a grid with `count` points a side."""
    shape = (count,) * len(symmetry)
    grid = np.array(np.unravel_index(np.arange(count ** len(shape)), shape, order))
    centred = 2 * grid - count + 1
    return np.ravel_multi_index(tuple((symmetry @ centred + count - 1) // 2), shape, order=order)


def trace_permutations(n: int, k: int, r: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the signed permutations [symmetry, dof] that align a neighbour's k-form trace."""
    sources, signs = [], []
    for symmetry in symmetries(n):
        nodes, components = _permutation(symmetry, r + 1, "C"), pullback(symmetry, k)
        sources.append(np.add.outer(np.abs(components).argmax(axis=1) * len(nodes), nodes).ravel())
        signs.append(np.repeat(components.sum(axis=1), len(nodes)))
    return np.array(sources, np.int32), np.array(signs)


class Mortar(NamedTuple):
    """The rows to hand over, in one direction, for one part of each coarse facet."""

    is_projection: bool  # from the fine sides to the coarse ones
    part: int
    sources: np.ndarray  # these three are [side, 1]
    targets: np.ndarray
    turns: np.ndarray


class FacetSides:
    """The layout of arrays with a row for each side of a facet. Creating it is collective.

    First come the owned cells' sides, and then the facing sides on other ranks. Then each side that
    has no single neighbour gets an exterior row: the boundary's, which are its `mirrors`, the fine
    hanging sides', and the coarse ones'. `beyond[cell, facet]` is the row of the opposite side.
    """

    def __init__(self, cells: Cells) -> None:
        self._shape = cells.facets.shape
        self._hanging = hanging = cells.hanging
        layout, joined = Layout(cells.comm, cells.facets.size), np.flatnonzero(cells.is_joined)
        own = layout.global_rows()
        beyond = cells.layouts[-2].count(cells.facets, own)[cells.facets.ravel()].astype(int) - own
        sides, facing, fine, coarse = joined, beyond[joined], joined[:0], joined[:0]
        if hanging:
            fine, coarse, parts = hanging.fine, hanging.coarse, np.arange(hanging.part_count)
            notes = np.array([own[fine], hanging.turns]).T[:, :, None]
            found = hanging.to_coarse(notes * (hanging.parts[:, None, None] == parts)).astype(int)
            sides = np.concatenate([sides, fine, np.repeat(coarse, len(parts))])
            facing = np.concatenate([facing, hanging.layout.ghosts, found[:, 0].ravel()])
        self._layout, facing = layout.extended(facing)
        self.faces_another_rank = np.zeros(cells.count, bool)
        self.faces_another_rank[sides[facing >= layout.owned] // self._shape[1]] = True

        self.boundary, first = np.flatnonzero(cells.on_boundary), self._layout.size
        self.mirrors = slice(first, first + len(self.boundary))
        # The sides that account for both terms of their facet's flux, and their exterior rows.
        self.lone = np.concatenate([self.boundary, fine])
        self.beyond_lone = slice(first, first + len(self.lone))
        self._unjoined = np.concatenate([self.lone, coarse])
        self.size = first + len(self._unjoined)
        beyond[joined], beyond[self._unjoined] = facing[: len(joined)], range(first, self.size)
        self.beyond = beyond.astype(np.int32).reshape(self._shape)

        self.mortars: list[Mortar] = []
        if hanging:
            _, of_fine, of_coarse = np.split(facing, [len(joined), len(joined) + len(fine)])
            for part in parts.tolist():
                up = np.array([of_fine, beyond[fine], hanging.turns])[:, hanging.parts == part]
                down = np.array([of_coarse[part :: len(parts)], beyond[coarse], found[:, 1, part]])
                for is_projection, rows in ((False, up), (True, down)):
                    columns = np.ascontiguousarray(rows[:, :, None], np.int32)
                    self.mortars.append(Mortar(is_projection, part, *columns))

        # The index of the symmetry that maps a side's axes to those of the opposite side.
        self.turns = np.zeros(self._shape, np.int32)
        if isinstance(cells.reference, Cube):
            vertices = cells.layouts[0].global_rows()[cells.entities[0][:, cells.reference.facets]]
            theirs = self._of_joined(vertices)
            for i, symmetry in enumerate(symmetries(cells.n - 1)):
                turned = theirs[:, :, _permutation(symmetry, 2, "F")]
                self.turns[(turned == vertices).all(axis=2)] = i
        self.are_turned = bool(cells.comm.allreduce(int(self.turns.any())))

    def own(self, rows: np.ndarray) -> np.ndarray:
        """Return a view [cell, facet, ...] of the owned cells' rows."""
        return rows[: self._layout.owned].reshape(*self._shape, *rows.shape[1:])

    def exchanging(self, *arrays: np.ndarray) -> AbstractContextManager[None]:
        """Fetch other ranks' rows while the `with` block runs. Collective."""
        return self._layout.updating_ghosts(*(rows[: self._layout.size] for rows in arrays))

    def _of_joined(self, values: np.ndarray) -> np.ndarray:
        rows = np.empty((self.size, *values.shape[2:]))
        self.own(rows)[:] = values
        with self.exchanging(rows):
            rows[self._layout.size :] = rows[self._unjoined]
        return rows[self.beyond]

    def across(self, values: np.ndarray) -> np.ndarray:
        """Return the neighbours' mean [cell, facet, ...], or a cell's own value on the boundary."""
        theirs = self._of_joined(values)
        if hanging := self._hanging:
            flat = theirs.reshape(-1, *values.shape[2:])
            flat[hanging.coarse] = hanging.to_coarse(flat[hanging.fine]) / hanging.part_count
            flat[hanging.fine] = hanging.from_coarse(values)
        return theirs
