"""The lifetimes of communicators and of PETSc's parallel objects, which a long sweep must free.

Destroying a parallel PETSc object is collective, but ranks may drop it at different times. So
petsc4py only sets it aside on its communicator, until `free_petsc_garbage` is called there.
"""

from mpi4py import MPI

from petsc4py import PETSc

# One communicator for each ordered group of ranks, with PETSc's own duplicate of it.
_kept: list[tuple[MPI.Comm, PETSc.Comm]] = []


def persistent_comm(comm: MPI.Comm) -> MPI.Comm:
    """Return a communicator with the same ranks, which is never freed. Collective.

    Each mesh has its own communicator, and garbage left on that would never be collected.
    """
    for known in (MPI.COMM_SELF, MPI.COMM_WORLD, *(ours for ours, _ in _kept)):
        if comm.Compare(known) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    # All of the group's ranks get here together, since none of them ever forgets a group.
    ours = comm.Dup()
    # Holding PETSc's duplicate keeps it from being freed and made again with its objects.
    _kept.append((ours, PETSc.Comm(ours).duplicate()))
    return ours


def free_petsc_garbage(comm: MPI.Comm) -> None:
    """Destroy the PETSc objects that all ranks have dropped, and leave the rest. Collective.

    PETSc loses track of an object that is dropped during this call. So no PETSc object may hold the
    last reference to a Python object that holds another.
    """
    if comm.size > 1:
        PETSc.garbage_cleanup(comm)
