"""Hanging facets, where a quadrilateral or hexahedron meets 2ⁿ⁻¹ cells of the next level."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ymhybrid.maths.cube import symmetries
from ymhybrid.runtime.parallel import Layout


@dataclass(frozen=True, eq=False)
class Hanging:
    """The hanging facets of the owned cells, each with one coarse side and several fine ones.

    `fine`, `parts` and `turns` have an entry for each fine side. The methods are collective.
    """

    mask: np.ndarray  # [cell, facet]: the fine sides and the coarse ones
    fine: np.ndarray  # the fine sides, as flat indices into the mask
    layout: Layout  # of all cells' sides, with a ghost for the coarse side beyond each fine one
    parts: np.ndarray  # the vertex of the coarse facet that the fine one touches
    turns: np.ndarray  # the symmetry between the two facets' axes: see `on_coarse_facets`

    @property
    def part_count(self) -> int:
        return 2 ** (self.mask.shape[1] // 2 - 1)

    @functools.cached_property
    def coarse(self) -> np.ndarray:
        """The coarse sides of the owned cells, as flat indices into the mask."""
        return np.setdiff1d(np.flatnonzero(self.mask), self.fine)

    def on_coarse_facets(self, points: np.ndarray) -> np.ndarray:
        """Map points of each fine facet to the coarse one's coordinates [side, point, axis]."""
        n = points.shape[1]
        turned = 0.5 + (points - 0.5) @ symmetries(n)[self.turns].swapaxes(1, 2)
        return ((self.parts[:, None, None] >> np.arange(n) & 1) + turned) / 2

    def from_coarse(self, values: np.ndarray) -> np.ndarray:
        """Take values [cell, facet, ...] of the coarse sides to their fine sides [side, ...]."""
        found = np.empty((len(self.fine), *values.shape[2:]))
        self.layout.fetch(_by_side(values).astype(float), found)
        return found

    def to_coarse(self, values: np.ndarray) -> np.ndarray:
        """Sum values [fine side, ...] into the `coarse` sides."""
        sums = np.zeros((self.layout.size, *values.shape[1:]))
        sums[self.layout.owned :] = values
        self.layout.reduce(sums)
        return sums[self.coarse]

    def matched(self, outward: np.ndarray) -> np.ndarray:
        """Return fluxes [cell, facet, ...] in which each coarse side balances its fine ones."""
        fluxes = _by_side(outward).copy()
        fluxes[self.coarse] = -self.to_coarse(fluxes[self.fine])
        return fluxes.reshape(outward.shape)


def _by_side(values: np.ndarray) -> np.ndarray:
    return values.reshape(math.prod(values.shape[:2]), *values.shape[2:])
