"""The multipliers of Gauss's law on quadrilaterals and hexahedra, with Gauss–Lobatto nodes."""

import functools

import numpy as np

from ymhybrid.discrete.discretisation import Fields
from ymhybrid.discrete.hanging_nodes import continuous_space
from ymhybrid.discrete.lobatto import FiniteDifferences
from ymhybrid.maths.cube import Cube, along
from ymhybrid.maths.exterior import wedge_table
from ymhybrid.scheme.broken.laplacian import Laplacian, Schwarz, line_matrices
from ymhybrid.scheme.gauss import forms
from ymhybrid.scheme.gauss.multipliers import NAME, Multipliers
from ymhybrid.scheme.interface import Family
from ymhybrid.solvers import multigrid
from ymhybrid.solvers.cg import Map

_ITERATIONS = 100  # about the cost of a solve by multigrid, in products with the cell matrices


def _along(matrix: np.ndarray, axis: int, values: np.ndarray) -> np.ndarray:
    """Apply a square matrix along one axis of values [cell, node, a]."""
    cells, nodes, dim = values.shape
    size = len(matrix)
    lines = values.reshape(cells * size**axis, size, nodes * dim // size ** (axis + 1))
    return along(matrix, lines).reshape(values.shape)


class OnCubes(Multipliers):
    """Tensor-product multipliers, integrated at the Gauss points as the cells' charges are."""

    def __init__(self, d: Family) -> None:
        super().__init__(d)
        r, n = self.degree, d.cells.n
        self._cell, self.space = Cube(n), continuous_space(d.cells, r, d.walls)
        self._to_modes, self._to_points, self._slope = line_matrices(r)
        self.exact_to, self._weights = 2 * r, self._cell.quadrature(2 * r)[1][:, None]

    def gauss(self, fields: Fields) -> np.ndarray:
        d, n, nodes = self.discrete, self.discrete.cells.n, len(self._weights)
        load = self.assemble(forms.gauss_bracket, d.per_cell(nodes, d.dim), **fields)
        load *= self._weights
        D = fields["D"].reshape(d.cells.count, n, nodes, d.dim)
        signs = d.cells.orientation[:, None] * wedge_table(n, 1, n - 1).sum(axis=(1, 2))
        for axis in range(n):
            weighted = signs[:, axis, None, None] * self._weights * D[:, -1 - axis]
            load += _along(self._slope.T, axis, weighted)
        return self._cell.along_each_axis(self._to_points.T, load)

    def operand(self, field: np.ndarray) -> np.ndarray:
        return self._cell.along_each_axis(
            self._to_points, super().operand(field)[self.space.dofmap]
        )

    def at_points(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, axes = self.operand(field), range(self.discrete.cells.n)
        return values, np.stack([_along(self._slope, axis, values) for axis in axes], axis=3)

    def against_gradients(self, u: np.ndarray) -> np.ndarray:
        parts = [_along(self._slope.T, i, u[..., i].copy()) for i in range(u.shape[3])]
        return self._cell.along_each_axis(self._to_points.T, functools.reduce(np.add, parts))

    def laplacian(self, metric: np.ndarray) -> Map:
        return Laplacian(self, metric)

    def close_inverse(self, shift: float) -> Map:
        """Factor the Laplacian itself in 2D, in place of its finite differences."""
        d, size = self.discrete, len(self._weights)
        if d.cells.n == 2 and not d.cells.hanging:
            values, slope = self._to_points, self._slope @ self._to_points
            tables = np.array([np.kron(slope, values), np.kron(values, slope)])
            stiffness = np.einsum("cpi,epj->ceij", tables * self._weights, tables, optimize=True)
            mass = np.diag(self.load(np.eye(size, 1)[None])[0, :, 0])
            matrices = np.tensordot(self.metric, stiffness, 2)
            system = self.space.system(
                d.routines, matrices + shift * self.density[:, None, None] * mass
            )
            if system.cholesky_beats_cg(_ITERATIONS):
                return multigrid.as_map(system.factored(), self.space.layout.owned)
        return super().close_inverse(shift)

    def load(self, modes: np.ndarray) -> np.ndarray:
        return self._cell.along_each_axis(self._to_modes.T, modes)

    def scalar_charge(self, fields: Fields) -> np.ndarray:
        return self._cell.along_each_axis(
            self._to_points.T, self._weights * super().scalar_charge(fields)
        )

    def _differences(self) -> FiniteDifferences:
        return FiniteDifferences(self.space, self.degree, np.einsum("xii->xi", self.metric))

    def stiffness(self) -> np.ndarray:
        return self._differences().diagonal()

    def _inverse_laplacian(self, shift: float) -> Map:
        if self.degree > 1 and not self._is_stretched:
            return Schwarz(self, shift)
        system = self._differences().system(self.discrete.routines, shift * self.density)
        return multigrid.approximate_inverse(NAME, system, self._is_stretched)
