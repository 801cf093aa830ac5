"""The field strengths E, B, π and d_A φ of links, at the cells' points, and their energies."""

import numpy as np

from ymhybrid.meshes.geometry.cell_maps import Which
from ymhybrid.scheme.links.grid import Grid
from ymhybrid.scheme.links.links import Links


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

    def at(self, name: str, points: np.ndarray, which: Which = slice(None)) -> np.ndarray:
        """Return "E", "B", "pi", "phi" or "d_A_phi" at some of each cell's points.

        The values [cell, point, reference component, a] are in the gauge of the points.
        """
        links, grid, n = self._links, self._links.grid, self._links.line.r + 1
        found = rows(grid, name, points, which)
        values, is_scalar = self.values[name].take(found, axis=0), name == "d_A_phi"
        if name in ("phi", "pi") or (links.group.is_abelian and not is_scalar):
            return values
        if name == "B":
            (planes, y), x = np.divmod(found // n, n), found % n
            X0 = links.transporters(grid.plane_lines[planes, links.line.base], x)
            V = links.group.times(X0, links.transporters(grid.plane_lines[planes, n + x], y))
        else:
            V = links.transporters(*np.divmod(found, n))
        return links.group.act(V, values, on_scalar=is_scalar, inverse=True)


def rows(grid: Grid, name: str, points: np.ndarray, which: Which = slice(None)) -> np.ndarray:
    """Return the rows [cell, point, reference component] of `Strengths.values` at cells' points."""
    n, index = grid.line.r + 1, grid.index.T[points]
    if name in ("phi", "pi"):
        return grid.points.dofmap[which][:, points, None]
    if name == "B":
        planes = grid.cell_planes[which][:, np.arange(len(grid.pairs)), grid.plane_at.T[points]]
        return (planes * n + index[:, grid.pairs[:, 1]]) * n + index[:, grid.pairs[:, 0]]
    lines = grid.cell_lines[which][:, np.arange(grid.cells.n), grid.line_at.T[points]]
    return lines.astype(np.int64) * n + index
