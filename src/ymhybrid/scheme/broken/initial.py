"""The broken family's start from initial data."""

import numpy as np

from ymhybrid.discrete.data import Data, fine_degree, holds_ufl
from ymhybrid.discrete.walls import WallValues
from ymhybrid.meshes.geometry.metric import Kind
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.broken.family import BrokenDiscretisation
from ymhybrid.scheme.broken.projection import Projection
from ymhybrid.scheme.initial_charge import correcting_fluxes
from ymhybrid.scheme.initial_checks import StartingWalls, check_seams

_KINDS: dict[str, Kind] = {"A0": "line", "E0": "flux", "phi0": "scalar", "pi0": "density"}


class BrokenFields:
    """Takes A0, E0, phi0 and pi0 to A, D, φ and P, cell by cell. Its methods are collective."""

    def __init__(self, discrete: BrokenDiscretisation, walls: StartingWalls) -> None:
        self._d, self._walls, self._wall_A = discrete, walls, walls.A

    def _projected(self, name: str, data: Data, exact_to: int) -> np.ndarray:
        d, width = self._d, self._d.pair_of(name).width
        material = d.epsilon if name == "E0" else None
        projection = Projection(d.cells, _KINDS[name], width, d.method.r, exact_to, material)
        return projection.in_cells(name, data)

    def interpolate(self, name: str, data: Data) -> np.ndarray:
        """On cubes this is at the Gauss points. Simplices have no nodes, and take a cheap rule."""
        d, r = self._d, self._d.method.r
        dofs = self._projected(name, data, 2 * r + (1 if d.method.is_collocated else 3))
        check_seams(d, name, data)
        if d.has_walls and name != "phi0" and (name != "E0" or self._wall_A is None):
            self._check_walls(name, data)
        return dofs

    def project(self, name: str, data: Data) -> np.ndarray:
        return self._projected(name, data, fine_degree(self._d.cells.n, self._d.method.r))

    def _check_walls(self, name: str, data: Data) -> None:
        d, pair = self._d, self._d.pair_of(name)
        rough = Projection(d.cells, pair.kind, pair.width, 2, 5)
        if name == "A0" and self._wall_A is not None and not holds_ufl(data):
            gap = WallValues(d)(name, data) - self._wall_A
        elif name == "A0" and self._wall_A is not None:
            return  # an expression can't be sampled at the walls' points
        else:
            gap = rough.on_facets(name, data, d.walls)
        if worst := largest(d.comm, gap):
            size = largest(d.comm, rough.in_cells(name, data))
            self._walls.check(name, worst, size, "they will pull on it")


def initial_fluxes(
    d: BrokenDiscretisation, A0: Data, E0: Data, field_charge: np.ndarray
) -> np.ndarray:
    """D̂'s outward fluxes [cell, facet, a], such that ρ̂ is the charge of the data. Collective."""
    cells = d.cells
    # E0 jumps where ε does. From just inside, each cell sees its own side of both.
    inset = 0 if d.epsilon.is_uniform(d.comm) else max(1e-11, cells.precision)
    fluxes = d.outward_fluxes("E0", E0, fine_degree(cells.n, d.method.r), d.epsilon, inset)
    return fluxes + cells.facet_signs[:, :, None] * correcting_fluxes(d, A0, E0, field_charge)
