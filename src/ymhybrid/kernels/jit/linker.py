"""Linking a program's compiled steps into a kernel, and running that over the cells."""

from __future__ import annotations

import ctypes
import math
import struct
import threading
from collections.abc import Callable, Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

from mpi4py import MPI

import numpy as np

from ymhybrid.kernels.codegen.program import Program, source_of
from ymhybrid.kernels.jit import compiler, toolchain
from ymhybrid.runtime.machine import aligned_zeros
from ymhybrid.runtime.parallel import reduced, together

_OPERAND = struct.Struct("PPqqd")  # as in vector.h
_SCALAR = (*toolchain.PLAIN, "-DPORTABLE")
VECTOR_CHOICES = (*toolchain.CHOICES, _SCALAR)  # the flags to try on code that uses vector.h
_scratch = threading.local()
_linked: WeakKeyDictionary[Program, dict[ctypes.CDLL, np.ndarray]] = WeakKeyDictionary()


class Operand(NamedTuple):
    """A kernel's argument: values [cell, ...], or values [row, ...] with a dofmap [cell, dof].

    For `Program.in_place` they come from `Linker.in_batches`, in the order of the cells run on.
    """

    values: np.ndarray
    dofmap: np.ndarray | None = None
    scale: float = 1.0  # multiplies what is read or written
    add: bool = False  # whether a scatter adds to the values


class Linker:
    """Compiles programs into kernels that read these run-time `constants`. It is collective.

    It falls back on scalar C if the compiler has no vector extensions.
    """

    def __init__(self, comm: MPI.Comm, constants: np.ndarray) -> None:
        self._comm, self.constants = comm, constants
        steps = source_of("steps.c")
        self._basic, self._flags = compiler.best_library(
            comm, source_of("vector.h") + source_of("transposes.h") + steps, VECTOR_CHOICES
        )
        self._libraries = {steps: self._basic}
        self.has_vectors = self._flags != _SCALAR

    def _library(self, source: str) -> ctypes.CDLL:
        if source not in self._libraries:
            text = source_of("vector.h") + source
            library = compiler.library(self._comm, text, lambda: text, self._flags)
            with together(self._comm):
                _require_same_width(self._basic, library)
            self._libraries[source] = library
        return self._libraries[source]

    def __call__(self, program: Program) -> Kernel:
        linked = _linked.setdefault(program, {})  # keyed by `_basic`, which differs with CC
        # Ranks may have linked different programs, if they have been in different communicators.
        if reduced(self._comm, self._basic not in linked):
            formulas = program.formulas
            functions = [
                getattr(self._library(x.source or formulas), x.name) for x in program.steps
            ]
            linked[self._basic] = _calls(program, functions)
        return Kernel(program, linked[self._basic], self._basic, self.constants)

    def in_batches(self, cells: int, size: int) -> np.ndarray:
        """Return zeros [batch, entry, lane] for `size` numbers in each cell."""
        lanes = self._basic.lanes()
        shape = -(-cells // lanes), size, lanes
        return aligned_zeros(math.prod(shape)).reshape(shape)


def _calls(program: Program, functions: list) -> np.ndarray:
    """Return two addresses for each step: of its function, and of its arguments.

    The arguments are stored after these rows in one array, so the rows keep them alive.
    """
    given = (x for step in program.steps for x in step.arguments)
    numbers = [x.ctypes.data if isinstance(x, np.ndarray) else x for x in given]
    block = np.array([0] * 2 * len(functions) + numbers, np.int64)
    calls = block[: 2 * len(functions)].reshape(-1, 2)
    starts = np.cumsum([calls.size] + [len(step.arguments) for step in program.steps])[:-1]
    calls[:, 0] = [ctypes.c_size_t.from_buffer(function).value for function in functions]
    calls[:, 1] = block.ctypes.data + block.itemsize * starts
    return calls


def _require_same_width(first: ctypes.CDLL, second: ctypes.CDLL) -> None:
    """Refuse to link steps that would lay out their common workspace differently."""
    if first.vector_width() != second.vector_width():
        raise RuntimeError(
            f"The kernels {first._name} and {second._name} have vectors of {first.vector_width()} "
            f"and {second.vector_width()} numbers, so they can't be linked. Keep CC and the "
            "compiler's target the same throughout a run. If they were, delete these two files."
        )


def workspace(doubles: int) -> int:
    """Return the address of memory that a thread's kernels share, aligned to a cache line."""
    if getattr(_scratch, "size", -1) < doubles:
        _scratch.array, _scratch.size = aligned_zeros(doubles), doubles
        _scratch.address = _scratch.array.ctypes.data
    return _scratch.address


class Kernel:
    """A linked program. Calling it never communicates."""

    def __init__(
        self, program: Program, steps: np.ndarray, library: ctypes.CDLL, constants: np.ndarray
    ) -> None:
        self._constants, self._first = constants, _packed(Operand(constants), 1, False)
        self.program, self._steps, self._run = program, steps, library["run"]
        size, pointer = ctypes.c_int64, ctypes.c_void_p
        self._run.argtypes = [size, pointer, size, pointer, pointer, pointer]
        self._doubles, self._address = program.size * library.lanes(), steps.ctypes.data

    def bound(self, cells: int | np.ndarray, operands: Mapping[str, Operand]) -> Callable[[], None]:
        """Return a function that runs the kernel on these operands.

        `cells` is an array of the cells to run on, or a count n for the first n cells.
        """
        count, listed = (cells, None) if isinstance(cells, int) else (len(cells), cells.ctypes.data)
        if not count:
            return lambda: None
        sizes = self.program.operands.items()
        table = b"".join([self._first, *(_packed(operands[name], *x) for name, x in sizes)])
        arguments = count, listed, len(self._steps), self._address, table

        def run(_: object = (cells, operands)) -> None:  # keeps alive what the table points to
            self._run(*arguments, workspace(self._doubles))

        return run

    def __call__(self, cells: int | np.ndarray, operands: Mapping[str, Operand]) -> None:
        self.bound(cells, operands)()


def _packed(operand: Operand, size: int, is_batched: bool) -> bytes:
    values, dofmap, scale, add = operand
    dofs = 1 if dofmap is None else dofmap.shape[1]
    # Compiled code trusts these pointers.
    assert values.dtype == np.float64 and values.flags.c_contiguous
    if is_batched:
        dofs = values.shape[1]
        assert dofs == size
    else:
        assert values.size * dofs == size * len(values)
    assert dofmap is None or (dofmap.dtype == np.int32 and dofmap.flags.c_contiguous)
    rows = 0 if dofmap is None else dofmap.ctypes.data
    return _OPERAND.pack(values.ctypes.data, rows, dofs, add, scale)
