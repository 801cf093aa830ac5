"""The broken family's quadrature rules and UFL symbols."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from ymhybrid.maths.calculus import Form
from ymhybrid.maths.method import Method
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.reference import Grid, Rule
from ymhybrid.maths.symbols import SymbolFactory, Symbols


@dataclass(frozen=True, kw_only=True)
class BrokenMethod(Method):
    """Every field is a polynomial of degree r in each cell."""

    diagonal_stars: tuple[str, ...] = ()  # those that mix no axes, as on rectangles

    @property
    def force_rule(self) -> Rule:
        degree = self.quadrature_degree or 2 * self.r + 1
        return Grid(degree) if self.n == 3 and not self.is_collocated and degree > 10 else degree

    @property
    def mass_rule(self) -> int:
        return 2 * self.r + 1

    @property
    def scalar_mass_rule(self) -> int:
        return self.mass_rule

    @property
    def D_degree(self) -> int:
        return self.r


class BrokenSymbols(Symbols):
    """The unknowns are A and D, and φ and P.

    A derivative that includes the lifted jumps is a symbol of its own, such as "dA".
    """

    def __init__(self, method: BrokenMethod) -> None:
        super().__init__(m := method)

        def polynomial(name: str, k: int, is_scalar: bool = False, part: int = 0) -> Form:
            return self.field(name, Polynomials(m.cell, k, m.r), is_scalar, part)

        def differentiable(name: str, k: int) -> Form:
            own, lifted = polynomial(name, k, not k, k), polynomial(f"d{name}", k + 1, not k, k + 2)
            return replace(own, derivative=lifted)

        for name in m.diagonal_stars:  # a component pairs with the one that spans the other axes
            matrix = getattr(self, name).matrix
            matrix[np.eye(len(matrix))[::-1] == 0] = 0
        self.A, self.v = differentiable("A", 1), differentiable("A*", 1)
        self.D, self.v_D = polynomial("D", m.n - 1), polynomial("test*", m.n - 1)
        self.E = self.epsilon_inverse(self.D)
        self.jump_energy = self.coefficient("jump_energy", 0, (1,))[0]
        if m.has_current:
            mean = self.field("dJ", Polynomials(m.cell, m.n, 0))
            self.J = replace(polynomial("J", m.n - 1), derivative=mean)
        if m.couplings.potential:
            self.phi, self.psi = differentiable("phi", 0), differentiable("phi*", 0)
            self.P = polynomial("P", m.n, is_scalar=True)
            self.pi = self.volume_inverse(self.P)
            self.scalar_jump_energy = self.coefficient("scalar_jump_energy", 0, (1,))[0]


symbols_of = functools.cache(BrokenSymbols)


class FacetSymbols(SymbolFactory):
    """Traces on a facet, from a cell and its neighbour. With k = 0, A and H mean φ and σ."""

    def __init__(self, method: Method, k: int) -> None:
        super().__init__(method, method.cell.facet)
        n = method.n

        def trace(name: str, degree: int) -> Form:
            return self.field(name, Polynomials(self.cell, degree, method.r), is_scalar=not k)

        self.A, self.A_neighbour = trace("own", k), trace("neighbour", k)
        self.H, self.H_share = trace("H", n - 1 - k), trace("share", n - 1 - k)
        self.penalty = self.hodge_star("penalty", k)
        self.outward = self.coefficient("outward", 0, (1,))[0]
