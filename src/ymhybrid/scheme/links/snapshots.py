"""The link family's public fields, as polynomials in each cell."""

import functools

import numpy as np

from ymhybrid.discrete.fields import Field
from ymhybrid.meshes.geometry.metric import Kind
from ymhybrid.scheme.links.frames import FramedField, Frames
from ymhybrid.scheme.links.lines import along
from ymhybrid.scheme.links.links import Links
from ymhybrid.scheme.links.strengths import Strengths

_SCALARS = ("phi", "pi", "d_A_phi")


class Snapshots:
    """The fields of links that no longer change. Creating it is collective."""

    def __init__(self, links: Links) -> None:
        self._links, self._d, self.strengths = links, links.d, Strengths(links, keeps=True)

    @functools.cached_property
    def frames(self) -> Frames:
        return Frames(self._links)

    def __call__(self, name: str) -> Field:
        d, cells = self._d, self._d.cells
        if name == "A":
            return self.frames.connection(is_axial=False)
        if name == "V":
            return self._potential()
        recipes: dict[str, tuple[str, Kind, float]] = {
            "E": ("E", "line", 1),
            "D": ("E", "line", d.permittivity),
            "B": ("B", cells.B_kind, 1),
            "H": ("B", cells.B_kind, d.reluctivity),
            "rho": ("rho", "scalar", d.permittivity),
            "phi": ("phi", "scalar", 1),
            "phi_walls": ("phi", "scalar", 1),
            "pi": ("pi", "scalar", 1),
            "d_A_phi": ("d_A_phi", "line", 1),
        }
        source, kind, factor = recipes[name]
        is_scalar, points = source in _SCALARS, np.arange(d.grid.index.shape[1])
        width = d.scalar_width if is_scalar else d.dim
        modes = d.per_cell(len(points), width, cells.n if cells.shape(kind) else 1)
        is_framed = is_scalar or not d.group.is_abelian
        for chunk in cells.chunks(32 * len(points) * d.group.size):
            if source == "rho":
                u = self._divergence(chunk)
            else:
                u = self.strengths.at(source, points, chunk)
            u = d.group.act(self.frames.G[chunk], u, on_scalar=is_scalar) if is_framed else u
            modes[chunk] = factor * d.grid.modes(u)
        if is_framed:
            return FramedField(cells, kind, d.method.r, modes, self.frames, is_scalar)
        return Field(cells, kind, d.method.r, modes)

    def _divergence(self, chunk: slice) -> np.ndarray:
        """Return d_A E [cell, point, 1, a] inside each cell."""
        links, grid, line = self._links, self._links.grid, self._links.line
        lines, axis = grid.cell_lines[chunk], np.arange(grid.cells.n)
        slopes = along(line.slope @ line.to_E, links.by_line(links.fields["p"])[lines])
        scales = links.d.inverse_weights[lines] / grid.lengths[chunk, :, None] ** 2
        slopes *= scales[..., None, None]
        slopes = links.group.act(links.transporters(lines), slopes, inverse=True)
        return slopes[:, axis, grid.line_at.T, grid.index.T].sum(axis=2, keepdims=True)

    def _potential(self) -> Field:
        d, phi, cell = self._d, self("phi").in_any_gauge(), self._d.cells.reference
        degree = min(d.density_degree, 4 * d.method.r)
        points = cell.quadrature(2 * degree)[0]
        modes = d.per_cell(len(points), 1, 1)
        for chunk in d.cells.chunks(len(points) * d.scalar_width):
            V = self._links.potential(phi.at(points, chunk)[..., 0])
            modes[chunk, :, 0, 0] = cell.project(degree, 2 * degree, self._links.a**4 * V)
        return Field(d.cells, "scalar", degree, modes)
