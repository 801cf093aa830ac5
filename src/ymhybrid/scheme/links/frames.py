"""Each cell's axial gauge, in which fields are smooth however rough the gauge of the points is."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ymhybrid.discrete.aligned_grid import AlignedGrid
from ymhybrid.discrete.fields import Field
from ymhybrid.discrete.lobatto import lobatto
from ymhybrid.maths.cube import polynomials
from ymhybrid.meshes.geometry.cell_maps import Which
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.scheme.links.lines import line_of_degree
from ymhybrid.scheme.links.links import Links
from ymhybrid.scheme.links.strengths import OnLines

_EXTRA_DEGREE, _RESOLVED = 3, 1e-3  # for a polynomial in the points' gauge, and for its top modes


def _nearest_index(r: int, x: np.ndarray) -> np.ndarray:
    """Return the line's point that is nearest to each x. All cells break ties alike."""
    points = lobatto(r)[0]
    return np.searchsorted((points[1:] + points[:-1]) / 2 + 1.234567e-4, x)


def _nearest_basis(r: int, x: np.ndarray) -> np.ndarray:
    return np.eye(r + 1)[:, _nearest_index(r, x)]


def _lagrange_basis(r: int, x: np.ndarray) -> np.ndarray:
    return line_of_degree(r).to_modes.T @ polynomials(r, x)


class Frames:
    """G [cell, point, size] transports a cell's points to its base point, along z, then y, then x.

    So G u is a field in the cell's axial gauge. Only `on_grid` is collective.
    """

    def __init__(self, links: Links) -> None:
        self.links, self.grid, self.group = links, links.grid, links.group
        self._points = links.grid.index.shape[1]

    def _kernel(
        self,
        name: str,
        factor: int,
        lines: np.ndarray,
        points: np.ndarray,
        G: np.ndarray,
        *more: Any,
    ) -> None:
        """Run a routine of cells.c on `lines` [cell, ...], which have the `points` [..., j].

        The `factor` -1 stands for the scalar, whose transporters are the group's last.
        """
        links, group = self.links, self.group
        sizes = links.line.rule, len(lines), points[..., 0].size
        tables = np.ascontiguousarray(lines, np.int32), np.ascontiguousarray(points, np.int64)
        layout = np.array([self._points, G.shape[2], group.columns[factor].start])
        library = group.scalar if factor < 0 else group.libraries[factor]
        library(name, *sizes, *tables, links.V[factor], layout, G, *more)

    @functools.cached_property
    def G(self) -> np.ndarray:
        grid, n = self.grid, self.grid.cells.n
        G = np.empty((grid.cells.count, self._points, self.group.size))
        is_off_base = grid.index.T[grid.on_lines[:, :, 0]] != grid.line.base  # [axis, line, axis]
        is_later = np.triu(np.ones((n, n), bool), 1)[:, None]
        is_leg = ~(is_off_base & is_later).any(axis=2)
        for i in range(len(self.group.factors)):
            self._kernel("find_frames", i, grid.cell_lines[:, is_leg], grid.on_lines[is_leg], G)
        return G

    def _G_if(self, is_needed: bool) -> np.ndarray:
        return self.G if is_needed else np.empty((0, 0, 0))

    def chunks(self) -> list[slice]:
        return list(self.grid.cells.chunks(16 * self._points * self.group.size))

    def connection(self, is_axial: bool) -> Field:
        """Return A = V⁻¹ dV in the cells' axial gauges, or else in that of the points."""
        grid, G = self.grid, self._G_if(is_axial)
        A = np.empty((grid.cells.count, grid.cells.n, self._points, self.group.dim))
        for i in range(len(self.group.summands)):
            self._kernel("connection", i, grid.cell_lines, grid.on_lines, G, A)
        return Field(grid.cells, "line", grid.line.r, grid.modes(A))

    def from_lines(self, strength: OnLines, on_scalar: bool) -> np.ndarray:
        """Return values [cell, reference component, point, a] in the cells' axial gauges."""
        lines, points, rows, values = strength
        G, width = self._G_if(on_scalar or not self.group.is_abelian), values.shape[-1]
        out = np.empty((*lines.shape[:2], self._points, width))
        given = np.ascontiguousarray(rows, np.int32), np.ascontiguousarray(values), width
        firsts = {i: x.span.start for i, x in enumerate(self.group.summands)}
        for i, first in ({-1: 0} if on_scalar else firsts).items():
            self._kernel("into_frames", i, lines, points, G, *given, first, out)
        return out

    @functools.cached_property
    def entries(self) -> Field:
        """The polynomials through the entries of G."""
        grid = self.grid
        return Field(grid.cells, "scalar", grid.line.r, grid.modes(self.G[:, None]))

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """Return the cell's point that is nearest to each reference point."""
        r = self.grid.line.r
        return np.ravel_multi_index(tuple(_nearest_index(r, points).T), (r + 1,) * points.shape[1])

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

    def on_grid(self, grid: AlignedGrid) -> np.ndarray:
        values = functools.partial(grid, self.G[:, None], "scalar", self.grid.line.r)
        G, nearest = values(_lagrange_basis)[:, 0], values(_nearest_basis)[:, 0]
        for chunk in in_chunks(np.arange(len(G)), 8 * self.group.size):
            rows = slice(chunk[0], chunk[-1] + 1)
            G[rows] = self._element(G[rows], nearest[rows])
        return G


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

    def on_grid(self, grid: AlignedGrid) -> np.ndarray:
        G, values = self.frames.on_grid(grid), super().on_grid(grid)
        return self.frames.group.act(G, values, on_scalar=self.is_scalar, inverse=True)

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
