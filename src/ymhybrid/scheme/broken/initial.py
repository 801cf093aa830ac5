"""Initial data and transfers in the broken family, by L² projection in each cell."""

from collections.abc import Mapping

import numpy as np

from ymhybrid.discrete.data import Data, fine_degree, holds_ufl
from ymhybrid.discrete.discretisation import Pair
from ymhybrid.discrete.fields import Field
from ymhybrid.meshes.geometry.metric import Kind
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.broken.discretisation import BrokenDiscretisation
from ymhybrid.scheme.broken.projection import Projection
from ymhybrid.scheme.initial_checks import StartingWalls
from ymhybrid.scheme.interface import InitialData, State
from ymhybrid.solvers.krylov import BlockSolver

_GMRES = {"ksp_type": "gmres", "ksp_rtol": 1e-13, "ksp_atol": 0, "ksp_initial_guess_nonzero": True}
_KINDS: dict[str, Kind] = {"A0": "line", "E0": "flux", "phi0": "scalar", "pi0": "density"}


class BrokenData(InitialData):
    """Converts A0, E0, phi0 and pi0 to A, D, φ and P, cell by cell. Its methods are collective."""

    def __init__(self, discrete: BrokenDiscretisation, walls: StartingWalls) -> None:
        self._d, self._walls, self._wall_A = discrete, walls, walls.A
        self.resampling_degree = discrete.method.r

    def _projected(self, name: str, data: Data, exact_to: int) -> np.ndarray:
        d, width = self._d, self._d.pair_of(name).width
        material = d.epsilon if name == "E0" else None
        projection = Projection(d.cells, _KINDS[name], width, d.method.r, exact_to, material)
        return projection.in_cells(name, data)

    def interpolate(self, name: str, data: Data) -> np.ndarray:
        """Interpolate at the Gauss points on cubes. On simplices, project with a cheap rule."""
        d, r = self._d, self._d.method.r
        dofs = self._projected(name, data, 2 * r + (1 if d.method.is_collocated else 3))
        if d.has_walls and name != "phi0" and (name != "E0" or self._wall_A is None):
            self._check_walls(name, data)
        return dofs

    def project(self, name: str, data: Data) -> np.ndarray:
        return self._projected(name, data, fine_degree(self._d.cells.n, self._d.method.r))

    def fill(self, state: State, arrays: Mapping[str, np.ndarray]) -> None:
        """Hand the arrays over, since a copy of a large one costs as much as a kick."""
        for pair in self._d.pairs:
            names = zip(pair.data, (pair.position, pair.velocity), strict=True)
            state.fields = state.fields | {x: arrays[name] for name, x in names if name in arrays}

    def transfer(self, state: State, data: Mapping[str, Field], old_has_walls: bool) -> None:
        for pair in self._d.pairs:
            state.fields[pair.position][:] = self.project(pair.data[0], data[pair.data[0]])
            self._match_rate(state, pair, data[pair.data[1]])
        if self._d.higgs:
            state.hold_scalar(data["phi_walls"])

    def _match_rate(self, state: State, pair: Pair, rate: Field) -> None:
        """Solve for the D that gives this E. On a skewed cell, projecting εE is not exact."""
        d, (position, velocity), D = self._d, pair.data, state.fields[pair.velocity]

        def operator(x: np.ndarray, y: np.ndarray) -> None:
            D[:] = x
            y[:] = state.velocities()[pair.position]

        def projection(x: np.ndarray, y: np.ndarray) -> None:
            modes = pair.element.to_modes(pair.space.by_cell(x))
            y[:] = self.project(velocity, Field(d.cells, pair.kind, d.method.r, modes))

        wanted, found, layout = self.project(position, rate), pair.zeros(), pair.space.layout
        projection(wanted, found)
        operator(found, reached := pair.zeros())
        if largest(d.comm, reached - wanted) > 1e-13 * largest(d.comm, wanted):
            solve = BlockSolver("transfer", layout, pair.width, operator, projection, _GMRES, {})
            solve(wanted, found)
        D[:] = found

    def _check_walls(self, name: str, data: Data) -> None:
        d, pair = self._d, self._d.pair_of(name)
        rough = Projection(d.cells, pair.kind, pair.width, 2, 5)
        if name != "A0" or self._wall_A is None:
            gap = rough.on_facets(name, data, rough.sides(d.walls))
        elif holds_ufl(data):
            return  # an expression can't be sampled at the walls' points
        else:
            gap = d.samplings["boundary_A"](d)(name, data)["wall_A"] - self._wall_A
        if worst := largest(d.comm, gap):
            size = largest(d.comm, rough.in_cells(name, data))
            self._walls.check(name, worst, size, "they will pull on it")
