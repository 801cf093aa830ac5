"""The field strengths E, B, π and d_A φ of links, at the cells' points, and their energies."""

from typing import NamedTuple

import numpy as np

from ymhybrid.scheme.links.grid import Grid
from ymhybrid.scheme.links.links import Links


class OnLines(NamedTuple):
    """A field's values along lines, which have been transported to the lines' bases."""

    lines: np.ndarray  # [cell, reference component, ...]
    points: np.ndarray  # [reference component, ..., j], the lines' points in a cell
    rows: np.ndarray  # for each of the `lines`, its row of the `values`
    values: np.ndarray  # [row · j, a]


class Strengths:
    """Measures the energies, and if `keeps`, the strengths too. Creating it is collective.

    `energies` is as in `State.cell_energies`. With `keeps`, `modes` [cell, 2] is the energy of E, B
    and d_A φ in their two highest Legendre modes and in the next two, along their slopes' axes.
    `stray` is that of the part of F outside the algebra, which is truncation error.
    The `values` [row, a] have been transported to the base of their line or plane, B along y first.
    """

    def __init__(self, links: Links, keeps: bool = False) -> None:
        self._links, self._keeps, d, grid = links, keeps, links.d, links.grid
        self.values: dict[str, np.ndarray] = {}
        links.share_momenta()
        parts = [
            grid.line_sums.by_cell @ self._electric() * d.permittivity,
            grid.plane_sums.by_cell @ self._magnetic() * d.reluctivity,
        ]
        if d.higgs:
            self.values["phi"] = phi = links.fields["phi"]
            self.values["pi"] = rate = links.fields["P"] * (d.inverse_masses / links.a**2)[:, None]
            at_points = np.einsum("xm,xm->x", rate, rate) / 2, links.potential(phi)
            kinetic, V = (grid.point_sums.by_cell @ x for x in at_points)
            parts += [grid.line_sums.by_cell @ self._scalar_gradient(), np.outer(V, [1, 0, 0, 0])]
            parts[2][:, 0] += kinetic
            parts[2:] = links.a**2 * parts[2], links.a**4 * parts[3]
        self.energies = np.column_stack([part[:, 0] for part in parts])
        sums = sum(parts[1:], parts[0])
        self.modes, self.stray = sums[:, 1:3], sums[:, 3]

    def _outputs(
        self, name: str, count: int, points: int, width: int
    ) -> tuple[np.ndarray, bool, np.ndarray]:
        self.values[name] = np.empty((count * points * self._keeps, width))
        return np.zeros((count, 4)), self._keeps, self.values[name]

    def _electric(self) -> np.ndarray:
        links, d = self._links, self._links.d
        lines = links.line.rule, links.count
        outputs = self._outputs("E", links.count, links.line.r + 1, d.dim)
        for library in links.group.gauge:
            library("electric", *lines, d.inverse_weights, links.fields["p"], *outputs)
        return outputs[0]

    def _magnetic(self) -> np.ndarray:
        links, planes = self._links, self._links.grid.plane_lines
        outputs = self._outputs("B", len(planes), (links.line.r + 1) ** 2, links.d.dim)
        for library, V in zip(links.group.gauge, links.V, strict=False):
            library("magnetic", links.line.rule, len(planes), planes, V, *outputs)
        return outputs[0]

    def _scalar_gradient(self) -> np.ndarray:
        links, points, phi = self._links, self._links.grid.line_points, self.values["phi"]
        outputs = self._outputs("d_A_phi", *points.shape, phi.shape[1])
        lines = links.line.rule, links.count, points
        links.group.scalar("measure", *lines, links.V[-1], phi, *outputs)
        return outputs[0]

    def on_lines(self, name: str) -> OnLines:
        """Return "E", "B" or "d_A_phi". B is taken on the lines along y of its planes."""
        links, grid, n = self._links, self._links.grid, self._links.line.r + 1
        if name != "B":
            return OnLines(grid.cell_lines, grid.on_lines, grid.cell_lines, self.values[name])
        values = self.values[name].reshape(-1, n, n, links.d.dim).swapaxes(1, 2)  # [plane, x, y, a]
        X0 = links.transporters(grid.plane_lines[:, links.line.base])
        rows = n * grid.cell_planes[..., None] + np.arange(n)
        lines = grid.plane_lines[grid.cell_planes, n:]
        return OnLines(lines, grid.on_planes, rows, links.group.act(X0, values, inverse=True))


def rows(grid: Grid, name: str, points: np.ndarray) -> np.ndarray:
    """Return the rows [cell, point, reference component] of `Strengths.values` at cells' points."""
    n, index = grid.line.r + 1, grid.index.T[points]
    if name in ("phi", "pi"):
        return grid.points.dofmap[:, points, None]
    if name == "B":
        planes = grid.cell_planes[:, np.arange(len(grid.pairs)), grid.plane_at.T[points]]
        return (planes * n + index[:, grid.pairs[:, 1]]) * n + index[:, grid.pairs[:, 0]]
    lines = grid.cell_lines[:, np.arange(grid.cells.n), grid.line_at.T[points]]
    return lines.astype(np.int64) * n + index
