"""Exchanging traces of discontinuous fields between the two sides of each facet."""

import functools
from contextlib import AbstractContextManager
from itertools import permutations, product
from typing import Literal

import numpy as np

from ymhybrid.maths.cube import Cube
from ymhybrid.maths.exterior import pullback
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.runtime.parallel import Layout


@functools.cache
def _symmetries(n: int) -> list[np.ndarray]:
    """Return the symmetries of the n-cube about its centre as matrices, the identity first."""
    flips = list(product((1, -1), repeat=n))
    return [np.array(rows) * flip for rows in permutations(np.eye(n, dtype=int)) for flip in flips]


def _permutation(symmetry: np.ndarray, count: int, order: Literal["C", "F"]) -> np.ndarray:
    """Return the permutation that a symmetry makes of a grid with `count` points a side."""
    shape = (count,) * len(symmetry)
    grid = np.array(np.unravel_index(np.arange(count ** len(shape)), shape, order))
    centred = 2 * grid - count + 1
    return np.ravel_multi_index(tuple((symmetry @ centred + count - 1) // 2), shape, order=order)


def trace_permutations(n: int, k: int, r: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the signed permutations [symmetry, dof] that align a neighbour's k-form trace."""
    sources, signs = [], []
    for symmetry in _symmetries(n):
        nodes, components = _permutation(symmetry, r + 1, "C"), pullback(symmetry, k)
        sources.append(np.add.outer(np.abs(components).argmax(axis=1) * len(nodes), nodes).ravel())
        signs.append(np.repeat(components.sum(axis=1), len(nodes)))
    return np.array(sources, np.int32), np.array(signs)


class FacetSides:
    """The layout of arrays with a row for each side of a facet. Creating it is collective.

    First come the owned cells' sides, then the facing sides on other ranks, then a mirror side for
    each boundary facet. `beyond[cell, facet]` is the row of the opposite side.
    """

    def __init__(self, cells: Cells) -> None:
        facets, (count, per_cell) = cells.layouts[cells.n - 1], cells.facets.shape
        self._shape, first = (count, per_cell), cells.layouts[-1].start * per_cell
        owned = count * per_cell
        own, inner = first + np.arange(owned), ~cells.on_boundary.ravel()
        beyond = (
            facets.count(cells.facets, own)[cells.facets.ravel()].astype(np.int64) - own - first
        )
        is_remote = inner & ((beyond < 0) | (beyond >= owned))
        self._layout = Layout(cells.comm, owned, beyond[is_remote] + first)

        self.boundary = np.flatnonzero(~inner)
        self.size = self._layout.size + len(self.boundary)
        self.mirrors = slice(self._layout.size, self.size)
        beyond[is_remote] = np.arange(owned, self._layout.size)
        beyond[~inner] = np.arange(self._layout.size, self.size)
        self.beyond = beyond.astype(np.int32).reshape(self._shape)
        self.faces_another_rank = is_remote.reshape(self._shape).any(axis=1)

        # The index of the symmetry that maps a side's axes to those of the opposite side.
        self.turns = np.zeros(self._shape, np.int32)
        if isinstance(cells.reference, Cube):
            vertices = cells.layouts[0].global_rows()[cells.entities[0][:, cells.reference.facets]]
            theirs = self.across(vertices)
            for i, symmetry in enumerate(_symmetries(cells.n - 1)):
                turned = theirs[:, :, _permutation(symmetry, 2, "F")]
                self.turns[(turned == vertices).all(axis=2)] = i
        self.are_turned = bool(cells.comm.allreduce(int(self.turns.any())))

    def own(self, rows: np.ndarray) -> np.ndarray:
        """Return a view [cell, facet, ...] of the owned cells' rows."""
        return rows[: self._layout.owned].reshape(*self._shape, *rows.shape[1:])

    def exchanging(self, *arrays: np.ndarray) -> AbstractContextManager[None]:
        """Fetch other ranks' rows while the `with` block runs. Collective."""
        return self._layout.updating_ghosts(*(rows[: self._layout.size] for rows in arrays))

    def across(self, values: np.ndarray) -> np.ndarray:
        """Return the neighbours' values [cell, facet, ...], or a cell's own on the boundary."""
        rows = np.empty((self.size, *values.shape[2:]))
        self.own(rows)[:] = values
        with self.exchanging(rows):
            rows[self.mirrors] = rows[self.boundary]
        return rows[self.beyond]
