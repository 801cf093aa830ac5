"""Our elements as UFL sees them: discontinuous, and with no Piola map."""

import functools
import hashlib
import math

import basix
import basix.ufl
import numpy as np
import ufl

from ymhybrid.maths.elements import Element
from ymhybrid.maths.simplex import Simplex


class _Custom(basix.ufl._BasixElement):
    """Named by a hash of its basis. Basix would print every matrix entry, which takes seconds."""

    def __init__(self, element: basix.finite_element.FiniteElement, basis: np.ndarray) -> None:
        name = f"ymhybrid element {basis.shape} {hashlib.sha1(basis.tobytes()).hexdigest()}"
        shape, cell = tuple(element.value_shape), element.cell_type.name
        base = basix.ufl._ElementBase
        base.__init__(self, name, cell, shape, element.degree, ufl.identity_pullback)
        self._element, self._is_custom = element, True


@functools.cache
def as_ufl(element: Element) -> basix.ufl._ElementBase:
    n, components = element.n, element.basis.shape[1]
    points, project = Simplex(n).projection(element.degree, 2 * element.degree)
    faces = [math.comb(n + 1, d + 1) for d in range(n)]
    x = [[np.zeros((0, n))] * count for count in faces] + [[points]]
    M = [[np.zeros((0, components, 0, 1))] * count for count in faces]
    M.append([np.ascontiguousarray((element.dual @ project)[..., None])])
    span = np.linalg.qr(element.basis.reshape(element.size, -1).T)[0].T
    custom = basix.create_custom_element(
        Simplex(n).cell_type,
        (components,) if components > 1 else (),
        np.ascontiguousarray(span),
        x,
        M,
        0,
        basix.MapType.identity,
        basix.SobolevSpace.L2,
        True,
        -1,
        element.degree,
        basix.PolysetType.standard,
    )
    return _Custom(custom, element.basis)


@functools.cache
def modal(n: int, degree: int) -> basix.ufl._ElementBase:
    """Scalar polynomials whose dofs are their Legendre modes."""
    size = Simplex(n).mode_count(degree)
    return as_ufl(Element(n, 0, degree, np.eye(size)[:, None], (0,) * n + (size,)))
