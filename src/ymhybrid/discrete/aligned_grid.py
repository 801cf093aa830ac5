"""Evaluating polynomials on a regular grid by sum factorisation, in cells along its axes."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ymhybrid.kernels.jit.routines import compiled_routines
from ymhybrid.maths import cube
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import Kind
from ymhybrid.meshes.refinement.exchange import ranges
from ymhybrid.runtime.parallel import reduced

Basis = Callable[[int, np.ndarray], np.ndarray]  # gives [function, point] for a degree, on [0, 1]
_SOURCE = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")


def is_aligned(cells: Cells) -> bool:
    """Return whether all cells are boxes whose sides lie along the axes. Collective."""
    if not isinstance(cells.reference, cube.Cube) or not cells.all_affine or cells.gdim > cells.n:
        return False
    chords = np.sort(np.abs(cells.maps.chords), axis=1)
    return not reduced(cells.comm, (chords[:, -2] > 1e-11 * chords[:, -1]).any())


class AlignedGrid:
    """The points low + step · i in this rank's cells. Its methods are collective.

    They form a product in each cell, and are listed cell by cell. `rows` has their places in the
    whole grid, in C order.
    """

    def __init__(self, cells: Cells, counts: np.ndarray, low: np.ndarray, step: np.ndarray) -> None:
        self._cells, axes = cells, np.abs(cells.maps.chords).argmax(axis=1)
        starts = np.take_along_axis((cells.corners[:, 0] - low) / step, axes, axis=1)
        ends = np.take_along_axis((cells.corners[:, -1] - low) / step, axes, axis=1)
        # A point on a facet goes to the upper cell.
        first, last = np.sort(np.ceil(np.array([starts, ends]) - 1e-7).astype(int), axis=0)
        which, index = ranges(first.ravel(), (sizes := last - first).ravel())
        self._points = (index - starts.ravel()[which]) / (ends - starts).ravel()[which]
        tables = 1 + np.cumsum(sizes).reshape(sizes.shape) - sizes  # row 0 is the dummy axis's
        self._spans = np.tile([0, 1], (cells.count, 3, 1))
        self._spans[:, -cells.n :] = np.stack([tables, sizes], axis=2)

        strides = (counts.prod() // np.cumprod(counts))[axes]
        cell, self.rows = np.arange(cells.count), np.zeros(cells.count, int)
        for axis in range(cells.n):
            parent, index = ranges(first[cell, axis], sizes[cell, axis])
            cell = cell[parent]
            self.rows = self.rows[parent] + index * strides[cell, axis]
        self._bases: dict[tuple, tuple] = {}

    def __call__(
        self, values: np.ndarray, kind: Kind, degree: int, basis: Basis = cube.polynomials
    ) -> np.ndarray:
        """Take coefficients [cell, reference component, function, a] to [point, axis, a]."""
        cells, (_, parts, _, width) = self._cells, values.shape
        if (key := (kind, degree, basis, width)) not in self._bases:
            push = cells.metric(cells.reference.centroid).push(kind)[:, 0]
            axes = np.abs(push).argmax(axis=1)
            factors = np.take_along_axis(push, axes[:, None], axis=1)[:, 0].copy()
            sizes = {"N": degree + 1, "N0": degree * (cells.n - 2) + 1}
            sizes |= {"PARTS": parts, "WIDTH": width}
            header = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
            routine = compiled_routines(cells.comm, header + _SOURCE)("on_grid")
            tables = np.vstack([np.ones(degree + 1), basis(degree, self._points).T]).copy()
            self._bases[key] = routine, tables, np.ascontiguousarray(axes), factors
        routine, *arrays = self._bases[key]
        out = np.empty((len(self.rows), parts, width))
        routine(cells.count, self._spans, *arrays, np.ascontiguousarray(values), out)
        return out
