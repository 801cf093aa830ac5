"""The UFL symbols that the forms are written in. Each family defines its fields in a subclass."""

import functools
import math
from dataclasses import dataclass, replace

import basix.ufl
import numpy as np
import ufl

from ymhybrid.maths.calculus import Action, Form, Star
from ymhybrid.maths.couplings import Pattern
from ymhybrid.maths.elements import Element
from ymhybrid.maths.method import Method
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.reference import Grid, ReferenceCell, Rule


@dataclass(frozen=True)
class Placeholder(ufl.AbstractFiniteElement):
    """`width` copies of an element. UFL's entry a · components + c is component c of copy a."""

    name: str
    element: Element | Polynomials
    width: int
    is_test: bool = False

    sobolev_space = ufl.L2
    pullback = ufl.identity_pullback
    embedded_subdegree = -1
    sub_elements = ()

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"Placeholder({self.name!r}, {self.element.size}, {self.width})"

    @property
    def embedded_superdegree(self) -> int:
        return self.element.degree

    @property
    def cell(self) -> ufl.Cell:
        return _domain(self.element.cell).ufl_cell()

    @property
    def reference_value_shape(self) -> tuple[int, ...]:
        return (self.width * self.element.components,)


@functools.cache
def points_and_weights(cell: ReferenceCell, rule: Rule) -> tuple[np.ndarray, np.ndarray]:
    if rule == "vertices":
        return cell.vertices, np.full(len(cell.vertices), cell.volume / len(cell.vertices))
    if isinstance(rule, Grid):
        return basix.make_quadrature(cell.cell_type, rule.degree, basix.QuadratureType.gauss_jacobi)
    return cell.quadrature(rule)


class _Domain(ufl.Mesh):
    """A mesh that keeps its cell. UFL asks for that often, and a new one takes a millisecond."""

    @functools.cached_property
    def _cell(self) -> ufl.Cell:
        return super().ufl_cell()

    def ufl_cell(self) -> ufl.Cell:
        return self._cell


@functools.cache
def _domain(cell: ReferenceCell) -> ufl.Mesh:
    return _Domain(basix.ufl.element("P", cell.cell_type, 1, shape=(cell.n,)))


def _entries(field: Placeholder, shape: tuple[int, ...], part: int = 0) -> np.ndarray:
    space, size = ufl.FunctionSpace(_domain(field.element.cell), field), math.prod(shape)
    function = ufl.TestFunction(space, part) if field.is_test else ufl.Coefficient(space)
    return np.fromiter((function[i] for i in range(size)), object, size).reshape(shape)


class SymbolFactory:
    """Makes named symbols on a reference cell. A kernel's operands have the same names."""

    def __init__(self, method: Method, cell: ReferenceCell) -> None:
        self.method, self.cell, couplings = method, cell, method.couplings
        vector = ufl.Constant(_domain(cell), (couplings.size,))
        self.constants = [vector[i] for i in range(couplings.size)]
        self._bracket = self._action(couplings.bracket)
        self._generators = couplings.generators and self._action(couplings.generators)

    def _action(self, pattern: Pattern) -> Action:
        return Action(pattern.width, [(self.constants[i], group) for i, group in pattern.groups])

    def form(self, k: int, values: np.ndarray) -> Form:
        return Form(self._bracket, self.cell.n, k, values)

    def field(
        self, name: str, element: Element | Polynomials, is_scalar: bool = False, part: int = 0
    ) -> Form:
        """Return a differential form valued in the algebra, or if `is_scalar` in φ's space.

        A name that ends in * makes a test function. Two in one weak form must differ in `part`.
        """
        generators = self._generators if is_scalar else None
        field = Placeholder(name, element, (generators or self._bracket).width, name.endswith("*"))
        values = _entries(field, (field.width, element.components), part)
        return replace(self.form(element.k, values), generators=generators)

    def coefficient(self, name: str, degree: int, shape: tuple[int, ...]) -> np.ndarray:
        """Return an array of real-valued polynomial symbols of a degree."""
        scalar = Polynomials(self.cell, 0, degree)
        return _entries(Placeholder(name, scalar, math.prod(shape), name.endswith("*")), shape)

    def hodge_star(self, name: str, k: int, degree: int = 0) -> Star:
        size = math.comb(self.cell.n, k)
        return Star(self.coefficient(name, degree, (size, size)))


class Symbols(SymbolFactory):
    """The paper's letters, as differential forms on the reference cell."""

    # Every family defines these fields. v tests A's equation, and v_D tests in D's space.
    A: Form
    E: Form
    D: Form
    v: Form
    v_D: Form
    jump_energy: ufl.core.expr.Expr | float = 0  # the mean density of any penalty on A's jumps
    # With a Higgs field, it also defines these. P = ★π, and ψ tests φ's equation.
    phi: Form
    pi: Form
    P: Form
    psi: Form
    scalar_jump_energy: ufl.core.expr.Expr | float = 0
    # Only the conforming families define these, for the mass solve and the hybrid fields.
    E_dot: Form
    pi_dot: Form
    D_hat: Form
    H_moments: Form
    H_free: Form
    w: Form  # tests the free part of Ĥ
    J_total: Form  # J, plus the scalar's current
    star_H: Star
    star_D: Star
    dx_normal: ufl.Measure  # the measure of the least-squares problem for Ĥ

    def __init__(self, method: Method) -> None:
        super().__init__(m := method, method.cell)
        self.orientation = self.coefficient("orientation", 0, (1,))[0]
        self.a = self.coefficient("a", 0, (1,))[0] if m.expands else 1  # the scale factor
        self.J = self.form(m.n - 1, np.zeros((self._bracket.width, m.n), object))

        def star(name: str, k: int) -> Star:
            return self.hodge_star(name, k, m.star_degree(name))

        self.epsilon, self.epsilon_inverse = star("epsilon", 1), star("epsilon_inverse", m.n - 1)
        self.mu_inverse = star("mu_inverse", 2)
        # With no material, `star` is ★ on 1-forms, and `volume` is ★ on 0-forms.
        self.star, self.volume = star("star", 1), star("volume", 0)
        self.volume_inverse = star("volume_inverse", m.n)

    def test_modes(self, degree: int, shape: tuple[int, ...]) -> np.ndarray:
        """Return an array of real test polynomials."""
        return self.coefficient("test*", degree, shape)

    def dx(self, degree: Rule) -> ufl.Measure:
        """Return a measure that is exact to a degree, or on a cube, the dofs' own Gauss rule."""
        rule = 2 * self.method.r + 1 if self.method.is_collocated else degree
        return ufl.dx(_domain(self.cell), metadata={"rule": rule})

    @property
    def dx_force(self) -> ufl.Measure:
        """The measure of the potential energy, and so of its gradient, the force."""
        return self.dx(self.method.force_rule)

    @property
    def dx_mass(self) -> ufl.Measure:
        """The measure that the mass matrix and [A ∧ D] must share for charge to be conserved."""
        return self.dx(self.method.mass_rule)
