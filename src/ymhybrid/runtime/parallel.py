"""MPI helpers: collective errors, row exchange and ghosted arrays. Communication is collective."""

import functools
import math
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ymhybrid.runtime.indices import require_local
from ymhybrid.runtime.lifetimes import free_petsc_garbage


def reduced(comm: MPI.Comm, values: ArrayLike, op: MPI.Op = MPI.SUM) -> np.ndarray:
    """Combine numbers over the ranks, in one reduction of a buffer. All ranks get the same bits.

    Use it within time steps, where the pickling of mpi4py's lower-case methods is too slow.
    """
    result = np.array(values, float, order="C")
    comm.Allreduce(MPI.IN_PLACE, result.reshape(-1), op)
    return result


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. The block must not communicate."""
    error = None
    try:
        yield
    except Exception as caught:
        error = caught
    first = int(reduced(comm, comm.size if error is None else comm.rank, MPI.MIN))
    if first < comm.size:
        shared = comm.bcast(_picklable(error) if comm.rank == first else None, root=first)
        raise error or shared


def _picklable(error: Exception | None) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def large_message_comm(comm: MPI.Comm) -> MPI.Comm:
    """Wrap a communicator so that `gather`, `scatter`, `allgather` and `bcast` take any size.

    Use it for objects that grow with the mesh: plain pickled messages stop at 2 GiB before MPI 4.
    """
    return comm if comm.size == 1 else pkl5.Intracomm(comm)


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0, and share its result or its error."""
    with together(comm):
        result = task() if comm.rank == 0 else None
    return large_message_comm(comm).bcast(result)


def in_step[T](comm: MPI.Comm, chunks: list[T], empty: T) -> list[T]:
    """Pad a rank's chunks with empty ones, so that all ranks can do collective work for each."""
    return chunks + [empty] * (comm.allreduce(len(chunks), op=MPI.MAX) - len(chunks))


def largest(comm: MPI.Comm, values: np.ndarray) -> float:
    """Return the largest absolute value on any rank, or NaN if there is one."""
    values = np.asarray(values)
    mine = max(float(values.max(initial=0)), -float(values.min(initial=0)))  # with no copy
    most, has_nan = reduced(comm, (0, 1) if math.isnan(mine) else (mine, 0), MPI.MAX).tolist()
    return math.nan if has_nan else most


def send_rows(comm: MPI.Comm, ranks: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Send row i of a table to `ranks[i]`, and return the rows that arrive, by sender.

    A row's size in bytes must be a multiple of 8.
    """
    if comm.size == 1:
        return rows
    counts = np.bincount(ranks, minlength=comm.size)
    comm.Alltoall(counts, incoming := np.empty_like(counts))
    arrived = np.empty((incoming.sum(), rows.shape[1]), rows.dtype)
    unit = _row_type(rows.shape[1] * rows.itemsize // 8)
    outgoing = rows[np.argsort(ranks, kind="stable")]
    comm.Alltoallv([outgoing, counts, unit], [arrived, incoming, unit])
    return arrived


@functools.cache
def _row_type(width: int) -> MPI.Datatype:
    return MPI.DOUBLE if width == 1 else MPI.DOUBLE.Create_contiguous(width).Commit()


class Layout:
    """The rows of a distributed array: a rank's owned rows come first, then its ghosts."""

    def __init__(self, comm: MPI.Comm, owned: int, ghosts: np.ndarray | None = None) -> None:
        self.comm = comm
        self.owned = int(owned)
        self.ghosts = np.zeros(0, np.int64) if ghosts is None else ghosts.astype(np.int64)
        self.size = self.owned + len(self.ghosts)
        require_local(comm, self.size, "dofs")
        # All work that makes parallel PETSc objects makes layouts too, so garbage can't pile up.
        free_petsc_garbage(comm)
        self.starts = np.cumsum([0, *comm.allgather(self.owned)])
        self.start, self.total = int(self.starts[comm.rank]), int(self.starts[-1])
        self._sf: PETSc.SF = None  # PETSc's star forest, if any rank has ghosts
        if comm.allreduce(len(self.ghosts)):
            ranks = self.owner(self.ghosts)
            remote = np.column_stack([ranks, self.ghosts - self.starts[ranks]])
            self._sf = PETSc.SF().create(comm)
            self._sf.setGraph(self.owned, None, remote.astype(PETSc.IntType))

    def global_rows(self) -> np.ndarray:
        return np.concatenate([self.start + np.arange(self.owned), self.ghosts])

    def owner(self, global_rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, global_rows, side="right") - 1

    def extended(self, global_rows: np.ndarray) -> tuple["Layout", np.ndarray]:
        """Return a layout with any further ghosts that these rows need, and their rows in it."""
        rows = global_rows - self.start
        is_away = (rows < 0) | (rows >= self.owned)
        ghosts = np.concatenate([self.ghosts, np.setdiff1d(global_rows[is_away], self.ghosts)])
        order = np.argsort(ghosts)
        rows[is_away] = self.owned + order[np.searchsorted(ghosts[order], global_rows[is_away])]
        return Layout(self.comm, self.owned, ghosts), rows

    def fetch(self, owned: np.ndarray, ghosts: np.ndarray) -> None:
        """Fill `ghosts` from their owners' rows."""
        if self._sf is not None:
            unit = _row_type(math.prod(owned.shape[1:]))
            self._sf.bcastBegin(unit, owned, ghosts, MPI.REPLACE)
            self._sf.bcastEnd(unit, owned, ghosts, MPI.REPLACE)

    def update_ghosts(self, array: np.ndarray) -> None:
        self.fetch(array[: self.owned], array[self.owned :])

    @contextmanager
    def updating_ghosts(self, *arrays: np.ndarray) -> Iterator[None]:
        """Update the ghosts while the `with` block runs, overlapping communication with work."""
        messages = [
            (_row_type(math.prod(x.shape[1:])), x[: self.owned], x[self.owned :], MPI.REPLACE)
            for x in (arrays if self._sf else ())
        ]
        for message in messages:
            self._sf.bcastBegin(*message)
        yield
        for message in messages:
            self._sf.bcastEnd(*message)

    def reduce(self, array: np.ndarray, op: MPI.Op = MPI.SUM) -> None:
        """Combine the ghosts' values into their owners' rows."""
        if self._sf is not None:
            unit = _row_type(math.prod(array.shape[1:]))
            ghosts, owned = array[self.owned :], array[: self.owned]
            self._sf.reduceBegin(unit, ghosts, owned, op)
            self._sf.reduceEnd(unit, ghosts, owned, op)

    def combine(self, array: np.ndarray, op: MPI.Op = MPI.SUM) -> np.ndarray:
        """Combine all copies of each row in place, so that they agree."""
        self.reduce(array, op)
        self.update_ghosts(array)
        return array

    def count(self, rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Return how often each row occurs in `rows` over all ranks, or the sum of its weights."""
        flat = None if weights is None else weights.ravel()
        return self.combine(np.bincount(rows.ravel(), flat, self.size).astype(float))
