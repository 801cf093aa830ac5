"""`Method`: the degrees, quadrature rules and other choices that compiled kernels depend on."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ymhybrid.maths import elements
from ymhybrid.maths.couplings import Couplings
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.elements import Element
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.reference import ReferenceCell, Rule


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """The key under which kernels are cached: problems with equal methods share them.

    A method holds no mesh, no data and no value of a coupling. Each family has a subclass.
    """

    couplings: Couplings
    cell: ReferenceCell
    r: int  # the degree of A
    has_current: bool = False
    expands: bool = False  # whether a scalar feels a scale factor
    quadrature_degree: int | None = None  # the degree of the force's rule, if the user gives one
    # The polynomial degrees of the Hodge stars in a cell: with ε, with μ, and with no material.
    epsilon_degree: int = 0
    mu_degree: int = 0
    metric_degree: int = 0

    suits_ffcx: ClassVar[bool] = False  # whether DOLFINx's assembler can evaluate its forms

    @property
    @abstractmethod
    def force_rule(self) -> Rule: ...

    @property
    @abstractmethod
    def mass_rule(self) -> Rule: ...

    @property
    @abstractmethod
    def scalar_mass_rule(self) -> int: ...

    @property
    @abstractmethod
    def D_degree(self) -> int: ...

    @property
    def n(self) -> int:
        return self.cell.n

    @property
    def is_collocated(self) -> bool:
        """Whether the dofs are values at the quadrature points, as they are on cubes."""
        return isinstance(self.cell, Cube)

    @property
    def gauss_element(self) -> Element | Polynomials:
        """The element of the multiplier λ in Gauss's law, chosen so that dλ lies in A's space."""
        if self.is_collocated:
            return Polynomials(self.cell, 0, self.r)
        return elements.nodal_lagrange(self.n, self.r + 1)

    def star_degree(self, name: str) -> int:
        degrees = {"epsilon": self.epsilon_degree, "mu": self.mu_degree}
        return degrees.get(name.removesuffix("_inverse"), self.metric_degree)
