"""Fourier sums over scattered points, by spreading them onto a grid and taking its FFT."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ymhybrid.maths.cube import gauss

_WIDTH = 8  # of the kernel, in steps of a grid twice as fine as needed. The error is about 1e-7.
_BLOCK = 5  # points are spread together if they share a box of this many steps a side


def _kernel(steps: np.ndarray) -> np.ndarray:
    """The exponential of a semicircle, lowered to end at zero."""
    height = np.sqrt(np.maximum(1 - (2 / _WIDTH * steps) ** 2, 0))
    return np.expm1(2.3 * _WIDTH * height)


class FourierSums:
    """Σ values · exp(-2πi m·u) over points u of the unit torus, for whole m with |m_i| ≤ most_i."""

    def __init__(self, most: Sequence[int], width: int) -> None:
        self._most = most
        self._shape = np.array([fft.next_fast_len(max(4 * m + 2, 2 * _WIDTH), True) for m in most])
        # It reaches past the torus, so that no block has to wrap.
        self._grid = np.zeros((*(self._shape + _BLOCK + _WIDTH), width))

    def add(self, u: np.ndarray, values: np.ndarray) -> None:
        """Points [point, axis], and real values [point, i]."""
        places = (u % 1 * self._shape) % self._shape
        blocks = (places // _BLOCK).astype(int)
        names = np.ravel_multi_index(tuple(blocks.T), tuple(self._shape))
        order, span = np.argsort(names), _BLOCK + _WIDTH - 1
        nodes = np.arange(span) + 1 - _WIDTH // 2
        for rows in np.split(order, np.flatnonzero(np.diff(names[order])) + 1):
            origin = _BLOCK * blocks[rows[0]]
            first, *middle, last = _kernel((places[rows] - origin).T[:, None] - nodes[:, None])
            left = (first[:, None] * middle[0]).reshape(-1, len(rows)) if middle else first
            right = (last[:, None] * values[rows].T.copy()).reshape(-1, len(rows))
            region = self._grid[tuple(slice(i, i + span) for i in origin)]
            region += (left @ right.T).reshape(region.shape)

    def sums(self) -> np.ndarray:
        """An array [m_0 + most_0, m_1 + most_1, ..., i]."""
        result, (x, weights) = self._grid, gauss(4 * _WIDTH)
        steps = _WIDTH * (x - 0.5)
        for size, most in zip(self._shape, self._most, strict=True):
            folded, m = result[:size].copy(), np.arange(-most, most + 1)
            folded[: len(result) - size] += result[size:]
            angles = 2 * np.pi * m / size
            blur = np.cos(np.outer(angles, steps)) @ (_WIDTH * weights * _kernel(steps))
            factors = np.exp(1j * angles * (_WIDTH // 2 - 1)) / blur
            result = np.moveaxis((fft.fft(folded, axis=0)[m].T * factors).T, 0, -2)
        return result
