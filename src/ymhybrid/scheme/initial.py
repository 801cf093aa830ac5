"""Turning initial data into finite element fields."""

import functools

import numpy as np

from ymhybrid.discrete.broken import BrokenDiscretisation
from ymhybrid.discrete.data import Data, Pulls, applied, fine_degree, moments_of, warn
from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.discrete.seams import warn_unless_periodic
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.broken.initial import BrokenFields
from ymhybrid.scheme.mass import mass_solver, step_mass_solver
from ymhybrid.solvers.krylov import Apply


def initial_fields(discrete: Discretisation) -> "InitialFields | BrokenFields":
    if isinstance(discrete, BrokenDiscretisation):
        return BrokenFields(discrete)
    return InitialFields(discrete)


class InitialFields:
    """Interpolates or projects data. Its methods are collective."""

    def __init__(self, discrete: Discretisation) -> None:
        self._d = discrete

    def interpolate(self, name: str, data: Data) -> np.ndarray:
        d, space = self._d, self._d.conforming_space
        rule = d.method.A.interpolation(2 * d.method.r + 6)
        dofs = space.average(moments_of(name, data, d.cells, d.dim, "line", rule))
        warn_unless_periodic(name, data, [(d.dim, d.cells.gdim)], d.cells, "tangential part")
        # A curved wall only approximates the shape that the data was made for.
        slack = max(1e-8, d.cells.precision, largest(d.comm, d.cells.shapes.misalignment()))
        if largest(d.comm, dofs[space.fixed]) > slack * largest(d.comm, dofs):
            warn(
                f"{name} breaks the boundary condition: its tangential part is not zero there, and "
                "is set to zero. Pass natural=True to YangMills to leave it free."
            )
        dofs[space.fixed] = 0
        return dofs if d.is_conforming else dofs[space.dofmap].reshape(-1, d.dim)

    def _weighted_basis(self, exact_to: int) -> tuple[np.ndarray, np.ndarray]:
        points, weights = self._d.cells.reference.quadrature(exact_to)
        return points, (self._d.method.A(points) * weights).transpose(0, 2, 1)

    def _duals(self, points: np.ndarray) -> Pulls:
        """Take a vector u to the numbers that pair with v's components to give ∫ u·v."""
        cells = self._d.cells
        for chunk in cells.alike_chunks(len(points) * cells.n * self._d.dim):
            metric = cells.metric(points, chunk)
            volume = np.abs(metric.determinant)[:, :, None, None]
            yield chunk, metric.push("line").swapaxes(2, 3) * volume

    @functools.cached_property
    def _solve(self) -> Apply:
        """With the L² product, which is not the step's given ε, lumping or a projected star."""
        d = self._d
        vacuum = d.epsilon.is_uniform(d.comm) and not d.comm.allreduce(np.any(d.epsilon.modes != 1))
        if vacuum and d.cells.all_affine and not d.method.lumped:
            return step_mass_solver(d, {})
        cells, size = d.cells, d.method.A.size
        points, weighted = self._weighted_basis(
            2 * d.method.r if cells.all_affine else fine_degree(cells.n, d.method.r)
        )
        basis, matrices = d.method.A(points), d.per_cell(size, size)
        constant = np.einsum("ipc,jep->ceij", weighted, basis)
        for chunk in cells.alike_chunks(weighted.size):
            metric = cells.metric(points, chunk)
            push = metric.push("line")
            products = push.swapaxes(2, 3) @ push * np.abs(metric.determinant)[:, :, None, None]
            if products.shape[1] == 1:
                matrices[chunk] = np.tensordot(products[:, 0], constant, 2)
            else:
                matrices[chunk] = applied(weighted, basis.transpose(2, 0, 1) @ products)
        return mass_solver(d, matrices, {}, lumped=False)

    def project(self, name: str, data: Data) -> np.ndarray:
        d = self._d
        rule = self._weighted_basis(fine_degree(d.cells.n, d.method.r))
        field = d.space.zeros(d.dim)
        load = moments_of(name, data, d.cells, d.dim, "line", rule, self._duals(rule[0]))
        self._solve(load, field)
        return field
