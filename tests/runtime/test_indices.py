"""Sizes beyond 32-bit indices are refused, which is shown here with lower limits."""

import pytest
from helpers import COMM, random_field

import ymhybrid as ym
from ymhybrid.runtime import indices
from ymhybrid.runtime.parallel import Layout
from ymhybrid.solvers import system

pytestmark = pytest.mark.parallel
A0 = random_field((3, 2))


def problem_on(cell="triangle"):
    return ym.YangMills(ym.square(4, cell_type=cell), ym.su(2), natural=True)


def test_rows_times_components_are_refused_before_the_ordering(monkeypatch):
    problem = problem_on()
    monkeypatch.setattr(indices, "PETSC_LIMIT", problem.num_dofs - 1)
    monkeypatch.setattr(system, "SymbolicFactor", None)
    with pytest.raises(OverflowError, match=f"{problem.num_dofs} unknowns.*with-64-bit-indices"):
        ym.Simulation(problem, A0)


@pytest.mark.parametrize("solver", ["PETSc's", "patches", "Cholesky"])
def test_nonzeros_are_refused(solver, monkeypatch):
    problem = ym.YangMills(ym.square(4), ym.u1(), natural=True)
    if solver == "patches":
        if COMM.size == 1:
            pytest.skip("PETSc gathers the patches only in parallel")
        monkeypatch.setattr(system, "MAX_DIRECT_RANKS", 0)
    if solver == "Cholesky" and COMM.size > 1:
        pytest.skip("each rank's graph is too small")
    monkeypatch.setattr(indices, "PETSC_LIMIT", problem.num_dofs)
    options = {"ksp_type": "cg"} if solver == "PETSc's" else None
    with pytest.raises(OverflowError, match=r"nonzeros.*more MPI ranks"):
        ym.Simulation(problem, random_field((1, 2)), petsc_options=options)


@pytest.mark.slow
def test_the_broken_family_steps_beyond_petscs_limit_but_does_not_solve(monkeypatch):
    monkeypatch.setattr(indices, "PETSC_LIMIT", 10)
    sim = ym.Simulation(problem_on("quadrilateral"), A0, A0, dt=0.01)
    sim.step()
    for solve in (sim.relax, sim.enforce_gauss):
        with pytest.raises(OverflowError, match="with-64-bit-indices"):
            solve()


def test_one_rank_with_too_many_dofs_stops_all(monkeypatch):
    monkeypatch.setattr(indices, "LOCAL_LIMIT", 100)
    Layout(COMM, 100)
    with pytest.raises(OverflowError, match=r"101 dofs.*more MPI ranks"):
        Layout(COMM, 101 * (COMM.rank == COMM.size - 1))


def test_meshes_and_spaces_beyond_a_dofmap_are_refused(monkeypatch):
    mesh = ym.square(4, cell_type="quadrilateral")
    for limit, what, make in [
        (10, "nodes of cells", lambda: ym.square(4)),
        (10, "nodes of cells", lambda: ym.torus(4)),
        (20, "sides of facets", lambda: ym.YangMills(mesh, ym.u1())),
        (128, "dofs", lambda: ym.YangMills(mesh, ym.u1(), 3)),
    ]:
        monkeypatch.setattr(indices, "LOCAL_LIMIT", limit)
        with pytest.raises(OverflowError, match=f"{what}.*more MPI ranks"):
            make()
