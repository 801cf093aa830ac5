"""The field strengths E, B, π and d_A φ of links, at the cells' points, and their energies."""

import numpy as np

from ymhybrid.meshes.geometry.cell_maps import Which
from ymhybrid.scheme.links.lines import along
from ymhybrid.scheme.links.links import Links

_NOWHERE = np.zeros(0)


class Strengths:
    """Measures the energies, and if `keeps`, the strengths too. Creating it is collective.

    `energies` is as in `State.cell_energies`. With `keeps`, `modes` [cell, 2] is the energy of E, B
    and d_A φ in the line's `watched` Legendre modes, along the axes on which they are slopes.
    """

    def __init__(self, links: Links, keeps: bool = False) -> None:
        self._links, self._keeps, d, grid = links, keeps, links.d, links.grid
        links.share_momenta()
        parts = [
            grid.line_sums.by_cell @ self._electric() * d.permittivity,
            grid.plane_sums.by_cell @ self._magnetic() * d.stiffness,
        ]
        if d.higgs:
            P, lightness = links.fields["P"], d.point_lightness
            kinetic = np.einsum("xm,xm->x", P, P) * lightness**2 / 2
            at_points = np.column_stack([kinetic, links.potential(links.fields["phi"])])
            kinetic, V = (grid.point_sums.by_cell @ at_points).T
            parts += [grid.line_sums.by_cell @ self._scalar_gradient(), np.outer(V, [1, 0, 0])]
            parts[2][:, 0] += kinetic
        self.energies = np.column_stack([part[:, 0] for part in parts])
        self.modes = np.sum(parts, axis=0)[:, 1:]

    def _electric(self) -> np.ndarray:
        links, line, lightness = self._links, self._links.line, self._links.d.line_lightness
        p, sums = links.by_line(links.fields["p"]), np.zeros((links.count, 3))
        modes = along(line.to_modes[: line.r] @ line.to_E, p)
        sums[:, 0] = np.einsum("lja,lja->l", modes, modes)
        if self._keeps:
            for i, j in enumerate(line.watched, 1):
                sums[:, i] = np.einsum("la,la->l", modes[:, j], modes[:, j])
            self._E = along(line.to_E, p)
        return sums * (lightness**2 / 2)[:, None]

    def _magnetic(self) -> np.ndarray:
        links, planes, n = self._links, self._links.grid.plane_lines, self._links.line.r + 1
        sums = np.zeros((len(planes), 3))
        self._F = np.empty((len(planes), n, n, links.d.dim)) if self._keeps else _NOWHERE
        for library, V in zip(links.group.gauge, links.V, strict=False):
            library("measure", links.line.rule, len(planes), planes, V, sums, self._keeps, self._F)
        return sums

    def _scalar_gradient(self) -> np.ndarray:
        links, points = self._links, self._links.grid.line_points
        phi, sums = links.fields["phi"], np.empty((links.count, 3))
        self._slopes = np.empty((*points.shape, phi.shape[1])) if self._keeps else _NOWHERE
        arguments = links.count, points, links.V[-1], phi, sums, self._keeps, self._slopes
        links.group.scalar("measure", links.line.rule, *arguments)
        return sums

    def at(self, name: str, points: np.ndarray, which: Which = slice(None)) -> np.ndarray:
        """Return "E", "B", "pi", "phi" or "d_A_phi" at some of each cell's points.

        The values [cell, point, reference component, a] are in the gauge of the points.
        """
        links, grid, act = self._links, self._links.grid, self._links.group.act
        if name in ("phi", "pi"):
            rows = grid.points.dofmap[which][:, points, None]
            values = links.fields["phi" if name == "phi" else "P"].take(rows, axis=0)
            return values if name == "phi" else values * links.d.point_lightness[rows, None]
        if name == "B":
            return self._B(points, which)
        lines = grid.cell_lines[which][:, np.arange(grid.cells.n), grid.line_at.T[points]]
        j = grid.index.T[points]
        rows, V = lines.astype(np.int64) * (links.line.r + 1) + j, links.transporters(lines, j)
        if name == "E":
            return act(V, _rows(self._E, rows) * links.d.line_lightness[lines, None], inverse=True)
        return act(V, _rows(self._slopes, rows), on_scalar=True, inverse=True)

    def _B(self, points: np.ndarray, which: Which) -> np.ndarray:
        links, grid, n = self._links, self._links.grid, self._links.line.r + 1
        planes = grid.cell_planes[which][:, np.arange(len(grid.pairs)), grid.plane_at.T[points]]
        x, y = (grid.index.T[points][:, axes] for axes in grid.pairs.T)
        F = _rows(self._F, (planes * n + y) * n + x)
        if links.group.is_abelian:
            return F
        # The kernel's F has been transported along y, and then along x, to the plane's base.
        X0 = links.transporters(grid.plane_lines[planes, links.line.base], x)
        Y = links.transporters(grid.plane_lines[planes, n + x], y)
        return links.group.act(links.group.times(X0, Y), F, inverse=True)


def _rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return values.reshape(-1, values.shape[-1]).take(rows, axis=0)
