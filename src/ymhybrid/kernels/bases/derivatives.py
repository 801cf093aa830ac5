"""Kernel steps for broken (discontinuous) forms: exterior derivatives, traces and liftings.

A k-form is a buffer [component, node], and its traces are [facet, component, node]. The lifting
L(c) of k-forms c on the facets is the (k+1)-form with ∫ L(c) ∧ w = ∮ c ∧ w, for every w. The weak
derivative d°u = du - L(u) is du integrated by parts, without the terms on the facets.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

import numpy as np

from ymhybrid.kernels.bases import collapsed, modal
from ymhybrid.kernels.bases.collapsed import SumFactorisation
from ymhybrid.kernels.bases.tensor_product import AxisSteps
from ymhybrid.kernels.codegen.from_ufl import Row
from ymhybrid.kernels.codegen.pointwise import Pointwise
from ymhybrid.kernels.codegen.program import Buffer, Program
from ymhybrid.kernels.codegen.sparse_tables import SparseTable, drop_round_off, sparse_table
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.exterior import axes, wedge_table
from ymhybrid.maths.polynomials import (
    Polynomials,
    facet_liftings,
    facet_pullbacks,
    modal_lifting,
    modal_traces,
    scalar_traces,
)
from ymhybrid.maths.reference import ReferenceCell, Rule
from ymhybrid.maths.symbols import points_and_weights

Buffers = Mapping[str, Buffer]  # by the names of their fields
Added = Collection[Buffer]  # the outputs that a step adds to, and doesn't overwrite


def _nodal_values(row: Row, fields: Buffers) -> Buffer:
    return fields[row.field.name].split(row.field.element.components)[row.terms[0][0]]


class Basis(ABC):
    """Adds steps on forms of degree r to a program."""

    def __init__(self, program: Program, cell: ReferenceCell, r: int) -> None:
        self._p, self._cell, self._r = program, cell, r

    @abstractmethod
    def traces(self, k: int, u: Buffer, out: Buffer) -> Buffer: ...

    @abstractmethod
    def derivative(self, k: int, u: Buffer, c: Buffer, out: Buffer) -> Buffer:
        """Set `out` to d°u + L(c)."""

    @abstractmethod
    def add_weak_derivative(self, k: int, u: Buffer, traces: Buffer, out: Buffer) -> None:
        """Add d°u to `out`, and set `traces` to u's."""

    @abstractmethod
    def add_lifting(self, k: int, c: Buffer, out: Buffer) -> None: ...

    @abstractmethod
    def at_points(
        self, f: Pointwise, rule: Rule, fields: Buffers, out: Sequence[Buffer], added: Added = ()
    ) -> None:
        """Project f(fields) in L² by a quadrature rule, with one buffer of `out` per component."""

    @abstractmethod
    def trim(self, k: int, u: Buffer, is_dual: bool) -> None:
        """Project u onto the space of k-forms, or its dual, as `Polynomials.trimmed` does."""

    def at_nodes(
        self, f: Pointwise, fields: Buffers, out: Sequence[Buffer], added: Added = ()
    ) -> None:
        """Apply f node by node. That is exact if f is linear, or bilinear and then integrated."""
        self._p.pointwise(f, [_nodal_values(row, fields) for row in f.inputs], out, added)


@functools.cache
def _sparse(matrix: Callable[..., np.ndarray], cell: ReferenceCell, r: int, k: int) -> SparseTable:
    return sparse_table(drop_round_off(matrix(cell, r, k)))


def _weak_derivative(cell: ReferenceCell, r: int, k: int) -> np.ndarray:
    """The modes are orthonormal, so integrating by parts turns each derivative D into -Dᵀ."""
    signs = wedge_table(cell.n, 1, k).transpose(0, 2, 1)
    terms = [np.kron(s, D.T) for s, D in zip(signs, modal.derivatives(cell, r), strict=True)]
    return -np.sum(terms, axis=0)


@functools.cache
def _table(cell: ReferenceCell, degree: int, rule: Rule, projects: bool) -> SparseTable:
    points, weights = points_and_weights(cell, rule)
    values = cell.modes(degree, points)
    return sparse_table(values * weights / cell.volume if projects else values.T)


class ModalBasis(Basis):
    """The orthogonal Legendre basis on simplices."""

    def __init__(self, program: Program, cell: ReferenceCell, r: int) -> None:
        super().__init__(program, cell, r)
        self._steps: dict[tuple, SumFactorisation] = {}

    def traces(self, k: int, u: Buffer, out: Buffer) -> Buffer:
        return self._p.product(_sparse(modal_traces, self._cell, self._r, k), u, out)

    def derivative(self, k: int, u: Buffer, c: Buffer, out: Buffer) -> Buffer:
        self._p.product(_sparse(_weak_derivative, self._cell, self._r, k), u, out)
        self.add_lifting(k, c, out)
        return out

    def add_weak_derivative(self, k: int, u: Buffer, traces: Buffer, out: Buffer) -> None:
        self._p.product(_sparse(_weak_derivative, self._cell, self._r, k), u, out, add=True)
        self.traces(k, u, traces)

    def add_lifting(self, k: int, c: Buffer, out: Buffer) -> None:
        self._p.product(_sparse(modal_lifting, self._cell, self._r, k), c, out, add=True)

    def at_points(
        self, f: Pointwise, rule: Rule, fields: Buffers, out: Sequence[Buffer], added: Added = ()
    ) -> None:
        count = len(points_and_weights(self._cell, rule)[1])
        places: dict[Row, Buffer] = {}
        for row in f.inputs:
            if degree := row.field.element.degree:
                modes = _nodal_values(row, fields)
                places[row] = self._p.buffer(count, row.field.width)
                self._transform(degree, rule, modes.width, False)(modes, places[row])
        # Results overwrite the inputs' buffers, to stay in the cache.
        spare, values = list(places.values()), []
        for component in out:
            alike = [i for i, place in enumerate(spare) if place.width == component.width]
            values.append(spare.pop(alike[0]) if alike else self._p.buffer(count, component.width))
        inputs = [places.get(row) or _nodal_values(row, fields) for row in f.inputs]
        self._p.pointwise(f, inputs, values)
        for at_points, component in zip(values, out, strict=True):
            project = self._transform(self._r, rule, component.width, True)
            project(at_points, component, add=component in added)

    def _transform(self, degree: int, rule: Rule, width: int, projects: bool) -> Callable:
        """Return the step from modes to values at quadrature points, or the projection back."""
        key, scalar = (degree, rule, width, projects), Polynomials(self._cell, 0, degree)
        if not collapsed.suits(scalar, rule):
            return functools.partial(self._p.product, _table(self._cell, degree, rule, projects))
        if key not in self._steps:
            scale = 1 / self._cell.volume if projects else 1
            self._steps[key] = SumFactorisation(self._p, scalar, rule, width, projects, scale)
        return self._steps[key]

    def trim(self, k: int, u: Buffer, is_dual: bool) -> None:
        """Do nothing, since on simplices the space holds every polynomial of degree r."""


@functools.cache
def _facet_table(
    cell: ReferenceCell, r: int, facet: int, lifts: bool, factor: float
) -> SparseTable:
    traces = factor * drop_round_off(scalar_traces(cell, r)[facet])
    return sparse_table(traces.T if lifts else traces)


class FacetwiseBasis(ModalBasis):
    """Takes traces and liftings one facet and component at a time, which saves on large tables.

    On the slanted facet they mix the components, and that is a step of its own.
    """

    def traces(self, k: int, u: Buffer, out: Buffer) -> Buffer:
        pullbacks = facet_pullbacks(self._cell, k)
        for facet, trace in enumerate(out.split(len(pullbacks))):
            matrix, source = pullbacks[facet], u
            if np.count_nonzero(matrix) > len(matrix):
                source = self._p.buffer(len(matrix) * self._cell.mode_count(self._r), u.width)
                self._mix(matrix, u, source, add=False)
                matrix = np.eye(len(matrix))
            self._by_component(facet, matrix, source, trace, lifts=False, add=False)
        return out

    def add_lifting(self, k: int, c: Buffer, out: Buffer) -> None:
        liftings = facet_liftings(self._cell, k)
        for facet, (matrix, trace) in enumerate(zip(liftings, c.split(len(liftings)), strict=True)):
            if np.count_nonzero(matrix) > (size := matrix.shape[1]):
                lifted = self._p.buffer(size * self._cell.mode_count(self._r), c.width)
                self._by_component(facet, np.eye(size), trace, lifted, lifts=True, add=False)
                self._mix(matrix, lifted, out, add=True)
            else:
                self._by_component(facet, matrix, trace, out, lifts=True, add=True)

    def _mix(self, matrix: np.ndarray, x: Buffer, y: Buffer, add: bool) -> None:
        rows, columns = matrix.shape
        x, y = Buffer(x.start, columns, x.size // columns), Buffer(y.start, rows, y.size // rows)
        self._p.product(sparse_table(matrix), x, y, add=add)

    def _by_component(
        self, facet: int, matrix: np.ndarray, x: Buffer, y: Buffer, lifts: bool, add: bool
    ) -> None:
        for i, j in np.argwhere(matrix).tolist():
            table = _facet_table(self._cell, self._r, facet, lifts, matrix[i, j])
            self._p.product(table, x.split(matrix.shape[1])[j], y.split(len(matrix))[i], add=add)


class TensorBasis(Basis):
    """The nodal Gauss basis on cubes. A component has degree r - 1 along the axes it spans."""

    def __init__(self, program: Program, cell: Cube, r: int) -> None:
        super().__init__(program, cell, r)
        self._along, self._sides = AxisSteps(program, cell.n, r), cell.sides

    def _ends(self, k: int, traces: Buffer, axis: int, spanned: tuple[int, ...]) -> list[Buffer]:
        """Return one component's traces on the two facets normal to an axis."""
        on_facet = axes(self._cell.n - 1, k)
        component = on_facet.index(tuple(i - (i > axis) for i in spanned))
        facets = traces.split(len(self._sides))
        return [
            facets[self._sides.index((axis, end))].split(len(on_facet))[component] for end in (0, 1)
        ]

    def _components(self, k: int, u: Buffer) -> dict[tuple[int, ...], Buffer]:
        n = self._cell.n
        return dict(zip(axes(n, k), u.split(math.comb(n, k)), strict=True))

    def traces(self, k: int, u: Buffer, out: Buffer) -> Buffer:
        for spanned, component in self._components(k, u).items():
            for axis in sorted(set(range(self._cell.n)) - set(spanned)):
                self._along.traces(axis, component, *self._ends(k, out, axis, spanned))
        return out

    def _terms(self, k: int, u: Buffer | None, c: Buffer, out: Buffer) -> Iterator[tuple]:
        """Yield the axis, sign, input, facet values and output of each term of a derivative."""
        for spanned, result in self._components(k + 1, out).items():
            for i, axis in enumerate(spanned):
                rest = spanned[:i] + spanned[i + 1 :]
                line = self._components(k, u)[rest] if u else result
                yield axis, (-1) ** i, line, self._ends(k, c, axis, rest), result

    def derivative(self, k: int, u: Buffer, c: Buffer, out: Buffer) -> Buffer:
        for i, term in enumerate(self._terms(k, u, c, out)):
            self._along.derivative("add_derivative" if i % (k + 1) else "set_derivative", *term)
        return out

    def add_weak_derivative(self, k: int, u: Buffer, traces: Buffer, out: Buffer) -> None:
        for term in self._terms(k, u, traces, out):
            self._along.derivative("add_and_trace", *term)

    def add_lifting(self, k: int, c: Buffer, out: Buffer) -> None:
        for term in self._terms(k, None, c, out):
            self._along.derivative("add_lift", *term)

    def at_points(
        self, f: Pointwise, rule: Rule, fields: Buffers, out: Sequence[Buffer], added: Added = ()
    ) -> None:
        self.at_nodes(f, fields, out, added)

    def trim(self, k: int, u: Buffer, is_dual: bool) -> None:
        n = self._cell.n
        for spanned, component in self._components(n - k if is_dual else k, u).items():
            for axis in range(n):
                if (axis in spanned) != is_dual:
                    self._along.trim(axis, component)


def basis_on(program: Program, cell: ReferenceCell, r: int) -> Basis:
    if isinstance(cell, Cube):
        return TensorBasis(program, cell, r)
    return (FacetwiseBasis if cell.mode_count(r) >= 35 else ModalBasis)(program, cell, r)


@functools.cache
def facet_integral(cell: ReferenceCell, r: int) -> SparseTable:
    """Return the weights that integrate a node-by-node product of two traces over a facet."""
    return sparse_table(Polynomials(cell.facet, 0, r).masses[None])
