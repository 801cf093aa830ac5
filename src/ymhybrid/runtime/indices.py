"""Limits on the sizes that 32-bit indices can count, which would otherwise overflow silently."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

LOCAL_LIMIT = int(np.iinfo(np.int32).max)  # for dofmaps, which count within a rank
PETSC_LIMIT = int(np.iinfo(PETSc.IntType).max)
_WIDER_PETSC = "DOLFINx and petsc4py on a PETSc configured with --with-64-bit-indices"


def require_local(comm: MPI.Comm, count: int, what: str) -> None:
    """Refuse a `count` on any rank that is too large for a dofmap. Collective."""
    if (most := comm.allreduce(int(count), op=MPI.MAX)) > LOCAL_LIMIT:
        raise OverflowError(
            f"One rank would hold {most:,} {what}, but its 32-bit indices stop at "
            f"{LOCAL_LIMIT:,}. Run on more MPI ranks, or use a coarser mesh or a lower degree."
        )


def fits_petsc(count: int) -> bool:
    return count <= PETSC_LIMIT


def require_petsc_rows(total: int, what: str) -> None:
    """Refuse a PETSc matrix or vector with too many rows. All ranks must pass the same `total`."""
    if not fits_petsc(total):
        raise OverflowError(
            f"{what} has {total:,} unknowns, but this PETSc's indices stop at {PETSC_LIMIT:,}. "
            f"Build {_WIDER_PETSC}, or use a coarser mesh or a lower degree."
        )


def require_petsc_nonzeros(comm: MPI.Comm, count: int) -> None:
    """Refuse a PETSc matrix with too many nonzeros on any rank. Collective."""
    if not fits_petsc(most := comm.allreduce(int(count), op=MPI.MAX)):
        raise OverflowError(
            f"One rank would hold {most:,} nonzeros of a matrix, but this PETSc's indices stop at "
            f"{PETSC_LIMIT:,}. Run on more MPI ranks, or build {_WIDER_PETSC}."
        )
