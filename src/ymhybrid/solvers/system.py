"""Symmetric positive definite systems from cell matrices, and the choice of Cholesky or CG."""

import functools
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from scipy import sparse

from ymhybrid.runtime.indices import fits_petsc, require_petsc_rows
from ymhybrid.runtime.logs import report, stage
from ymhybrid.runtime.machine import has_room
from ymhybrid.runtime.parallel import Layout, largest
from ymhybrid.solvers.cholesky import Cholesky, SymbolicFactor
from ymhybrid.solvers.krylov import TIGHT_CG, Apply, BlockSolver, Options, ScalarSolver
from ymhybrid.solvers.matrix import Matrix, assembled, sum_blocks, to_petsc
from ymhybrid.solvers.routines import Routines
from ymhybrid.solvers.schwarz import patch_inverses

# Every rank solves the whole interface problem, which grows with their number.
MAX_DIRECT_RANKS = 16
# A mass matrix's factor decays exponentially, so far-off entries fall below round-off.
_ROUND_OFF = 1e-19
# Solves are memory-bound, so costs are counted in matrix entries read. LAPACK does this many
# floating-point operations in the time that it takes to read one.
_FLOPS_PER_ENTRY = 30
_SOLVES = 100  # a factor must pay for itself within this many solves

Patches = Callable[[], sparse.csr_array]


class System:
    """The matrix assembled from cell matrices by `dofmap`, without the `fixed` (Dirichlet) dofs.

    The right-hand side must be zero at fixed dofs, and the solution then is too. `routines` sets
    the number of components. To save memory, it may zero the fixed dofs' entries of `cell_matrices`
    in place. All methods and properties are collective.
    """

    def __init__(
        self,
        routines: Routines,
        layout: Layout,
        dofmap: np.ndarray,
        fixed: np.ndarray,
        cell_matrices: np.ndarray,
    ) -> None:
        self.routines, self.layout = routines, layout
        self._dofmap, self._fixed, self._cell_matrices = dofmap, fixed, cell_matrices

    @functools.cached_property
    def _plan(self) -> SymbolicFactor:
        with stage(self.layout.comm, f"ordering {self.layout.total:,} dofs"):
            return SymbolicFactor(self.layout, self._dofmap, self._fixed)

    @functools.cached_property
    def _fits(self) -> bool:
        comm = self.layout.comm
        return comm.size <= MAX_DIRECT_RANKS and has_room(comm, self._plan.cost.memory)

    @property
    def suits_factoring(self) -> bool:
        """Whether Cholesky fits in memory, and beats the iterations of CG for a mass matrix."""
        return self.cholesky_beats_cg(iterations=20 + 2 * self._dofmap.shape[1])

    def cholesky_beats_cg(self, iterations: int) -> bool:
        """Return whether Cholesky fits in memory, and beats this many iterations of CG."""
        comm = self.layout.comm
        if not fits_petsc(self.layout.total * self.routines.dim):
            return False  # without a long ordering, since the solver may yet be refused
        if not self._fits:
            return False
        cost = self._plan.cost
        direct = 2 * cost.entries + cost.flops / (_FLOPS_PER_ENTRY * _SOLVES)
        # The matrix and its patches hold about as many entries as the cell matrices.
        iterative = iterations * self._cell_matrices.size
        return comm.allreduce(direct, op=MPI.MAX) <= comm.allreduce(iterative, op=MPI.MAX)

    def factored(self, negligible: float = _ROUND_OFF) -> Apply:
        """Return the Cholesky solve. A larger `negligible` gives a sparser, inexact factor."""
        plan, comm = self._plan, self.layout.comm
        gigabytes = comm.allreduce(plan.cost.memory) / 1e9
        with stage(comm, f"factoring {self.layout.total:,} dofs in up to {gigabytes:.2g} GB"):
            return Cholesky(self.routines, plan, self._cell_matrices, negligible)

    def additive_schwarz(self, patches: sparse.csr_array) -> Apply:
        """Return a preconditioner for `BlockSolver`, whose limit is checked before the set-up."""
        require_petsc_rows(self.layout.total * self.routines.dim, "A linear system")
        with stage(self.layout.comm, f"inverting patches of {self.layout.total:,} dofs"):
            inverses = patch_inverses(self.layout, self._rows, patches)
            return Matrix(self.routines, inverses, self.layout)

    def operator(self) -> Apply:
        return Matrix(self.routines, self._rows, self.layout)

    def solver(self, name: str, options: Options, patches: Patches | None) -> Apply:
        """Return PETSc's solver if there are `options`, or else the quicker of Cholesky and CG.

        Without `patches` for additive Schwarz, CG is used only where a factor is ruled out.
        """
        layout, comm = self.layout, self.layout.comm
        # PETSc's own solvers take one component at a time, and ours take all at once.
        components = 1 if options else self.routines.dim
        require_petsc_rows(layout.total * components, f"The {name} solve")
        if options:
            report(comm, f"{name} solver: PETSc's, with {dict(options)}")
            with stage(comm, f"setting up PETSc's {name} solver"):
                return ScalarSolver(name, to_petsc(layout, self._rows), options)
        if self.suits_factoring if patches else self._fits:
            report(comm, f"{name} solver: Cholesky")
            return self.factored()
        report(comm, f"{name} solver: CG, since a factor would cost too much memory or time")
        rows = np.arange(layout.owned + 1)
        entries = np.ones(layout.owned), layout.start + rows[:-1], rows
        single_dofs = sparse.csr_array(entries, (layout.owned, layout.total))
        inverse = self.additive_schwarz(patches() if patches else single_dofs)
        warm = {**TIGHT_CG, "ksp_initial_guess_nonzero": True}
        return BlockSolver(name, layout, self.routines.dim, self.operator(), inverse, warm, {})

    @functools.cached_property
    def _rows(self) -> sparse.csr_array:
        """The owned rows of the assembled matrix."""
        layout, matrices = self.layout, self._cell_matrices
        free = np.ones(layout.size)
        free[self._fixed] = 0
        in_cell = free[self._dofmap]
        matrices *= in_cell[:, :, None]
        matrices *= in_cell[:, None, :]
        # Fixed dofs get the largest diagonal entry, so that conditioning is independent of units.
        size = largest(layout.comm, np.einsum("xii->xi", matrices)) or 1.0
        unit = size * (1 - free) * (np.arange(layout.size) < layout.owned)
        summed = sum_blocks(layout.size, self._dofmap, matrices)
        local = sparse.csr_array(summed + sparse.diags_array(unit))
        local.sort_indices()
        return assembled(layout, local, layout.global_rows())
