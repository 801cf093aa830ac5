"""Kernel programs: lists of small C steps, run in turn on a batch of cells while it is in cache."""

from __future__ import annotations

import functools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ymhybrid.kernels.codegen.pointwise import Pointwise
from ymhybrid.kernels.codegen.sparse_tables import SparseTable


@functools.cache
def source_of(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


@dataclass(frozen=True)
class Buffer:
    """A place that holds an array [row, component] for each cell of a batch.

    It is in the workspace, or else part of an operand: see `Program.in_place`.
    """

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


class Step(NamedTuple):
    """A call of a C function. With no `source`, it is one of its program's `formulas`."""

    source: str
    name: str
    arguments: list[int | np.ndarray]  # numbers, and tables that are passed by their address


class Program:
    """The steps for a batch of cells. It holds no mesh, and is compiled only when linked."""

    def __init__(self) -> None:
        self.size = 0
        # How many numbers each operand has for a cell, and whether it is stored in batches.
        self.operands: dict[str, tuple[int, bool]] = {}
        self.steps: list[Step] = []
        self._formulas: dict[str, str] = {}

    def buffer(self, rows: int, width: int) -> Buffer:
        buffer = Buffer(self.size, rows, width)
        # The gap avoids cache conflicts between buffers whose sizes are powers of two.
        self.size += buffer.size + 10
        return buffer

    def step(self, source: str, name: str, *arguments: int | Buffer | np.ndarray) -> None:
        def plain(argument: int | Buffer | np.ndarray) -> int | np.ndarray:
            if isinstance(argument, np.ndarray):
                return np.ascontiguousarray(argument)
            return argument.start if isinstance(argument, Buffer) else argument

        self.steps.append(Step(source, name, list(map(plain, arguments))))

    def _basic(self, name: str, *arguments: int | Buffer | np.ndarray) -> None:
        self.step(source_of("steps.c"), name, *arguments)

    def _slot(self, operand: str, size: int, is_batched: bool = False) -> int:
        self.operands[operand] = size, is_batched
        return 1 + list(self.operands).index(operand)  # after the run-time constants

    def in_place(self, operand: str, rows: int, width: int) -> Buffer:
        """Return the buffer of an operand that is stored in batches, and so needs no transposing.

        The operand's scale multiplies whatever a step adds to it.
        """
        return Buffer(self._slot(operand, rows * width, True) << 32, rows, width)

    def gather(self, operand: str, buffer: Buffer) -> Buffer:
        self._basic("gather", self._slot(operand, buffer.size), buffer, buffer.size)
        return buffer

    def gather_add(self, operand: str, buffer: Buffer) -> Buffer:
        self._basic("gather_add", self._slot(operand, buffer.size), buffer, buffer.size)
        return buffer

    def scatter(self, operand: str, buffer: Buffer) -> None:
        self._basic("scatter", self._slot(operand, buffer.size), buffer, buffer.size)

    def clear(self, buffer: Buffer) -> Buffer:
        self._basic("clear", buffer, buffer.size)
        return buffer

    def product(self, matrix: SparseTable, x: Buffer, y: Buffer, *, add: bool = False) -> Buffer:
        assert matrix.shape == (y.rows, x.rows) and x.width == y.width
        self._basic("product", x, y, x.width, add, len(matrix.panels), *matrix[1:])
        return y

    def turn(self, operand: str, traces: Buffer, sources: np.ndarray, signs: np.ndarray) -> None:
        """Reorient each facet's trace by a signed permutation, chosen by the operand's dofmap."""
        slot, spare = self._slot(operand, 0), self.buffer(sources.shape[1], traces.width)
        self._basic("turn", slot, traces, spare.rows, spare.width, spare, sources, signs)

    def pointwise(
        self,
        f: Pointwise,
        inputs: Sequence[Buffer],
        outputs: Sequence[Buffer],
        added: Collection[Buffer] = (),
    ) -> None:
        """Add a pointwise step, which adds to the outputs in `added` and overwrites the others.

        An input with a single row is the same at every point.
        """
        points = outputs[0].rows
        assert [out.width for out in outputs] == f.widths
        assert all(x.rows in (1, points) for x in inputs)
        strides = [x.width * (x.rows > 1) for x in inputs]
        name, source = f.code(strides, [y in added for y in outputs])
        self._formulas[name] = source
        self.step("", name, points, *inputs, *outputs)

    @property
    def formulas(self) -> str:
        """The source of the steps that were generated for this program."""
        text = "".join(self._formulas.values())
        return "#include <math.h>\n" * ("LANE(" in text) + text
