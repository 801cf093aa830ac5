"""Piecewise polynomial fields: the common format in which every family returns its results."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ymhybrid.discrete.aligned_grid import AlignedGrid
from ymhybrid.meshes.geometry.cell_maps import Which
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import Kind
from ymhybrid.runtime.machine import in_chunks


def mapped(values: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Apply a `Metric`'s Piola maps, or their inverses, to values [cell, point, a, ...]."""
    cells, points, dim = values.shape[:3]
    _, given, rows, columns = matrices.shape
    if given == 1 and values.strides[1] == values.itemsize:
        # Users' data has its points last in memory. Keeping that order saves two transposes.
        stacked = values.reshape(cells, points, dim, columns).transpose(2, 0, 3, 1)
        out = np.empty((dim, rows, cells, points))
        np.matmul(matrices[:, 0], stacked, out=out.swapaxes(1, 2))
        return out.transpose(2, 3, 0, 1)
    stacked = values.reshape(cells, given, points * dim // given, columns)
    return (stacked @ matrices.swapaxes(2, 3)).reshape(cells, points, dim, rows)


@dataclass(frozen=True)
class Field:
    """A snapshot of a field, as Legendre coefficients [cell, mode, a, reference component]."""

    cells: Cells
    kind: Kind
    degree: int
    modes: np.ndarray

    def at(self, points: np.ndarray, which: Which = slice(None)) -> np.ndarray:
        """Return values [cell, point, a, axis], at the same reference points in chosen cells."""
        components = self.cells.reference.evaluate(self.degree, points, self.modes[which])
        return mapped(components, self.cells.metric(points, which).push(self.kind))

    def at_each(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return values [point, a, axis], at reference points that each have their own cell."""
        count, size, dim, width = self.modes.shape
        rows = self.modes.reshape(count * size, dim * width)
        components = np.empty((len(points), dim * width))
        for chunk in in_chunks(np.arange(len(points)), size):
            table = self.cells.reference.modes(self.degree, points[chunk]).T.ravel()
            columns = (cells[chunk, None] * size + np.arange(size)).ravel()
            starts = size * np.arange(len(chunk) + 1)
            picks = sparse.csr_array((table, columns, starts), (len(chunk), len(rows)))
            components[chunk] = picks @ rows
        push = self.cells.metric_at_each(points, cells).push(self.kind)[:, 0]
        return components.reshape(-1, dim, width) @ push.swapaxes(1, 2)

    def on_grid(self, grid: AlignedGrid) -> np.ndarray:
        """Return values [point, axis, a] at this rank's points of a grid. Collective."""
        return grid(self.modes.transpose(0, 3, 1, 2), self.kind, self.degree)

    def in_any_gauge(self) -> "Field":
        """Return the field in whichever gauge is quickest, for what no gauge changes."""
        return self

    def polynomial(self) -> "Field":
        """Return a field whose values are just those of its modes."""
        return self


def cell_means(cells: Cells, charges: np.ndarray) -> Field:
    """Return the piecewise constant density that has the integrals `charges[cell, a]`."""
    return Field(cells, "scalar", 0, (charges / cells.volumes[:, None])[:, None, :, None])
