"""The UFL symbols that the forms are written in, and the elements they live in."""

import functools
import math
from dataclasses import dataclass

import basix.ufl
import numpy as np
import ufl

from ymhybrid.maths import elements
from ymhybrid.maths.algebra import LieAlgebra
from ymhybrid.maths.calculus import Form, Star
from ymhybrid.maths.elements import Element
from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.maths.ufl_elements import as_ufl, modal


@dataclass(frozen=True)
class Method:
    """All that the compiled kernels depend on. The mesh and the data are not among it."""

    algebra: LieAlgebra
    cell: ReferenceCell
    r: int  # the degree of A
    trimmed: bool
    lumped: bool
    H_hat_degree: int
    epsilon_degree: int
    mu_degree: int
    has_current: bool

    @property
    def n(self) -> int:
        return self.cell.n

    @property
    def A(self) -> Element:
        return elements.standard(self.n, 1, self.r, self.trimmed)

    @property
    def H_hat(self) -> elements.Multiplier:
        return elements.multiplier(self.n, self.r, self.trimmed, self.H_hat_degree)

    @property
    def flux(self) -> Element:
        """Where J and the initial D̂ are interpolated. Its inner dofs are moments up to degree r."""
        return elements.standard(self.n, self.n - 1, self.r + 2, True)

    @property
    def D_hat_degree(self) -> int:
        """That of [A ∧ Ĥ]."""
        return self.r + self.H_hat_degree


class Symbols:
    """The paper's letters as UFL objects on the reference cell."""

    def __init__(self, method: Method) -> None:
        self.method = m = method
        n = m.n
        self.domain = ufl.Mesh(basix.ufl.element("P", m.cell.cell_type, 1, shape=(n,)))
        self.names: dict[ufl.Coefficient, str] = {}
        self.elements: dict[ufl.Coefficient | ufl.Argument, Element] = {}

        self.orientation = self._coefficient("orientation", 0, (1, 1))[0, 0]
        self.epsilon = self._star("epsilon", 1, m.epsilon_degree)
        self.mu_inverse = self._star("mu_inverse", 2, m.mu_degree)
        self.star_H = self._star("star_H", n - 2, 0)
        self.star_D = self._star("star_D", n - 1, 0)

        self.A, self.E, self.E_dot = (self._field(name, m.A) for name in ("A", "E", "E_dot"))
        self.v = self.test(m.A)
        zero = self._form(n - 1, np.zeros((m.algebra.dim, n), object))
        self.J = self._field("J", m.flux) if m.has_current else zero
        self.D_hat = self._form(
            n - 1, self._coefficient("D_hat", m.D_hat_degree, (m.algebra.dim, n))
        )

    @functools.cached_property
    def H_moments(self) -> Form:
        return self._field("H_moments", self.method.H_hat.moments)

    @functools.cached_property
    def H_free(self) -> Form:
        return self._field("H_free", self.method.H_hat.free)

    def test(self, element: Element) -> Form:
        """A g-valued test form."""
        return self._g_valued(ufl.TestFunction(self._mixed(element)), element)

    def test_modes(self, degree: int, shape: tuple[int, ...]) -> np.ndarray:
        """An array of scalar test polynomials."""
        return self._entries(ufl.TestFunction(self._blocked(degree, shape)), shape)

    def dx(self, degree: int) -> ufl.Measure:
        """Integration that is exact to a degree."""
        return self._measure(*self.method.cell.quadrature(degree))

    @property
    def dx_mass(self) -> ufl.Measure:
        """The rule that the mass matrix and [A ∧ D] must share for charge to be conserved."""
        m = self.method
        if m.lumped:
            weights = np.full(m.n + 1, m.cell.volume / (m.n + 1))
            return self._measure(m.cell.vertices, weights)
        return self.dx(2 * m.r + m.epsilon_degree)

    def _measure(self, points: np.ndarray, weights: np.ndarray) -> ufl.Measure:
        rule = {"quadrature_points": points, "quadrature_weights": weights}
        return ufl.dx(self.domain, metadata={"quadrature_rule": "custom", **rule})

    def _form(self, k: int, values: np.ndarray) -> Form:
        return Form(self.method.algebra, self.method.n, k, values)

    def _mixed(self, element: Element) -> ufl.FunctionSpace:
        copies = [as_ufl(element)] * self.method.algebra.dim
        return ufl.FunctionSpace(self.domain, basix.ufl.mixed_element(copies))

    def _blocked(self, degree: int, shape: tuple[int, ...]) -> ufl.FunctionSpace:
        scalar = modal(self.method.n, degree)
        blocked = basix.ufl.blocked_element(scalar, shape=(math.prod(shape),))
        return ufl.FunctionSpace(self.domain, blocked)

    @staticmethod
    def _entries(function: ufl.core.expr.Expr, shape: tuple[int, ...]) -> np.ndarray:
        size = math.prod(shape)
        return np.fromiter((function[i] for i in range(size)), object, size).reshape(shape)

    def _g_valued(self, function: ufl.core.expr.Expr, element: Element) -> Form:
        self.elements[function] = element
        shape = (self.method.algebra.dim, element.basis.shape[1])
        return self._form(element.k, self._entries(function, shape))

    def _field(self, name: str, element: Element) -> Form:
        coefficient = ufl.Coefficient(self._mixed(element))
        self.names[coefficient] = name
        return self._g_valued(coefficient, element)

    def _coefficient(self, name: str, degree: int, shape: tuple[int, ...]) -> np.ndarray:
        coefficient = ufl.Coefficient(self._blocked(degree, shape))
        self.names[coefficient] = name
        return self._entries(coefficient, shape)

    def _star(self, name: str, k: int, degree: int) -> Star:
        size = math.comb(self.method.n, k)
        return Star(self._coefficient(name, degree, (size, size)))
