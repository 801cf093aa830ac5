"""The state as the paper's fields: polynomials in each cell, and DOLFINx functions for users."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import basix
import numpy as np
from dolfinx import fem
from scipy import sparse

from ymhybrid import forms
from ymhybrid.discrete.data import pulled_back
from ymhybrid.kernels.assembler import Statement
from ymhybrid.maths.calculus import Form, covariant_d, curvature
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.maths.symbols import Symbols
from ymhybrid.meshes.geometry.cell_maps import Which
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import Kind
from ymhybrid.results.diagnostics import cell_charges, cell_energies
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.scheme.conforming.hybrid.least_squares import HybridFields
from ymhybrid.scheme.state import State, not_kept

NAMES = ("A", "E", "D", "D_hat", "B", "H", "H_hat", "rho", "rho_hat", "phi", "pi", "energy_density")
# By dimension, the degree beyond which the energy density is not worth holding exactly.
_DENSITY_DEGREE = {2: 16, 3: 8}


@dataclass(frozen=True)
class Field:
    """A snapshot of a field, as Legendre modes [cell, mode, a, reference component]."""

    cells: Cells
    kind: Kind
    degree: int
    modes: np.ndarray

    def at(self, points: np.ndarray, which: Which = slice(None)) -> np.ndarray:
        """Its proxy [cell, point, a, axis], at the same reference points in the chosen cells."""
        components = self.cells.reference.evaluate(self.degree, points, self.modes[which])
        return pulled_back(components, self.cells.metric(points, which).push(self.kind))

    def at_each(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Its proxy [point, a, axis], at reference points that each have a cell of their own."""
        count, size, dim, width = self.modes.shape
        rows = self.modes.reshape(count * size, dim * width)
        components = np.empty((len(points), dim * width))
        for chunk in in_chunks(np.arange(len(points)), size):
            table = self.cells.reference.modes(self.degree, points[chunk]).T.ravel()
            columns = (cells[chunk, None] * size + np.arange(size)).ravel()
            starts = size * np.arange(len(chunk) + 1)
            picks = sparse.csr_array((table, columns, starts), (len(chunk), len(rows)))
            components[chunk] = picks @ rows
        push = self.cells.metric_at_each(points, cells).push(self.kind)[:, 0]
        return components.reshape(-1, dim, width) @ push.swapaxes(1, 2)


def _B(s: Symbols) -> Form:
    return curvature(s.A)


def _covariant_d_phi(s: Symbols) -> Form:
    return covariant_d(s.A, s.phi)


def _V(s: Symbols) -> Form:
    return s.phi.like(np.array([[forms.V(s)]]), s.phi.n)


@functools.cache
def _modes_of(form: Callable[[Symbols], Form], degree: int) -> Statement:
    return lambda s: forms.modes(s, form(s), degree)


def is_kept(state: State, name: str) -> bool:
    if name in ("D_hat", "H_hat"):
        return state.mode == "fields"
    if name in ("phi", "pi"):
        return state.discrete.method.higgs is not None
    return name != "rho_hat" or state.mode != "off"


def cell_means(cells: Cells, charges: np.ndarray) -> Field:
    """The piecewise constant density with given integrals [cell, a]."""
    return Field(cells, "scalar", 0, (charges / cells.volumes[:, None])[:, None, :, None])


def _computed(
    state: State,
    width: int,
    form: Callable[[Symbols], Form],
    kind: Kind,
    degree: int,
    **more: np.ndarray,
) -> Field:
    d, cells, m = state.discrete, state.discrete.cells, state.discrete.method
    components = cells.n if cells.shape(kind) else 1
    scalar = Polynomials(m.cell, 0, m.r if m.is_collocated else degree)
    out = d.per_cell(scalar.size, width * components)
    d.assemble(_modes_of(form, scalar.degree), out, **state.operands(), **more)
    modes = scalar.to_modes(out).reshape(cells.count, scalar.size, width, components)
    return Field(cells, kind, scalar.degree, modes)


@functools.cache
def _sampling(cell: ReferenceCell, degree: int, whole: int) -> tuple[np.ndarray, Callable]:
    """Points, and the map from a polynomial of degree `whole` there to its modes up to `degree`."""
    if isinstance(cell, Cube) or degree < whole:
        return cell.quadrature(whole + degree)[0], functools.partial(
            cell.project, degree, whole + degree
        )
    # A simplex's rules have several times as many points as interpolation needs.
    points = basix.create_lattice(
        cell.cell_type, degree, basix.LatticeType.gll, True, basix.LatticeSimplexMethod.warp
    )
    inverse = np.linalg.inv(cell.modes(degree, points))
    return points, lambda values: values @ inverse


def _energy_density(state: State) -> Field:
    """Each cell's mean is its share of the scheme's own energy, with its rules and its jumps."""
    cells, m, cell = state.discrete.cells, state.discrete.method, state.discrete.cells.reference
    E, D, B, H = (snapshot(state, name) for name in "EDBH")
    products, top = [(E, D), (B, H)], max(_DENSITY_DEGREE[m.n], B.degree + 2)
    potentials = []
    if m.higgs:
        pi = snapshot(state, "pi")
        slope = _computed(state, m.scalar_width, _covariant_d_phi, "line", m.r + pi.degree)
        products += [(pi, pi), (slope, slope)]
        potentials.append(_computed(state, 1, _V, "density", min(top, 4 * pi.degree)))
    whole = max([u.degree + v.degree for u, v in products] + [V.degree for V in potentials])
    degree = min(whole, top)
    points, to_modes = _sampling(cell, degree, whole)
    modes = state.discrete.per_cell(cell.mode_count(degree), 1, 1)
    for chunk in cells.alike_chunks(len(points) * m.n * m.algebra.dim):
        values = (
            sum(
                np.einsum("xpai,xpai->xp", u.at(points, chunk), v.at(points, chunk))
                for u, v in products
            )
            / 2
        )
        values += sum(V.at(points, chunk)[:, :, 0, 0] for V in potentials)
        values *= cells.metric(points, chunk).determinant
        modes[chunk, :, 0, 0] = to_modes(values)
    modes[:, 0, 0, 0] = cell_energies(state).sum(axis=1) * cells.orientation / cell.volume
    return Field(cells, "density", degree, modes)


def shape_of(name: str, width: int, proxy: tuple[int, ...]) -> tuple[int, ...]:
    """A field's shape at a point, as users see it."""
    return () if name == "energy_density" else (width, *proxy)


def snapshot(state: State, name: str) -> Field:
    """A field by its name in `NAMES`. Collective."""
    if not is_kept(state, name):
        raise not_kept(name, state.mode)
    d, hybrid = state.discrete, state.charges
    cells, m = d.cells, d.method

    computed = functools.partial(_computed, state, d.dim)

    match name, hybrid:
        case "A" | "E" | "phi" | "pi", _:
            pair = d.pair_of(f"{name}0")
            fields = (
                state.fields if name == pair.position else state.scheme.velocities(state.fields)
            )
            modes = pair.element.to_modes(pair.space.by_cell(fields[pair.position]))
            return Field(cells, pair.kind, pair.element.degree, modes)
        case "energy_density", _:
            return _energy_density(state)
        case "D", _:
            return computed(forms.D, "flux", m.D_degree)
        case "B", _:
            return computed(_B, cells.B_kind, 2 * m.r)
        case "H", _:
            return computed(forms.H, cells.H_kind, 2 * m.r + m.mu_degree)
        case "D_hat", HybridFields() as kept:
            return Field(cells, "flux", m.D_hat_degree, kept.D_hat)
        case "H_hat", HybridFields() as kept:
            return Field(cells, cells.H_kind, m.H_hat_degree, kept.H_hat())
        case "rho", _:
            density = computed(forms.rho, "density", m.r + m.D_degree)
        case _, HybridFields() as kept:
            degree = max(m.D_hat_degree - 1, m.r + m.D_degree)
            density = computed(forms.rho_hat, "density", degree, D_hat=kept.D_hat)
        case _:
            return cell_means(cells, cell_charges(state).rho_hat)
    if m.lumped:
        # A cell's charge takes the bracket by the lumped rule.
        charges = getattr(cell_charges(state), name)
        density.modes[:, 0, :, 0] = charges * cells.orientation[:, None] / cells.reference.volume
    return density


class Functions:
    """Discontinuous Lagrange functions that follow the state. Its methods are collective.

    A function is made when first asked for, so a run pays only for those that are in use.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._functions: dict[str, fem.Function] = {}

    def __getitem__(self, name: str) -> fem.Function:
        if name not in self._functions:
            field = snapshot(self._state, name)
            shape = shape_of(name, field.modes.shape[2], field.cells.shape(field.kind))
            space = fem.functionspace(field.cells.mesh, ("DG", field.degree, shape))
            self._functions[name] = fem.Function(space, name=name)
            _interpolate(field, self._functions[name])
        return self._functions[name]

    def refresh(self) -> None:
        for name, function in self._functions.items():
            _interpolate(snapshot(self._state, name), function)


def _shortfall(
    field: Field, space: fem.FunctionSpace, order: np.ndarray, cells: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """The constants that give a density's interpolant its true integral over curved cells."""
    reference, orientation = field.cells.reference, field.cells.orientation[cells]
    points, weights = reference.quadrature(field.degree + field.cells.shapes.measure_degree)
    theirs = reference.vertex_weights(points) @ reference.vertices[order]
    table = space.element.basix_element.tabulate(0, theirs)[0, :, :, 0]
    masses = weights * np.abs(field.cells.metric(points, cells).determinant) @ table
    exact = field.modes[cells, 0] * (orientation * reference.volume)[:, None, None]
    missing = exact - np.einsum("xp,xpai->xai", masses, values)
    return (missing / masses.sum(axis=1)[:, None, None])[:, None]


def _interpolate(field: Field, function: fem.Function) -> None:
    space, reference = function.function_space, field.cells.reference
    weights = reference.vertex_weights(space.element.interpolation_points)
    values = function.x.array.reshape(-1, space.dofmap.index_map_bs)
    orders, order_of = field.cells.orderings
    for i, order in enumerate(orders):
        nodes = weights[:, order] @ reference.vertices
        for cells in in_chunks(np.flatnonzero(order_of == i), len(nodes) * values.shape[1]):
            at_nodes = field.at(nodes, cells)
            if field.kind == "density" and not field.cells.is_affine[cells].all():
                at_nodes += _shortfall(field, space, order, cells, at_nodes)
            values[space.dofmap.list[cells]] = at_nodes.reshape(len(cells), len(nodes), -1)
    function.x.scatter_forward()
