"""The public fields as DOLFINx `Function`s, which are kept up to date during a run."""

import numpy as np
from dolfinx import fem

from ymhybrid.discrete.fields import Field
from ymhybrid.results.fields import shape_of, snapshot
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.scheme.interface import State


class Functions:
    """Discontinuous Lagrange interpolants of a state's fields. All methods are collective.

    A function is made when first asked for, so a run pays only for those that are in use.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._functions: dict[str, fem.Function] = {}

    def __getitem__(self, name: str) -> fem.Function:
        if name not in self._functions:
            field = snapshot(self._state, name).polynomial()
            shape = shape_of(name, field.modes.shape[2], field.cells.shape(field.kind))
            space = fem.functionspace(field.cells.mesh, ("DG", field.degree, shape))
            self._functions[name] = fem.Function(space, name=name)
            _interpolate(field, self._functions[name])
        return self._functions[name]

    def refresh(self) -> None:
        for name, function in self._functions.items():
            _interpolate(snapshot(self._state, name).polynomial(), function)


def _mean_correction(
    field: Field, space: fem.FunctionSpace, order: np.ndarray, cells: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Return the constants to add to a density's interpolant to restore curved cells' integrals."""
    reference, orientation = field.cells.reference, field.cells.orientation[cells]
    points, weights = reference.quadrature(field.degree + field.cells.maps.measure_degree)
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
                at_nodes += _mean_correction(field, space, order, cells, at_nodes)
            values[space.dofmap.list[cells]] = at_nodes.reshape(len(cells), len(nodes), -1)
    function.x.scatter_forward()
