"""The reference interval, triangle and tetrahedron."""

import math

import basix
import numpy as np

from ymhybrid.maths.reference import ReferenceCell


class Simplex(ReferenceCell):
    """The unit simplex. Facet i is opposite vertex i. Modes are ordered by total degree."""

    @property
    def cell_type(self) -> basix.CellType:
        return basix.CellType[("point", "interval", "triangle", "tetrahedron")[self.n]]

    @property
    def volume(self) -> float:
        return 1 / math.factorial(self.n)

    @property
    def facet_signs(self) -> np.ndarray:
        return (-1.0) ** np.arange(self.n + 1)

    def vertex_weights(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([1 - points.sum(axis=1), points])

    def quadrature(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        if self.n == 0:
            return np.zeros((1, 0)), np.ones(1)
        # Basix's default rules of low degree include some with negative weights.
        rule = basix.QuadratureType.default
        if self.n > 1 and 0 < degree <= (30 if self.n == 2 else 15):
            rule = basix.QuadratureType.xiao_gimbutas
        return basix.make_quadrature(self.cell_type, degree, rule)

    def mode_count(self, degree: int) -> int:
        return math.comb(self.n + degree, self.n)

    def modes(self, degree: int, points: np.ndarray) -> np.ndarray:
        values = basix.tabulate_polynomials(
            basix.PolynomialType.legendre, self.cell_type, degree, np.ascontiguousarray(points)
        )
        return values / math.sqrt(math.factorial(self.n))
