"""L² projection of a user's data to polynomials in each cell or on facets."""

from collections.abc import Callable

import numpy as np

from ymhybrid.discrete.data import Data, Sampler
from ymhybrid.discrete.fields import mapped
from ymhybrid.discrete.materials import Material
from ymhybrid.maths.polynomials import Polynomials, facet_points, facet_pullbacks
from ymhybrid.meshes.geometry.cell_maps import Which
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import Kind, form_degree
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.runtime.parallel import together


class Projection:
    """Projects a field's pull-back to the reference cell. Its methods are collective.

    The quadrature is exact to the degree `exact_to`. Any `material` multiplies the data first.
    """

    def __init__(
        self,
        cells: Cells,
        kind: Kind,
        width: int,
        degree: int,
        exact_to: int,
        material: Material | None = None,
    ) -> None:
        self._cells, self._kind, self._width = cells, kind, width
        self._degree, self._exact_to, self._material = degree, exact_to, material
        self._k = form_degree(kind, cells.n)

    def _components(self, name: str, data: Data, points: np.ndarray) -> Callable:
        cells = self._cells
        sampler = Sampler(name, data, [(self._width, *cells.shape(self._kind))], cells, points)

        def components(which: Which) -> np.ndarray:
            values = sampler(which)
            if self._material is not None:
                values = self._material.apply(cells.reference, points, which, values)
            return mapped(values, cells.metric(points, which).pull(self._kind))

        return components

    def in_cells(self, name: str, data: Data) -> np.ndarray:
        """Return dofs [dof, a]. A flux or a density goes to the space dual to A's or φ's."""
        cells, cell = self._cells, self._cells.reference
        element = Polynomials(cell, self._k, self._degree)
        points, is_dual = cell.quadrature(self._exact_to)[0], self._kind in ("flux", "density")
        dofs = np.empty((cells.count, element.size, self._width))
        with together(cells.comm):
            components = self._components(name, data, points)
            for chunk in cells.alike_chunks(len(points) * cells.n * self._width):
                dofs[chunk] = element.projected(self._exact_to, components(chunk), is_dual)
        return dofs.reshape(-1, self._width)

    def on_facets(self, name: str, data: Data, chosen: np.ndarray, inset: float = 0) -> np.ndarray:
        """Return the trace's dofs [side, dof, a] on the facet sides in a mask [cell, facet].

        With an `inset`, the data is sampled just inside the cell.
        """
        cells, cell = self._cells, self._cells.reference
        element = Polynomials(cell.facet, self._k, self._degree)
        points = facet_points(cell, cell.facet.quadrature(self._exact_to)[0])
        points += inset * (cell.centroid - points)
        rows = np.cumsum(chosen).reshape(chosen.shape) - 1
        dofs = np.empty((chosen.sum(), element.size, self._width))
        with together(cells.comm):
            for f in np.flatnonzero(chosen.any(axis=0)):
                components = self._components(name, data, points[f])
                trace = facet_pullbacks(cell, self._k)[f]
                for chunk in in_chunks(np.flatnonzero(chosen[:, f]), points[f].size * self._width):
                    modes = cell.facet.project(self._degree, self._exact_to, components(chunk))
                    dofs[rows[chunk, f]] = element.from_modes(modes @ trace.T)
        return dofs
