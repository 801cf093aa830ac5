"""A parallel sparse Cholesky solve, by substructuring, that sweeps all components at once.

Each rank eliminates the dofs that only it touches. What remains lives on the interfaces between
ranks, and is small enough for every rank to solve whole. So a solve communicates only once.
"""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from ymhybrid.kernels.sparse import Routines
from ymhybrid.runtime.parallel import Layout, together
from ymhybrid.solvers.matrix import to_petsc

_PANEL = 4  # as in sparse.c
# A mass matrix's factor decays exponentially, so far-off entries fall below round-off.
_NEGLIGIBLE = 1e-19


def _nested_dissection(matrix: sparse.csr_array) -> np.ndarray:
    if matrix.shape[0] < 2:
        return np.arange(matrix.shape[0])
    graph = to_petsc(Layout(MPI.COMM_SELF, matrix.shape[0]), matrix)
    ordering = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
    return graph.getOrdering(ordering)[0].getIndices().copy()


def _factor(matrix: sparse.csr_array, eliminated: int) -> tuple[sparse.csc_array, np.ndarray]:
    """The leading columns of L and entries of D, in matrix = L D Lᵀ."""
    lu = splu(matrix.T, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    L, D = lu.L, lu.U.diagonal()[:eliminated]
    if not (D > 0).all() or (lu.perm_r != np.arange(matrix.shape[0])).any():
        raise RuntimeError("A matrix is not positive definite. Look for nearly flat cells.")
    del lu
    scale = np.sqrt(matrix.diagonal())
    weighted = np.repeat(scale, np.diff(L.indptr))
    weighted *= L.data
    weighted /= scale[L.indices]
    L.data[np.abs(weighted, out=weighted) < _NEGLIGIBLE] = 0
    L.eliminate_zeros()
    return sparse.csc_array(L[:, :eliminated]), D


def _panels(L: sparse.csc_array, D: np.ndarray) -> tuple[int | np.ndarray, ...]:
    """The factor as sparse.c reads it."""
    count = len(D) // _PANEL
    blocks = L.T.tobsr(blocksize=(_PANEL, 1))
    blocks.sort_indices()
    values = blocks.data[:, :, 0]
    # Each panel starts with the rows of its own diagonal block.
    on_diagonal = blocks.indptr[:-1, None] + np.arange(_PANEL)
    corners = np.ascontiguousarray(values[on_diagonal].transpose(0, 2, 1))
    corners[:, range(_PANEL), range(_PANEL)] = 1 / D.reshape(count, _PANEL)
    below = np.ones(len(values), bool)
    below[on_diagonal] = False
    starts = blocks.indptr - _PANEL * np.arange(count + 1, dtype=np.int64)
    return count, starts, blocks.indices[below].astype(np.int32), values[below], corners


class Cholesky:
    """Solves with the sum of the ranks' `local` matrices, whose rows are those of `layout`."""

    def __init__(self, routines: Routines, layout: Layout, local: sparse.csr_array) -> None:
        self._routines, self._comm = routines, layout.comm
        touched = np.flatnonzero(np.diff(local.indptr))
        is_shared = layout.count(touched[touched >= layout.owned]) > 0
        shared = np.flatnonzero(is_shared)
        inner = np.flatnonzero(~is_shared[: layout.owned])

        with together(self._comm):
            inner = inner[_nested_dissection(local[inner][:, inner])]
            # Unit rows in front fill the first panel. The shift on the interface keeps the matrix
            # regular there, and changes none of the columns that are kept.
            padding = -len(inner) % _PANEL or _PANEL
            self._eliminated = padding + len(inner)
            order = np.concatenate([inner, shared])
            shift = is_shared[order] * local.diagonal().max(initial=1.0)
            permuted = local[order][:, order] + sparse.diags_array(shift)
            L, D = _factor(
                sparse.block_diag([sparse.eye_array(padding), permuted], "csr"), self._eliminated
            )
            self._panels = _panels(L, D)
        position = np.zeros(layout.size, np.int32)
        position[order] = padding + np.arange(len(order))
        self._position = position[: layout.owned]
        self._work = np.zeros((padding + len(order), routines.padded))

        self._interface = None
        names = layout.global_rows()[shared]
        all_names = np.unique(np.concatenate(self._comm.allgather(names)))
        if size := len(all_names):
            self._rows = rows = np.searchsorted(all_names, names)
            self._foreign = self._eliminated + np.flatnonzero(shared >= layout.owned)
            coupling = L[self._eliminated :]
            mine = (local[shared][:, shared] - (coupling * D) @ coupling.T).tocoo()
            mine = sparse.csr_array((mine.data, (rows[mine.row], rows[mine.col])), (size, size))
            schur = self._comm.allreduce(mine)
            self._interface = Cholesky(routines, Layout(MPI.COMM_SELF, size), schur)
            self._load = np.zeros((size, routines.dim))

    def __call__(self, b: np.ndarray, x: np.ndarray) -> None:
        work = self._work
        if self._interface is not None:
            work[self._foreign] = 0
        self._routines.forward(len(b), self._position, b, *self._panels, work)
        if self._interface is not None:
            shared, load = work[self._eliminated :, : self._routines.dim], self._load
            load.fill(0)
            load[self._rows] = shared
            self._comm.Allreduce(MPI.IN_PLACE, load)
            self._interface(load, load)
            shared[:] = load[self._rows]
        self._routines.backward(len(x), self._position, x, *self._panels, work)
