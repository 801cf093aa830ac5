"""Programs: lists of small compiled steps, which a batch of cells passes through in cache."""

from __future__ import annotations

import ctypes
import functools
import struct
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ymhybrid.kernels import compiler
from ymhybrid.kernels.panels import Panels
from ymhybrid.kernels.pointwise import Pointwise

_OPERAND = struct.Struct("PPqqd")  # as in vector.h
_scratch = threading.local()


@functools.cache
def source_of(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


@dataclass(frozen=True)
class Buffer:
    """A place in the workspace for an array [row, component] of each cell of a batch."""

    start: int
    rows: int
    width: int

    @property
    def size(self) -> int:
        return self.rows * self.width

    def part(self, first: int, rows: int) -> Buffer:
        return Buffer(self.start + first * self.width, rows, self.width)

    def split(self, count: int) -> list[Buffer]:
        rows = self.rows // count
        return [self.part(i * rows, rows) for i in range(count)]


class Operand(NamedTuple):
    """Values [cell, ...], or values [row, ...] with the dofmap [cell, dof] into their rows."""

    values: np.ndarray
    dofmap: np.ndarray | None = None
    scale: float = 1.0  # of what is read or written
    add: bool = False  # whether a scatter adds to the values


class Program:
    """The steps for one batch. It depends on no mesh, and compiles nothing until it is linked."""

    def __init__(self) -> None:
        self.size = 0
        self.operands: dict[str, int] = {}  # the numbers that each has for a cell
        self.steps: list[tuple[str, str, np.ndarray]] = []  # source, function, arguments
        self._formulas: dict[str, str] = {}
        self._tables: list[np.ndarray] = []

    def buffer(self, rows: int, width: int) -> Buffer:
        buffer = Buffer(self.size, rows, width)
        # The gap keeps buffers of a round size from meeting in the same sets of the cache.
        self.size += buffer.size + 10
        return buffer

    def step(self, source: str, name: str, *arguments: int | Buffer | np.ndarray) -> None:
        def number(argument: int | Buffer | np.ndarray) -> int:
            if isinstance(argument, np.ndarray):
                self._tables.append(np.ascontiguousarray(argument))
                return self._tables[-1].ctypes.data
            return argument.start if isinstance(argument, Buffer) else argument

        self.steps.append((source, name, np.array(list(map(number, arguments)), np.int64)))

    def _basic(self, name: str, *arguments: int | Buffer | np.ndarray) -> None:
        self.step(source_of("steps.c"), name, *arguments)

    def _slot(self, operand: str, size: int) -> int:
        self.operands[operand] = size
        return list(self.operands).index(operand)

    def gather(self, operand: str, buffer: Buffer) -> Buffer:
        self._basic("gather", self._slot(operand, buffer.size), buffer, buffer.size)
        return buffer

    def scatter(self, operand: str, buffer: Buffer) -> None:
        self._basic("scatter", self._slot(operand, buffer.size), buffer, buffer.size)

    def accumulate(self, operand: str, buffer: Buffer) -> None:
        """Add the buffer to the operand, and leave the sum in both."""
        self._basic("accumulate", self._slot(operand, buffer.size), buffer, buffer.size)

    def clear(self, buffer: Buffer) -> Buffer:
        self._basic("clear", buffer, buffer.size)
        return buffer

    def product(self, matrix: Panels, x: Buffer, y: Buffer, *, add: bool = False) -> Buffer:
        assert matrix.shape == (y.rows, x.rows) and x.width == y.width
        self._basic("product", x, y, x.width, add, len(matrix.panels), *matrix[1:])
        return y

    def turn(self, operand: str, traces: Buffer, sources: np.ndarray, signs: np.ndarray) -> None:
        """Permute each facet's rows, by the row of `sources` that the operand's dofmap names."""
        rows, spare = sources.shape[1], self.buffer(sources.shape[1], traces.width)
        self._basic(
            "turn", self._slot(operand, 0), traces, rows, traces.width, spare, sources, signs
        )

    def pointwise(self, f: Pointwise, inputs: Sequence[Buffer], outputs: Sequence[Buffer]) -> None:
        """An input of one row is the same at every point."""
        points = outputs[0].rows
        assert [out.width for out in outputs] == f.widths
        assert all(x.rows in (1, points) for x in inputs)
        name, source = f.code([x.width * (x.rows > 1) for x in inputs])
        self._formulas[name] = source
        self.step("", name, points, *inputs, *outputs)

    @property
    def formulas(self) -> str:
        """The source of the steps that have none of their own."""
        text = "".join(self._formulas.values())
        return "#include <math.h>\n" * ("LANE(" in text) + text


class Linker:
    """Compiles programs, in plain C if the compiler has no vectors. It is collective."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._flags: Sequence[str] = compiler.NATIVE
        self._libraries: dict[str, ctypes.CDLL] = {}
        try:
            self._basic = self._library(source_of("steps.c"))
        except compiler.CompilationError:
            self._flags = (*compiler.PORTABLE, "-DPORTABLE")
            self._basic = self._library(source_of("steps.c"))
        self.has_vectors = self._flags == compiler.NATIVE

    def _library(self, source: str) -> ctypes.CDLL:
        if source not in self._libraries:
            text = source_of("vector.h") + source
            self._libraries[source] = compiler.library(self._comm, text, lambda: text, self._flags)
        return self._libraries[source]

    def __call__(self, program: Program) -> Kernel:
        steps, formulas = np.zeros((len(program.steps), 2), np.int64), program.formulas
        for step, (source, name, arguments) in zip(steps, program.steps, strict=True):
            function = getattr(self._library(source or formulas), name)
            step[:] = ctypes.cast(function, ctypes.c_void_p).value or 0, arguments.ctypes.data
        return Kernel(program, steps, self._basic)


def _workspace(doubles: int) -> int:
    """Memory that all programs of a thread share, aligned to a cache line."""
    if getattr(_scratch, "size", -1) < doubles:
        _scratch.array, _scratch.size = np.zeros(doubles + 8), doubles
        _scratch.address = -(-_scratch.array.ctypes.data // 64) * 64
    return _scratch.address


class Kernel:
    """A linked program. Calling it never communicates."""

    def __init__(self, program: Program, steps: np.ndarray, library: ctypes.CDLL) -> None:
        self._program, self._steps, self._run = program, steps, library["run"]
        size, pointer = ctypes.c_int64, ctypes.c_void_p
        self._run.argtypes = [size, pointer, size, pointer, pointer, pointer]
        self._doubles, self._address = program.size * library.lanes(), steps.ctypes.data

    def __call__(self, cells: int | np.ndarray, operands: Mapping[str, Operand]) -> None:
        """Run on the cells of a list, or on the first so many."""
        count, listed = (cells, None) if isinstance(cells, int) else (len(cells), cells.ctypes.data)
        if count:
            table = b"".join(_packed(operands[n], s) for n, s in self._program.operands.items())
            work = _workspace(self._doubles)
            self._run(count, listed, len(self._steps), self._address, table, work)


def _packed(operand: Operand, size: int) -> bytes:
    values, dofmap, scale, add = operand
    dofs = 1 if dofmap is None else dofmap.shape[1]
    # Compiled code trusts these pointers.
    assert values.dtype == np.float64 and values.flags.c_contiguous
    assert values.size * dofs == size * len(values)
    assert dofmap is None or (dofmap.dtype == np.int32 and dofmap.flags.c_contiguous)
    rows = 0 if dofmap is None else dofmap.ctypes.data
    return _OPERAND.pack(values.ctypes.data, rows, dofs, add, scale)
