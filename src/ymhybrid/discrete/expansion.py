"""An expanding universe in conformal time: the user's scale factor a(t), as a step needs it."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np

from ymhybrid.maths.cube import gauss
from ymhybrid.runtime.parallel import together


class ScaleFactor:
    """Checks each value of a(t). Its methods are collective."""

    def __init__(self, comm: MPI.Comm, function: Callable) -> None:
        self._comm, self._function = comm, function
        if not callable(function):
            raise TypeError(f"scale_factor must be a callable of t, not {function!r}.")

    def _checked(self, t: float) -> float:
        try:
            a = np.asarray(self._function(t))
        except Exception as error:
            error.add_note(f"Raised by scale_factor(t), at t = {t:g}.")
            raise
        if a.shape or a.dtype.kind not in "iuf" or not 1e-70 < a < 1e70:
            raise ValueError(
                f"scale_factor must be a positive, finite number, but is {a} at t = {t:g}. "
                "If it starts from 0, start the run later, with t0. Otherwise end the run sooner."
            )
        return float(a)

    def __call__(self, *times: float) -> list[float]:
        with together(self._comm):
            return list(map(self._checked, times))

    def over_step(self, t: float, dt: float, drifts: Sequence[float]) -> tuple[list[float], ...]:
        """Return a at the end of each drift, and the mean of 1/a² over each, to order 6."""
        x, weights = gauss(3)
        parts = np.cumsum(drifts)[:, None] + np.outer(drifts, np.append(x, 1) - 1)
        a = np.reshape(self(*(t + dt * parts.clip(0, 1).ravel()).tolist()), parts.shape)
        return a[:, -1].tolist(), (a[:, :-1] ** -2 @ weights).tolist()
