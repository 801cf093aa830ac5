"""Lie algebra-valued differential forms in UFL: section 2.1 and 2.2 of the paper.

Forms are pulled back to the reference cell. There d, ∧ and the bracket need no metric, so one
statement serves planes, surfaces and volumes. Geometry enters only through Hodge stars.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import ufl

from ymhybrid.maths.algebra import LieAlgebra
from ymhybrid.maths.exterior import wedge_table


@dataclass(frozen=True)
class Form:
    """A k-form in n dimensions: an array [a, component] of UFL scalars.

    Its values are in the algebra, or in the representation that has these `generators`.
    """

    algebra: LieAlgebra
    n: int
    k: int
    values: np.ndarray
    derivative: Form | None = None  # du, if it is more than the derivative inside the cell
    generators: np.ndarray | None = None

    @property
    def action(self) -> np.ndarray:
        """[a, b, c] is component c of T_a e_b. The algebra acts on itself by its bracket."""
        T = self.generators
        return self.algebra.structure_constants if T is None else T.swapaxes(1, 2)

    def like(self, values: np.ndarray, k: int | None = None) -> Form:
        return replace(self, k=self.k if k is None else k, values=values, derivative=None)

    def __add__(self, other: Form) -> Form:
        return self.like(self.values + other.values)

    def __sub__(self, other: Form) -> Form:
        return self.like(self.values - other.values)

    def times(self, factor: float | ufl.core.expr.Expr) -> Form:
        return self.like(self.values * np.fromiter([factor], object))

    __rmul__ = times

    def __getitem__(self, a: int) -> np.ndarray:
        return self.values[a]


@dataclass(frozen=True)
class Star:
    """A pointwise map from k-forms to (n-k)-forms that ignores the algebra: ε, μ⁻¹ or ★."""

    matrix: np.ndarray

    def __call__(self, u: Form) -> Form:
        return u.like(u.values @ self.matrix.T, u.n - u.k)


def _nonzeros(tensor: np.ndarray) -> Iterator[tuple[int, int, int, float]]:
    for i, j, m in np.argwhere(tensor).tolist():
        yield i, j, m, float(tensor[i, j, m])


def _wedge(table: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    product = np.zeros(table.shape[2], object)
    for i, j, m, sign in _nonzeros(table):
        product[m] += u[i] * v[j] if sign > 0 else -(u[i] * v[j])
    return product


def d(u: Form) -> Form:
    """The exterior derivative du."""
    if u.derivative is not None:
        return u.derivative
    table = wedge_table(u.n, 1, u.k)
    values = np.zeros((len(u.values), table.shape[2]), object)
    for i, j, m, sign in _nonzeros(table):
        values[:, m] += [sign * component.dx(i) for component in u.values[:, j]]
    return u.like(values, u.k + 1)


def bracket(u: Form, v: Form) -> Form:
    """[u ∧ v], which is uᵃ ∧ T_a v in a representation. Only nonzero entries cost anything."""
    table = wedge_table(u.n, u.k, v.k)
    values = np.zeros((len(v.values), table.shape[2]), object)
    for a, b, c, f in _nonzeros(v.action):
        values[c] += f * _wedge(table, u[a], v[b])
    return v.like(values, u.k + v.k)


def moment(u: Form, v: Form) -> Form:
    """The g-valued form ⟨T_a u ∧ v⟩. For u and v in the algebra, it is [u ∧ v]."""
    table = wedge_table(u.n, u.k, v.k)
    values = np.zeros((u.algebra.dim, table.shape[2]), object)
    for a, b, c, f in _nonzeros(u.action):
        values[a] += f * _wedge(table, u[b], v[c])
    return Form(u.algebra, u.n, u.k + v.k, values)


def pair(u: Form, v: Form) -> ufl.core.expr.Expr:
    """⟨u ∧ v⟩ for forms of complementary degree, as the coefficient of the volume form."""
    table = wedge_table(u.n, u.k, v.k)
    return sum(_wedge(table, u[a], v[a])[0] for a in range(len(u.values)))


def covariant_d(A: Form, u: Form) -> Form:
    """d_A u = du + [A ∧ u]."""
    return d(u) + bracket(A, u)


def curvature(A: Form) -> Form:
    """F_A = dA + ½ [A ∧ A]."""
    return d(A) + 0.5 * bracket(A, A)
