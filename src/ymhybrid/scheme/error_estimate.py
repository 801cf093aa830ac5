"""An estimate of the spatial error in the field strengths E, B, π and d_A φ, in each cell.

It adds two signs of error, as energies. One is the jump, at points of each facet, of the parts
that are continuous in the exact solution. The other is the highest Legendre modes in each cell.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ymhybrid import forms, higgs_forms
from ymhybrid.discrete.discretisation import Fields
from ymhybrid.discrete.fields import mapped
from ymhybrid.discrete.materials import Material
from ymhybrid.kernels.assembler import SymbolsOf
from ymhybrid.kernels.bases.samples import highest_modes, on_facets, sample_points
from ymhybrid.kernels.codegen.from_ufl import Row
from ymhybrid.kernels.codegen.pointwise import values_of
from ymhybrid.kernels.codegen.program import Buffer, Program
from ymhybrid.kernels.codegen.sparse_tables import sparse_table
from ymhybrid.kernels.jit.generated import kept
from ymhybrid.kernels.jit.linker import Operand
from ymhybrid.maths import calculus
from ymhybrid.maths.calculus import Form
from ymhybrid.maths.method import Method
from ymhybrid.maths.polynomials import facet_tangents
from ymhybrid.maths.symbols import Placeholder, Symbols
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import Kind
from ymhybrid.scheme.interface import Family, State

# The parts of the highest modes' energy, and of the jumps', that count as error. They are fitted
# to exact solutions by benchmarks/indicator.py.
_MODE_WEIGHT, _JUMP_WEIGHT = 0.1, 0.4
_FLOOR = 0.03  # the least strength, as a part of the slopes of A and φ
_ROUND_OFF = 1e-11  # in a strength, as a part of A or φ over the cell's height


class _Strength(NamedTuple):
    """A field strength. Across a facet its "line" form is tangentially continuous, and its "flux"
    form normally. The flux is the line form times the material, or over it if `is_inverse`.
    """

    name: str
    kind: Kind
    material: Material | None = None
    is_inverse: bool = False


def _strengths(d: Family) -> list[_Strength]:
    kinds: dict[str, Kind] = {"E": "line", "D": "flux", "pi": "scalar", "P": "density"}
    E, *pi = (pair.velocity for pair in d.pairs)
    gauge = [_Strength(E, kinds[E], d.epsilon), _Strength("B", d.cells.B_kind, d.mu_inverse, True)]
    return gauge + [x for p in pi for x in (_Strength(p, kinds[p]), _Strength("d_A_phi", "line"))]


def _forms(s: Symbols, name: str) -> tuple[Form, Form]:
    """Return a strength, and its part that is linear in the unknowns."""
    if name == "B":
        return forms.B(s), calculus.d(s.A)
    if name == "d_A_phi":
        return higgs_forms.d_A_phi(s), calculus.d(s.phi)
    return getattr(s, name), getattr(s, name)


class _Sampler:
    """Builds the program that adds each side's part to the jumps, and weighs the highest modes."""

    def __init__(self, s: Symbols, names: Sequence[str], degrees: Sequence[int]) -> None:
        self.program = p = Program()
        self.fields: dict[Placeholder, Buffer] = {}
        self._s, points = s, len(sample_points(s.cell))
        wholes, linear = zip(*(_forms(s, name) for name in names), strict=True)
        pairs = list(zip(names, wholes, strict=True))
        sides = np.concatenate([self._times(f"{name} sides", u).ravel() for name, u in pairs])
        p.scatter("jumps", self._sampled(sides, on_facets, points))
        self.width = len(sides)

        total = p.clear(p.buffer(1, 1))
        for name, u, degree in zip(names, linear, degrees, strict=True):
            energy = np.array([np.sum(u.values * self._times(f"{name} metric", u))])
            modes = functools.partial(highest_modes, degree=degree)
            if any(modes(row).any() for row in values_of(u).inputs):
                energies = self._sampled(energy, modes, 1)
                p.product(sparse_table(np.ones((1, energies.rows))), energies, total, add=True)
        p.scatter("errors", total)

    def _times(self, matrix: str, u: Form) -> np.ndarray:
        size = u.values.shape[1]
        return u.values @ self._s.coefficient(matrix, 0, (size, size)).T

    def _sampled(self, values: np.ndarray, table: Callable[[Row], np.ndarray], rows: int) -> Buffer:
        """Evaluate expressions on samples of the fields. A cell has `rows` of each matrix."""
        p, f, inputs = self.program, values_of(self._s.form(0, values[:, None])), []
        for row in f.inputs:
            if not (field := row.field).element.degree:
                inputs.append(p.gather(field.name, p.buffer(rows, field.width)))
                continue
            if field not in self.fields:
                self.fields[field] = p.gather(field.name, p.buffer(field.element.size, field.width))
            samples = p.buffer(len(matrix := table(row)), field.width)
            inputs.append(p.product(sparse_table(matrix), self.fields[field], samples))
        p.pointwise(f, inputs, [out := p.buffer(samples.rows, len(values))])
        return out


def _jump_energies(s: Symbols, width: int) -> Program:
    """Return the program that adds each facet's weighted square jump to the cell's error."""
    p, points = Program(), len(sample_points(s.cell))
    energy = np.sum(s.coefficient("jumps", 0, (width,)) ** 2) * s.coefficient("weights", 0, (1,))[0]
    f = values_of(s.form(0, np.array([[energy]])))
    inputs = [p.gather(x.field.name, p.buffer(points, x.field.width)) for x in f.inputs]
    p.pointwise(f, inputs, [energies := p.buffer(points, 1)])
    p.scatter("errors", p.product(sparse_table(np.ones((1, points))), energies, p.buffer(1, 1)))
    return p


@kept
def _programs(
    symbols_of: SymbolsOf, method: Method, names: tuple[str, ...], degrees: tuple[int, ...]
) -> tuple[Program, Program, list[Placeholder], int]:
    """Return the two programs, the fields that they read, and the width of a jump at a point."""
    sampler = _Sampler(s := symbols_of(method), names, degrees)
    return sampler.program, _jump_energies(s, sampler.width), list(sampler.fields), sampler.width


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None]


def _matrices(cells: Cells, u: _Strength) -> tuple[np.ndarray, np.ndarray]:
    """Return the maps [cell, point, i, j] from reference components to one side's part of the jump,
    and the metric [cell, i, j] that gives their square's integral. Collective.
    """
    cell, layout, size = cells.reference, cells.layouts[-2], cells.n if cells.shape(u.kind) else 1
    points = sample_points(cell)
    facet = np.arange(len(points)) * len(cell.facets) // len(points)
    tangents = facet_tangents(cell)[facet]
    material = u.material or Material(np.ones((cells.count, 1, 1, 1)), 0)
    mean = np.einsum("xii->x", material.modes[:, 0]) / material.modes.shape[-1]
    mean = np.repeat(1 / mean if u.is_inverse else mean, len(cell.facets))
    # A facet weighs each component by the softer side's material, and both sides must agree.
    along, across = (
        np.sqrt(2 / layout.count(cells.facets, x))[cells.facets[:, facet], None, None]
        for x in (1 / mean, mean)
    )
    outward = (points - cell.centroid)[:, :, None]
    outward -= tangents @ np.linalg.pinv(tangents) @ outward
    sides = np.empty((cells.count, len(points), size, size))
    metrics = np.empty((cells.count, size, size))
    for chunk in cells.alike_chunks(100 * len(points)):
        metric, signs = cells.metric(points, chunk), cells.facet_signs[chunk][:, facet, None, None]
        given, is_line = metric.push(u.kind), u.kind in ("line", "scalar")
        m = material.at(cell, points, chunk, invert=is_line == u.is_inverse)
        other = m * given if m.shape[-1] == 1 else m @ given
        line, flux = (given, other) if is_line else (other, given)
        volumes = cells.volumes[chunk, None, None]
        metrics[chunk] = (line.swapaxes(2, 3) @ flux).mean(axis=1) * volumes
        line, flux = along[chunk] * line, across[chunk] * flux
        if size == 1:
            sides[chunk] = signs * line
            continue
        normal = _unit((metric.push("line") @ outward)[..., 0])[:, :, None]
        if size == 3:
            sides[chunk] = signs * (line + normal.swapaxes(2, 3) * (normal @ (flux - line)))
        else:  # a surface bends at a facet, so each side uses its own normal and tangent
            induced = (cells.orientation[chunk, None] * cell.facet_signs)[:, facet, None]
            tangent = (induced * _unit((metric.jacobian @ tangents)[..., 0]))[:, :, None]
            sides[chunk] = np.concatenate([tangent @ line, normal @ flux], axis=2)
    return sides, metrics


class ErrorEstimate:
    """Estimates the error's energy in each cell. Creating it and calling it are collective."""

    def __init__(self, d: Family) -> None:
        cells, strengths, method = d.cells, _strengths(d), d.assemble.regions[0].method
        degrees = [pair.element.degree for pair in d.pairs for _ in range(2)]
        # Complete polynomials hold E to an order more than B, so its modes overstate its error.
        A = d.pairs[0].element
        is_complete = A.size == A.components * A.cell.mode_count(A.degree)
        degrees[0] += is_complete and not d.method.is_collocated
        names = tuple(u.name for u in strengths)
        *programs, self._fields, width = _programs(
            d.assemble.symbols_of, method, names, tuple(degrees)
        )
        self._d, (self._sample, self._add_jumps) = d, map(d.assemble.link, programs)
        self._facets = np.ascontiguousarray(cells.facets, np.int32)
        per_facet = len(sample_points(cells.reference)) // cells.facets.shape[1]
        self._width = per_facet * width
        # A Legendre mode of degree r is √(2r + 1) times as large at a facet as its RMS.
        share = _JUMP_WEIGHT / 2 / (2 * d.method.r + 1) / per_facet
        # The sides of a hanging facet share no sample, so a cell's other facets stand in for it.
        inner, joined = (~cells.on_boundary).sum(axis=1), cells.is_joined.sum(axis=1)
        volumes = cells.volumes * inner / np.maximum(joined, 1)
        weights = share * volumes[:, None] * np.repeat(cells.is_joined, per_facet, axis=1)
        self._known = {"weights": Operand(np.ascontiguousarray(weights))}
        for u in strengths:
            sides, metrics = _matrices(cells, u)
            self._known[f"{u.name} sides"] = Operand(sides)
            self._known[f"{u.name} metric"] = Operand(_MODE_WEIGHT / 2 * metrics)

    def __call__(self, fields: Fields, a: float) -> np.ndarray:
        """`fields` are the arrays that the forms read, and `a` is the scale factor."""
        d, layout = self._d, self._d.cells.layouts[-2]
        errors, jumps = np.empty(d.cells.count), np.zeros((layout.size, self._width))
        operands = {x.name: d.assemble.operand(x, fields[x.name]) for x in self._fields}
        operands |= self._known | {"jumps": Operand(jumps, self._facets, add=True)}
        factors = {d.pairs[-1].velocity: 1 / a, "d_A_phi": a} if a != 1 else {}
        for name, factor in factors.items():
            for matrix, scale in ((f"{name} sides", factor), (f"{name} metric", factor**2)):
                operands[matrix] = operands[matrix]._replace(scale=scale)
        self._sample(d.cells.count, operands | {"errors": Operand(errors)})
        layout.combine(jumps)
        self._add_jumps(d.cells.count, operands | {"errors": Operand(errors, add=True)})
        return errors


def floors(state: State) -> tuple[np.ndarray, np.ndarray]:
    """Return `State.error_floors`, from the slopes and the sizes of A and φ."""
    d, cells = state.discrete, state.discrete.cells
    points = (cells.reference.vertices + cells.reference.centroid) / 2
    edges = np.diff(cells.corners[:, cells.reference.faces(1)], axis=2)
    longest = np.linalg.norm(edges, axis=3).max(axis=(1, 2))
    heights = cells.volumes / longest ** (cells.n - 1)
    floor, noise = d.per_cell(), d.per_cell()
    stiffnesses = d.extreme_materials()[1], np.full(1, state.a**2)
    for pair, stiffness in zip(d.pairs, stiffnesses, strict=False):
        by_cell = pair.space.by_cell(state.fields[pair.position])
        variance, square = d.per_cell(), d.per_cell()
        for chunk in cells.alike_chunks(len(points) * pair.width * cells.gdim):
            components = pair.element.values(points, by_cell[chunk])
            values = mapped(components, cells.metric(points, chunk).push(pair.kind))
            variance[chunk] = values.var(axis=1).sum(axis=(1, 2))
            square[chunk] = np.square(values).mean(axis=1).sum(axis=(1, 2))
        # Over a length h, a slope s has the variance s²h²/12 and the energy density s²/2.
        floor += 6 * stiffness * variance * (_FLOOR / longest) ** 2
        noise += stiffness * square * (_ROUND_OFF / heights) ** 2
    return floor, noise
