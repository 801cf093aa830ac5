"""Sampling fields at the pixels of a picture: a plane, a surface from above, or a slice."""

from mpi4py import MPI

import numpy as np

from ymhybrid.meshes.cells import Cells
from ymhybrid.results.fields import Field

_PIXELS = 300  # along the longer side


class Raster:
    """Finds the cell under each pixel. Its methods are collective."""

    def __init__(self, cells: Cells, z: float | None) -> None:
        self._comm = comm = cells.comm
        corners = np.pad(cells.corners, ((0, 0), (0, 0), (0, 3 - cells.gdim)))
        low = np.min(comm.allgather(corners.min(axis=(0, 1), initial=np.inf)), axis=0)
        high = np.max(comm.allgather(corners.max(axis=(0, 1), initial=-np.inf)), axis=0)
        self.z = (low[2] + high[2]) / 2 if z is None else z
        self.extent = (low[0], high[0], low[1], high[1])
        size = (high - low)[:2]
        self._shape = np.maximum(np.round(_PIXELS * size / size.max()), 1).astype(int)
        pitch = size / self._shape

        jacobian = cells.shapes.chords[:, : cells.n]
        seen = np.abs(np.linalg.det(jacobian)) > 1e-9 * cells.volumes
        if cells.n == 3:
            seen &= (corners[:, :, 2].min(axis=1) <= self.z) & (
                corners[:, :, 2].max(axis=1) >= self.z
            )
        if not comm.allreduce(bool(seen.any()), op=MPI.LOR):
            raise ValueError(f"The mesh shows nothing from above, or at z = {self.z:g}.")

        # Try every pixel in each cell's bounding box.
        visible = np.flatnonzero(seen)
        box = (corners[visible, :, :2] - low[:2]) / pitch - 0.5
        first = np.ceil(box.min(axis=1) - 1e-9).astype(int)
        counts = np.floor(box.max(axis=1) + 1e-9).astype(int) - first + 1
        area = counts.prod(axis=1)
        k = np.repeat(np.arange(len(visible)), area)
        within = np.arange(len(k)) - (np.cumsum(area) - area)[k]
        pixel = first[k] + np.column_stack(np.divmod(within, counts[k, 1]))
        x = np.column_stack([low[:2] + (pixel + 0.5) * pitch, np.full(len(k), self.z)])
        offset = (x - corners[visible[k], 0])[:, : cells.n, None]
        points = (np.linalg.inv(jacobian[visible])[k] @ offset)[:, :, 0]
        inside = (points.min(axis=1) > -1e-9) & (points.sum(axis=1) < 1 + 1e-9)
        self._cells, self._points = visible[k][inside], points[inside]

        # The highest cell wins. Ties on a facet go to the same cell on any partition.
        priority = corners[self._cells].mean(axis=1) @ (1e-7, 1.7e-7, 1.0)
        self._pixels, self._priority = map(self._on_root, (pixel[inside], priority))

    def _on_root(self, array: np.ndarray) -> np.ndarray:
        return np.concatenate(self._comm.gather(array) or [array[:0]])

    def image(self, field: Field) -> np.ndarray:
        """On rank 0, values [a, y, x, axis], which are NaN outside the mesh."""
        values = self._on_root(field.at_each(self._points, self._cells))
        image = np.full((*self._shape, *values.shape[1:]), np.nan)
        order = np.argsort(self._priority)
        image[tuple(self._pixels[order].T)] = values[order]
        return image.transpose(2, 1, 0, 3)
