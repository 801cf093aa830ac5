"""An estimate of the error in the strengths of links, which no gauge changes.

A strength that is a slope has degree r - 1 along that axis, so its error is mostly the mode r
that it lacks. Between cells, that mode makes the values jump if r is odd, and the slopes if r is
even. Both are sampled on the lines through each cell's base point, along with the strengths' own
mode r. The decay of the modes on all lines gives a third sign, for features far from those lines.
"""

import math

import numpy as np

from ymhybrid.maths.cube import Cube
from ymhybrid.maths.exterior import axes
from ymhybrid.scheme.links.discretisation import LinkDiscretisation
from ymhybrid.scheme.links.lines import along
from ymhybrid.scheme.links.links import Links
from ymhybrid.scheme.links.strengths import Strengths

# The parts of each sign's energy that count as error, fitted by benchmarks/indicator.py.
_MODE_WEIGHT, _JUMP_WEIGHT, _DECAY_WEIGHT = 0.1, 0.1, 0.1
_DATA_ERROR = 1e-10  # in the links and φ of data, which a wild gauge can bring above round-off


def _facet_components(n: int, degrees: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return maps [facet, i, j] from two forms' components to those along a facet's own axes and
    its outward normal, and a mask [i] of those that involve the normal.
    """
    spans = [(k, span) for k in degrees for span in axes(n, k)]
    maps = np.zeros((2 * n, len(spans), len(spans)))
    for facet, (normal, end) in enumerate(Cube(n).sides):
        for j, (k, span) in enumerate(spans):
            turned = tuple(sorted(0 if i == normal else i + (i < normal) for i in span))
            sign = (-1) ** (span.index(normal) + end + 1) if normal in span else 1
            maps[facet, spans.index((k, turned)), j] = sign
    return maps, np.array([0 in span for _, span in spans])


class ErrorEstimate:
    """Estimates the error's energy in each cell. Calling it is collective."""

    def __init__(self, d: LinkDiscretisation) -> None:
        self._d, grid, line, n = d, d.grid, d.grid.line, d.cells.n
        base = np.flatnonzero((grid.index == line.base).all(axis=0))[0]
        central = np.arange(n), grid.line_at[:, base]
        self._points, self._lines = grid.on_lines[central].ravel(), grid.cell_lines[:, *central]
        ends = [np.eye(line.r + 1)[[0, -1]], line.slope[[0, -1]] * [[-1], [1]], line.to_modes[-1:]]
        self._table = np.vstack(ends)  # to the values and outward slopes at both ends, and mode r
        self._normals, self._ends = np.array(Cube(n).sides).T
        # Each pair of forms, with the factors that make their components' squares twice the energy.
        gauge = np.hstack([d.permittivity**0.5 / grid.lengths, d.stiffness**0.5 / grid.areas])
        self._kinds = [(("E", "B"), gauge, _facet_components(n, (1, 2)))]
        if d.higgs:
            scalar = np.column_stack([np.ones(d.cells.count), 1 / grid.lengths])
            self._kinds.append((("pi", "d_A_phi"), scalar, _facet_components(n, (0, 1))))

    def __call__(self, links: Links, strengths: Strengths) -> np.ndarray:
        d, r, cells = self._d, links.line.r, self._d.cells
        V, errors = links.transporters(self._lines), np.zeros(cells.count)
        at_facets = V[:, self._normals, r * self._ends]
        for on_scalar, (names, factors, (maps, is_normal)) in enumerate(self._kinds):
            u = np.concatenate([strengths.at(name, self._points) for name in names], axis=2)
            shape = u.shape[2:]
            u = (u * factors[:, None, :, None]).reshape(*V.shape[:3], *shape)
            u = d.group.act(V, u, on_scalar=bool(on_scalar)).reshape(*V.shape[:3], math.prod(shape))
            u = along(self._table, u)
            errors += _MODE_WEIGHT / 2 * np.einsum("xik,xik->x", u[:, :, 4], u[:, :, 4])

            ends = u[:, self._normals[:, None], self._ends[:, None] + [0, 2]]
            ends = maps[:, None] @ ends.reshape(*ends.shape[:3], *shape)
            # Signs make the two sides of a continuous field cancel, in the gauge of their point.
            heights = d.grid.lengths[:, self._normals]
            signs = np.where([is_normal, ~is_normal], 1, cells.facet_signs[:, :, None, None])
            signs[:, :, 1] /= heights[:, :, None]
            ends = d.group.act(
                at_facets, ends * signs[..., None], on_scalar=bool(on_scalar), inverse=True
            )
            errors += self._jumps(ends, heights / (r * (r + 1))) * _JUMP_WEIGHT / (2 * r + 1)

        top, lower = strengths.modes.T
        gap = links.line.watched[0] - links.line.watched[1]
        ratio = np.divide(top, lower, out=np.ones_like(top), where=lower > top)
        return errors * cells.volumes + (_DECAY_WEIGHT * top * ratio ** (1 / gap) if gap else 0)

    def _jumps(self, ends: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Return each cell's square jumps in values, and in slopes times `lengths`."""
        cells = self._d.cells
        sums = np.zeros((cells.layouts[-2].size, 2, math.prod(ends.shape[3:])))
        # A facet has at most one cell of each sign, so neither addition repeats a row.
        for side in (cells.facet_signs > 0, cells.facet_signs < 0):
            sums[cells.facets[side]] += ends[side].reshape(-1, *sums.shape[1:])
        sums = cells.layouts[-2].combine(sums)
        values, slopes = np.einsum("fek,fek->ef", sums, sums)[:, cells.facets]
        return ((values + slopes * lengths**2) * ~cells.on_boundary).sum(axis=1)


def noise(links: Links) -> np.ndarray:
    """Return the energy density in each cell that errors in the data of a pure gauge can have."""
    d, grid, r = links.d, links.grid, links.line.r
    ends = links.transporters(np.arange(links.count)[:, None], np.array([0, r]))
    sizes = np.square(d.group.tangent(ends)).sum(axis=(1, 2))[grid.cell_lines].max(axis=(1, 2))
    slope = r * r / grid.lengths.min(axis=1)
    density = d.stiffness * sizes * (slope / grid.lengths.min(axis=1)) ** 2
    if d.higgs:
        density += (
            np.square(links.fields["phi"]).sum(axis=1)[grid.points.dofmap].max(axis=1) * slope**2
        )
    return _DATA_ERROR**2 * density
