"""Long sweeps hold a steady number of PETSc objects and communicators, with no help from `gc`."""

import gc
import weakref

from mpi4py import MPI

import pytest
from helpers import COMM, random_field, run_python
from petsc4py import PETSc

import ymhybrid as ym
from ymhybrid.runtime.parallel import Layout
from ymhybrid.solvers import krylov, system

A0, E0 = random_field((3, 2), 1), random_field((3, 2), 2)


class Token:
    """An attribute of a PETSc object, which lives until that object is really destroyed."""


def tracked_objects():
    """Return a set with a token for each live star forest and linear solver made from now on."""
    tokens = weakref.WeakSet()

    def track(cls, name):
        plain = cls.__init__

        def init(self, *arguments):
            plain(self, *arguments)
            if isinstance(held := getattr(self, name), PETSc.Object):
                held.setAttr("token", token := Token())
                tokens.add(token)

        cls.__init__ = init

    track(Layout, "_sf")
    track(krylov.BlockSolver, "_ksp")
    track(krylov.ScalarSolver, "_ksp")
    return tokens


def free_communicators():
    """Count the communicators that MPI can still make. MPICH has about 2,000 in all."""
    made = []
    try:
        while len(made) < 2100:
            made.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    for comm in made:
        comm.Free()
    return len(made)


def new_problem(cell):
    comm = COMM.Split(0, -COMM.rank)  # in reverse order, so that its group is not the world's
    mesh = ym.square(3, cell_type=cell, comm=comm)
    comm.Free()
    return ym.YangMills(mesh, ym.su(2), natural=True)


def started(cell):
    return ym.Simulation(new_problem(cell), A0, E0, dt=0.01)


def assert_steady(tokens, what, task):
    counts = []
    for _ in range(4):
        task()
        counts.append((len(tokens), free_communicators()))
    assert counts[-1] == counts[-2], (what, counts)


def sweep(cell, direct_ranks):
    tokens, system.MAX_DIRECT_RANKS = tracked_objects(), direct_ranks
    gc.disable()
    assert_steady(tokens, "new meshes", lambda: started(cell).enforce_gauss())
    sim = started(cell)
    assert_steady(tokens, "enforce_gauss", lambda: (sim.step(), sim.enforce_gauss()))
    assert_steady(tokens, "copy", lambda: sim.copy().run(sim.t + 0.01, callbacks=[id]))
    assert_steady(tokens, "transfer", lambda: sim.transfer(new_problem(cell)))
    assert_steady(tokens, "relax", lambda: started(cell).relax(tolerance=0.5))

    # The ranks take turns to collect simulations that only the garbage collector can free.
    before = len(tokens), free_communicators()
    for turn in range(4):
        cyclic = started(cell)
        cyclic.enforce_gauss()
        cyclic.__dict__["cycle"] = cyclic
        del cyclic
        if turn % COMM.size == COMM.rank:
            gc.collect()
    gc.collect()
    started(cell).relax(tolerance=0.5)
    assert (len(tokens), free_communicators()) == before


@pytest.mark.slow
@pytest.mark.parametrize(("cell", "direct_ranks"), [("triangle", 0), ("quadrilateral", 16)])
def test_sweeps_on_a_subcommunicator_leave_nothing_behind(cell, direct_ranks):
    program = f"import test_sweeps; test_sweeps.sweep({cell!r}, {direct_ranks})"
    run_python("-m", "mpi4py", "-c", program, ranks=2)
