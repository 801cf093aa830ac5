"""The search for Coulomb gauge, where ∫ ⟨A ∧ εA⟩ is least, on values at quadrature points.

Each sweep transforms by exp ξ, for a ξ in the space of Gauss's multipliers. So it is continuous,
zero on the walls, and has its dξ in A's space. The sweeps are those of nonlinear CG, with the
Laplacian as its preconditioner, which lattice codes call Fourier acceleration.
"""

from collections.abc import Iterator

import numpy as np

from ymhybrid.discrete.fields import mapped
from ymhybrid.runtime.parallel import largest, reduced
from ymhybrid.scheme.gauge.flow import Action
from ymhybrid.scheme.gauss.multipliers import Multipliers
from ymhybrid.scheme.gauss.null_space import FreeComponents
from ymhybrid.solvers import cg
from ymhybrid.solvers.krylov import SolverError

_LONGEST_TURN = 2.0  # in radians, beyond which a sweep's quadratic model of ∫ |A|² means little
# For a solve with the Laplacian. One multigrid cycle won't do: it leaves ξ rough, which makes the
# error in projecting the turned fields ten times as large.
_TOLERANCE, _ITERATIONS = 0.03, 100


class Coulomb:
    """Arrays at points are [cell, point, a, reference component]. All methods are collective."""

    def __init__(self, m: Multipliers, adjoint: Action) -> None:
        self._m, self._free, self._adjoint = m, FreeComponents(m), adjoint
        self._d = d = m.discrete
        cells = m.discrete.cells
        self._inverse = m.close_inverse(1e-3 / cells.extent**2)
        points, self._weights = cells.reference.quadrature(m.exact_to)
        metric = cells.metric(points)
        push = metric.push("line")
        epsilon = d.epsilon.at(cells.reference, points, slice(None), False)
        flux = epsilon * push if epsilon.shape[-1] == 1 else epsilon @ push
        self._metric = push.swapaxes(2, 3) @ flux * np.abs(metric.determinant)[:, :, None, None]
        self._laplacian = m.laplacian(self._metric * self._weights[:, None, None])

    def _weighted(self, u: np.ndarray) -> np.ndarray:
        return mapped(u, self._metric) * self._weights[:, None, None]

    def square(self, A: np.ndarray) -> float:
        return cg.dot(self._d.comm, A, self._weighted(A))

    def _neutral(self, load: np.ndarray) -> np.ndarray:
        """Remove the round-off in a load's sum, where that should be zero."""
        return load - self._free.spread(self._free.sums(load)) if self._free.members else load

    def _load(self, u: np.ndarray) -> np.ndarray:
        """Return ∫ ⟨dξ ∧ εu⟩."""
        return self._neutral(self._m.sum(self._m.against_gradients(self._weighted(u))))

    def _potential(self, load: np.ndarray) -> np.ndarray:
        """Solve Poisson's equation. Where no wall fixes the solution, its mean is zero."""

        def laplacian(xi: np.ndarray) -> np.ndarray:
            return self._neutral(self._laplacian(xi))

        xi = cg.solve(self._d.comm, laplacian, self._inverse, load, _TOLERANCE, _ITERATIONS)
        if not np.isfinite(largest(self._d.comm, xi)):
            raise SolverError("The gauge can't be fixed for an A that is not finite.")
        return self._free.centred(xi)

    def sweeps(self, A: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """Yield ξ, dξ and about the fall in `square`. The caller transforms A in place by each."""
        comm, last = self._d.comm, None
        while True:
            steepest = self._potential(load := self._load(A))
            product, direction = cg.dot(comm, steepest, load), steepest
            if not product > 0:
                return
            if last:  # Polak and Ribière's formula
                beta = (product - cg.dot(comm, steepest, last[0])) / last[1]
                direction = steepest + max(beta, 0) * last[2]
            last = load, product, direction
            xi, d_xi = self._m.at_points(direction)
            # Along exp(s ξ), A moves at the rate [ξ, A] - dξ, and ⟨A, [ξ, A]⟩ = 0.
            weighted = self._weighted(d_xi)
            bend = np.vdot(self._adjoint.generate(xi, A), weighted)
            mine = [np.vdot(A, weighted), np.vdot(d_xi, weighted), bend]
            slope, flat, bend = reduced(comm, mine).tolist()
            length = slope / max(flat - bend, flat / 4)
            if turn := abs(length) * largest(comm, xi * self._adjoint.rates):
                length *= min(1, _LONGEST_TURN / turn)
            yield length * xi, length * d_xi, product
