"""The interface of a reference cell: topology, quadrature and an orthogonal Legendre basis."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, cast

import basix
import numpy as np


def shared[F: Callable](function: F) -> F:
    """Cache a function's results, and make their arrays read-only, since all callers get them."""

    @functools.wraps(function)
    def frozen(*arguments: object) -> object:
        result = function(*arguments)
        for part in result if isinstance(result, tuple) else (result,):
            if isinstance(part, np.ndarray):
                part.setflags(write=False)
        return result

    return cast(F, functools.cache(frozen))


class Grid(NamedTuple):
    """A collapsed Gauss–Jacobi rule for tetrahedra: more points, but it can be sum-factorised."""

    degree: int


Rule = int | Grid | Literal["vertices"]  # a quadrature rule, by the degree to which it is exact


@dataclass(frozen=True)
class ReferenceCell(ABC):
    """A cell of dimension n, numbered as in Basix. Points on it are arrays [point, axis]."""

    n: int

    @property
    @abstractmethod
    def cell_type(self) -> basix.CellType: ...

    @property
    @abstractmethod
    def volume(self) -> float: ...

    @property
    @abstractmethod
    def facet_signs(self) -> np.ndarray:
        """+1 for each facet whose own axes give it the boundary's orientation, and otherwise -1."""

    @abstractmethod
    def vertex_weights(self, points: np.ndarray) -> np.ndarray:
        """Return the barycentric or multilinear coordinates [point, vertex] of points."""

    @abstractmethod
    def quadrature(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Return points, and positive weights that sum to the volume."""

    @abstractmethod
    def mode_count(self, degree: int) -> int: ...

    @abstractmethod
    def modes(self, degree: int, points: np.ndarray) -> np.ndarray:
        """Return Legendre polynomials [mode, point] of mean square 1. Mode 0 is the constant 1."""

    @property
    @shared
    def facet(self) -> ReferenceCell:
        return type(self)(self.n - 1)

    @property
    @shared
    def vertices(self) -> np.ndarray:
        return basix.geometry(self.cell_type)

    @property
    @shared
    def centroid(self) -> np.ndarray:
        return self.vertices.mean(axis=0, keepdims=True)

    @shared
    def faces(self, d: int) -> list[list[int]]:
        """Return the ascending vertex lists of the d-dimensional faces."""
        return basix.topology(self.cell_type)[d]

    @property
    def facets(self) -> list[list[int]]:
        return self.faces(self.n - 1)

    def lattice(self, degree: int) -> np.ndarray:
        """Return equispaced points, including the vertices."""
        return basix.create_lattice(self.cell_type, degree, basix.LatticeType.equispaced, True)

    @shared
    def projection(self, degree: int, exact_to: int) -> tuple[np.ndarray, np.ndarray]:
        """Return points, and the matrix from values there to the modes of their L² projection."""
        points, weights = self.quadrature(exact_to)
        return points, self.modes(degree, points) * (weights / self.volume)

    def project(self, degree: int, exact_to: int, values: np.ndarray) -> np.ndarray:
        """Project values [cell, point, ...] at `quadrature(exact_to)` to [cell, mode, ...]."""
        return _along_axis_1(self.projection(degree, exact_to)[1], values)

    def evaluate(self, degree: int, points: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """Evaluate modes [cell, mode, ...] to give values [cell, point, ...]."""
        return _along_axis_1(self.modes(degree, points).T, modes)


def _along_axis_1(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.tensordot(values, matrix, (1, 1)), -1, 1)
