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
    return {
        "traces": _even_odd(high[None]),
        "derivative": np.hstack([_even_odd(lift), _even_odd(derivative)]),
        "trim": np.concatenate([to_modes[r], values[r]]),
    }


class AxisSteps:
    """Adds one-dimensional operators to a program, each on one component of a field."""

    def __init__(self, program: Program, n: int, r: int) -> None:
        self._program, self._n, self._count, self._tables = program, n, r + 1, _tables(r)
        self._source = f"#define N {r + 1}\n{_SOURCE}"

    def _step(self, name: str, axis: int, table: np.ndarray, *buffers: Buffer) -> None:
        inner = self._count ** (self._n - 1 - axis) * buffers[0].width
        self._program.step(self._source, name, self._count**axis, inner, table, *buffers)

    def traces(self, axis: int, u: Buffer, low: Buffer, high: Buffer) -> None:
        self._step("traces", axis, self._tables["traces"], u, low, high)

    def derivative(
        self,
        axis: int,
        factor: float,
        u: Buffer | None,
        ends: Sequence[Buffer],
        out: Buffer,
        add: bool,
    ) -> None:
        """Differentiate u along an axis, and add the lifting of its outward jumps `ends`."""
        name = "add_lift" if u is None else "add_derivative" if add else "set_derivative"
        self._step(name, axis, factor * self._tables["derivative"], u or out, *ends, out)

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
            along.derivative(axis, factor, components[component], [no_jump] * 2, out, i > 0)
    return result
