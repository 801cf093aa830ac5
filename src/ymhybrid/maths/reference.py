"""What the other layers may ask of a reference cell."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, NamedTuple

import basix
import numpy as np


class Grid(NamedTuple):
    """A tetrahedron's rule on a collapsed grid: more points, but reached one axis at a time."""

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
        """±1, as a facet's own axes do or don't orient it as the cell's boundary."""

    @abstractmethod
    def vertex_weights(self, points: np.ndarray) -> np.ndarray:
        """The weights [point, vertex] that give points as means of the vertices."""

    @abstractmethod
    def quadrature(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Points, and positive weights that sum to the volume."""

    @abstractmethod
    def mode_count(self, degree: int) -> int: ...

    @abstractmethod
    def modes(self, degree: int, points: np.ndarray) -> np.ndarray:
        """Legendre polynomials [mode, point] of mean square 1. Mode 0 is the constant 1."""

    @property
    def facet(self) -> ReferenceCell:
        return type(self)(self.n - 1)

    @property
    def vertices(self) -> np.ndarray:
        return basix.geometry(self.cell_type)

    @property
    def centroid(self) -> np.ndarray:
        return self.vertices.mean(axis=0, keepdims=True)

    def faces(self, d: int) -> list[list[int]]:
        """The ascending vertex lists of the d-dimensional faces."""
        return basix.topology(self.cell_type)[d]

    @property
    def facets(self) -> list[list[int]]:
        return self.faces(self.n - 1)

    def lattice(self, degree: int) -> np.ndarray:
        """Equispaced points, the vertices among them."""
        return basix.create_lattice(self.cell_type, degree, basix.LatticeType.equispaced, True)

    def projection(self, degree: int, exact_to: int) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the matrix from values there to the modes of their L² projection."""
        points, weights = self.quadrature(exact_to)
        return points, self.modes(degree, points) * (weights / self.volume)

    def project(self, degree: int, exact_to: int, values: np.ndarray) -> np.ndarray:
        """From values [cell, point, ...] at `quadrature(exact_to)` to modes [cell, mode, ...]."""
        return _along_axis_1(self.projection(degree, exact_to)[1], values)

    def evaluate(self, degree: int, points: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """From modes [cell, mode, ...] to values [cell, point, ...]."""
        return _along_axis_1(self.modes(degree, points).T, modes)


def _along_axis_1(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.tensordot(values, matrix, (1, 1)), -1, 1)
