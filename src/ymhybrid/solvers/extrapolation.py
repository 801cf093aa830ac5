"""Initial guesses for iterative solves, by polynomial extrapolation in time."""

import math
from collections.abc import Callable

import numpy as np

from ymhybrid.solvers.krylov import Apply

SolveAt = Callable[[float, np.ndarray, np.ndarray], None]  # solve(t, b, x) writes into x
_KEPT = 3  # past solutions, so the extrapolation is quadratic


class Predictor:
    """Extrapolates an array in time, from the latest values that it was told to `remember`."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._past, self._next = np.zeros((_KEPT, 0)), 0

    def remember(self, t: float, x: np.ndarray) -> None:
        if t in self._times or not self._times:
            self._times, self._past, self._next = [], np.empty((_KEPT, x.size)), 0
        self._times[self._next : self._next + 1] = [t]
        self._past[self._next] = x.ravel()
        self._next = (self._next + 1) % _KEPT

    def predict(self, t: float, x: np.ndarray) -> None:
        """Extrapolate to time t into x. If uneven times make that unstable, leave x as it is."""
        times = self._times
        weights = [math.prod((t - b) / (a - b) for b in times if b != a) for a in times]
        if 0 < sum(map(abs, weights)) < 8:
            np.dot(np.array(weights, float), self._past[: len(times)], out=x.reshape(-1))


def warm_started(solve: Apply) -> SolveAt:
    """Wrap an iterative solver, so that it starts from a guess extrapolated from earlier solves."""
    predictor = Predictor()

    def solve_at(t: float, b: np.ndarray, x: np.ndarray) -> None:
        predictor.predict(t, x)
        solve(b, x)
        predictor.remember(t, x)

    return solve_at
