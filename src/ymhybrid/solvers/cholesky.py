"""Parallel sparse Cholesky solver, by substructuring, for all components at once.

Each rank eliminates the dofs that only it touches. The Schur complement on the interfaces between
ranks is small enough for every rank to solve in full, so a solve communicates only once.
"""

from mpi4py import MPI

import numpy as np

from ymhybrid.runtime.machine import aligned_zeros
from ymhybrid.runtime.parallel import Layout, large_message_comm, together
from ymhybrid.solvers.multifrontal import Cost, Elimination, Factor
from ymhybrid.solvers.routines import Multifrontal, Routines


class SymbolicFactor:
    """The ordering and this rank's `cost` for a sum of cell matrices. Creation is collective."""

    def __init__(self, layout: Layout, dofmap: np.ndarray, fixed: np.ndarray) -> None:
        self.layout, comm = layout, layout.comm
        routines = Multifrontal(comm)
        is_owned = np.arange(layout.size) < layout.owned
        is_used = is_owned.copy()
        is_used[dofmap] = True
        is_used[fixed] = False
        is_shared = layout.count(np.flatnonzero(is_used & ~is_owned)) > 0
        inner, shared = np.flatnonzero(is_used & ~is_shared), np.flatnonzero(is_used & is_shared)
        self.ghosts = len(inner) + np.flatnonzero(shared >= layout.owned)
        self.shared = slice(len(inner), len(inner) + len(shared))

        # Each rank's Schur complement is one dense block of the interface matrix.
        indices = layout.global_rows()[shared]
        blocks = large_message_comm(comm).allgather(indices)
        union, rows = np.unique(np.concatenate(blocks), return_inverse=True)
        self.interface_rows, self.interface_size = np.searchsorted(union, indices), len(union)
        self.interface = None
        with together(comm):
            sizes = np.full(len(dofmap), dofmap.shape[1])
            self.own = Elimination(routines, sizes, dofmap.ravel(), inner, shared, layout.size)
            self.cost = self.own.cost
            if size := self.interface_size:
                sizes, every = np.array([len(block) for block in blocks]), np.arange(size)
                self.interface = Elimination(routines, sizes, rows, every, every[:0], size)
                gathered = Cost(0, 0, 16 * float(sizes @ sizes))
                self.cost = Cost(*np.sum([self.cost, self.interface.cost, gathered], axis=0))


class _TriangularSolves:
    """Forward and back substitution. Rows outside the factor pass through unchanged."""

    def __init__(self, routines: Routines, position: np.ndarray, factor: Factor, size: int) -> None:
        self._routines, self._factor, self._position = routines, factor, position.copy()
        ignored = np.flatnonzero(position < 0)
        self._position[ignored] = size + np.arange(len(ignored))
        # The work array is aligned, so that no row straddles two cache lines.
        length = (size + len(ignored)) * routines.padded
        self.work = aligned_zeros(length).reshape(-1, routines.padded)

    def forward(self, b: np.ndarray) -> None:
        self._routines.forward(len(b), self._position, b, *self._factor, self.work)

    def backward(self, x: np.ndarray) -> None:
        factor = self._factor
        self._routines.backward(len(x), self._position, x, *factor, len(factor.value), self.work)


class Cholesky:
    """Solves with the sum of cell matrices [cell, i, j]. Creation and calls are collective."""

    def __init__(
        self, routines: Routines, plan: SymbolicFactor, cell_matrices: np.ndarray, negligible: float
    ) -> None:
        self._comm = comm = plan.layout.comm
        self._shared, self._ghosts, self._rows = plan.shared, plan.ghosts, plan.interface_rows
        with together(comm):
            factor, schur = plan.own.factor(cell_matrices.ravel(), negligible)
        position = plan.own.position[: plan.layout.owned]
        self._own = _TriangularSolves(routines, position, factor, plan.shared.stop)
        self._interface = None
        if plan.interface is not None:
            values = np.concatenate(large_message_comm(comm).allgather(schur.ravel()))
            with together(comm):
                factor, _ = plan.interface.factor(values, negligible)
            size = plan.interface_size
            self._interface = _TriangularSolves(routines, plan.interface.position, factor, size)
            self._load = np.zeros((size, routines.dim))

    def __call__(self, b: np.ndarray, x: np.ndarray) -> None:
        work = self._own.work
        work[self._ghosts] = 0
        self._own.forward(b)
        if self._interface is not None:
            shared, load = work[self._shared, : b.shape[1]], self._load
            load.fill(0)
            load[self._rows] = shared
            self._comm.Allreduce(MPI.IN_PLACE, load)
            self._interface.forward(load)
            self._interface.backward(load)
            shared[:] = load[self._rows]
        self._own.backward(x)
