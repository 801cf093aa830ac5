"""Additive Schwarz preconditioner: the sum of a matrix's inverses on small patches of dofs."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ymhybrid.runtime.indices import require_petsc_nonzeros
from ymhybrid.runtime.parallel import Layout
from ymhybrid.solvers.matrix import assembled, sum_blocks, to_petsc

_CHUNK = 2**23  # matrix entries inverted at a time


def patch_inverses(
    layout: Layout, rows: sparse.csr_array, patches: sparse.csr_array
) -> sparse.csr_array:
    """Return the owned rows of Σ_p (matrix on patch p)⁻¹. `patches[p]` marks global dofs."""
    if layout.comm.size == 1:
        needed = np.arange(layout.owned)
    else:
        needed = np.unique(patches.indices)
        lengths = np.zeros(len(needed))
        Layout(layout.comm, layout.owned, needed).fetch(np.diff(rows.indptr).astype(float), lengths)
        require_petsc_nonzeros(layout.comm, int(lengths.sum()))
        matrix = to_petsc(layout, rows)
        overlap = PETSc.IS().createGeneral(needed.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        starts, columns, values = matrix.createSubMatrices(overlap)[0].getValuesCSR()
        matrix.destroy()
        rows = sparse.csr_array((values, columns, starts), shape=(len(needed), len(needed)))
    members = np.searchsorted(needed, patches.indices)
    sizes = np.diff(patches.indptr)
    total = sparse.csr_array(rows.shape)
    for size in np.unique(sizes[sizes > 0]).tolist():
        firsts = patches.indptr[:-1][sizes == size]
        for chunk in np.array_split(firsts, -(-len(firsts) * size**2 // _CHUNK)):
            dofs = members[chunk[:, None] + np.arange(size)]
            blocks = rows[np.repeat(dofs, size), np.tile(dofs, size).ravel()]
            total += sum_blocks(len(needed), dofs, np.linalg.inv(blocks.reshape(-1, size, size)))
    return assembled(layout, total, needed)
