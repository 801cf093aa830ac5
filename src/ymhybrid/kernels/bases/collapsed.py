"""Sum factorisation on tetrahedra, in collapsed coordinates.

Quadrature rules of high degree are tensor grids in those coordinates. There, Legendre mode
(p, q, r) is a product a[p, i] b[p, q, j] c[p, q, r, k], as in Karniadakis and Sherwin's spectral
elements. So three small matrices replace one with an entry for every mode and point.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ymhybrid.kernels.bases import modal
from ymhybrid.kernels.codegen.from_ufl import Row
from ymhybrid.kernels.codegen.program import Buffer, Program
from ymhybrid.kernels.codegen.sparse_tables import SparseTable, sparse_table
from ymhybrid.maths.elements import Element
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.reference import ReferenceCell, Rule
from ymhybrid.maths.simplex import Simplex
from ymhybrid.maths.symbols import points_and_weights


def _common_direction(values: np.ndarray) -> np.ndarray:
    """Return the unit vector that spans the columns of an array of rank one."""
    columns = values.reshape(len(values), -1)
    column = columns[:, np.abs(columns).max(axis=0).argmax()]
    return column / np.linalg.norm(column)


@functools.cache
def _factors(cell: ReferenceCell, degree: int, rule: Rule) -> list[np.ndarray] | None:
    """Return the matrices modes → [p, q, k], [p, q] → [p, j] and p → i, or None off a grid."""
    points = points_and_weights(cell, rule)[0]
    m = round(len(points) ** (1 / 3))
    if cell != Simplex(3) or m < 6 or m**3 != len(points):
        return None
    values = cell.modes(degree, points).reshape(-1, m, m, m)
    triples = [t for t in itertools.product(range(degree + 1), repeat=3) if sum(t) <= degree]
    triples.sort(key=lambda t: (sum(t), t[0] + t[1], t[0]))  # as Basix does
    first = {t[:2]: mode for t, mode in zip(triples, values, strict=True) if not t[2]}
    a = [_common_direction(first[p, 0]) for p in range(degree + 1)]
    b = {pair: _common_direction(first[pair].swapaxes(0, 1)) for pair in sorted(first)}
    c = np.zeros((len(b), m, len(triples)))
    for index, ((p, q, _), mode) in enumerate(zip(triples, values, strict=True)):
        across = np.outer(a[p], b[p, q])[:, :, None]
        c[list(b).index((p, q)), :, index] = along = (across * mode).sum(axis=(0, 1))
        if np.abs(across * along - mode).max() > 1e-12 * np.abs(mode).max():
            return None
    blocks = [np.transpose([b[p, q] for q in range(degree + 1 - p)]) for p in range(degree + 1)]
    return [c.reshape(-1, len(triples)), block_diag(*blocks), np.transpose(a)]


def suits(element: Element | Polynomials, rule: Rule) -> bool:
    return _factors(element.cell, element.degree, rule) is not None


@functools.cache
def _stages(
    cell: ReferenceCell, degree: int, rule: Rule, transposed: bool, scale: float
) -> list[SparseTable]:
    factors = _factors(cell, degree, rule)
    assert factors is not None
    if not transposed:
        return list(map(sparse_table, factors))
    m = len(factors[2])
    weights = scale * points_and_weights(cell, rule)[1].reshape(m, m, m)
    along = weights[0, 0] / weights[0, 0, 0], weights[0, :, 0] / weights[0, 0, 0], weights[:, 0, 0]
    weighted = [f.T * np.resize(w, len(f)) for f, w in zip(factors, along, strict=True)]
    return list(map(sparse_table, weighted[::-1]))


@functools.cache
def _to_modes(element: Element | Polynomials, terms: tuple, transposed: bool) -> SparseTable:
    matrix = modal.modal_matrix(element, terms)
    return sparse_table(matrix.T if transposed else matrix)


class SumFactorisation:
    """Adds the three products from modes to point values, or back. Its calls share buffers."""

    def __init__(
        self,
        p: Program,
        element: Element | Polynomials,
        rule: Rule,
        width: int,
        transposed: bool,
        scale: float = 1,
    ) -> None:
        self._p = p
        self._stages = _stages(element.cell, element.degree, rule, transposed, scale)
        self.modes = p.buffer(element.cell.mode_count(element.degree), width)
        self._between: list[Buffer] = []

    def __call__(self, x: Buffer, y: Buffer, *, add: bool = False) -> None:
        for i, stage in enumerate(self._stages):
            rows, columns = stage.shape
            # Axes that are indexed by points at this stage are treated as extra components.
            width = x.size // columns
            if i == len(self._between) < 2:
                self._between.append(self._p.buffer(rows, width))
            out = Buffer([*self._between, y][i].start, rows, width)
            x = self._p.product(stage, Buffer(x.start, columns, width), out, add=add and i == 2)


def spare_rows(rows: Sequence[Row], rule: Rule) -> int:
    return 0


def evaluate(p: Program, rows: Sequence[Row], rule: Rule, dofs: Buffer) -> list[Buffer]:
    """Do as `modal.evaluate` does, by sum factorisation."""
    element = rows[0].field.element
    transform = SumFactorisation(p, element, rule, dofs.width, transposed=False)
    values = [p.buffer(len(points_and_weights(element.cell, rule)[1]), dofs.width) for _ in rows]
    for row, at_points in zip(rows, values, strict=True):
        transform(p.product(_to_modes(element, row.terms, False), dofs, transform.modes), at_points)
    return values


def integrate(
    p: Program, rows: Sequence[Row], rule: Rule, values: Buffer, load: Buffer, add: bool
) -> None:
    """Do as `modal.integrate` does, by sum factorisation."""
    element = rows[0].field.element
    transform = SumFactorisation(p, element, rule, load.width, transposed=True)
    for i, (row, at_points) in enumerate(zip(rows, values.split(len(rows)), strict=True)):
        transform(at_points, transform.modes)
        p.product(_to_modes(element, row.terms, True), transform.modes, load, add=add or i > 0)
