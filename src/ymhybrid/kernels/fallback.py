"""The same forms through DOLFINx's assembler, where vector kernels can't be compiled."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

from ymhybrid.kernels.compiler import scratch_folder
from ymhybrid.kernels.operands import FFCX_OPTIONS, Operand, operand_shape
from ymhybrid.maths.simplex import Simplex
from ymhybrid.runtime.parallel import together

_CELLS = 512  # per call of the assembler


class DolfinxKernel:
    """A linear form, assembled on a mesh of separate copies of the reference cell."""

    def __init__(self, comm: MPI.Comm, form: ufl.Form) -> None:
        with together(comm):
            domain = form.ufl_domain()
            n = domain.geometric_dimension
            nodes = np.arange(_CELLS * (n + 1)).reshape(_CELLS, n + 1)
            x = np.tile(Simplex(n).vertices, (_CELLS, 1))
            copies = mesh.create_mesh(MPI.COMM_SELF, nodes, domain.ufl_coordinate_element(), x)
            self._symbols = [*form.coefficients(), *form.arguments()]
            spaces = [fem.functionspace(copies, s.ufl_element()) for s in self._symbols]
            self._functions = [fem.Function(space) for space in spaces]
            self._form = fem.create_form(
                fem.compile_form(
                    MPI.COMM_SELF, form, FFCX_OPTIONS, {"cache_dir": scratch_folder()}
                ),
                spaces[-1:],
                copies,
                {},
                dict(zip(self._symbols[:-1], self._functions[:-1], strict=True)),
                {},
            )
            self._slots = list(map(self._positions, self._symbols, spaces))

    @staticmethod
    def _positions(symbol: ufl.core.expr.Expr, space: fem.FunctionSpace) -> np.ndarray:
        """Where DOLFINx keeps entry [cell, dof, component]."""
        dofs, width, mixed = operand_shape(symbol)
        if mixed:
            return space.dofmap.list.reshape(_CELLS, width, dofs).transpose(0, 2, 1)
        return space.dofmap.list[:, :, None] * width + np.arange(width)

    def __call__(self, cells: int, operands: list[Operand], scale: float, add: bool) -> None:
        *inputs, (out, out_dofmap) = operands
        for first in range(0, cells, _CELLS):
            chunk, count = slice(first, first + _CELLS), min(_CELLS, cells - first)
            for (values, dofmap), f, slots in zip(
                inputs, self._functions, self._slots, strict=False
            ):
                local = values[chunk] if dofmap is None else values[dofmap[chunk]]
                f.x.array[slots[:count]] = local.reshape(slots[:count].shape)
            vector = self._functions[-1].x.array
            vector[:] = 0
            fem.assemble_vector(vector, self._form)
            result = scale * vector[self._slots[-1][:count]]
            if out_dofmap is not None:
                np.add.at(out, out_dofmap[chunk], result)
            else:
                out[chunk] = result.reshape(out[chunk].shape) + (out[chunk] if add else 0)
