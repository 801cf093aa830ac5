"""A non-uniform FFT whose grid is divided among the ranks, in equal blocks.

FINUFFT spreads each point over the nearby nodes of a fine grid. The grid's FFT is taken one axis at
a time, and divided by the transform of the spreading kernel.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import fft

from ymhybrid.runtime.machine import in_chunks
from ymhybrid.runtime.parallel import send_rows

_TOLERANCE, _UPSAMPLING = 1e-7, 2
_WIDEST = 16  # FINUFFT's kernels span at most this many nodes


def _spreader(shape: Sequence[int]) -> Any:
    import finufft  # it loads an OpenMP runtime of its own, which only spectra need

    options: dict[str, Any] = {"upsampfac": _UPSAMPLING, "spreadinterponly": 1, "nthreads": 1}
    return finufft.Plan(1, tuple(shape), eps=_TOLERANCE, **options)


def _place(spreader: Any, nodes: np.ndarray, shape: Sequence[int]) -> None:
    """Give a spreader its points [point, axis], in units of the nodes of its grid."""
    spreader.setpts(*np.ascontiguousarray((2 * np.pi * (nodes / shape - 0.5)).T))


@functools.cache
def _kernel(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and weights of a rule for ∫ f(s) kernel(s) ds, with s in nodes."""
    shape = (2 * _WIDEST,) * dim
    spreader, points, weights = _spreader(shape), [], []
    # The kernel is a polynomial between neighbouring multiples of ½.
    x, w = np.polynomial.legendre.leggauss(10)
    for at, weight in zip(_WIDEST + np.append(x + 1, x + 3) / 4, np.tile(w, 2) / 4, strict=True):
        _place(spreader, np.full((1, dim), at), shape)
        # The grid holds a product of `dim` equal factors, of which we want one.
        sums = spreader.execute(np.ones(1, complex)).real.reshape(shape[0], -1).sum(axis=1)
        nodes = np.flatnonzero(sums)
        points.append(nodes - at)
        weights.append(weight * sums[nodes] / sums.sum() ** (1 - 1 / dim))
    return np.concatenate(points), np.concatenate(weights)


def _block_counts(nodes: np.ndarray, ranks: int) -> np.ndarray:
    """Return the number of blocks along each axis. Some ranks may idle, to avoid thin blocks."""
    counts = np.ones_like(nodes)
    while (can_grow := counts.prod() // counts * (counts + 1) <= ranks).any():
        counts[np.argmax(can_grow * nodes / counts)] += 1
    return counts


class FourierSums:
    """Computes Σ c exp(-2πi m·u) over all ranks' points u, for the integers |m[i]| ≤ most[i].

    A rank gets the sums for the product of its `modes[i]`. It holds `size` nodes for each column
    of c.
    """

    def __init__(self, comm: MPI.Comm, most: Sequence[int]) -> None:
        self._comm, self._most, self._rule = comm, most, _kernel(len(most))
        self._margin = math.ceil(np.abs(self._rule[0]).max())
        # The fine grid is independent of the ranks, so the error of the sums is too.
        self._nodes = _UPSAMPLING * np.array([fft.next_fast_len(2 * m + 1, True) for m in most])
        self._counts = counts = _block_counts(self._nodes, comm.size)
        self._block = -(-self._nodes // counts)
        # A block has a margin on each side, and FINUFFT wants room for two kernels.
        self._shape = np.maximum(self._block, 2 * self._margin) + 2 * self._margin
        self.size = math.prod(self._shape.tolist())
        self._is_idle = comm.rank >= counts.prod()
        self._index = np.array(np.unravel_index(0 if self._is_idle else comm.rank, counts))
        self.modes = []
        for m, count, i in zip(most, counts, self._index, strict=True):
            share = 0 if self._is_idle else -(-(2 * m + 1) // count)
            self.modes.append(np.arange(-m, m + 1)[i * share : (i + 1) * share])

    def owners(self, u: np.ndarray) -> np.ndarray:
        """Return the rank that spreads each point [point, axis]."""
        index = ((u - np.floor(u)) * (self._nodes / self._block)).astype(int)
        return np.ravel_multi_index(tuple(index.T), self._counts, mode="clip")

    def __call__(self, rounds: Iterable[tuple[np.ndarray, np.ndarray]], width: int) -> np.ndarray:
        """Return the sums [column, *m], from rounds of u [point, axis] and c [point, column].

        Collective, and all ranks must have equally many rounds.
        """
        sums = np.empty((width, *map(len, self.modes)), complex)
        for column, block in zip(sums, self._spread(rounds, width), strict=True):
            for axis in reversed(range(block.ndim)):
                block = self._transformed(block, axis)
            column[:] = block[tuple(map(slice, column.shape))]
        return sums

    def _spread(self, rounds: Iterable[tuple[np.ndarray, np.ndarray]], width: int) -> np.ndarray:
        blocks, dim = np.zeros((width, *self._shape), complex), len(self._shape)
        spreader, first = _spreader(self._shape.tolist()), self._index * self._block - self._margin
        for u, c in rounds:
            if self._comm.size > 1:
                rows = send_rows(self._comm, self.owners(u), np.hstack([u, c.view(float)]))
                u, c = rows[:, :dim], rows[:, dim:].view(complex)
            if len(u):
                _place(spreader, (u - np.floor(u)) * self._nodes - first, self._shape)
                for block, column in zip(blocks, c.T, strict=True):
                    block += spreader.execute(np.ascontiguousarray(column))
        return blocks

    def _transformed(self, block: np.ndarray, axis: int) -> np.ndarray:
        """Transform the block's last axis, which is the grid's `axis`, and return it as the first.

        The ranks in a row along that axis deal out their lines, so that each has some whole ones.
        """
        comm, count, nodes, most = self._comm, self._counts[axis], self._nodes[axis], self._most
        m, length = np.arange(-most[axis], most[axis] + 1), block.shape[-1]
        share, (s, weights) = -(-len(m) // count), self._rule
        kernel = sum(w * np.cos(2 * np.pi / nodes * x * m) for x, w in zip(s, weights, strict=True))
        row = comm.rank + (np.arange(count) - self._index[axis]) * self._counts[axis + 1 :].prod()
        lines = block.reshape(-1, length)
        result = np.zeros((share, len(lines)), complex)
        for chunk in in_chunks(np.arange(len(lines)), 8 * length):
            chunk = chunk[:0] if self._is_idle else chunk
            ranks = row[np.arange(len(chunk)) * count // max(len(chunk), 1)]
            pieces = send_rows(comm, ranks, lines[chunk]).reshape(count, -1, length)
            whole = np.zeros((pieces.shape[1], nodes), complex)
            for i, piece in enumerate(pieces):
                _add_periodically(whole, piece, i * self._block[axis] - self._margin)
            kept = np.zeros((len(whole), count * share), complex)
            kept[:, : len(m)] = fft.fft(whole, overwrite_x=True)[:, m] / kernel
            shares = kept.reshape(-1, count, share).swapaxes(0, 1).reshape(-1, share)
            result[:, chunk] = send_rows(comm, np.repeat(row, len(whole)), shares).T
        return result.reshape(share, *block.shape[:-1])


def _add_periodically(whole: np.ndarray, piece: np.ndarray, start: int) -> None:
    """Add a piece to periodic lines [line, node], from the node `start` on."""
    while piece.shape[1]:
        target = whole[:, start % whole.shape[1] :][:, : piece.shape[1]]
        target += piece[:, : target.shape[1]]
        piece, start = piece[:, target.shape[1] :], 0
