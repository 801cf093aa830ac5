"""Evaluating Fourier series at any points, by a non-uniform FFT of type 2, to about 1e-9.

The kernel is FINUFFT's exponential of a semicircle (Barnett, Magland and af Klinteberg, 2019). That
library takes over ten times as long on the points of rectangular cells, which share coordinates.
"""

import functools
import math
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import numpy as np
from scipy import fft

from ymhybrid.kernels.jit.routines import compiled_routines
from ymhybrid.maths.cube import gauss

_SOURCE = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
_WIDTH = 11  # in nodes of a grid that has twice as many as the series has modes


def _kernel(s: np.ndarray) -> np.ndarray:
    return np.exp(2.3 * _WIDTH * (np.sqrt((1 - np.square(2 * s / _WIDTH)).clip(0)) - 1))


def _transform(m: np.ndarray, nodes: int) -> np.ndarray:
    x, weights = gauss(4 * _WIDTH)
    s = _WIDTH * (x - 0.5)
    return np.cos(2 * np.pi / nodes * np.outer(m, s)) @ (_WIDTH * weights * _kernel(s))


@functools.cache
def _routine(count: int, dim: int) -> Callable[..., None]:
    header = f"#define COUNT {count}\n#define W {_WIDTH}\n#define W0 {_WIDTH if dim == 3 else 1}\n"
    return compiled_routines(MPI.COMM_SELF, header + _SOURCE)("interpolate")


class FourierSeries:
    """Real series Σ c exp(2πi m·u), given c [series, *m] centred on 0. It is not collective."""

    def __init__(self, modes: np.ndarray) -> None:
        count, *sizes = modes.shape
        self._shape = shape = [2 * fft.next_fast_len(max(n, _WIDTH), True) for n in sizes]
        ms = [np.arange(n) - n // 2 for n in sizes[:-1]] + [np.arange(sizes[-1] // 2 + 1)]
        kernel = math.prod(np.ix_(*map(_transform, ms, shape)))
        self._grid = np.empty((*shape, count))
        for i, series in enumerate(modes):
            half = np.zeros((*shape[:-1], len(ms[-1])), complex)
            half[np.ix_(*ms)] = series[..., sizes[-1] // 2 :] / kernel
            self._grid[..., i] = fft.irfftn(half, shape, norm="forward", overwrite_x=True)
        self._sums = np.zeros((*shape[-2:], count + 1)), np.zeros((shape[-1], count + 1))
        self._stamp, self._interpolate = 1.0, _routine(count, len(shape))

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """Return the values [series, point] at u [axis, point]."""
        rows, firsts, weights = np.zeros((u.shape[1], 3), int), [[0]], [np.ones((1, _WIDTH))]
        for column, along, nodes in zip(rows.T[-len(u) :], u, self._shape, strict=True):
            x, which = np.unique(along, return_inverse=True)
            column[:] = which + sum(map(len, firsts))
            first = np.ceil((x := (x - np.floor(x)) * nodes) - _WIDTH / 2)
            firsts.append(first.astype(int) % nodes)
            weights.append(_kernel((first - x)[:, None] + np.arange(_WIDTH)))
        order = np.argsort(rows[:, 0] * (rows[:, 1].max(initial=0) + 1) + rows[:, 1], kind="stable")
        tables = (
            rows[order],
            np.concatenate(firsts),
            np.vstack(weights),
            np.array([1, *self._shape][-3:]),
        )
        found = np.zeros((len(rows), self._grid.shape[-1]))
        self._interpolate(len(rows), *tables, self._grid, self._stamp, *self._sums, found)
        self._stamp += len(rows)
        values = np.empty(found.shape[::-1])
        values[:, order] = found.T
        return values
