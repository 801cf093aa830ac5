"""The choices that make one discretisation of the equations differ from another."""

from dataclasses import dataclass

from ymhybrid.maths import elements
from ymhybrid.maths.algebra import LieAlgebra
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.elements import Element
from ymhybrid.maths.higgs import Higgs
from ymhybrid.maths.reference import Grid, ReferenceCell, Rule


@dataclass(frozen=True)
class Method:
    """All that the compiled kernels depend on. The mesh and the data are not among it."""

    algebra: LieAlgebra
    cell: ReferenceCell
    r: int  # the degree of A
    family: str
    lumped: bool
    H_hat_degree: int
    epsilon_degree: int
    mu_degree: int
    has_current: bool
    quadrature_degree: int | None = None  # that of the force's rule, if the user gives one
    higgs: Higgs | None = None
    metric_degree: int = 0  # that of the scalar's Hodge stars, which no material is in

    @property
    def n(self) -> int:
        return self.cell.n

    @property
    def trimmed(self) -> bool:
        return self.family == "trimmed"

    @property
    def is_broken(self) -> bool:
        return self.family == "broken"

    @property
    def is_collocated(self) -> bool:
        """Whether the dofs are the values at the points of every rule."""
        return isinstance(self.cell, Cube)

    @property
    def force_rule(self) -> Rule:
        default = 2 * self.r + 1 if self.is_broken else 4 * self.r + self.mu_degree
        degree = default if self.quadrature_degree is None else self.quadrature_degree
        is_high = self.is_broken and self.n == 3 and not self.is_collocated and degree > 10
        return Grid(degree) if is_high else degree

    @property
    def mass_rule(self) -> int:
        return 2 * self.r + (1 if self.is_broken else self.epsilon_degree)

    @property
    def D_degree(self) -> int:
        return self.r + (0 if self.is_broken else self.epsilon_degree)

    def star_degree(self, name: str) -> int:
        degrees = {"epsilon": self.epsilon_degree, "mu": self.mu_degree}
        return degrees.get(name.removesuffix("_inverse"), self.metric_degree)

    @property
    def scalar_width(self) -> int:
        return self.higgs.generators.shape[1] if self.higgs else 0

    @property
    def phi_degree(self) -> int:
        """In a conforming family, dφ lies in A's space."""
        return self.r + (self.family == "full")

    @property
    def scalar_mass_rule(self) -> int:
        return 2 * self.phi_degree + (1 if self.is_broken else self.metric_degree)

    # The conforming families' elements.

    @property
    def A(self) -> Element:
        return elements.standard(self.n, 1, self.r, self.trimmed)

    @property
    def phi(self) -> Element:
        return elements.standard(self.n, 0, self.phi_degree)

    @property
    def H_hat(self) -> elements.Multiplier:
        return elements.multiplier(self.n, self.r, self.trimmed, self.H_hat_degree)

    @property
    def flux(self) -> Element:
        """Where J and the initial D̂ are interpolated. Its inner dofs are moments up to degree r."""
        return elements.standard(self.n, self.n - 1, self.r + 2, True)

    @property
    def facet_modes(self) -> Element:
        return elements.facet_modes(self.n, self.r)

    @property
    def D_hat_degree(self) -> int:
        """That of [A ∧ Ĥ]."""
        return self.r + self.H_hat_degree
