"""CG for a system that changes slowly in time, with a preconditioner P that is nearly its inverse.

It then takes only a few iterations, and this spares two of those that PETSc's would take. One by
the start, which is P b plus a prediction of what P misses. The other by the end, which adds the
preconditioned residual that the last test has already paid for.
"""

import math

import numpy as np

from ymhybrid.runtime.parallel import Layout
from ymhybrid.solvers.extrapolation import Predictor
from ymhybrid.solvers.krylov import Apply, SolverError
from ymhybrid.solvers.routines import Routines

_TOLERANCE = 1e-12  # on the error in the energy norm, beside the solution
_ITERATIONS = 5000
_FAST = 0.1  # if every iteration leaves less of the residual, P is nearly the inverse


class TrackingCG:
    """Solves for arrays [owned row, a]. Calling it is collective."""

    def __init__(
        self, name: str, layout: Layout, routines: Routines, operator: Apply, inverse: Apply
    ) -> None:
        self._name, self._comm, self._routines = name, layout.comm, routines
        self._operator, self._inverse, self._predictor = operator, inverse, Predictor()
        self._rough, self._missed, *self._work = np.zeros((6, layout.owned, routines.dim))

    def _dot(self, u: np.ndarray, v: np.ndarray) -> float:
        return self._comm.allreduce(float(np.vdot(u, v)))

    def __call__(self, t: float, b: np.ndarray, x: np.ndarray) -> None:
        rough, missed = self._rough, self._missed
        self._inverse(b, rough)
        if size := self._dot(b, rough):
            self._predictor.predict(t, missed)
            np.add(rough, missed, out=x)
            self._iterate(b, x, _TOLERANCE * math.sqrt(abs(size)))
        else:
            x.fill(0)
        self._predictor.remember(t, np.subtract(x, rough, out=missed))

    def _iterate(self, b: np.ndarray, x: np.ndarray, goal: float) -> None:
        (residual, z, direction, image), axpy = self._work, self._routines.axpy
        self._operator(x, image)
        np.subtract(b, image, out=residual)
        before, slowest = math.inf, 0.0
        for iteration in range(_ITERATIONS):
            self._inverse(residual, z)
            norm = math.sqrt(abs(self._dot(residual, z)))
            if not math.isfinite(norm + goal):
                break
            slowest = max(slowest, rate := norm / before)
            # A plain correction leaves about twice the share that CG does.
            if 0 < slowest < _FAST and 2 * slowest * norm <= goal:
                x += z
                return
            if norm <= goal:
                return
            if iteration:
                axpy(len(x), rate**2, direction, z)
            direction, z = z, direction
            self._operator(direction, image)
            step, before = norm**2 / (self._dot(direction, image) or math.nan), norm
            axpy(len(x), step, direction, x)
            axpy(len(x), -step, image, residual)
        raise SolverError(
            f"The {self._name} solve did not converge: its residual is {norm:.1e} after "
            f"{iteration} iterations. The field may be too strong for the mesh."
        )
