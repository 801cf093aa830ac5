"""Multigrid preconditioners for Laplacians, and when to use a Cholesky factor instead."""

import numpy as np

from ymhybrid.solvers.cg import Map
from ymhybrid.solvers.krylov import Apply
from ymhybrid.solvers.system import System

_MULTIGRID = {"ksp_type": "preonly", "pc_type": "gamg", "pc_gamg_threshold": 0.02}
_ITERATIONS = 30  # about the cost of multigrid, in products with the cell matrices
_MAX_FACTORED_ROWS = 15_000  # beyond this, the ordering alone costs about as much as multigrid


def as_map(apply: Apply, rows: int) -> Map:
    """Turn `apply(x, y)` into a function that returns y, as a new array with this many rows."""

    def mapped(x: np.ndarray) -> np.ndarray:
        y = np.zeros((rows, x.shape[1]))
        apply(x, y)
        return y

    return mapped


def suits_factoring(system: System, is_stretched: bool) -> bool:
    """Return whether Cholesky beats multigrid, which is poor on stretched cells. Collective."""
    if is_stretched:
        return system.cholesky_beats_cg(100 * _ITERATIONS)
    return system.layout.total < _MAX_FACTORED_ROWS and system.cholesky_beats_cg(_ITERATIONS)


def approximate_inverse(name: str, system: System, is_stretched: bool = False) -> Map:
    """Return a Cholesky solve or an algebraic multigrid cycle, for a low degree. Collective."""
    is_factored = suits_factoring(system, is_stretched)
    apply = system.factored() if is_factored else system.solver(name, _MULTIGRID, None)
    return as_map(apply, system.layout.owned)


def two_level(operator: Map, row_sums: np.ndarray, coarse: Map) -> Map:
    """Return a two-level cycle: smooth, correct by the `coarse` solve, and smooth again.

    The smoother is the Chebyshev polynomial of the fourth kind and degree 2. It needs only an upper
    bound on the spectrum, which it gets from `row_sums`, a bound on Σ_j |a_ij| for each row.
    """
    weights = 1 / row_sums[:, None]

    def smoothed(residual: np.ndarray) -> np.ndarray:
        scaled = weights * residual
        return 4 * scaled - 3.2 * weights * operator(scaled)

    def cycle(b: np.ndarray) -> np.ndarray:
        x = smoothed(b)
        x += coarse(b - operator(x))
        return x + smoothed(b - operator(x))

    return cycle
