"""Sum factorisation on quadrilaterals and hexahedra, for a nodal basis at the Gauss points."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ymhybrid.kernels.codegen.from_ufl import Row
from ymhybrid.kernels.codegen.program import Buffer, Program
from ymhybrid.maths import cube

_SOURCE = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")


def _even_odd(matrix: np.ndarray) -> np.ndarray:
    """Return a matrix's action on the even part of a vector, beside that on its odd part."""
    upper = (matrix.shape[1] + 1) // 2
    first, last = matrix[:, :upper], matrix[:, ::-1][:, :upper]
    return np.hstack([last + first, last - first]) / 2


@functools.cache
def _tables(r: int) -> dict[str, np.ndarray]:
    """Return the coefficients of tensor_product.c, for the r + 1 Gauss points of [0, 1]."""
    x, weights = cube.gauss(r + 1)
    values = cube.polynomials(r, x)
    to_modes = values * weights
    low, high = cube.polynomials(r, np.array([0.0, 1.0])).T @ to_modes
    lift = np.column_stack([-low, high]) / weights[:, None]
    derivative = cube.polynomials(r, x, 1).T @ to_modes
    weak = derivative - lift @ np.array([low, high])
    traces, upper = _even_odd(high[None]), (r + 2) // 2
    return {
        "traces": traces,
        "derivative": np.hstack([_even_odd(lift), _even_odd(derivative)])[:upper],
        "weak": np.hstack([_even_odd(lift), _even_odd(weak)])[:upper],
        "trim": np.concatenate([to_modes[r], values[r]]),
    }


class AxisSteps:
    """Adds one-dimensional operators to a program, each on one component of a field."""

    def __init__(self, program: Program, n: int, r: int) -> None:
        self._program, self._n, self._count, self._tables = program, n, r + 1, _tables(r)
        self._source = f"#define N {r + 1}\n{_SOURCE}"

    def _step(
        self, name: str, axis: int, table: np.ndarray, u: Buffer, *rest: Buffer | int
    ) -> None:
        inner = self._count ** (self._n - 1 - axis) * u.width
        self._program.step(self._source, name, self._count**axis, inner, table, u, *rest)

    def traces(self, axis: int, u: Buffer, low: Buffer, high: Buffer) -> None:
        self._step("traces", axis, self._tables["traces"], u, low, high)

    def derivative(
        self,
        name: str,
        axis: int,
        factor: float,
        u: Buffer,
        ends: Sequence[Buffer],
        out: Buffer,
        is_weak: bool = True,
    ) -> None:
        """Add one of the steps that `differentiate` makes, times a factor.

        The weak derivative is integrated by parts, so it leaves out the lifting of u's own traces.
        """
        rows = factor * self._tables["weak" if is_weak else "derivative"]
        self._step(name, axis, np.append(rows, self._tables["traces"]), u, *ends, out)

    def multiply(
        self, axis: int, matrix: np.ndarray, u: Buffer, out: Buffer, add: bool = False
    ) -> Buffer:
        self._step("multiply", axis, matrix, u, out, add)
        return out

    def multiply_all(self, matrix: np.ndarray, u: Buffer) -> Buffer:
        """Multiply along each axis in turn, in place."""
        for axis in range(self._n):
            self.multiply(axis, matrix, u, u)
        return u

    def trim(self, axis: int, u: Buffer) -> None:
        self._step("trim", axis, self._tables["trim"], u)


def evaluate(p: Program, rows: Sequence[Row], dofs: Buffer) -> list[Buffer]:
    """Add steps that evaluate `rows` of one field at the Gauss points. Return their buffers."""
    element = rows[0].field.element
    n, r, components = element.cell.n, element.degree, dofs.split(element.components)
    result, no_jump, along = [], None, AxisSteps(p, n, r)
    for row in rows:
        if not row.terms[0][1]:
            result.append(components[row.terms[0][0]])
            continue
        no_jump = no_jump or p.clear(p.buffer((r + 1) ** (n - 1), dofs.width))
        result.append(out := p.buffer(components[0].rows, dofs.width))
        for i, (component, (axis,), factor) in enumerate(row.terms):
            name, u = "add_derivative" if i else "set_derivative", components[component]
            along.derivative(name, axis, factor, u, [no_jump] * 2, out, is_weak=False)
    return result
