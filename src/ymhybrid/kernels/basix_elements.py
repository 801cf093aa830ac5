"""Our elements as Basix's, for DOLFINx's assembler."""

import functools
import math

import basix
import basix.ufl
import numpy as np

from ymhybrid.maths.elements import Element
from ymhybrid.maths.placeholders import Placeholder
from ymhybrid.maths.polynomials import Polynomials


@functools.cache
def _custom(element: Element | Polynomials) -> basix.ufl._ElementBase:
    cell, components, flat = (
        element.cell,
        element.components,
        element.basis.reshape(element.size, -1),
    )
    points, project = cell.projection(element.degree, 2 * element.degree)
    dual = np.linalg.pinv(flat).T.reshape(element.basis.shape)
    faces = [math.comb(cell.n + 1, d + 1) for d in range(cell.n)]
    x = [[np.zeros((0, cell.n))] * count for count in faces] + [[points]]
    M = [[np.zeros((0, components, 0, 1))] * count for count in faces]
    M.append([np.ascontiguousarray((dual @ project)[..., None])])
    return basix.ufl.custom_element(
        cell.cell_type,
        (components,) if components > 1 else (),
        np.ascontiguousarray(np.linalg.qr(flat.T)[0].T),
        x,
        M,
        0,
        basix.MapType.identity,
        basix.SobolevSpace.L2,
        True,
        -1,
        element.degree,
    )


def as_basix(field: Placeholder) -> basix.ufl._ElementBase:
    single = _custom(field.element)
    if field.element.components == 1:
        return basix.ufl.blocked_element(single, shape=(field.width,))
    return basix.ufl.mixed_element([single] * field.width)
