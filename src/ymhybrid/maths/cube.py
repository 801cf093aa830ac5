"""The reference interval, quadrilateral and hexahedron [0, 1]ⁿ, with tensor-product bases."""

import functools
import math
from itertools import permutations, product

import basix
import numpy as np
from numpy.polynomial import legendre

from ymhybrid.maths.reference import ReferenceCell, shared


@functools.cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and weights of the Gauss–Legendre rule on [0, 1]."""
    x, w = legendre.leggauss(count)
    return (x + 1) / 2, w / 2


@shared
def _series(degree: int, derivative: int) -> np.ndarray:
    return legendre.legder(np.diag(np.sqrt(2 * np.arange(degree + 1) + 1)), derivative, scl=2)


def polynomials(degree: int, x: np.ndarray, derivative: int = 0) -> np.ndarray:
    """Return the orthonormal Legendre polynomials [mode, point] on [0, 1], or a derivative."""
    series = _series(degree, derivative)
    return (legendre.legvander(2 * x - 1, len(series) - 1) @ series).T


@shared
def at_gauss_points(degree: int, count: int) -> np.ndarray:
    return polynomials(degree, gauss(count)[0])


@functools.cache
def gauss_tableau(stages: int) -> np.ndarray:
    """Return the Gauss–Legendre Butcher matrix. It has order 2 · stages, and keeps norms."""
    x, weights = gauss(stages)
    series = legendre.legint(np.diag(np.sqrt(2 * np.arange(stages) + 1)), lbnd=-1, scl=0.5)
    return legendre.legvander(2 * x - 1, stages) @ series @ (polynomials(stages - 1, x) * weights)


@functools.cache
def symmetries(n: int) -> np.ndarray:
    """Return the symmetries of the n-cube about its centre as matrices, the identity first."""
    orders, flips = permutations(np.eye(n, dtype=int)), list(product((1, -1), repeat=n))
    return np.array([np.array(rows) * flip for rows in orders for flip in flips])


def gauss_lagrange(degree: int, x: np.ndarray) -> np.ndarray:
    """Return the Lagrange polynomials [node, point] of the degree + 1 Gauss points on [0, 1]."""
    nodes, weights = gauss(degree + 1)
    return (polynomials(degree, nodes) * weights).T @ polynomials(degree, x)


def along(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Apply a matrix to values [..., point, component] on lines."""
    *lines, points, width = values.shape
    if points * width > 64 or not values.size:
        return matrix @ values
    # One wide product is faster than many narrow ones.
    wide = (matrix.T[:, None, :, None] * np.eye(width)[:, None]).reshape(points * width, -1)
    return (values.reshape(-1, points * width) @ wide).reshape(*lines, len(matrix), width)


class Cube(ReferenceCell):
    """The cell [0, 1]ⁿ. Bit i of a vertex's number is its coordinate i.

    Degrees are per axis. Modes and Gauss points are in C order, with axis 0 slowest.
    """

    @property
    def cell_type(self) -> basix.CellType:
        return basix.CellType[("point", "interval", "quadrilateral", "hexahedron")[self.n]]

    @property
    def volume(self) -> float:
        return 1.0

    @property
    @shared
    def sides(self) -> list[tuple[int, int]]:
        """For each facet, the axis normal to it, and its coordinate (0 or 1) on that axis."""
        corners = [self.vertices[facet] for facet in self.facets]
        axes = [int(np.ptp(x, axis=0).argmin()) for x in corners]
        return [(axis, int(x[0, axis])) for axis, x in zip(axes, corners, strict=True)]

    @property
    @shared
    def facet_signs(self) -> np.ndarray:
        return np.array([(-1.0) ** (axis + end + 1) for axis, end in self.sides])

    def vertex_weights(self, points: np.ndarray) -> np.ndarray:
        weights = np.ones((1, len(points)))
        for x in points.T:
            weights = np.concatenate([weights * (1 - x), weights * x])
        return weights.T

    @shared
    def quadrature(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        x, w = gauss(degree // 2 + 1)
        index = np.indices((len(x),) * self.n).reshape(self.n, -1).T
        return x[index], w[index].prod(axis=1)

    def mode_count(self, degree: int) -> int:
        return (degree + 1) ** self.n

    def modes(self, degree: int, points: np.ndarray) -> np.ndarray:
        table = np.ones((1, len(points)))
        for x in points.T:
            table = (table[:, None] * polynomials(degree, x)).reshape(-1, len(points))
        return table

    def along_each_axis(self, matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Apply a 1D matrix along each axis in turn, to values [cell, mode or point, ...]."""
        rows, columns = matrix.shape
        cells, rest, inner = len(values), values.shape[2:], math.prod(values.shape[2:])
        for axis in range(self.n):
            later = columns ** (self.n - axis - 1) * inner
            values = along(matrix, values.reshape(cells * rows**axis, columns, later))
        return values.reshape(cells, rows**self.n, *rest)

    def project(self, degree: int, exact_to: int, values: np.ndarray) -> np.ndarray:
        count = exact_to // 2 + 1
        return self.along_each_axis(at_gauss_points(degree, count) * gauss(count)[1], values)

    def evaluate(self, degree: int, points: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """Evaluate by sum factorisation if the points, in any order, fill much of a grid."""
        if not degree:
            return np.repeat(modes, len(points), axis=1)
        coordinates = points.ravel()
        _, first, index = np.unique(coordinates.round(14), return_index=True, return_inverse=True)
        if not 0 < len(first) ** self.n <= 8 * len(points):
            return super().evaluate(degree, points, modes)
        grid = self.along_each_axis(polynomials(degree, coordinates[first]).T, modes)
        return grid[:, index.reshape(points.shape) @ len(first) ** np.arange(self.n)[::-1]]
