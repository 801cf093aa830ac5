"""Evaluation and integration of fields on simplices, by sparse matrices in the Legendre modes.

A `Row` is one scalar that a form needs of a field, such as a component of dA.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import basix
import numpy as np
from scipy.linalg import block_diag

from ymhybrid.kernels.codegen.from_ufl import Row
from ymhybrid.kernels.codegen.program import Buffer, Program
from ymhybrid.kernels.codegen.sparse_tables import SparseTable, drop_round_off, sparse_table
from ymhybrid.maths.elements import Element
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.reference import ReferenceCell, Rule
from ymhybrid.maths.symbols import points_and_weights


@functools.cache
def derivatives(cell: ReferenceCell, degree: int) -> np.ndarray:
    """Return the matrices [axis, mode, mode] of the partial derivatives."""
    points, project = cell.projection(degree, 2 * degree)
    tabulate = basix.polynomials.tabulate_polynomial_set
    gradients = tabulate(cell.cell_type, basix.PolysetType.standard, degree, 1, points)[1:]
    return drop_round_off(project @ gradients.transpose(0, 2, 1) * math.sqrt(cell.volume))


def modal_matrix(element: Element | Polynomials, terms: tuple) -> np.ndarray:
    """Return the matrix from an element's dofs to the Legendre modes of the `Row.terms`."""
    matrix = np.zeros((element.cell.mode_count(element.degree), element.size))
    for component, axes, factor in terms:
        partials = [derivatives(element.cell, element.degree)[axis] for axis in axes]
        matrix += functools.reduce(np.matmul, [*partials, factor * element.basis[:, component].T])
    return drop_round_off(matrix)


class _Table(NamedTuple):
    """Two stages: dofs to the modes of some `Row`s, then dofs and modes to all point values."""

    first: SparseTable | None
    second: SparseTable
    modes: int


@functools.cache
def _table(element: Element | Polynomials, rows: tuple, rule: Rule, transposed: bool) -> _Table:
    points, weights = points_and_weights(element.cell, rule)
    values = drop_round_off(element.cell.modes(element.degree, points).T)
    to_modes, from_dofs, from_modes = [], [], []
    for terms in rows:
        modes = modal_matrix(element, terms)
        used = modes.any(axis=1)
        direct = len(points) * modes.any(axis=0).sum()
        # Going through the modes is cheaper only if they are far fewer than the dofs.
        used &= np.count_nonzero(modes) + (len(points) + 4) * used.sum() < 0.8 * direct
        to_modes.append(modes[used])
        from_modes.append(values[:, used])
        from_dofs.append(drop_round_off(values @ modes) * (not used.any()))
    first, count = np.vstack(to_modes), sum(map(len, to_modes))
    second = np.hstack([np.vstack(from_dofs), block_diag(*from_modes)])
    if transposed:
        first, second = first.T, second.T * np.tile(weights, len(rows))
    return _Table(sparse_table(first) if count else None, sparse_table(second), count)


def _table_for(rows: Sequence[Row], rule: Rule, transposed: bool) -> _Table:
    return _table(rows[0].field.element, tuple(row.terms for row in rows), rule, transposed)


def spare_rows(rows: Sequence[Row], rule: Rule) -> int:
    """Return how many buffer rows after a field's dofs must be free, to hold its modes."""
    return _table_for(rows, rule, rows[0].field.is_test).modes


def evaluate(p: Program, rows: Sequence[Row], rule: Rule, dofs: Buffer) -> list[Buffer]:
    """Add steps that evaluate `rows` of one field at quadrature points. Return their buffers."""
    first, second, modes = _table_for(rows, rule, False)
    if first:
        p.product(first, dofs, dofs.part(dofs.rows, modes))
    values = p.buffer(second.shape[0], dofs.width)
    return p.product(second, dofs.part(0, dofs.rows + modes), values).split(len(rows))


def integrate(
    p: Program, rows: Sequence[Row], rule: Rule, values: Buffer, load: Buffer, add: bool
) -> None:
    """Add steps that integrate `values` against the test functions' `rows`, into `load`."""
    first, second, modes = _table_for(rows, rule, True)
    if add and modes:
        p.clear(load.part(load.rows, modes))
    p.product(second, values, load.part(0, load.rows + modes), add=add)
    if first:
        p.product(first, load.part(load.rows, modes), load, add=True)
