"""Initial data in the link family, and transfers into it."""

import functools
from collections.abc import Mapping

import numpy as np

from ymhybrid.discrete.data import Data
from ymhybrid.discrete.fields import Field
from ymhybrid.maths.cube import along
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.initial_checks import StartingWalls
from ymhybrid.scheme.interface import InitialData, State
from ymhybrid.scheme.links import charges, repair, transfer
from ymhybrid.scheme.links.discretisation import LinkDiscretisation
from ymhybrid.scheme.links.grid import totals
from ymhybrid.scheme.links.links import Links
from ymhybrid.scheme.links.sampling import at_points, transporters
from ymhybrid.scheme.links.snapshots import Snapshots
from ymhybrid.scheme.links.state import LinkState


def _set_E(links: Links, E: np.ndarray) -> None:
    """Set the momenta from E [cell, point, reference component, a], by projection on each line."""
    d, grid, line = links.d, links.grid, links.line
    loads, axis = d.per_cell(*grid.cell_lines.shape[1:], line.r, d.dim), np.arange(d.cells.n)
    matrix = -d.permittivity * (line.slope.T * line.weights)[line.moving]
    for chunk in d.cells.chunks(4 * grid.on_lines.size * d.group.size):
        values = E[chunk][:, grid.on_lines, axis[:, None, None]]
        values = d.group.act(links.transporters(grid.cell_lines[chunk]), values)
        loads[chunk] = along(matrix, values) * grid.across[chunk, :, :, None, None]
    links.fields["p"][:] = totals(grid.links, loads)
    links.fields["p"][grid.links.fixed] = 0


class LinkData(InitialData):
    """Its methods are collective. Values at points are already the lumped mass's projection."""

    def __init__(self, discrete: LinkDiscretisation, walls: StartingWalls) -> None:
        self._d, self._walls = discrete, walls
        self.resampling_degree = discrete.method.r + 1

    def _values(self, name: str, data: Data) -> np.ndarray:
        d, pair = self._d, self._d.pair_of(name)
        if name == "A0":
            return transporters(d, name, data, d.grid.homes(d.grid.lines))
        return at_points(d, name, data, (pair.width, *d.cells.shape(pair.kind)))

    def interpolate(self, name: str, data: Data) -> np.ndarray:
        d, grid, values = self._d, self._d.grid, self._values(name, data)
        if not d.has_walls or name == "phi0":
            return values
        if name == "A0":
            whole, on_walls = d.group.tangent(values), self._wall_V - values[grid.lines.fixed]
            gap = d.group.tangent(on_walls)
        elif name == "E0":
            whole = values[:, grid.on_lines, np.arange(d.cells.n)[:, None, None]]
            gap = whole[np.isin(grid.cell_lines, grid.lines.fixed)]
        else:
            whole, gap = values, values[np.isin(grid.points.dofmap, grid.points.fixed)]
        if worst := largest(d.comm, gap):
            self._walls.check(name, worst, largest(d.comm, whole), "that part is dropped")
        return values

    project = _values

    @functools.cached_property
    def _wall_V(self) -> np.ndarray:
        d, lines = self._d, self._d.grid.lines
        mask = d.grid.homes(lines) & np.isin(lines.dofmap, lines.fixed)
        return transporters(d, "boundary_A", self._walls.data, mask)[lines.fixed]

    def fill(self, state: State, arrays: Mapping[str, np.ndarray]) -> None:
        d, grid, links = self._d, self._d.grid, Links(self._d, state.fields)
        links.store(arrays["A0"])
        if d.has_walls:
            links.store(self._wall_V, grid.lines.fixed)
        if "E0" in arrays:
            _set_E(links, arrays["E0"])
            links.fields["flux"][:] = charges.boundary_flux(links, arrays["E0"])
        if "phi0" in arrays:
            links.fields["phi"][:] = grid.point_means(arrays["phi0"])
        if "pi0" in arrays:
            masses = grid.masses * (d.inverse_masses > 0)
            links.fields["P"][:] = grid.point_means(arrays["pi0"]) * masses[:, None]
        charges.measure_outside(links)

    def transfer(self, state: State, data: Mapping[str, Field], old_has_walls: bool) -> None:
        d, names = self._d, [name for pair in self._d.pairs for name in pair.data]
        self.fill(state, {name: self._values(name, data[name]) for name in names})
        if d.higgs and d.has_walls:
            held = d.grid.point_means(self._values("phi0", data["phi_walls"]))
            state.fields["phi"][d.grid.points.fixed] = held[d.grid.points.fixed]

    def take_over(self, state: State, old: State, a: float) -> bool:
        d = self._d
        assert isinstance(state, LinkState)
        if not isinstance(old, LinkState) or not d.group.is_like(old.discrete.group):
            return False
        self.fill(state, transfer.resampled(Snapshots(old.links), d))
        state.start_at_scale(a)
        if repair.is_lawful(old.links):  # at each point, since a charge may sum to 0 in every cell
            repair.restore_gauss(state.links, state.poisson)
        return True
