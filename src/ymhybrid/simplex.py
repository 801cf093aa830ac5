"""The reference simplex: polynomials, quadrature and the algebra of real forms on it.

A k-form in n dimensions has one component for each ascending k-tuple of axes.
"""

import functools
import math
from itertools import combinations

import basix
import numpy as np

CELL_TYPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def axes(n: int, k: int) -> list[tuple[int, ...]]:
    return list(combinations(range(n), k))


@functools.cache
def wedge_table(n: int, k: int, l: int) -> np.ndarray:
    """W with (u ∧ v)[m] = Σ W[i, j, m] u[i] v[j], for a k-form u and an l-form v."""
    table = np.zeros((math.comb(n, k), math.comb(n, l), math.comb(n, k + l)))
    for i, left in enumerate(axes(n, k)):
        for j, right in enumerate(axes(n, l)):
            if not set(left) & set(right):
                swaps = sum(a > b for a in left for b in right)
                table[i, j, axes(n, k + l).index(tuple(sorted(left + right)))] = (-1) ** swaps
    return table


def pullback(jacobian: np.ndarray, k: int) -> np.ndarray:
    """The matrix that pulls k-forms back along a linear map: its k × k minors."""
    target, source = jacobian.shape
    return np.array(
        [[np.linalg.det(jacobian[np.ix_(i, j)]) for i in axes(target, k)] for j in axes(source, k)]
    )


def vertices(n: int) -> np.ndarray:
    return np.vstack([np.zeros(n), np.eye(n)])


def subsimplices(n: int, d: int) -> list[list[int]]:
    """The ascending vertex lists of the d-dimensional faces. Facet i is opposite vertex i."""
    return basix.topology(CELL_TYPES[n])[d]


def facet_vertices(n: int) -> list[list[int]]:
    return subsimplices(n, n - 1)


def barycentric(points: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - points.sum(axis=1), points])


def centroid(n: int) -> np.ndarray:
    return np.full((1, n), 1 / (n + 1))


def lattice(n: int, degree: int) -> np.ndarray:
    """Equispaced points, the vertices among them."""
    return basix.create_lattice(CELL_TYPES[n], degree, basix.LatticeType.equispaced, True)


def quadrature(n: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points, and weights that sum to the volume 1/n!."""
    if n == 0:
        return np.zeros((1, 0)), np.ones(1)
    # Basix's default rules of low degree include some with negative weights.
    rule = basix.QuadratureType.default
    if n > 1 and 0 < degree <= (30 if n == 2 else 15):
        rule = basix.QuadratureType.xiao_gimbutas
    return basix.make_quadrature(CELL_TYPES[n], degree, rule)


def mode_count(n: int, degree: int) -> int:
    return math.comb(n + degree, n)


def modes(n: int, degree: int, points: np.ndarray) -> np.ndarray:
    """Legendre polynomials [mode, point] of mean square 1, by degree. Mode 0 is the constant 1."""
    values = basix.tabulate_polynomials(
        basix.PolynomialType.legendre, CELL_TYPES[n], degree, np.ascontiguousarray(points)
    )
    return values / math.sqrt(math.factorial(n))


def projection(n: int, degree: int, exact_to: int) -> tuple[np.ndarray, np.ndarray]:
    """Points, and the matrix from values there to the modes of their L² projection."""
    points, weights = quadrature(n, exact_to)
    return points, modes(n, degree, points) * weights * math.factorial(n)
