"""Matrix-free assembly of linear forms, and of cell matrices, over a rank's cells."""

import copy
import functools
import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

from mpi4py import MPI

import numpy as np
import ufl

from ymhybrid.kernels.codegen.program import Program
from ymhybrid.kernels.ffcx_assembly import DolfinxKernel
from ymhybrid.kernels.jit.generated import kept
from ymhybrid.kernels.jit.linker import Kernel, Linker, Operand
from ymhybrid.kernels.linear_forms import program_of
from ymhybrid.kernels.regions import Region
from ymhybrid.maths.method import Method
from ymhybrid.maths.symbols import Placeholder, Symbols
from ymhybrid.runtime import checks, logs

Statement = Callable[[Any], ufl.Form]  # a form, as a function of a family's `Symbols`
SymbolsOf = Callable[[Any], Symbols]  # a family's `Symbols`, from its `Method`
Loads = np.ndarray | Mapping[str, np.ndarray]  # by the test function's name, if there are several


@kept
def _program(
    symbols_of: SymbolsOf, method: Method, statement: Statement
) -> tuple[Program, list[Placeholder]]:
    return program_of(statement(symbols_of(method)), method.cell)


@functools.cache
def _announce_fallback() -> None:
    logs.warn(
        "The C compiler can't build ymhybrid's vector kernels, so a slower assembler runs the "
        "forms. Results are the same. For full speed, set CC to GCC or Clang."
    )


class _Part(NamedTuple):
    kernel: Kernel | DolfinxKernel
    region: Region
    fields: list[Placeholder]


def _columns(
    part: _Part, unknown: str, size: int, cells: np.ndarray, count: int, known: dict[str, Operand]
) -> np.ndarray:
    """Return the matrices of `cells`, out of `count` in all, by applying a form to unit vectors."""
    (test,) = (f for f in part.fields if f.is_test)
    matrices, dim = np.empty((len(cells), size, size)), test.width
    units, columns = np.empty((2, count, size, dim))
    flat = {unknown: units, test.name: columns}
    operands = known | {name: Operand(a.reshape(count, size * dim)) for name, a in flat.items()}
    for first in range(0, size, dim):
        units[:] = np.eye(size, dim, -first)
        part.kernel(cells, operands)
        matrices[:, :, first : first + dim] = columns[cells, :, : size - first]
    return matrices


def _reference_matrices(
    part: _Part, unknown: str, size: int, known: list[Placeholder], operands: dict[str, Operand]
) -> tuple[np.ndarray, np.ndarray]:
    """Return weights [cell, entry] and reference matrices [entry, i, j], for constant Hodge stars.

    A cell's matrix is their contraction: the tensor representation of Kirby and Logg (2006).
    """
    cells, stars = part.region.cells, [f for f in known if f.name != "orientation"]
    entries = [operands[f.name].values[cells].reshape(len(cells), -1) for f in stars]
    weights = np.hstack(entries) * operands["orientation"].values[cells]
    count, ends = weights.shape[1], np.cumsum([star.shape[1] for star in entries])
    alone = {"orientation": Operand(np.ones((count, 1)))}
    for star, unit in zip(stars, np.hsplit(np.eye(count), ends[:-1]), strict=True):
        alone[star.name] = Operand(unit.copy())
    matrices = _columns(part, unknown, size, np.arange(count, dtype=np.int32), count, alone)
    return weights, matrices


class Assembler:
    """Assembles forms on the owned cells, without summing over ranks.

    Fields are passed by their names in `Symbols`. An array [row, a] is read through its element's
    dofmap, and an array [cell, dof, ...] directly. The first use of a `Statement` compiles it and
    is collective. Later uses don't communicate.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        symbols_of: SymbolsOf,
        regions: list[Region],
        constants: np.ndarray,
        orientation: np.ndarray,
        dofmaps: Mapping[Any, np.ndarray | None],
    ) -> None:
        route = os.environ.get("YMHYBRID_KERNELS", "vector")
        checks.one_of("YMHYBRID_KERNELS", route, ("vector", "dolfinx"))
        self.comm, self.cells, self.symbols_of = comm, len(orientation), symbols_of
        self.link, self.regions = Linker(comm, constants), regions
        if not self.link.has_vectors and comm.rank == 0:
            _announce_fallback()
        self._by_dolfinx = route == "dolfinx" and regions[0].method.suits_ffcx
        self._known = {"orientation": orientation[:, None, None].copy()}
        self._dofmaps = dofmaps
        self._parts: dict[Statement, list[_Part]] = {}

    def extended(self, dofmaps: Mapping[Any, np.ndarray | None], **known: np.ndarray) -> Self:
        """Return a copy of the assembler with further dofmaps and fixed coefficients."""
        other = copy.copy(self)
        other._dofmaps, other._known = {**self._dofmaps, **dofmaps}, self._known | known
        return other

    def _compiled(self, statement: Statement) -> list[_Part]:
        if statement not in self._parts:
            parts = []
            for region in self.regions:
                program, fields = _program(self.symbols_of, region.method, statement)
                kernel: Kernel | DolfinxKernel
                # FFCx can't take a form with no fields, such as a bracket in an abelian algebra.
                if self._by_dolfinx and fields:
                    form = statement(self.symbols_of(region.method))
                    kernel = DolfinxKernel(self.comm, form, self.link.constants)
                else:
                    kernel = self.link(program)
                parts.append(_Part(kernel, region, fields))
            self._parts[statement] = parts
        return self._parts[statement]

    def __call__[T: Loads](self, statement: Statement, out: T, **fields: np.ndarray) -> T:
        """Assemble a form into `out`, overwriting it, and return `out`."""
        arrays = [out] if isinstance(out, np.ndarray) else list(out.values())
        # A scatter through a dofmap must add, and a form with no fields writes nothing.
        add = arrays[0].ndim == 2 or not all(part.fields for part in self._compiled(statement))
        if add:
            for array in arrays:
                array.fill(0)
        return self._run(statement, out, 1.0, add, fields)

    def add[T: Loads](self, statement: Statement, out: T, scale: float, **fields: np.ndarray) -> T:
        """Add `scale` times the assembled form to `out`, and return `out`."""
        return self._run(statement, out, scale, True, fields)

    def cell_matrices(self, statement: Statement, unknown: str, size: int) -> np.ndarray:
        """Return the matrices [cell, i, j] of a form that is linear in the `unknown`.

        The form must treat all components alike and be linear in its Hodge stars, like a mass form.
        """
        matrices = np.empty((self.cells, size, size))
        for part in self._compiled(statement):
            cells = part.region.cells
            known = [f for f in part.fields if not f.is_test and f.name != unknown]
            operands = {f.name: self._input(f, part.region, {}) for f in known}
            if any(f.element.degree for f in known):
                matrices[cells] = _columns(part, unknown, size, cells, self.cells, operands)
            elif len(cells):
                weights, terms = _reference_matrices(part, unknown, size, known, operands)
                if len(cells) == self.cells:  # a copy would double the peak memory
                    return np.tensordot(weights, terms, 1)
                matrices[cells] = np.tensordot(weights, terms, 1)
        return matrices

    def _input(self, field: Placeholder, region: Region, fields: dict[str, np.ndarray]) -> Operand:
        array = fields.get(field.name, self._known.get(field.name))
        return region.star(field.name) if array is None else self.operand(field, array)

    def _run[T: Loads](
        self, statement: Statement, out: T, scale: float, add: bool, fields: dict[str, np.ndarray]
    ) -> T:
        for kernel, region, needed in self._compiled(statement):
            operands = {f.name: self._input(f, region, fields) for f in needed if not f.is_test}
            for field in needed:
                if field.is_test:
                    load = out if isinstance(out, np.ndarray) else out[field.name]
                    operands[field.name] = self.operand(field, load, scale, add)
            kernel(region.cells, operands)
        return out

    def operand(
        self, field: Placeholder, array: np.ndarray, scale: float = 1.0, add: bool = False
    ) -> Operand:
        """Return the kernel argument through which a field reads or writes an array."""
        dofmap = self._dofmaps[field.element] if array.ndim == 2 else None
        if dofmap is None:
            assert array.flags.c_contiguous, field.name
            array = array.reshape(self.cells, field.element.size * field.width)
        return Operand(array, dofmap, scale, add)
