"""The same forms through FFCx and DOLFINx's assembler: slow, but a check on our own kernels."""

import math
from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

from ymhybrid.kernels.basix_elements import as_basix
from ymhybrid.kernels.jit.compiler import dolfinx_jit
from ymhybrid.kernels.jit.linker import Operand
from ymhybrid.maths.placeholders import Placeholder
from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.maths.symbols import points_and_weights, rule_of
from ymhybrid.runtime.parallel import together

# By default FFCx rounds table entries within 1e-6 of 0 or ±1, which would spoil conservation.
FFCX_OPTIONS = {"table_rtol": 1e-15, "table_atol": 2e-14, "scalar_type": "float64"}
_CELLS = 512  # per call of the assembler


def _with_points(integral: ufl.classes.Integral, cell: ReferenceCell) -> ufl.classes.Integral:
    points, weights = points_and_weights(cell, rule_of(integral))
    rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
    return integral.reconstruct(metadata=rule)


def _positions(field: Placeholder, space: fem.FunctionSpace) -> np.ndarray:
    """Where DOLFINx keeps entry [cell, dof, a]."""
    if space.ufl_element().is_mixed:
        return space.dofmap.list.reshape(_CELLS, field.width, -1).transpose(0, 2, 1)
    return space.dofmap.list[:, :, None] * field.width + np.arange(field.width)


class DolfinxKernel:
    """A linear form, assembled on a mesh of separate copies of the reference cell."""

    def __init__(self, comm: MPI.Comm, form: ufl.Form) -> None:
        with together(comm), dolfinx_jit() as jit_options:
            domain, cell = form.ufl_domain(), form.arguments()[0].ufl_element().element.cell
            x = np.tile(cell.vertices, (_CELLS, 1))
            nodes = np.arange(len(x)).reshape(_CELLS, -1)
            copies = mesh.create_mesh(MPI.COMM_SELF, nodes, domain.ufl_coordinate_element(), x)
            self._fields: dict[Placeholder, tuple[fem.Function, np.ndarray]] = {}
            real = {}
            for symbol in (*form.coefficients(), *form.arguments()):
                field = symbol.ufl_element()
                space = fem.functionspace(copies, as_basix(field))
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
