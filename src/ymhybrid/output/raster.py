"""Sampling fields at the pixels of a picture: a plane, a view of a surface, or a slice."""

import numpy as np

from ymhybrid.discrete.fields import Field
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import oriented_measure
from ymhybrid.meshes.search.inverse_map import locate
from ymhybrid.runtime.parallel import large_message_comm


def _view(cells: Cells) -> np.ndarray:
    """Return the camera's axes as rows: right, up and towards the viewer. Collective.

    A plane is seen face on. Another surface is seen from above, unless that shows little of it.
    """
    if cells.n == cells.gdim:
        return np.eye(3)[:, : cells.gdim]
    normals = oriented_measure(cells.maps.chords)
    facing = cells.comm.allreduce(normals.T @ (normals / cells.volumes[:, None]))
    shares, directions = np.linalg.eigh(facing / facing.trace())
    if shares[2] < 1 - 1e-6 and facing[2, 2] > facing.trace() / 4:
        return np.eye(3)
    # Of the directions that show the most area, take the nearest to a top, front or side view.
    best = directions[:, shares > 0.9 * shares[2]]
    choices = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]]) @ best @ best.T
    towards = choices[np.argmax(np.linalg.norm(choices, axis=1) > 0.51)]
    towards /= np.linalg.norm(towards)
    right = np.eye(3)[int(abs(towards[0]) > 0.9)]
    right -= (right @ towards) * towards
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(towards, right), towards])


def _bounds(cells: Cells, view: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points, extremes = cells.reference.lattice(2 * cells.maps.degree - 1), [np.zeros((0, 3))]
    for chunk in cells.chunks(3 * len(points)):
        x = cells.points(points, chunk) @ view.T
        extremes.append(np.array([x.min(axis=(0, 1)), x.max(axis=(0, 1))]))
    found = np.concatenate(cells.comm.allgather(np.concatenate(extremes)))
    return found.min(axis=0), found.max(axis=0)


class Raster:
    """The cell under each pixel, with about `resolution`² pixels. Collective."""

    def __init__(
        self, cells: Cells, z: float | None, resolution: int = 300, like: "Raster | None" = None
    ) -> None:
        """It has the same pixels as one that it is `like`, which is of a refinement of one mesh."""
        view = like._frame[0] if like else _view(cells)
        low, high = like._frame[1:] if like else _bounds(cells, view)
        self._comm = cells.comm
        self._frame: tuple[np.ndarray, ...] = view, low, high
        self.z = (low[2] + high[2]) / 2 if z is None else z
        self.is_slice = cells.n == 3
        self.extent = (low[0], high[0], low[1], high[1])
        size = (high - low)[:2]
        # A long box gets as many pixels as a square, and enough across it to be read.
        counts = resolution * size / size.max() * min(size.max() / size.min(), 9) ** 0.5
        self._shape = np.maximum(np.round(counts), resolution // 4).astype(int)
        self.axis_names = tuple(
            f"${'xyz'[axis.argmax()]}$" if axis.max() > 1 - 1e-9 else "" for axis in view[:2]
        )

        pixels = np.indices(self._shape).reshape(2, -1).T
        x = low[:2] + (pixels + 0.5) * size / self._shape
        x = np.column_stack([x, np.full(len(x), self.z)])
        hits = locate(cells, x[:, : cells.n], axes=view[: cells.n])
        if not cells.comm.allreduce(len(hits.cell)):
            raise ValueError(
                f"The mesh has nothing to show at z = {self.z:g}. "
                f"It reaches from z = {low[2]:g} to {high[2]:g}."
            )
        self._cells, self._points = hits.cell, hits.point

        # A pixel shows the cell nearest the viewer. Ties go by position, whatever the partition.
        depth = np.zeros(len(hits.cell))
        if cells.n < cells.gdim:
            seen = cells.corners[hits.cell, 0] + cells.maps.at_each(hits.point, hits.cell)[0]
            depth = np.round((seen @ view[2] - low[2]) / size.max(), 6)
        ties = (cells.corners.mean(axis=1) @ view.T - low) @ (1e-7, 1.7e-7, 1.0)
        index, depth, ties = map(self._gather, (hits.row, depth, ties[hits.cell]))
        order = np.lexsort((ties, depth))[::-1]
        self._pixels, first = np.unique(index[order], return_index=True)
        self._visible = order[first]

    def _gather(self, array: np.ndarray) -> np.ndarray:
        return np.concatenate(large_message_comm(self._comm).gather(array) or [array[:0]])

    def image(self, field: Field) -> np.ndarray:
        """Return the pixel values [a, y, x, axis] on rank 0. They are NaN outside the mesh."""
        values = self._gather(field.at_each(self._points, self._cells))
        image = np.full((self._shape.prod(), *values.shape[1:]), np.nan)
        image[self._pixels] = values[self._visible]
        return image.reshape(*self._shape, *values.shape[1:]).transpose(2, 1, 0, 3)
