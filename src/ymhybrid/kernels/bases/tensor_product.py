"""Applying a basis on quadrilaterals and hexahedra, one axis at a time."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ymhybrid.kernels.codegen.graph import Row
from ymhybrid.kernels.codegen.program import Buffer, Program
from ymhybrid.maths import cube

_SOURCE = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")


def _halves(matrix: np.ndarray) -> np.ndarray:
    """What a matrix's rows do to the even part of a line, and then to its odd part."""
    upper = (matrix.shape[1] + 1) // 2
    first, last = matrix[:, :upper], matrix[:, ::-1][:, :upper]
    return np.hstack([last + first, last - first]) / 2


@functools.cache
def _tables(r: int) -> dict[str, np.ndarray]:
    """Those of tensor_product.c, for values at the r + 1 Gauss points of [0, 1]."""
    x, weights = cube.gauss(r + 1)
    values = cube.polynomials(r, x)
    to_modes = values * weights
    low, high = cube.polynomials(r, np.array([0.0, 1.0])).T @ to_modes
    lift = np.column_stack([-low, high]) / weights[:, None]
    slope = cube.polynomials(r, x, 1).T @ to_modes
    return {
        "traces": _halves(high[None]),
        "slope": np.hstack([_halves(lift), _halves(slope)]),
        "trim": np.concatenate([to_modes[r], values[r]]),
    }


class Lines:
    """Adds steps along an axis to a program. Each takes one component of a field."""

    def __init__(self, program: Program, n: int, r: int) -> None:
        self._program, self._n, self._count, self._tables = program, n, r + 1, _tables(r)
        self._source = f"#define N {r + 1}\n{_SOURCE}"

    def _step(self, name: str, axis: int, table: np.ndarray, *buffers: Buffer) -> None:
        inner = self._count ** (self._n - 1 - axis) * buffers[0].width
        self._program.step(self._source, name, self._count**axis, inner, table, *buffers)

    def traces(self, axis: int, u: Buffer, low: Buffer, high: Buffer) -> None:
        self._step("traces", axis, self._tables["traces"], u, low, high)

    def slope(
        self,
        axis: int,
        factor: float,
        u: Buffer | None,
        ends: Sequence[Buffer],
        out: Buffer,
        add: bool,
    ) -> None:
        """The derivative of u, as if it jumped by `ends` outwards across the two facets."""
        name = "add_lift" if u is None else "add_slope" if add else "set_slope"
        self._step(name, axis, factor * self._tables["slope"], u or out, *ends, out)

    def trim(self, axis: int, u: Buffer) -> None:
        self._step("trim", axis, self._tables["trim"], u)


def evaluate(p: Program, rows: Sequence[Row], dofs: Buffer) -> list[Buffer]:
    """These rows of one field at the Gauss points, where its values are its dofs."""
    element = rows[0].field.element
    n, r, components = element.cell.n, element.degree, dofs.split(element.components)
    result, no_jump = [], None
    for row in rows:
        if not row.terms[0][1]:
            result.append(components[row.terms[0][0]])
            continue
        no_jump = no_jump or p.clear(p.buffer((r + 1) ** (n - 1), dofs.width))
        result.append(out := p.buffer(components[0].rows, dofs.width))
        for i, (component, (axis,), factor) in enumerate(row.terms):
            Lines(p, n, r).slope(axis, factor, components[component], [no_jump] * 2, out, i > 0)
    return result
