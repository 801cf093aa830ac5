"""Symmetric positive definite systems summed from cell matrices, and which solver suits them."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ymhybrid.kernels.sparse import Routines
from ymhybrid.runtime.parallel import Layout
from ymhybrid.solvers.cholesky import Cholesky
from ymhybrid.solvers.krylov import TIGHT_CG, Apply, BlockSolver, Options, ScalarSolver
from ymhybrid.solvers.matrix import Matrix, assembled, sum_blocks, to_petsc
from ymhybrid.solvers.patches import patch_inverses

# Every rank solves the whole interface problem, which grows with their number.
MAX_DIRECT_RANKS = 16


class System:
    """The sum of cell matrices at the rows `dofmap`, with unit rows and columns for `fixed` ones.

    The cells tile a domain of n dimensions, which decides how a factor fills in.
    """

    def __init__(
        self,
        routines: Routines,
        layout: Layout,
        dofmap: np.ndarray,
        fixed: np.ndarray,
        cell_matrices: np.ndarray,
        n: int,
    ) -> None:
        self.routines, self.layout = routines, layout
        # In 3D a factor's memory soon outgrows the mesh's. CG is slowest for large elements.
        limit = 10_000_000 if n == 2 else 60_000 if dofmap.shape[1] > 30 else 30_000
        self.suits_factoring = layout.comm.size <= MAX_DIRECT_RANKS and layout.total <= limit
        free = np.ones(layout.size)
        free[fixed] = 0
        in_cell = free[dofmap]
        cell_matrices *= in_cell[:, :, None]
        cell_matrices *= in_cell[:, None, :]
        unit = (1 - free) * (np.arange(layout.size) < layout.owned)
        summed = sum_blocks(layout.size, dofmap, cell_matrices)
        self.local = sparse.csr_array(summed + sparse.diags_array(unit))
        self.local.sort_indices()

    def factored(self) -> Apply:
        return Cholesky(self.routines, self.layout, self.local)

    def on_patches(self, patches: sparse.csr_array) -> Apply:
        inverses = patch_inverses(self.layout, self._rows(), patches)
        return Matrix(self.routines, inverses, self.layout)

    def direct_solver(self, name: str, inverse: Apply) -> Apply:
        return self._block_solver(name, inverse, inverse, {"ksp_type": "preonly"})

    def solver(
        self, name: str, options: Options, patches: Callable[[], sparse.csr_array] | None
    ) -> Apply:
        """The user's PETSc solver; else a direct one; else, with patches to precondition, CG."""
        if options:
            return ScalarSolver(name, to_petsc(self.layout, self._rows()), options)
        if patches is None or self.suits_factoring:
            return self.direct_solver(name, self.factored())
        operator = Matrix(self.routines, self._rows(), self.layout)
        warm = {**TIGHT_CG, "ksp_initial_guess_nonzero": True}
        return self._block_solver(name, operator, self.on_patches(patches()), warm)

    def _block_solver(self, name: str, operator: Apply, inverse: Apply, options: Options) -> Apply:
        return BlockSolver(name, self.layout, self.routines.dim, operator, inverse, options, {})

    def _rows(self) -> sparse.csr_array:
        return assembled(self.layout, self.local, self.layout.global_rows())
