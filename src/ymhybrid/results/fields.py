"""The state as the paper's fields: polynomials in each cell, and DOLFINx functions for users."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from ymhybrid import forms
from ymhybrid.kernels.assembler import Statement
from ymhybrid.maths.calculus import Form, curvature
from ymhybrid.maths.symbols import Symbols
from ymhybrid.meshes.cells import Cells, Kind
from ymhybrid.results.diagnostics import cell_charges
from ymhybrid.scheme.hybrid.least_squares import HybridFields
from ymhybrid.scheme.state import State, not_kept

NAMES = ("A", "E", "D", "D_hat", "B", "H", "H_hat", "rho", "rho_hat")


@dataclass(frozen=True)
class Field:
    """A snapshot of a field, as Legendre modes [cell, mode, a, reference component]."""

    cells: Cells
    kind: Kind
    degree: int
    modes: np.ndarray

    def at(self, points: np.ndarray, which: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Its proxy [cell, point, a, axis], at the same reference points in the chosen cells."""
        table = self.cells.reference.modes(self.degree, points)
        return np.einsum(
            "mp,xmac,xic->xpai", table, self.modes[which], self._push[which], optimize=True
        )

    def at_each(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Its proxy [point, a, axis], at reference points that each have a cell of their own."""
        table = self.cells.reference.modes(self.degree, points)
        reference = sum(row[:, None, None] * self.modes[cells, m] for m, row in enumerate(table))
        return reference @ self._push[cells].transpose(0, 2, 1)

    @functools.cached_property
    def _push(self) -> np.ndarray:
        return self.cells.push(self.kind)


def _B(s: Symbols) -> Form:
    return curvature(s.A)


@functools.cache
def _modes_of(form: Callable[[Symbols], Form], degree: int) -> Statement:
    return lambda s: forms.modes(s, form(s), degree)


def is_kept(state: State, name: str) -> bool:
    if name in ("D_hat", "H_hat"):
        return state.mode == "fields"
    return name != "rho_hat" or state.mode != "off"


def cell_means(cells: Cells, charges: np.ndarray) -> Field:
    """The piecewise constant density with given integrals [cell, a]."""
    means = charges * cells.orientation[:, None] / cells.reference.volume
    return Field(cells, "density", 0, means[:, None, :, None])


def snapshot(state: State, name: str) -> Field:
    """A field by its name in `NAMES`. Collective."""
    if not is_kept(state, name):
        raise not_kept(name, state.mode)
    d, hybrid = state.discrete, state.charges
    cells, m = d.cells, d.method

    def computed(
        form: Callable[[Symbols], Form], kind: Kind, degree: int, **more: np.ndarray
    ) -> Field:
        components = cells.n if cells.shape(kind) else 1
        out = d.per_cell(cells.reference.mode_count(degree), d.dim, components)
        d.assemble(_modes_of(form, degree), out, **state.fields, **more)
        return Field(cells, kind, degree, out)

    match name, hybrid:
        case "A" | "E", _:
            return Field(cells, "line", m.r, m.A.to_modes(state.fields[name][d.space.dofmap]))
        case "D", _:
            return computed(forms.D, "flux", m.r + m.epsilon_degree)
        case "B", _:
            return computed(_B, cells.B_kind, 2 * m.r)
        case "H", _:
            return computed(forms.H, cells.H_kind, 2 * m.r + m.mu_degree)
        case "D_hat", HybridFields() as fields:
            return Field(cells, "flux", m.D_hat_degree, fields.D_hat)
        case "H_hat", HybridFields() as fields:
            return Field(cells, cells.H_kind, m.H_hat_degree, fields.H_hat())
        case "rho", _:
            density = computed(forms.rho, "density", 2 * m.r + m.epsilon_degree)
        case _, HybridFields() as fields:
            degree = max(m.D_hat_degree - 1, 2 * m.r + m.epsilon_degree)
            density = computed(forms.rho_hat, "density", degree, D_hat=fields.D_hat)
        case _:
            return cell_means(cells, cell_charges(state).rho_hat)
    if m.lumped:
        # A cell's charge takes the bracket by the lumped rule.
        density.modes[:, :1] = cell_means(cells, getattr(cell_charges(state), name)).modes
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
            shape = (self._state.discrete.dim, *field.cells.shape(field.kind))
            space = fem.functionspace(field.cells.mesh, ("DG", field.degree, shape))
            self._functions[name] = fem.Function(space, name=name)
            _interpolate(field, self._functions[name])
        return self._functions[name]

    def refresh(self) -> None:
        for name, function in self._functions.items():
            _interpolate(snapshot(self._state, name), function)


def _interpolate(field: Field, function: fem.Function) -> None:
    space = function.function_space
    weights = field.cells.reference.vertex_weights(space.element.interpolation_points)
    values = function.x.array.reshape(-1, space.dofmap.index_map_bs)
    orders, order_of = field.cells.orderings
    for i, order in enumerate(orders):
        cells = np.flatnonzero(order_of == i)
        at_nodes = field.at(weights[:, order[1:]], cells)
        values[space.dofmap.list[cells]] = at_nodes.reshape(len(cells), len(weights), -1)
    function.x.scatter_forward()
