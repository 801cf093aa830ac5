"""The conforming families' elements, quadrature rules and UFL symbols."""

import functools
from dataclasses import dataclass

from ymhybrid.maths import elements
from ymhybrid.maths.calculus import Form
from ymhybrid.maths.elements import Element
from ymhybrid.maths.method import Method
from ymhybrid.maths.reference import Rule
from ymhybrid.maths.symbols import Symbols


@dataclass(frozen=True, kw_only=True)
class ConformingMethod(Method):
    H_hat_degree: int
    trimmed: bool = False  # whether A's Nédélec element is of the first kind, not the second
    lumped: bool = False

    suits_ffcx = True

    @property
    def force_rule(self) -> Rule:
        return self.quadrature_degree or 4 * self.r + self.mu_degree

    @property
    def mass_rule(self) -> Rule:
        return "vertices" if self.lumped else 2 * self.r + self.epsilon_degree

    @property
    def scalar_mass_rule(self) -> int:
        return 2 * self.phi.degree + self.metric_degree

    @property
    def D_degree(self) -> int:
        return self.r + self.epsilon_degree

    @property
    def D_hat_degree(self) -> int:
        """The degree of [A ∧ Ĥ]."""
        return self.r + self.H_hat_degree

    @property
    def A(self) -> Element:
        return elements.standard(self.n, 1, self.r, self.trimmed)

    @property
    def phi(self) -> Element:
        """The Lagrange element for which dφ lies in A's space."""
        return elements.standard(self.n, 0, self.r + (not self.trimmed))

    @property
    def gauss_element(self) -> Element:
        return elements.nodal_lagrange(self.n, self.r + (not self.trimmed))

    @property
    def H_hat(self) -> elements.Multiplier:
        return elements.multiplier(self.n, self.r, self.trimmed, self.H_hat_degree)

    @property
    def flux(self) -> Element:
        """The Raviart–Thomas element of J and the initial D̂, with inner moments up to degree r."""
        return elements.standard(self.n, self.n - 1, self.r + 2, True)


class ConformingSymbols(Symbols):
    """The unknowns are A and E, and φ and π."""

    method: ConformingMethod

    def __init__(self, method: ConformingMethod) -> None:
        super().__init__(m := method)
        self.A, self.E, self.E_dot, self.v = (self.field(x, m.A) for x in ("A", "E", "E_dot", "A*"))
        self.D, self.v_D = self.epsilon(self.E), self.epsilon(self.v)
        self.J = self.J_total = self.field("J", m.flux) if m.has_current else self.J
        modes = self.coefficient("D_hat", m.D_hat_degree, self.J.values.shape)
        self.D_hat = self.form(m.n - 1, modes)
        if m.couplings.potential:
            self.phi, self.pi, self.pi_dot, self.psi = (
                self.field(x, m.phi, is_scalar=True, part=1)
                for x in ("phi", "pi", "pi_dot", "phi*")
            )
            self.P, self.J_total = self.volume(self.pi), self.J + self.field("J_scalar", m.flux)
        self.star_H = self.hodge_star("star_H", m.n - 2)
        self.star_D = self.hodge_star("star_D", m.n - 1)
        material = max(m.mu_degree, m.epsilon_degree)
        self.dx_normal = self.dx(m.D_hat_degree + max(m.D_hat_degree, m.r + material))

    # Ĥ's elements take long to build, and only hybrid="fields" needs them.

    @functools.cached_property
    def H_moments(self) -> Form:  # type: ignore[override]
        return self.field("H_moments", self.method.H_hat.moments)

    @functools.cached_property
    def H_free(self) -> Form:  # type: ignore[override]
        return self.field("H_free", self.method.H_hat.free)

    @functools.cached_property
    def w(self) -> Form:  # type: ignore[override]
        return self.field("test*", self.method.H_hat.free)


symbols_of = functools.cache(ConformingSymbols)
