"""Lagrange elements on simplices with warped Lobatto nodes, for the multiplier λ of Gauss's law."""

import functools
import math

import basix
import numpy as np

from ymhybrid.maths.elements import Element
from ymhybrid.maths.simplex import Simplex


@functools.cache
def nodes(n: int, degree: int) -> np.ndarray:
    """Return the nodes [node, axis], ordered by face. On edges they are Gauss–Lobatto points."""
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, Simplex(n).cell_type, degree, variant).points


@functools.cache
def nodal(n: int, degree: int) -> Element:
    """Return the element whose dofs are point values, which suit a diagonal smoother."""
    basis = np.linalg.inv(Simplex(n).modes(degree, nodes(n, degree)))[:, None]
    counts = tuple(math.comb(degree - 1, d) for d in range(n + 1))
    return Element(n, 0, degree, basis, counts)
