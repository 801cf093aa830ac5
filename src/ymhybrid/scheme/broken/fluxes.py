"""D̂'s flux through each facet, in the broken family."""

import numpy as np

from ymhybrid.meshes.geometry.facet_sides import FacetSides


class SideFluxes:
    """Each side adds its share of the flux to `passed`, as seen from its own cell.

    What leaves a cell is its own share less its neighbour's, so it is what enters the neighbour.
    """

    def __init__(self, sides: FacetSides, dim: int) -> None:
        self._sides, self.passed = sides, np.zeros((sides.size, dim))

    def add(self, outward: np.ndarray) -> None:
        """Add fluxes [cell, facet, a]. Where the two sides disagree, their mean counts."""
        sides = self._sides
        sides.own(self.passed)[:] += outward / 2
        self.passed[sides.mirrors] -= outward.reshape(-1, outward.shape[2])[sides.boundary] / 2

    def start(self, D_hat: np.ndarray) -> None:
        self.passed.fill(0)
        self.add(D_hat)

    def _outward(self) -> np.ndarray:
        with self._sides.exchanging(self.passed):
            own = self._sides.own(self.passed)
        return own - self.passed[self._sides.beyond]

    def outflow(self) -> np.ndarray:
        return self._outward().sum(axis=1)

    def to_cells(self) -> dict[str, np.ndarray]:
        return {"flux": self._outward()}

    def from_cells(self, arrays: dict[str, np.ndarray]) -> None:
        self.start(arrays["flux"])
