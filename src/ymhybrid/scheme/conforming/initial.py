"""Initial data and transfers in the conforming families, by interpolation or L² projection."""

import warnings
from collections.abc import Mapping

import numpy as np

from ymhybrid.discrete.data import Data, Pulls, applied, fine_degree, moments_of
from ymhybrid.discrete.discretisation import Pair
from ymhybrid.discrete.fields import Field
from ymhybrid.discrete.spaces import Space
from ymhybrid.maths.elements import Element
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.conforming.discretisation import ConformingDiscretisation
from ymhybrid.scheme.conforming.mass import mass_solver, step_mass_solver
from ymhybrid.scheme.initial_checks import StartingWalls
from ymhybrid.scheme.interface import InitialData, State
from ymhybrid.solvers.krylov import Apply


class ConformingData(InitialData):
    """Interpolates or projects the data A0, E0, phi0 or pi0. Its methods are collective."""

    def __init__(self, discrete: ConformingDiscretisation, walls: StartingWalls) -> None:
        self._d, self._walls, self._wall_A = discrete, walls, walls.A
        self._solvers: dict[str, Apply] = {}
        # One degree more than the element has keeps the accuracy of dA.
        self.resampling_degree = max(pair.element.degree for pair in discrete.pairs) + 1

    def _interpolant(self, name: str, data: Data) -> tuple[np.ndarray, Space, np.ndarray | int]:
        """Return the conforming interpolant's dofs, its space, and the Dirichlet values."""
        d, pair = self._d, self._d.pair_of(name)
        space, element = self._element(pair)
        rule = element.interpolation(2 * element.degree + 6)
        dofs = space.average(moments_of(name, data, d.cells, pair.width, pair.kind, rule))
        if name == "phi0" or (name == "E0" and self._wall_A is not None):
            return dofs, space, dofs[space.fixed]
        return dofs, space, self._wall_A if name == "A0" and self._wall_A is not None else 0

    def _element(self, pair: Pair) -> tuple[Space, Element]:
        d = self._d
        return (d.conforming_space, d.method.A) if pair.element.k else (pair.space, d.method.phi)

    def interpolate(self, name: str, data: Data) -> np.ndarray:
        d, (dofs, space, held) = self._d, self._interpolant(name, data)
        gap, size = (largest(d.comm, x) for x in (dofs[space.fixed] - held, dofs))
        self._walls.check(name, gap, size, "is set to that")
        dofs[space.fixed] = held
        return dofs if d.is_conforming else dofs[space.dofmap].reshape(-1, d.dim)

    def transfer(self, state: State, data: Mapping[str, Field], old_has_walls: bool) -> None:
        take = self.interpolate if self._d.is_conforming else self.project
        with warnings.catch_warnings():
            if old_has_walls:  # the old field meets them only up to its discretisation error
                warnings.filterwarnings("ignore", ".* breaks the boundary condition")
            for pair in self._d.pairs:
                for name, field in zip(pair.data, (pair.position, pair.velocity), strict=True):
                    state.fields[field][:] = take(name, data[name])
        if self._d.higgs:
            fixed = self._d.pairs[1].space.fixed
            state.fields["phi"][fixed] = self._interpolant("phi0", data["phi_walls"])[0][fixed]

    def _weighted_basis(self, pair: Pair, exact_to: int) -> tuple[np.ndarray, np.ndarray]:
        points, weights = self._d.cells.reference.quadrature(exact_to)
        return points, (self._element(pair)[1](points) * weights).transpose(0, 2, 1)

    def _duals(self, pair: Pair, points: np.ndarray) -> Pulls:
        """Yield the matrices that take a vector u to its coefficients in ∫ u·v, v pulled back."""
        cells = self._d.cells
        for chunk in cells.alike_chunks(len(points) * cells.n * pair.width):
            metric = cells.metric(points, chunk)
            volume = np.abs(metric.determinant)[:, :, None, None]
            yield chunk, metric.push(pair.kind).swapaxes(2, 3) * volume

    def _matrices(self, pair: Pair) -> np.ndarray:
        """Return each cell's L² mass matrix."""
        cells, element = self._d.cells, self._element(pair)[1]
        exact_to = 2 * element.degree if cells.all_affine else fine_degree(cells.n, element.degree)
        points, weighted = self._weighted_basis(pair, exact_to)
        basis, matrices = element(points), self._d.per_cell(element.size, element.size)
        constant = np.einsum("ipc,jep->ceij", weighted, basis)
        for chunk in cells.alike_chunks(weighted.size):
            metric = cells.metric(points, chunk)
            push = metric.push(pair.kind)
            products = push.swapaxes(2, 3) @ push * np.abs(metric.determinant)[:, :, None, None]
            if products.shape[1] == 1:
                matrices[chunk] = np.tensordot(products[:, 0], constant, 2)
            else:
                matrices[chunk] = applied(weighted, basis.transpose(2, 0, 1) @ products)
        return matrices

    def _solver(self, pair: Pair) -> Apply:
        """Return the L² mass solver. The step's differs with ε, lumping or curved cells."""
        d = self._d
        vacuum = d.epsilon.is_uniform(d.comm) and not d.comm.allreduce(np.any(d.epsilon.modes != 1))
        if vacuum and d.cells.all_affine and not d.method.lumped:
            return step_mass_solver(d, pair, {})
        if pair.position not in self._solvers:
            solver = mass_solver(d, pair, self._matrices(pair), {}, lumped=False)
            self._solvers[pair.position] = solver
        return self._solvers[pair.position]

    def project(self, name: str, data: Data) -> np.ndarray:
        """Return the L² projection of the data, with the interpolant's values on the walls."""
        d, pair = self._d, self._d.pair_of(name)
        rule = self._weighted_basis(pair, fine_degree(d.cells.n, pair.element.degree))
        duals = self._duals(pair, rule[0])
        load = moments_of(name, data, d.cells, pair.width, pair.kind, rule, duals)
        field, on_walls = pair.zeros(), pair.zeros()
        if d.has_walls and (name == "phi0" or self._wall_A is not None):
            on_walls[pair.space.fixed] = self._interpolant(name, data)[2]
            load -= self._matrices(pair) @ pair.space.by_cell(on_walls)
        self._solver(pair)(load, field)
        return field + on_walls
