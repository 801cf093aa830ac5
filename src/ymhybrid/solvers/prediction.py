"""A first guess for an iterative solve, from the solutions at earlier times."""

import math
from collections import deque

import numpy as np


class Predictor:
    def __init__(self) -> None:
        self._past: deque[tuple[float, np.ndarray]] = deque(maxlen=3)

    def remember(self, t: float, x: np.ndarray) -> None:
        if any(t == s for s, _ in self._past):
            self._past.clear()
        self._past.append((t, x.copy()))

    def predict(self, t: float, x: np.ndarray) -> None:
        """Extrapolate into x. Where uneven times make that unsafe, x keeps its last value."""
        times = [s for s, _ in self._past]
        weights = [math.prod((t - b) / (a - b) for b in times if b != a) for a in times]
        if 0 < sum(map(abs, weights)) < 8:
            x[:] = sum(w * past for w, (_, past) in zip(weights, self._past, strict=True))
