"""Lie algebra-valued differential forms in UFL: sections 2.1 and 2.2 of the paper.

Forms are pulled back to the reference cell. There d, ∧ and the bracket need no metric, so one
statement serves planes, surfaces and volumes. Geometry enters only through Hodge stars.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import ufl

from ymhybrid.maths.exterior import wedge_table


class Action(NamedTuple):
    """How the algebra acts on a space. Entry (a, b, c, sign) is component c of T_a e_b."""

    width: int
    groups: list[tuple[ufl.core.expr.Expr, tuple]]  # the entries that share each constant


@dataclass(frozen=True)
class Form:
    """A k-form in n dimensions: an array [a, component] of UFL scalars.

    Its values are in the algebra, or in the representation that has these `generators`.
    """

    algebra: Action  # the bracket
    n: int
    k: int
    values: np.ndarray
    derivative: Form | None = None  # du, if it is more than the derivative inside the cell
    generators: Action | None = None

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


def _contracted(u: Form, v: Form, size: int, groups: list) -> np.ndarray:
    """Sum constant · sign · u[i] ∧ v[j] into row m, over the entries (i, j, m, sign)."""
    table = wedge_table(u.n, u.k, v.k)
    values = np.zeros((size, table.shape[2]), object)
    for constant, entries in groups:
        sums = np.zeros_like(values)
        for i, j, m, sign in entries:
            sums[m] += sign * _wedge(table, u[i], v[j])
        values += sums * np.fromiter([constant], object)
    return values


def bracket(u: Form, v: Form) -> Form:
    """[u ∧ v], which is uᵃ ∧ T_a v in a representation. Only nonzero entries cost anything."""
    width, groups = v.generators or v.algebra
    return v.like(_contracted(u, v, width, groups), u.k + v.k)


def moment(u: Form, v: Form) -> Form:
    """The moment map ⟨T_a u ∧ v⟩, with values in the algebra. For u and v there, it is [u ∧ v]."""
    action = u.generators or u.algebra
    groups = [(x, [(b, c, a, sign) for a, b, c, sign in group]) for x, group in action.groups]
    return Form(u.algebra, u.n, u.k + v.k, _contracted(u, v, u.algebra.width, groups))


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
