"""An estimate of the error in the strengths of links, which no gauge changes.

A strength that is a slope has degree r - 1 along that axis, so its error is mostly the mode r
that it lacks. Between cells, that mode makes the values jump if r is odd, and the slopes if r is
even. Both are sampled on the lines through each cell's base point, along with the strengths' own
mode r. The decay of the modes on all lines gives a third sign, for features far from those lines.
The last is F's part outside the algebra, which shows a holonomy that winds too fast across a cell.
"""

from itertools import product

import numpy as np

from ymhybrid.maths.cube import Cube
from ymhybrid.maths.exterior import axes
from ymhybrid.scheme.links.discretisation import LinkDiscretisation
from ymhybrid.scheme.links.links import Links
from ymhybrid.scheme.links.strengths import Strengths, rows

# The parts of each sign's energy that count as error, fitted by benchmarks/indicator.py.
_MODE_WEIGHT, _JUMP_WEIGHT, _DECAY_WEIGHT, _STRAY_WEIGHT = 0.1, 0.06, 0.3, 1.0
_DATA_ERROR = 1e-10  # in the links and φ of data, which a wild gauge can bring above round-off
_FORM_DEGREES = {"E": 1, "B": 2, "pi": 0, "d_A_phi": 1}


def _tables(d: LinkDiscretisation, name: str, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the `places` and `factors` of `sample_errors` in fields.c, for one strength.

    Its reference components times `scales` [cell, component] square to twice the energy density.
    """
    cells, grid, n, spans = d.cells, d.grid, d.grid.line.r + 1, axes(d.cells.n, _FORM_DEGREES[name])
    base = np.flatnonzero((grid.index == grid.line.base).all(axis=0))[0]
    places = np.empty((cells.count, cells.n, len(spans), n + 3), np.int32)
    factors = np.empty((*places.shape[:3], 6))
    for axis, line in enumerate(grid.line_at[:, base]):
        places[:, axis, :, 0] = grid.cell_lines[:, axis, line, None]
        places[:, axis, :, 1:-2] = rows(grid, name, grid.on_lines[axis, line]).swapaxes(1, 2)
        for (i, span), end in product(enumerate(spans), (0, 1)):
            # Both sides of a facet use its own axes, after their outward normal. Each then gives
            # the value and the slope with signs that cancel if the strength is smooth.
            facet = Cube(cells.n).sides.index((axis, end))
            slot = spans.index(tuple(sorted(0 if j == axis else j + (j < axis) for j in span)))
            places[:, axis, i, end - 2] = cells.facets[:, facet] * len(spans) + slot
            side, one = cells.facet_signs[:, facet], np.ones(cells.count)
            outward = (-1) ** (span.index(axis) + end + 1) if axis in span else 0
            value, slope = (outward * one, outward * side) if outward else (side, one)
            factors[:, axis, i, 2 * end] = scales[:, i] * value
            factors[:, axis, i, 2 * end + 1] = scales[:, i] * slope / grid.lengths[:, axis]
            factors[:, axis, i, 4:] = np.column_stack([scales[:, i], one * (axis not in span)])
    return places, factors


class ErrorEstimate:
    """Estimates the error's energy in each cell. Calling it is collective."""

    def __init__(self, d: LinkDiscretisation) -> None:
        self._d, grid, r = d, d.grid, d.grid.line.r
        scales = {"E": d.permittivity**0.5 / grid.lengths, "B": d.reluctivity**0.5 / grid.areas}
        if d.higgs:
            scales |= {"pi": np.ones((d.cells.count, 1)), "d_A_phi": 1 / grid.lengths}
        self._tables = {name: _tables(d, name, x) for name, x in scales.items()}
        # At a facet, mode r is √(2r + 1) times its RMS, and its slope r (r + 1) times that.
        heights = grid.lengths[:, [axis for axis, _ in Cube(d.cells.n).sides]]
        weights = _JUMP_WEIGHT / (2 * r + 1) * ~d.cells.on_boundary
        self._weights = np.stack([weights, weights * (heights / (r * (r + 1))) ** 2], axis=2)

    def __call__(self, links: Links, strengths: Strengths) -> np.ndarray:
        group, cells, layout = links.group, self._d.cells, self._d.cells.layouts[-2]
        errors, squares = np.zeros(cells.count), np.zeros((layout.size, 2))
        for name, (places, factors) in self._tables.items():
            values, modes = strengths.values[name], np.zeros(places.shape[:3])
            jumps = np.zeros((layout.size, places.shape[2], 2, values.shape[1]))
            by = list(zip(group.gauge, links.V, strict=False))
            tables = links.line.rule, modes.size, places, factors
            for library, V in by if name in ("E", "B") else [(group.scalar, links.V[-1])]:
                library("sample_errors", *tables, V, values, jumps, modes)
            weight = 1 if name in ("E", "B") else links.a**2
            squares += weight * np.einsum("fiea,fiea->fe", layout.combine(jumps), jumps)
            errors += weight * _MODE_WEIGHT / 2 * np.einsum("xij->x", modes)
        errors += np.einsum("xfe,xfe->x", self._weights, squares.take(cells.facets, axis=0))

        errors = errors * cells.volumes + _STRAY_WEIGHT * strengths.stray
        if links.line.r > 4:
            top, lower = strengths.modes.T
            decay = np.divide(top, lower, np.ones_like(top), where=lower > top)
            errors += _DECAY_WEIGHT * decay * top
        return errors


def noise(links: Links) -> np.ndarray:
    """Return the energy density in each cell that errors in the data of a pure gauge can have."""
    d, grid, r = links.d, links.grid, links.line.r
    ends = links.transporters(np.arange(links.count)[:, None], np.array([0, r]))
    sizes = np.square(d.group.tangent(ends)).sum(axis=(1, 2))[grid.cell_lines].max(axis=(1, 2))
    slope = r * r / grid.lengths.min(axis=1)
    density = d.reluctivity * sizes * (r * r / grid.areas.min(axis=1)) ** 2
    if d.higgs:
        density += (links.a * links.peaks_of_phi() * slope) ** 2
    return _DATA_ERROR**2 * density
