"""Which solver runs, the options that change it, and that none of this changes a result."""

import logging

from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM, assert_close, portrait, random_field, unstructured

import ymhybrid as ym
from ymhybrid.runtime.parallel import Layout
from ymhybrid.solvers import system
from ymhybrid.solvers.cg import warm_started_cg
from ymhybrid.solvers.krylov import SolverError

HYBRID = ("D_hat", "H_hat")


def started(mesh, **options):
    problem = ym.YangMills(mesh, ym.su(2), natural=True)
    A0, E0 = (random_field((3, mesh.geometry.dim), seed) for seed in (1, 2))
    return ym.Simulation(problem, A0, E0, dt=0.02, **options)


def evolved(mesh, **options):
    sim = started(mesh, **options)
    sim.run(0.1)
    return portrait(sim, HYBRID)


@pytest.mark.parametrize(
    "method", ["cg", "gmres", "fgmres", "minres", "bcgs", "bicg", "cr", "pipecg", "tfqmr", "gcr"]
)
def test_any_krylov_method_serves_the_least_squares(method):
    mesh = ym.square(4)
    assert_close(evolved(mesh, petsc_options={"hybrid_ksp_type": method}), evolved(mesh), 1e-9)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"hybrid_pc_type": "jacobi"}, "only options that start with hybrid_ksp_"),
        ({"hybrid_ksp_type": "no-such-method"}, "no-such-method"),
        ({"hybrid_ksp_no_such_option": 1}, "no_such_option"),
    ],
)
def test_an_option_that_cannot_apply_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        started(ym.square(2), petsc_options=options)


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("ranks", [16, 0], ids=["factored", "patches"])
def test_a_resumed_run_on_all_ranks_is_the_serial_uninterrupted_one(
    dim, ranks, folder, monkeypatch
):
    """A resumed run has no earlier solutions to start CG from."""
    monkeypatch.setattr(system, "MAX_DIRECT_RANKS", ranks)
    n = 8 if dim == 2 else 2
    first = started(unstructured(dim, n))
    first.run(0.06, checkpoint=folder / "state.ymh")
    resumed = ym.Simulation.load(folder / "state.ymh", first.problem)
    resumed.run(0.1)
    whole = evolved(unstructured(dim, n, comm=MPI.COMM_SELF))
    assert_close(portrait(resumed, HYBRID), whole, 1e-10)


def test_cg_takes_over_where_a_factor_would_not_fit(caplog, monkeypatch):
    caplog.set_level(logging.INFO, "ymhybrid")
    direct = evolved(ym.square(6))
    assert "mass solver: Cholesky" in caplog.text and "mass solver: CG" not in caplog.text
    monkeypatch.setattr(system, "has_room", lambda comm, wanted: False)
    assert_close(evolved(ym.square(6)), direct, 1e-10)
    assert "mass solver: CG" in caplog.text and "cg, with patches" in caplog.text


def diagonal_solver(diagonal):
    """For a diagonal matrix, with the identity as the preconditioner."""
    return warm_started_cg(
        "test",
        Layout(COMM, len(diagonal)),
        1,
        lambda x, y: np.multiply(diagonal, x, out=y),
        lambda b, x: np.copyto(x, b),
    )


@pytest.mark.parallel
@pytest.mark.parametrize("spread", [0, 1e-6, 1e-2, 0.3, 100])
def test_the_early_stop_is_safe_however_poor_the_preconditioner(spread):
    diagonal, b = np.random.default_rng(COMM.rank).random((2, 200, 1))
    diagonal = 1 + spread * diagonal
    solve, x = diagonal_solver(diagonal), np.zeros_like(b)
    for t in range(5):
        solve(t, load := np.cos(0.1 * t) * b, x)
        assert np.abs(x - load / diagonal).max() < 1e-11
    solve(5, 0 * b, x)
    assert not x.any()


@pytest.mark.parallel
@pytest.mark.parametrize("bad", [np.nan, 1e200])
def test_a_load_that_is_not_finite_on_one_rank_raises_on_all(bad):
    """The square of 1e200 overflows."""
    b = np.full((3, 1), bad if COMM.rank == 0 else 1.0)
    with pytest.raises(SolverError, match="did not converge"):
        diagonal_solver(np.ones((3, 1)))(0.0, b, np.zeros_like(b))


@pytest.mark.parallel
def test_cg_allows_a_rank_with_no_rows():
    diagonal = np.linspace(1, 2, 0 if COMM.rank else 5)[:, None]
    b, x = np.ones_like(diagonal), np.zeros_like(diagonal)
    diagonal_solver(diagonal)(0.0, b, x)
    assert np.abs(diagonal * x - b).max(initial=0) < 1e-11


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
def test_many_ranks_do_not_factor_the_nonconforming_mass(degree, monkeypatch):
    def fields(comm):
        mesh = ym.square(4, comm=comm)
        problem = ym.YangMills(mesh, ym.su(2), degree, multiplier_degree=degree + 1)
        sim = ym.Simulation(problem, random_field((3, 2), walls=True), dt=0.02)
        sim.run(0.1)
        return portrait(sim)

    direct = fields(MPI.COMM_SELF)
    monkeypatch.setattr(system, "MAX_DIRECT_RANKS", 0)
    monkeypatch.setattr(system, "SymbolicFactor", None)
    assert_close(fields(COMM), direct, 1e-10)
