"""Moving per-cell arrays between ranks, by global row or by name. All of it is collective."""

import math

from mpi4py import MPI

import numpy as np

from ymhybrid.meshes.numbering import merged_nodes
from ymhybrid.runtime.parallel import Layout, send_rows, together


def _checked(comm: MPI.Comm, array: np.ndarray, count: int) -> np.ndarray:
    with together(comm):
        array = np.asarray(array)
        if array.shape[:1] != (count,) or array.dtype.kind not in "biufc":
            raise ValueError(
                f"Expected numbers with a row for each of the rank's {count} cells, "
                f"not an array of {array.dtype} with shape {array.shape}."
            )
    if len(set(comm.allgather((array.shape[1:], array.dtype.str)))) > 1:
        raise ValueError("The array's rows must have the same shape and type on every rank.")
    return array


class Fetcher:
    """Fetches chosen global `rows` of arrays, of which this rank owns `owned` rows.

    Each row travels once: `distinct` returns the distinct rows, and `which` indexes them.
    """

    def __init__(self, comm: MPI.Comm, owned: int, rows: np.ndarray) -> None:
        rows, self.which = np.unique(rows, return_inverse=True)
        self._layout = Layout(comm, owned, rows)

    def __call__(self, array: np.ndarray) -> np.ndarray:
        return self.distinct(array)[self.which]

    def distinct(self, array: np.ndarray) -> np.ndarray:
        layout = self._layout
        array = _checked(layout.comm, array, layout.owned)
        # Layouts move doubles, so other types travel as padded bytes.
        width = math.prod(array.shape[1:])
        sent = np.ascontiguousarray(array).reshape(len(array), width).view(np.uint8)
        size = width * array.itemsize
        if size % 8 or not size:
            sent = np.pad(sent, ((0, 0), (0, 8 - size % 8)))
        arrived = np.empty((len(layout.ghosts), sent.shape[1]), np.uint8)
        layout.fetch(sent.view(float), arrived.view(float))
        result = np.ascontiguousarray(arrived[:, :size]).view(array.dtype)
        return result.reshape(len(arrived), *array.shape[1:])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Add real values, one for each of `rows`, into the owned rows: the adjoint of a fetch."""
        layout = self._layout
        values = _checked(layout.comm, values, len(self.which)).astype(float, casting="same_kind")
        totals = np.zeros((layout.size, *values.shape[1:]))
        np.add.at(totals, layout.owned + self.which, values)
        layout.reduce(totals)
        return totals[: layout.owned]


class Matching:
    """Matches equal rows of `names`, which are non-negative integers, over all ranks."""

    def __init__(self, comm: MPI.Comm, names: np.ndarray) -> None:
        nodes = merged_nodes(comm, names, np.zeros((len(names), 0)))
        self.numbers = nodes.numbers  # consecutive over the ranks, and equal for equal names
        used, which = np.unique(nodes.numbers, return_inverse=True)
        self._layout = Layout(comm, len(nodes.held), used)
        self._rows = self._layout.owned + which

    def _combined(self, values: np.ndarray, start: float, at: np.ufunc, op: MPI.Op) -> np.ndarray:
        array = np.full((self._layout.size, *values.shape[1:]), start)
        at.at(array, self._rows, values.astype(float))
        return self._layout.combine(array, op)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return, for each row, the sum of the values of all rows with its name."""
        return self._combined(values, 0.0, np.add, MPI.SUM)[self._rows].astype(values.dtype)

    def maxima(self, values: np.ndarray) -> np.ndarray:
        """Return, for each row, the largest value of any row with its name."""
        return self._combined(values, -np.inf, np.maximum, MPI.MAX)[self._rows].astype(values.dtype)

    def held_maxima(self, values: np.ndarray) -> np.ndarray:
        """Return the maxima for this rank's contiguous range of `numbers`."""
        return self._combined(values, -np.inf, np.maximum, MPI.MAX)[: self._layout.owned]


def evened(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """Return this rank's equal share of all ranks' rows, which keep their order."""
    layout = Layout(comm, len(rows))
    return send_rows(comm, layout.global_rows() * comm.size // max(layout.total, 1), rows)


def anywhere(comm: MPI.Comm, mask: np.ndarray) -> bool:
    return comm.allreduce(bool(mask.any()), op=MPI.LOR)


def ranges(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index i and the value of every entry of the ranges starts[i] + [0, counts[i])."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (starts - np.cumsum(counts) + counts)[which]
