"""Each cell's axial gauge, in which fields are smooth however rough the gauge of the points is."""

import functools
from dataclasses import dataclass

import numpy as np

from ymhybrid.discrete.fields import Field
from ymhybrid.meshes.geometry.cell_maps import Which
from ymhybrid.scheme.links.lines import along
from ymhybrid.scheme.links.links import Links

_EXTRA_DEGREE, _RESOLVED = 3, 1e-3  # for a polynomial in the points' gauge, and for its top modes


class Frames:
    """G [cell, point, size] transports a cell's points to its base point, along z, then y, then x.

    So G u is a field in the cell's axial gauge. Nothing here communicates.
    """

    def __init__(self, links: Links) -> None:
        self.links, self.grid, self.group = links, links.grid, links.group
        grid, line, n = links.grid, links.line, links.d.cells.n
        self.G = np.empty((*grid.points.dofmap.shape, self.group.size))
        for chunk in self.chunks():
            legs = []
            for axis in range(n):
                index = np.where(np.arange(n)[:, None] > axis, line.base, grid.index)
                through = grid.line_at[axis, np.ravel_multi_index(tuple(index), (line.r + 1,) * n)]
                lines = grid.cell_lines[chunk, axis][:, through]
                legs.append(links.transporters(lines, index[axis]))
            self.G[chunk] = self.group.times(*legs)

    def chunks(self) -> list[slice]:
        return list(self.grid.cells.chunks(16 * self.grid.index.shape[1] * self.group.size))

    def connection(self, is_axial: bool) -> Field:
        """Return A = V⁻¹ dV in the cells' axial gauges, or else in that of the points."""
        grid, group, n = self.grid, self.group, self.grid.cells.n
        A = np.empty((*self.G.shape[:2], n, group.dim))
        for chunk in self.chunks():
            V = self.links.transporters(grid.cell_lines[chunk])
            V = group.over(V, self.G[chunk][:, grid.on_lines]) if is_axial else V
            on_lines = group.log_slope(V, along(grid.line.slope, V))
            A[chunk] = on_lines[:, np.arange(n), grid.line_at.T, grid.index.T]
        return Field(grid.cells, "line", grid.line.r, grid.modes(A))

    @functools.cached_property
    def entries(self) -> Field:
        """The polynomials through the entries of G."""
        grid = self.grid
        return Field(grid.cells, "scalar", grid.line.r, grid.modes(self.G[:, :, None]))

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """Return the cell's point nearest to each reference point. All cells break ties alike."""
        x = self.grid.line.points
        index = np.searchsorted((x[1:] + x[:-1]) / 2 + 1.234567e-4, points)
        return np.ravel_multi_index(tuple(index.T), (len(x),) * points.shape[1])

    def _element(self, entries: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        """Return the group element that interpolated entries stand for.

        Where the points' gauge is too rough to interpolate, it is still an element.
        """
        group = self.group
        return group.times(group.exp(group.log(group.over(entries, nearest))), nearest)

    def at(self, points: np.ndarray, which: Which) -> np.ndarray:
        """Return G [cell, point, size] at the same reference points in chosen cells."""
        entries = self.entries.at(points, which)[..., 0]
        return self._element(entries, self.G[which][:, self.nearest(points)])

    def at_each(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        entries = self.entries.at_each(points, cells)[..., 0]
        return self._element(entries, self.G[cells, self.nearest(points)])


@dataclass(frozen=True)
class FramedField(Field):
    """A field whose `modes` are in each cell's axial gauge, and whose values are in the points'.

    So norms are right in any gauge, and components are right while the gauge is smooth.
    """

    frames: Frames
    is_scalar: bool

    def _turned(self, G: np.ndarray, values: np.ndarray) -> np.ndarray:
        vectors = values.swapaxes(-1, -2)
        turned = self.frames.group.act(G, vectors, on_scalar=self.is_scalar, inverse=True)
        return turned.swapaxes(-1, -2)

    def at(self, points: np.ndarray, which: Which = slice(None)) -> np.ndarray:
        return self._turned(self.frames.at(points, which), super().at(points, which))

    def at_each(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        return self._turned(self.frames.at_each(points, cells), super().at_each(points, cells))

    def in_any_gauge(self) -> Field:
        return Field(self.cells, self.kind, self.degree, self.modes)

    def polynomial(self) -> Field:
        """Keep the axial gauge in a cell where no polynomial can follow that of the points."""
        cell, degree, group = self.cells.reference, self.degree + _EXTRA_DEGREE, self.frames.group
        points = cell.quadrature(2 * degree)[0]
        is_top = (np.indices((degree + 1,) * cell.n) == degree).any(axis=0).ravel()
        modes = np.empty((self.cells.count, len(points), *self.modes.shape[2:]))
        for chunk in self.frames.chunks():
            G = self.frames.at(points, chunk)
            tails = cell.project(degree, 2 * degree, G[..., group.is_matrix])[:, is_top]
            G[np.square(tails).sum(axis=(1, 2)) > _RESOLVED**2] = group.identity
            values = self._turned(G, cell.evaluate(self.degree, points, self.modes[chunk]))
            modes[chunk] = cell.project(degree, 2 * degree, values)
        return Field(self.cells, self.kind, degree, modes)
