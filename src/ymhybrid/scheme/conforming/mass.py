"""Mass matrix solvers, which turn a force into Ė or π̇."""

import weakref

import numpy as np
from scipy import sparse

from ymhybrid import forms, higgs_forms
from ymhybrid.discrete.discretisation import Pair
from ymhybrid.discrete.spaces import Space
from ymhybrid.scheme.conforming.discretisation import ConformingDiscretisation
from ymhybrid.scheme.conforming.nonconforming import SkeletonSolver
from ymhybrid.solvers.extrapolation import Predictor
from ymhybrid.solvers.krylov import Options


def _dofs_at_vertices(space: Space) -> sparse.csr_array:
    """Return the dofs at each vertex. In the full family of degree 1, each is at an edge's end."""
    ends = np.ravel(space.cells.reference.faces(1))
    return space.patches(0, np.arange(space.cells.n + 1)[:, None] == ends)


def _patches(space: Space) -> sparse.csr_array:
    if space.counts[:3] == (0, 2, 0):  # the full family at degree 1
        return _dofs_at_vertices(space)
    return space.entity_patches(0 if space.counts[0] else 1)  # Lagrange's, or Nédélec's


class ConformingSolver:
    """Solves GᵀMG x = Gᵀ load, for cell matrices M, the dofmap G and a load [cell, dof, a]."""

    def __init__(self, pair: Pair, matrices: np.ndarray, options: Options, lumped: bool) -> None:
        self._routines, self._space = routines, space = pair.routines, pair.space
        system = space.system(routines, matrices)
        self.iterates = not (lumped or options or system.suits_factoring)
        if lumped and not options:
            self._solve = system.additive_schwarz(_dofs_at_vertices(space))
        else:
            self._solve = system.solver("mass", options, lambda: _patches(space))
        self._b = pair.zeros()

    def __call__(self, load: np.ndarray, x: np.ndarray) -> None:
        b = self._space.sum(self._routines, load, self._b)
        self._solve(b, x[: len(b)])
        self._space.share(x)


MassSolver = ConformingSolver | SkeletonSolver
_INERTIA = {"A": (forms.inertia, "E_dot"), "phi": (higgs_forms.inertia, "pi_dot")}
# Each problem keeps its default solvers, and so their factors, for its next simulation.
_defaults: weakref.WeakKeyDictionary[ConformingDiscretisation, dict] = weakref.WeakKeyDictionary()


def mass_solver(
    d: ConformingDiscretisation, pair: Pair, matrices: np.ndarray, options: Options, *, lumped: bool
) -> MassSolver:
    if d.is_conforming:
        return ConformingSolver(pair, matrices, options, lumped)
    return SkeletonSolver(d, matrices, options)


def step_mass_solver(d: ConformingDiscretisation, pair: Pair, options: Options) -> MassSolver:
    """Return the solver for the mass matrix of a pair's time step. Collective."""
    known = {} if options else _defaults.setdefault(d, {})
    if pair.position not in known:
        matrices = d.assemble.cell_matrices(*_INERTIA[pair.position], pair.element.size)
        known[pair.position] = mass_solver(d, pair, matrices, options, lumped=d.method.lumped)
    return known[pair.position]


class Inertia:
    """Solves for a pair's `rate`, Ė or -π̇, from its `load`, the potential energy's gradient."""

    def __init__(self, d: ConformingDiscretisation, pair: Pair, options: Options) -> None:
        self._assemble, (self._form, self._unknown) = d.assemble, _INERTIA[pair.position]
        self.solve = step_mass_solver(d, pair, options)
        self._predictor = Predictor() if self.solve.iterates else None
        self.load, self.rate = d.per_cell(pair.element.size, pair.width), pair.zeros()

    def accelerate(self, t: float) -> None:
        """Solve for `rate`, starting an iterative solver from an extrapolation. Collective."""
        if self._predictor:
            self._predictor.predict(t, self.rate)
        self.solve(self.load, self.rate)
        if self._predictor:
            self._predictor.remember(t, self.rate)

    def deduct(self, rate: np.ndarray) -> np.ndarray:
        """Subtract the mass matrix times a rate from the load, and return that residual."""
        return self._assemble.add(self._form, self.load, -1.0, **{self._unknown: rate})
