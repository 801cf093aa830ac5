"""The mass solve, which turns a force into Ė."""

import weakref

import numpy as np
from scipy import sparse

from ymhybrid import forms
from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.discrete.spaces import Space
from ymhybrid.scheme.nonconforming import SkeletonSolver
from ymhybrid.solvers.krylov import Options


def _dofs_at_vertices(space: Space) -> sparse.csr_array:
    """At degree 1, each dof is a value at one end of an edge."""
    ends = np.ravel(space.cells.reference.faces(1))
    return space.patches(0, np.arange(space.cells.n + 1)[:, None] == ends)


class ConformingSolver:
    """Solves GᵀMG x = Gᵀ load, for a load [cell, dof, a] in the broken space."""

    def __init__(
        self, d: Discretisation, cell_matrices: np.ndarray, options: Options, lumped: bool
    ) -> None:
        self._routines, self._space = d.routines, d.conforming_space
        space = self._space
        system = space.system(d.routines, cell_matrices)
        self.iterates = not (lumped or options or system.suits_factoring)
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


MassSolver = ConformingSolver | SkeletonSolver
# Each problem keeps its default solver, and so its factor, for its next simulation.
_defaults: weakref.WeakKeyDictionary[Discretisation, MassSolver] = weakref.WeakKeyDictionary()


def mass_solver(
    d: Discretisation, cell_matrices: np.ndarray, options: Options, *, lumped: bool
) -> MassSolver:
    if d.is_conforming:
        return ConformingSolver(d, cell_matrices, options, lumped)
    return SkeletonSolver(d, cell_matrices, options)


def step_mass_solver(d: Discretisation, options: Options) -> MassSolver:
    """That of `forms.inertia`. Collective."""
    if not options and d in _defaults:
        return _defaults[d]
    matrices = d.assemble.cell_matrices(forms.inertia, "E_dot", d.method.A.size)
    solver = mass_solver(d, matrices, options, lumped=d.method.lumped)
    return solver if options else _defaults.setdefault(d, solver)
