"""Step 2: the force, and the mass solve that turns it into Ė."""

import numpy as np
from scipy import sparse

from ymhybrid import forms, simplex
from ymhybrid.discretisation import Discretisation
from ymhybrid.nonconforming import SkeletonSolver
from ymhybrid.solvers.krylov import Apply, Options
from ymhybrid.solvers.prediction import Predictor
from ymhybrid.solvers.system import System, suits_factoring
from ymhybrid.sources import Drive
from ymhybrid.spaces import Space


def _dofs_at_vertices(space: Space) -> sparse.csr_array:
    """At degree 1, each dof is a value at one end of an edge."""
    ends = np.ravel(simplex.subsimplices(space.cells.n, 1))
    return space.patches(0, np.arange(space.cells.n + 1)[:, None] == ends)


class ConformingSolver:
    """Solves GᵀMG x = Gᵀ load, for a load [cell, dof, a] in the broken space."""

    def __init__(
        self, d: Discretisation, cell_matrices: np.ndarray, options: Options, lumped: bool
    ) -> None:
        self._routines, self._space = d.routines, d.conforming_space
        space = self._space
        system = System(d.routines, space, cell_matrices)
        if lumped and not options:
            self._solve = system.direct_solver("mass", system.on_patches(_dofs_at_vertices(space)))
        elif d.method.r == 1 and not d.method.trimmed:
            self._solve = system.solver("mass", options, lambda: _dofs_at_vertices(space))
        else:
            self._solve = system.solver("mass", options, lambda: space.stars(1))
        self._b = space.zeros(d.dim)

    def __call__(self, load: np.ndarray, x: np.ndarray) -> None:
        b = self._space.sum(self._routines, load, self._b)
        self._solve(b, x[: len(b)])
        self._space.share(x)


def mass_solver(
    d: Discretisation, cell_matrices: np.ndarray, options: Options, *, lumped: bool
) -> Apply:
    if d.is_conforming:
        return ConformingSolver(d, cell_matrices, options, lumped)
    return SkeletonSolver(d, cell_matrices, options)


class Galerkin:
    """Finds Ė from A. Its methods are collective."""

    def __init__(self, discrete: Discretisation, options: Options) -> None:
        self._discrete = d = discrete
        solver = None if options else d.mass_solver
        if solver is None:
            matrices = d.assemble.cell_matrices(forms.inertia, "E_dot", d.method.A.size)
            solver = mass_solver(d, matrices, options, lumped=d.method.lumped)
        if not options:
            d.mass_solver = solver
        self.solve = solver
        iterative = d.is_conforming and not (d.method.lumped or suits_factoring(d.space))
        self._predictor = Predictor() if iterative and not options else None
        self.E_dot = d.space.zeros(d.dim)
        self._load = d.per_cell(d.method.A.size, d.dim)

        cell, facet = np.nonzero(d.natural)
        self._natural_dofs = (cell[:, None], d.method.A.facet_dofs()[facet])
        self._natural_signs = d.cells.facet_signs[cell, facet, None, None]

    def accelerate(self, A: np.ndarray, drive: Drive) -> None:
        """Set `E_dot`."""
        self._discrete.assemble(forms.force, self._load, A=A, J=drive.J)
        if drive.H_moments is not None:
            np.subtract.at(self._load, self._natural_dofs, self._natural_signs * drive.H_moments)
        if self._predictor:
            self._predictor.predict(drive.t, self.E_dot)
        self.solve(self._load, self.E_dot)
        if self._predictor:
            self._predictor.remember(drive.t, self.E_dot)

    def residual(self) -> np.ndarray:
        """∮ ⟨v ∧ Ĥ⟩ over each cell's facets that aren't natural. Call it once per `accelerate`."""
        return self._discrete.assemble.add(forms.inertia, self._load, -1.0, E_dot=self.E_dot)
