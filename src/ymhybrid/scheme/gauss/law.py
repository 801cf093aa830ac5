"""The solver for the least change to E that satisfies Gauss's law in weak form.

With C for `forms.gauss` and M for the mass matrix, the change is M⁻¹Cᵀλ, where CM⁻¹Cᵀλ is the law's
defect. That Schur complement is the covariant Laplacian up to terms of order (hA)². So an inexact
solve with the Laplacian preconditions CG, and only a few mass solves are needed.
"""

from collections.abc import Callable
from itertools import islice

import numpy as np

from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.gauss.multipliers import Multipliers
from ymhybrid.scheme.gauss.null_space import ConstantModes, FreeComponents
from ymhybrid.solvers import cg
from ymhybrid.solvers.krylov import SolverError

# Tolerances for the residual, relative to the terms that it is summed from.
_AIM, _ACCEPTED = 1e-14, 1e-11
_LOOSE = 1e-3  # the reduction in a solve with the Laplacian
_INNER, _OUTER, _PATIENCE, _RESTARTS = 500, 200, 10, 3

Map = Callable[[np.ndarray, np.ndarray], np.ndarray]


class WeakLaw:
    """Solves for the least change. Its methods are collective, and depend on no earlier call."""

    def __init__(self, multipliers: Multipliers, change: Map, laplacian: Map) -> None:
        """Take two maps of (A, λ): E's `change` M⁻¹Cᵀλ, and a `laplacian` close to CM⁻¹Cᵀλ."""
        self.multipliers, self._d = multipliers, multipliers.discrete
        self._change, self._laplacian, self.free = change, laplacian, FreeComponents(multipliers)
        self._weights = 1 / np.sqrt(multipliers.total(multipliers.stiffness()))[:, None]

    def constants(self, A: np.ndarray) -> ConstantModes:
        return ConstantModes(self.multipliers, self.free, A, self._d.cells.extent)

    def _norm(self, load: np.ndarray) -> float:
        weighted = self._weights * load
        return cg.dot(self._d.comm, weighted, weighted) ** 0.5

    def _gauss(self, A: np.ndarray, E: np.ndarray) -> np.ndarray:
        return self.multipliers.gauss({"A": A, self._d.pairs[0].velocity: E})

    def least_change(
        self, A: np.ndarray, E: np.ndarray, charge: np.ndarray, modes: ConstantModes | None = None
    ) -> np.ndarray:
        """Return the least change to E, or to a broken D, that makes `forms.gauss` + charge = 0.

        The charge is a load [cell, node, a]. Its part in the null space, `modes.net`, is ignored.
        """
        m, constants = self.multipliers, modes or self.constants(A)
        terms = self._gauss(A, E)
        sizes = m.sum(np.abs(terms) + np.abs(charge))
        # In units of the largest term, no square overflows or vanishes.
        if not (unit := largest(self._d.comm, self._weights * sizes)):
            return np.zeros_like(E)
        scale = self._norm(sizes / unit)
        defect = constants.neutral(m.sum(terms + charge) / -unit)
        change, residual = np.zeros_like(E), defect
        for attempt in range(_RESTARTS + 1):
            left = self._norm(residual) / scale
            if left <= (_ACCEPTED if attempt == _RESTARTS else _AIM * 10**attempt):
                return unit * change
            if attempt < _RESTARTS:
                change += self._improvement(A, residual, constants, _AIM * scale)
                residual = constants.neutral(defect - m.sum(self._gauss(A, change)))
        raise SolverError(
            f"The solve for Gauss's law did not converge: {left:.1e} of it is left. Most likely A "
            "is close to zero or to abelian, in some gauge, on a piece of the mesh with no walls. "
            "Only a huge E can then balance a net charge. Remove that charge, or add a wall."
        )

    def _improvement(
        self, A: np.ndarray, residual: np.ndarray, constants: ConstantModes, aim: float
    ) -> np.ndarray:
        """Run CG until the residual reaches `aim` or stalls, and return the best change found."""
        comm, m = self._d.comm, self.multipliers
        inverse = m.inverse_laplacian(constants.shift)
        latest, total, best = np.zeros((3, *A.shape))

        def operator(multiplier: np.ndarray) -> np.ndarray:
            latest[:] = self._change(A, multiplier)
            return constants.neutral(m.sum(self._gauss(A, latest)))

        def precondition(b: np.ndarray) -> np.ndarray:
            return cg.solve(
                comm,
                lambda x: constants.neutral(self._laplacian(A, x)),
                lambda r: inverse(r) + constants.correction(r),
                constants.neutral(b),
                max(_LOOSE, 0.3 * aim / self._norm(b)),
                _INNER,
            )

        least, stalls = self._norm(residual), 0
        for move in islice(cg.iterations(comm, operator, precondition, residual), _OUTER):
            total += move.length * latest
            left, stalls = self._norm(move.residual), stalls + 1
            if left < least:
                best[:], least, stalls = total, left, 0
            if left <= aim or stalls == _PATIENCE:
                break
        return best
