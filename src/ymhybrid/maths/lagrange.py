"""Lagrange elements with well-spread nodes, for the multiplier λ of Gauss's law."""

import functools
import math

import basix
import numpy as np

from ymhybrid.maths.calculus import Form
from ymhybrid.maths.elements import Element
from ymhybrid.maths.method import Method
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.simplex import Simplex
from ymhybrid.maths.symbols import Symbols


@functools.cache
def nodes(n: int, degree: int) -> np.ndarray:
    """Points [node, axis] of the simplex, ordered by face. On edges they are Lobatto's."""
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, Simplex(n).cell_type, degree, variant).points


@functools.cache
def nodal(n: int, degree: int) -> Element:
    """Its dofs are values, which a diagonal smoother needs, and not moments."""
    basis = np.linalg.inv(Simplex(n).modes(degree, nodes(n, degree)))[:, None]
    counts = tuple(math.comb(degree - 1, d) for d in range(n + 1))
    return Element(n, 0, degree, basis, counts)


def element_of(method: Method) -> Element | Polynomials:
    """That of the λ for which dλ lies in A's space. A cube's forms take it at Gauss's points."""
    if method.is_collocated:
        return Polynomials(method.cell, 0, method.r)
    return nodal(method.n, method.r + (not method.trimmed))


def trial(s: Symbols) -> Form:
    """λ, which is passed by the name "multiplier"."""
    return s._field("multiplier", element_of(s.method))


def test(s: Symbols) -> Form:
    return s.test(element_of(s.method))
