"""Evaluating forms over a rank's cells."""

import functools
import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import ufl

from ymhybrid.kernels.batched import BatchedKernel
from ymhybrid.kernels.compiler import CompilationError
from ymhybrid.kernels.fallback import DolfinxKernel
from ymhybrid.kernels.operands import Operand, operand_shape
from ymhybrid.maths.elements import Element
from ymhybrid.maths.symbols import Method, Symbols
from ymhybrid.runtime import checks

Statement = Callable[[Symbols], ufl.Form]

_symbols = functools.cache(Symbols)


@functools.cache
def _form(method: Method, statement: Statement) -> ufl.Form:
    return statement(_symbols(method))


@functools.cache
def _announce_fallback() -> None:
    warnings.warn(
        "The C compiler can't build ymhybrid's vector kernels, so DOLFINx's slower assembler "
        "runs the forms. Results are the same. For full speed, set CC to GCC or Clang.",
        stacklevel=2,
    )


def _kernel(comm: MPI.Comm, form: ufl.Form) -> BatchedKernel | DolfinxKernel:
    route = os.environ.get("YMHYBRID_KERNELS", "vector")
    checks.one_of("YMHYBRID_KERNELS", route, ("vector", "dolfinx"))
    if route == "vector":
        try:
            return BatchedKernel(comm, form)
        except CompilationError:
            kernel = DolfinxKernel(comm, form)
            if comm.rank == 0:
                _announce_fallback()
            return kernel
    return DolfinxKernel(comm, form)


class _Slot(NamedTuple):
    name: str
    element: Element | None
    dofs: int
    width: int


class Assembler:
    """Evaluates the statements in `forms` on the owned cells.

    Fields are passed by their names in `Symbols`. One of shape [row, a] is read through its
    element's dofmap, and one of shape [cell, dof, ...] is taken as it stands. The first use of a
    statement compiles it and is collective. Later ones don't communicate.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        method: Method,
        cells: int,
        constants: Mapping[str, np.ndarray],
        dofmaps: Mapping[Any, np.ndarray],
    ) -> None:
        self.comm, self.method, self.cells, self.constants = comm, method, cells, constants
        self._dofmaps = dofmaps
        self._compiled: dict[Statement, tuple[Callable[..., None] | None, list[_Slot]]] = {}

    def extended(self, dofmaps: Mapping[Any, np.ndarray], **constants: np.ndarray) -> "Assembler":
        """An assembler that also knows these elements and coefficients."""
        return Assembler(
            self.comm,
            self.method,
            self.cells,
            {**self.constants, **constants},
            {**self._dofmaps, **dofmaps},
        )

    def compile(self, statement: Statement) -> tuple[Callable[..., None] | None, list[_Slot]]:
        if statement not in self._compiled:
            s, form = _symbols(self.method), _form(self.method, statement)
            slots = [
                _Slot(s.names.get(f, "out"), s.elements.get(f), *operand_shape(f)[:2])
                for f in (*form.coefficients(), *form.arguments())
            ]
            # A bracket alone vanishes identically in an abelian algebra.
            self._compiled[statement] = (
                (_kernel(self.comm, form) if form.arguments() else None),
                slots,
            )
        return self._compiled[statement]

    def __call__(self, statement: Statement, out: np.ndarray, **fields: np.ndarray) -> np.ndarray:
        """Set `out` to the form's value, and return it."""
        summed = out.ndim == 2
        if summed or self.compile(statement)[0] is None:
            out.fill(0)
        return self._run(statement, out, 1.0, summed, fields)

    def add(
        self, statement: Statement, out: np.ndarray, scale: float, **fields: np.ndarray
    ) -> np.ndarray:
        """Add `scale` times the form's value to `out`, and return it."""
        return self._run(statement, out, scale, True, fields)

    def cell_matrices(
        self, statement: Statement, unknown: str, size: int, **fields: np.ndarray
    ) -> np.ndarray:
        """The matrices [cell, i, j] of a form that is linear, and alike for every component.

        Each component of the unknown carries another unit vector, so one kernel is enough.
        """
        dim = self.method.algebra.dim
        matrices = np.empty((self.cells, size, size))
        units, columns = np.empty((2, self.cells, size, dim))
        for first in range(0, size, dim):
            units[:] = np.eye(size, dim, -first)
            self(statement, columns, **fields, **{unknown: units})
            matrices[:, :, first : first + dim] = columns[:, :, : size - first]
        return matrices

    def _run(
        self,
        statement: Statement,
        out: np.ndarray,
        scale: float,
        add: bool,
        fields: dict[str, np.ndarray],
    ) -> np.ndarray:
        kernel, slots = self.compile(statement)
        if kernel is not None:
            arrays = {**self.constants, **fields, "out": out}
            kernel(self.cells, [self._operand(s, arrays[s.name]) for s in slots], scale, add)
        return out

    def _operand(self, slot: _Slot, array: np.ndarray) -> Operand:
        # Compiled code trusts these pointers.
        assert array.dtype == np.float64 and array.flags.c_contiguous, slot.name
        if array.ndim == 2:
            return array, self._dofmaps[slot.element]
        assert array.size == self.cells * slot.dofs * slot.width, slot.name
        return array, None
