"""The UFL symbols that the forms are written in."""

import functools
import math
from dataclasses import replace

import basix.ufl
import numpy as np
import ufl

from ymhybrid.maths.calculus import Form, Star
from ymhybrid.maths.elements import Element
from ymhybrid.maths.method import Method
from ymhybrid.maths.placeholders import Placeholder
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.reference import Grid, ReferenceCell, Rule


@functools.cache
def points_and_weights(cell: ReferenceCell, rule: Rule) -> tuple[np.ndarray, np.ndarray]:
    if rule == "vertices":
        return cell.vertices, np.full(len(cell.vertices), cell.volume / len(cell.vertices))
    if isinstance(rule, Grid):
        return basix.make_quadrature(cell.cell_type, rule.degree, basix.QuadratureType.gauss_jacobi)
    return cell.quadrature(rule)


def rule_of(integral: ufl.classes.Integral) -> Rule:
    return integral.metadata()["rule"]


@functools.cache
def _domain(cell: ReferenceCell) -> ufl.Mesh:
    return ufl.Mesh(basix.ufl.element("P", cell.cell_type, 1, shape=(cell.n,)))


def _entries(field: Placeholder, shape: tuple[int, ...], part: int = 0) -> np.ndarray:
    space, size = ufl.FunctionSpace(_domain(field.element.cell), field), math.prod(shape)
    function = ufl.TestFunction(space, part) if field.is_test else ufl.Coefficient(space)
    return np.fromiter((function[i] for i in range(size)), object, size).reshape(shape)


class _Alphabet:
    """Makes named symbols on a reference cell."""

    def __init__(self, method: Method, cell: ReferenceCell) -> None:
        self.method, self._cell = method, cell

    def _form(self, k: int, values: np.ndarray) -> Form:
        return Form(self.method.algebra, self._cell.n, k, values)

    def _field(self, name: str, element: Element | Polynomials) -> Form:
        field = Placeholder(name, element, self.method.algebra.dim)
        return self._form(element.k, _entries(field, (field.width, element.components)))

    def _scalar(self, name: str, element: Element | Polynomials, is_test: bool = False) -> Form:
        """A form with values in the Higgs field's representation."""
        assert self.method.higgs
        field = Placeholder(name, element, self.method.scalar_width, is_test)
        form = self._form(element.k, _entries(field, (field.width, element.components), part=1))
        return replace(form, generators=self.method.higgs.generators)

    def _polynomials(self, name: str, k: int, is_scalar: bool = False) -> Form:
        element = Polynomials(self._cell, k, self.method.r)
        return self._scalar(name, element) if is_scalar else self._field(name, element)

    def _coefficient(self, name: str, degree: int, shape: tuple[int, ...]) -> np.ndarray:
        scalar = Polynomials(self._cell, 0, degree)
        return _entries(Placeholder(name, scalar, math.prod(shape)), shape)

    def _star(self, name: str, k: int, degree: int = 0) -> Star:
        size = math.comb(self._cell.n, k)
        return Star(self._coefficient(name, degree, (size, size)))


class Symbols(_Alphabet):
    """The paper's letters as UFL objects on the reference cell."""

    def __init__(self, method: Method) -> None:
        super().__init__(m := method, method.cell)
        n, dim = m.n, m.algebra.dim
        self.orientation = self._coefficient("orientation", 0, (1,))[0]
        self.mu_inverse = self._star("mu_inverse", 2, m.mu_degree)
        self.J = self.J_scalar = self._form(n - 1, np.zeros((dim, n), object))
        if m.is_broken:
            self._add_broken_fields()
        else:
            self._add_conforming_fields()
        if m.higgs:
            self._add_scalar()

    def _add_conforming_fields(self) -> None:
        m, n = self.method, self.method.n
        self.epsilon = self._star("epsilon", 1, m.epsilon_degree)
        self.star_H, self.star_D = self._star("star_H", n - 2), self._star("star_D", n - 1)
        self.A, self.E, self.E_dot = (self._field(name, m.A) for name in ("A", "E", "E_dot"))
        self.v = self.test(m.A, "A")
        if m.has_current:
            self.J = self._field("J", m.flux)
        modes = self._coefficient("D_hat", m.D_hat_degree, (m.algebra.dim, n))
        self.D_hat = self._form(n - 1, modes)
        self.jump_energy = 0

    def _add_broken_fields(self) -> None:
        """A derivative that takes in the jumps between cells is a symbol of its own."""
        m, n = self.method, self.method.n
        self.epsilon_inverse = self._star("epsilon_inverse", 1, m.epsilon_degree)
        self.A = replace(self._polynomials("A", 1), derivative=self._polynomials("dA", 2))
        self.D = self._polynomials("D", n - 1)
        if m.has_current:
            mean = self._field("dJ", Polynomials(m.cell, n, 0))
            self.J = replace(self._polynomials("J", n - 1), derivative=mean)
        self.jump_energy = self._coefficient("jump_energy", 0, (1,))[0]

    def _add_scalar(self) -> None:
        """`star` takes 1-forms to (n-1)-forms, and `volume` takes values to densities."""
        m, n = self.method, self.method.n
        self.star = self._star("star", 1, m.metric_degree)
        self.volume = self._star("volume", 0, m.metric_degree)
        if m.is_broken:
            phi, d_phi = (
                self._polynomials(name, k, True) for k, name in enumerate(["phi", "dphi"])
            )
            self.phi, self.P = replace(phi, derivative=d_phi), self._polynomials("P", n, True)
            self.volume_inverse = self._star("volume_inverse", n, m.metric_degree)
            self.scalar_jump_energy = self._coefficient("scalar_jump_energy", 0, (1,))[0]
        else:
            self.phi, self.pi, self.pi_dot = (
                self._scalar(x, m.phi) for x in ("phi", "pi", "pi_dot")
            )
            self.psi = self.scalar_test(m.phi, "phi")
            self.J_scalar, self.scalar_jump_energy = self._field("J_scalar", m.flux), 0

    @functools.cached_property
    def H_moments(self) -> Form:
        return self._field("H_moments", self.method.H_hat.moments)

    @functools.cached_property
    def H_free(self) -> Form:
        return self._field("H_free", self.method.H_hat.free)

    def test(self, element: Element | Polynomials, name: str = "test") -> Form:
        """A g-valued test form."""
        field = Placeholder(name + "*", element, self.method.algebra.dim, is_test=True)
        return self._form(element.k, _entries(field, (field.width, element.components)))

    def scalar_test(self, element: Element, name: str = "test") -> Form:
        return self._scalar(name + "*", element, is_test=True)

    def test_modes(self, degree: int, shape: tuple[int, ...]) -> np.ndarray:
        """An array of scalar test polynomials."""
        scalar = Polynomials(self._cell, 0, degree)
        return _entries(Placeholder("test*", scalar, math.prod(shape), is_test=True), shape)

    def dx(self, degree: Rule) -> ufl.Measure:
        """Integration that is exact to a degree. On a cube it is at the dofs' own Gauss points."""
        rule = 2 * self.method.r + 1 if self.method.is_collocated else degree
        return ufl.dx(_domain(self._cell), metadata={"rule": rule})

    @property
    def dx_force(self) -> ufl.Measure:
        """The rule of the potential energy, and so of the force."""
        return self.dx(self.method.force_rule)

    @property
    def dx_mass(self) -> ufl.Measure:
        """The rule that the mass matrix and [A ∧ D] must share for charge to be conserved."""
        return self.dx("vertices" if self.method.lumped else self.method.mass_rule)


symbols_of = functools.cache(Symbols)


class FacetSymbols(_Alphabet):
    """Traces on a facet of a cell. For the position "phi", A and H stand for φ and σ."""

    def __init__(self, method: Method, position: str = "A") -> None:
        super().__init__(method, method.cell.facet)
        n, k = method.n, int(position == "A")
        trace = functools.partial(self._polynomials, is_scalar=not k)
        self.A, self.A_beyond = trace("own", k), trace("beyond", k)
        self.H, self.H_share = trace("H", n - 1 - k), trace("share", n - 1 - k)
        self.D, self.D_beyond = trace("own", n - 1), trace("beyond", n - 1)
        self.penalty = self._star("penalty", k)
        self.outward = self._coefficient("outward", 0, (1,))[0]
