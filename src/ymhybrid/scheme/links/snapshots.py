"""The link family's public fields, as polynomials in each cell."""

import functools

import numpy as np

from ymhybrid.discrete.fields import Field
from ymhybrid.maths.cube import along
from ymhybrid.meshes.geometry.metric import Kind
from ymhybrid.scheme.links.frames import FramedField, Frames
from ymhybrid.scheme.links.links import Links
from ymhybrid.scheme.links.strengths import OnLines, Strengths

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
        is_scalar, modes = source in _SCALARS, d.grid.modes(self._in_frames(source))
        modes *= factor
        if is_scalar or not d.group.is_abelian:
            return FramedField(cells, kind, d.method.r, modes, self.frames, is_scalar)
        return Field(cells, kind, d.method.r, modes)

    def _in_frames(self, name: str) -> np.ndarray:
        """Return values [cell, reference component, point, a] in the cells' axial gauges."""
        links, grid, line = self._links, self._links.grid, self._links.line
        if name in ("phi", "pi"):
            values = self.strengths.values[name].take(grid.points.dofmap, axis=0)
            return links.group.act(self.frames.G, values, on_scalar=True)[:, None]
        if name != "rho":
            return self.frames.from_lines(self.strengths.on_lines(name), name in _SCALARS)
        slopes = along(line.slope @ line.to_E, links.by_line(links.fields["p"]))
        slopes *= self._d.inverse_weights[:, None, None]
        on_lines = OnLines(grid.cell_lines, grid.on_lines, grid.cell_lines, slopes)
        terms = self.frames.from_lines(on_lines, on_scalar=False)
        return np.einsum("xipa,xi->xpa", terms, grid.lengths**-2.0)[:, None]

    def _potential(self) -> Field:
        d, phi, cell = self._d, self("phi").in_any_gauge(), self._d.cells.reference
        degree = min(d.density_degree, 4 * d.method.r)
        points = cell.quadrature(2 * degree)[0]
        modes = d.per_cell(len(points), 1, 1)
        for chunk in d.cells.chunks(len(points) * d.scalar_width):
            V = self._links.potential(phi.at(points, chunk)[..., 0])
            modes[chunk, :, 0, 0] = cell.project(degree, 2 * degree, self._links.a**4 * V)
        return Field(d.cells, "scalar", degree, modes)
