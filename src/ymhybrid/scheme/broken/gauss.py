"""Gauss's law in the broken family: the change to D that a multiplier λ makes."""

import numpy as np

from ymhybrid.kernels.assembler import Statement
from ymhybrid.kernels.jit.linker import Operand
from ymhybrid.maths.exterior import wedge_table
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.scheme.broken.discretisation import BrokenDiscretisation
from ymhybrid.scheme.broken.forms import inertia
from ymhybrid.scheme.broken.multipliers import OnCubes
from ymhybrid.scheme.broken.passes import Passes
from ymhybrid.scheme.broken.sweeps import Sweeps
from ymhybrid.scheme.gauss import forms
from ymhybrid.scheme.gauss.law import WeakLaw
from ymhybrid.scheme.gauss.multipliers import Multipliers, OnSimplices
from ymhybrid.solvers import cg
from ymhybrid.solvers.krylov import SolverError


class _Changes:
    """Finds the D whose E is the projection of d_A λ, by CG unless ε⁻¹ is easy to invert."""

    def __init__(self, d: BrokenDiscretisation, multipliers: Multipliers) -> None:
        self._d, self._multipliers, self._run = d, multipliers, Sweeps(d)
        m, n = d.method, d.cells.n
        pairing = d.cells.orientation[:, None, None] * wedge_table(n, 1, n - 1)[:, :, 0]
        self._star = pairing.swapaxes(1, 2) @ multipliers.metric @ pairing / m.cell.volume
        is_diagonal = "epsilon_inverse" in m.diagonal_stars
        self._is_simple = is_diagonal if m.is_collocated else not m.epsilon_degree
        # On cubes, loads omit the quadrature weights. Scaling by their roots restores symmetry.
        self._roots = np.sqrt(np.tile(Polynomials(m.cell, 0, m.r).masses, n))[:, None]

    def _trimmed(self, D: np.ndarray) -> np.ndarray:
        if self._d.method.is_collocated:
            self._run(Passes.trim, {"D": Operand(D)})
        return D

    def _load(self, statement: Statement, **fields: np.ndarray) -> np.ndarray:
        load = self._d.per_cell(len(self._roots), self._d.dim)
        return self._trimmed(self._multipliers.assemble(statement, load, **fields))

    def _approximate_solve(self, load: np.ndarray) -> np.ndarray:
        """Invert `inertia` approximately, with each cell's ε and metric frozen at its centre."""
        (cells, size, dim), n = load.shape, self._d.cells.n
        D = self._star @ load.reshape(cells, n, size * dim // n)
        return self._trimmed(D.reshape(load.shape))

    def _solve(self, load: np.ndarray) -> np.ndarray:
        comm = self._d.comm
        # Diagonal scaling gives every cell's equations the same size.
        scale = self._roots * np.sqrt(np.einsum("xii->x", self._star))[:, None, None]
        weights = self._roots**2 / scale

        def operator(x: np.ndarray) -> np.ndarray:
            return scale * self._load(inertia, D=x / weights)

        b = scale * load
        x = cg.solve(
            comm, operator, lambda r: weights * self._approximate_solve(r / scale), b, 1e-15, 1000
        )
        left = b - operator(x)
        if not cg.dot(comm, left, left) <= 1e-22 * cg.dot(comm, b, b):
            raise SolverError(
                "The solve for D did not converge, as epsilon or the cells' shape varies too much "
                "inside a cell. Refine the mesh there."
            )
        return x / weights

    def _force(self, A: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
        field = self._multipliers.operand(multiplier)
        return self._load(forms.constraint_force, A=A, multiplier=field)

    def __call__(self, A: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
        solve = self._approximate_solve if self._is_simple else self._solve
        return solve(self._force(A, multiplier)).reshape(A.shape)

    def laplacian(self, A: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
        m, D = self._multipliers, self._approximate_solve(self._force(A, multiplier))
        return m.sum(m.gauss({"A": A, "D": D.reshape(A.shape)}))


def weak_law(d: BrokenDiscretisation) -> WeakLaw:
    multipliers = (OnCubes if d.method.is_collocated else OnSimplices)(d)
    changes = _Changes(d, multipliers)
    return WeakLaw(multipliers, changes, changes.laplacian)
