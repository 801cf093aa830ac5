"""L² projection of a user's data to polynomials in each cell or on facets."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ymhybrid.discrete.data import Data, Sampler, Shape, holds_ufl, sample
from ymhybrid.discrete.fields import Field, mapped
from ymhybrid.discrete.materials import Material
from ymhybrid.maths.polynomials import Polynomials, facet_points, facet_pullbacks
from ymhybrid.meshes.geometry.cell_maps import Which
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import Kind, form_degree
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.runtime.parallel import together


class Sides(NamedTuple):
    """The geometry of some facet sides, grouped by their facet's number in the cell."""

    points: np.ndarray  # on the reference cell, as [facet, point, axis]
    groups: dict[int, np.ndarray]  # the cells, by that number
    x: np.ndarray  # [side, point, axis]
    maps: np.ndarray  # from a field's values to its trace's components
    order: np.ndarray  # puts the sides in the order of their cells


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

    def _shapes(self) -> list[Shape]:
        return [(self._width, *self._cells.shape(self._kind))]

    def _pull(self, points: np.ndarray, which: Which) -> np.ndarray:
        """Return the maps [cell, point, reference, physical], at one point if they are constant."""
        pull = self._cells.metric(points, which).pull(self._kind)
        if self._material is None:
            return pull
        material = self._material.at(self._cells.reference, points, which, invert=False)
        return pull * material if material.shape[-1] == 1 else pull @ material

    def in_cells(self, name: str, data: Data) -> np.ndarray:
        """Return dofs [dof, a]. A flux or a density goes to the space dual to A's or φ's."""
        cells, cell = self._cells, self._cells.reference
        element = Polynomials(cell, self._k, self._degree)
        points, is_dual = cell.quadrature(self._exact_to)[0], self._kind in ("flux", "density")
        dofs = np.empty((cells.count, element.size, self._width))
        with together(cells.comm):
            sampler = Sampler(name, data, self._shapes(), cells, points)
            for chunk in cells.alike_chunks(len(points) * cells.n * self._width):
                pull = self._pull(points, chunk)
                if type(data) is Field and data.degree == self._degree and pull.shape[1] == 1:
                    push = cells.metric(points, chunk).push(data.kind)
                    modes = mapped(data.modes[chunk], pull @ push)  # no quadrature is needed
                    dofs[chunk] = element.from_modes(element.trimmed(modes, is_dual))
                else:
                    components = mapped(sampler(chunk), pull)
                    dofs[chunk] = element.projected(self._exact_to, components, is_dual)
        return dofs.reshape(-1, self._width)

    def sides(self, chosen: np.ndarray, inset: float = 0) -> Iterator[Sides]:
        """Yield in chunks the facet sides in a mask [cell, facet]. It doesn't communicate.

        With an `inset`, their points lie just inside the cell.
        """
        cells, cell = self._cells, self._cells.reference
        points = facet_points(cell, cell.facet.quadrature(self._exact_to)[0])
        points += inset * (cell.centroid - points)
        for chunk in in_chunks(np.flatnonzero(chosen), points[0].size * self._width):
            owners, facets = np.divmod(chunk, len(points))
            groups = {f: owners[facets == f] for f in np.unique(facets).tolist()}
            x = np.concatenate([cells.points(points[f], which) for f, which in groups.items()])
            maps = [
                facet_pullbacks(cell, self._k)[f] @ self._pull(points[f], which)
                for f, which in groups.items()
            ]
            count = max(part.shape[1] for part in maps)
            maps = [np.repeat(part, count // part.shape[1], axis=1) for part in maps]
            order = np.argsort(np.argsort(facets, kind="stable"))
            yield Sides(points, groups, x, np.concatenate(maps), order)

    def on_facets(self, name: str, data: Data, sides: Iterable[Sides]) -> np.ndarray:
        """Return the trace's dofs [side, dof, a]."""
        cells, facet, shapes = self._cells, self._cells.reference.facet, self._shapes()
        element = Polynomials(facet, self._k, self._degree)
        dofs, samplers = [np.zeros((0, element.size, self._width))], dict[int, Sampler]()
        with together(cells.comm):
            for points, groups, x, maps, order in sides:
                if holds_ufl(data) or isinstance(data, Field):
                    for f in groups.keys() - samplers.keys():
                        samplers[f] = Sampler(name, data, shapes, cells, points[f])
                    values = np.concatenate([samplers[f](which) for f, which in groups.items()])
                else:  # one call serves all the facets
                    values = sample(name, data, shapes, x)
                modes = facet.project(self._degree, self._exact_to, mapped(values, maps))
                dofs.append(element.from_modes(modes)[order])
        return np.concatenate(dofs)
