"""A placeholder UFL element for each named field: discontinuous, and with no Piola map."""

from dataclasses import dataclass

import ufl

from ymhybrid.maths.elements import Element
from ymhybrid.maths.polynomials import Polynomials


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
        return ufl.Cell(self.element.cell.cell_type.name)

    @property
    def reference_value_shape(self) -> tuple[int, ...]:
        return (self.width * self.element.components,)
