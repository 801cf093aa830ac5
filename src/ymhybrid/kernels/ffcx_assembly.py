"""Assembly through FFCx and DOLFINx (YMHYBRID_KERNELS=dolfinx), as a slow check on our kernels."""

import functools
import math
from collections.abc import Mapping

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

from ymhybrid.kernels.jit.compiler import dolfinx_jit
from ymhybrid.kernels.jit.linker import Operand
from ymhybrid.maths.elements import Element
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.maths.symbols import Placeholder, points_and_weights
from ymhybrid.runtime.parallel import together

# By default FFCx rounds table entries within 1e-6 of 0 or ±1, which would spoil conservation.
FFCX_OPTIONS = {"table_rtol": 1e-15, "table_atol": 2e-14, "scalar_type": "float64"}
_CELLS = 512  # per call of the assembler


@functools.cache
def _custom(element: Element | Polynomials) -> ufl.AbstractFiniteElement:
    """Return one of our elements as a discontinuous Basix element."""
    cell, components = element.cell, element.components
    flat = element.basis.reshape(element.size, -1)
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


def _as_basix(field: Placeholder) -> ufl.AbstractFiniteElement:
    single = _custom(field.element)
    if field.element.components == 1:
        return basix.ufl.blocked_element(single, shape=(field.width,))
    return basix.ufl.mixed_element([single] * field.width)


def _with_points(integral: ufl.classes.Integral, cell: ReferenceCell) -> ufl.classes.Integral:
    points, weights = points_and_weights(cell, integral.metadata()["rule"])
    rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
    return integral.reconstruct(metadata=rule)


def _positions(field: Placeholder, space: fem.FunctionSpace) -> np.ndarray:
    """Return the index in DOLFINx's array of each entry [cell, dof, a]."""
    if space.ufl_element().is_mixed:
        return space.dofmap.list.reshape(_CELLS, field.width, -1).transpose(0, 2, 1)
    return space.dofmap.list[:, :, None] * field.width + np.arange(field.width)


class DolfinxKernel:
    """A linear form, assembled on a mesh of separate copies of the reference cell."""

    def __init__(self, comm: MPI.Comm, form: ufl.Form, constants: np.ndarray) -> None:
        with together(comm), dolfinx_jit() as jit_options:
            domain, cell = form.ufl_domain(), form.arguments()[0].ufl_element().element.cell
            x = np.tile(cell.vertices, (_CELLS, 1))
            nodes = np.arange(len(x)).reshape(_CELLS, -1)
            copies = mesh.create_mesh(MPI.COMM_SELF, nodes, domain.ufl_coordinate_element(), x)
            self._fields: dict[Placeholder, tuple[fem.Function, np.ndarray]] = {}
            real = {symbol: fem.Constant(copies, constants) for symbol in form.constants()}
            for symbol in (*form.coefficients(), *form.arguments()):
                field = symbol.ufl_element()
                space = fem.functionspace(copies, _as_basix(field))
                self._fields[field] = (function := fem.Function(space)), _positions(field, space)
                real[symbol] = ufl.TestFunction(space) if field.is_test else function
            integrals = [_with_points(integral, cell) for integral in form.integrals()]
            self._forms = {}
            for test in form.arguments():
                others = {v: ufl.zero(*v.ufl_shape) for v in form.arguments() if v is not test}
                part = ufl.replace(ufl.Form(integrals), real | others).integrals()
                self._forms[test.ufl_element()] = fem.form(
                    ufl.Form([i.reconstruct(domain=copies.ufl_domain()) for i in part]),
                    form_compiler_options=FFCX_OPTIONS,
                    jit_options=jit_options,
                )

    def __call__(self, cells: np.ndarray, operands: Mapping[str, Operand]) -> None:
        for chunk in np.array_split(cells, math.ceil(len(cells) / _CELLS)) if len(cells) else ():
            for field, (function, positions) in self._fields.items():
                if not field.is_test and field.name in operands:
                    values, dofmap, *_ = operands[field.name]
                    local = values[chunk if dofmap is None else dofmap[chunk]]
                    slots = positions[: len(chunk)]
                    function.x.array[slots] = local.reshape(slots.shape)
            for field, form in self._forms.items():
                out, dofmap, scale, add = operands[field.name]
                result = fem.assemble_vector(form).array[self._fields[field][1][: len(chunk)]]
                if dofmap is not None:
                    np.add.at(out, dofmap[chunk], scale * result)
                else:
                    out[chunk] = scale * result.reshape(len(chunk), -1) + (out[chunk] if add else 0)
