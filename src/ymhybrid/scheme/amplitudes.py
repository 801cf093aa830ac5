"""A cheap estimate of the largest |A| and |φ| in each cell, for the step control."""

import numpy as np
import ufl

from ymhybrid.discrete.discretisation import Fields
from ymhybrid.maths.symbols import Symbols
from ymhybrid.scheme.interface import Family

_SQUARINGS = 4  # so the L³² norm stands in for the maximum, which no form can take


def _high_powers(s: Symbols) -> ufl.Form:
    """The cell means of (|A|²)¹⁶ and (|φ|²)¹⁶, in the given units."""
    A, n = s.A.values, s.cell.n
    squares = [np.sum(A * (A @ s.coefficient("inverse_metric", 0, (n, n))))]
    if s.method.couplings.potential:
        squares.append(np.sum(s.phi.values**2))
    powers = np.array(squares) * s.coefficient("units", 0, (len(squares),))
    for _ in range(_SQUARINGS):
        powers = powers * powers
    mean = np.sum(powers * s.test_modes(0, powers.shape)) / s.cell.volume
    return mean * s.dx(2 * s.method.r + 1)


class Amplitudes:
    """Estimates each cell's largest field by a high Lᵖ norm. Its first call is collective."""

    def __init__(self, d: Family) -> None:
        push = d.cells.metric(d.cells.reference.centroid).push("line")
        self._d, self._metric = d, push.swapaxes(2, 3) @ push
        self._units = d.per_cell(1, len(d.pairs)) + 1
        self._units[:, :, 0] = np.einsum("xpii->xp", self._metric)

    def __call__(self, positions: Fields) -> np.ndarray:
        """Return |A| and any |φ| as [cell, pair]."""
        # Each field is measured against its dofs' norm, so that no power overflows in any units.
        norms = np.array([np.vdot(x, x) / max(x.size, 1) or 1.0 for x in positions.values()])
        units, means = norms * self._units, np.empty_like(self._units)
        self._d.assemble(
            _high_powers, means, inverse_metric=self._metric, units=1 / units, **positions
        )
        np.abs(means, out=means)  # a quadrature weight may be negative
        for _ in range(_SQUARINGS):
            np.sqrt(means, out=means)
        return np.sqrt(means * units)[:, 0]
