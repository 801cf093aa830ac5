"""Assembly and multiplication of sparse matrices whose rows are distributed over the ranks."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ymhybrid.runtime.indices import require_petsc_nonzeros, require_petsc_rows
from ymhybrid.runtime.parallel import Layout, send_rows
from ymhybrid.solvers.routines import Routines


def sum_blocks(size: int, dofs: np.ndarray, blocks: np.ndarray) -> sparse.csr_array:
    """Sum dense blocks [block, i, j] into a matrix, at the rows and columns `dofs[block]`."""
    count, width = dofs.shape
    rows = count * width
    stacked = sparse.csr_array(
        (blocks.ravel(), np.repeat(dofs, width, axis=0).ravel(), np.arange(rows + 1) * width),
        shape=(rows, size),
    )
    summation = sparse.csr_array((np.ones(rows), (dofs.ravel(), np.arange(rows))), (size, rows))
    return summation @ stacked


def to_owners(
    layout: Layout, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, width: int
) -> sparse.csr_array:
    """Sum entries with global indices into the owned rows of a matrix `width` columns wide."""
    away = (rows < layout.start) | (rows >= layout.start + layout.owned)
    table = np.column_stack([rows[away], columns[away], values[away]]).astype(float)
    arrived = send_rows(layout.comm, layout.owner(rows[away]), table)
    rows = np.concatenate([rows[~away], arrived[:, 0].astype(np.int64)]) - layout.start
    columns = np.concatenate([columns[~away], arrived[:, 1].astype(np.int64)])
    values = np.concatenate([values[~away], arrived[:, 2]])
    return sparse.csr_array((values, (rows, columns)), shape=(layout.owned, width))


def assembled(layout: Layout, local: sparse.csr_array, indices: np.ndarray) -> sparse.csr_array:
    """Sum the ranks' local matrices, which have the global `indices`. Return the owned rows."""
    if layout.comm.size == 1:
        return local
    coo = local.tocoo()
    return to_owners(layout, indices[coo.row], indices[coo.col], coo.data, layout.total)


def to_petsc(layout: Layout, rows: sparse.csr_array) -> PETSc.Mat:
    """Return the PETSc matrix with these owned rows. Collective."""
    require_petsc_rows(layout.total, "A linear system")
    require_petsc_nonzeros(layout.comm, rows.nnz)
    rows = rows.sorted_indices()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    size = (layout.owned, layout.total)
    return PETSc.Mat().createAIJ((size, size), csr=csr, comm=layout.comm)


class Matrix:
    """Multiplies arrays [owned dof, component] by a matrix of owned rows and global columns."""

    def __init__(self, routines: Routines, rows: sparse.csr_array, columns: Layout) -> None:
        self._routines = routines
        local = rows.indices - np.int64(columns.start)
        away = (local < 0) | (local >= columns.owned)
        ghosts, position = np.unique(rows.indices[away], return_inverse=True)
        local[away] = columns.owned + position
        self._columns = Layout(columns.comm, columns.owned, ghosts)
        self._csr = (rows.shape[0], rows.indptr.astype(np.int64), local.astype(np.int32), rows.data)
        self._extended = np.zeros((self._columns.size, routines.dim)) if len(ghosts) else None

    def __call__(self, x: np.ndarray, y: np.ndarray) -> None:
        if self._extended is None:
            self._columns.fetch(x, x[:0])
        else:
            self._extended[: len(x)] = x
            self._columns.update_ghosts(x := self._extended)
        self._routines.multiply(*self._csr, x, y)
