"""The broken family's start from initial data."""

import numpy as np

from ymhybrid.discrete.broken import BrokenDiscretisation
from ymhybrid.discrete.data import Data, fine_degree, warn
from ymhybrid.discrete.projection import Projection
from ymhybrid.discrete.seams import warn_unless_periodic
from ymhybrid.meshes.metric import Kind
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.hybrid.start import correcting_fluxes


class BrokenFields:
    """Takes A0 to A and E0 to D, cell by cell. Its methods are collective."""

    def __init__(self, discrete: BrokenDiscretisation) -> None:
        self._d = discrete

    def _projected(self, name: str, data: Data, exact_to: int) -> np.ndarray:
        d = self._d
        kind: Kind = "flux" if name == "E0" else "line"
        material = d.epsilon if name == "E0" else None
        return Projection(d.cells, kind, d.dim, d.method.r, exact_to, material).in_cells(name, data)

    def interpolate(self, name: str, data: Data) -> np.ndarray:
        """On cubes this is at the Gauss points. Simplices have no nodes, and take a cheap rule."""
        d, r = self._d, self._d.method.r
        dofs = self._projected(name, data, 2 * r + (1 if d.method.is_collocated else 3))
        warn_unless_periodic(name, data, [(d.dim, d.cells.gdim)], d.cells, "tangential part")
        self._check_walls(name, data)
        return dofs

    def project(self, name: str, data: Data) -> np.ndarray:
        return self._projected(name, data, fine_degree(self._d.cells.n, self._d.method.r))

    def _check_walls(self, name: str, data: Data) -> None:
        d, cells = self._d, self._d.cells
        walls = cells.on_boundary & ~d.natural
        if not d.comm.allreduce(int(walls.any())):
            return
        # A curved wall only approximates the shape that the data was made for.
        slack = max(1e-8, cells.precision, largest(d.comm, cells.shapes.misalignment()))
        linear = Projection(cells, "line", d.dim, 2, 5)
        if (on_walls := largest(d.comm, linear.on_facets(name, data, walls))) and (
            on_walls > slack * largest(d.comm, linear.in_cells(name, data))
        ):
            warn(
                f"{name} breaks the boundary condition: its tangential part is not zero there, and "
                "the walls will pull on it. Pass natural=True to YangMills to leave it free."
            )


def initial_fluxes(
    d: BrokenDiscretisation, A0: Data, E0: Data, field_charge: np.ndarray
) -> np.ndarray:
    """D̂'s outward fluxes [cell, facet, a], such that ρ̂ is the charge of the data. Collective."""
    cells = d.cells
    # E0 jumps where ε does. From just inside, each cell sees its own side of both.
    inset = 0 if d.epsilon.is_uniform(d.comm) else max(1e-11, cells.precision)
    fluxes = d.outward_fluxes("E0", E0, fine_degree(cells.n, d.method.r), d.epsilon, inset)
    return fluxes + cells.facet_signs[:, :, None] * correcting_fluxes(d, A0, E0, field_charge)
