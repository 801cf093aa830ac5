"""What must not change a result: ranks, numbering, solvers, kernels, gauge and time's direction."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import (
    arrays_of,
    assert_close,
    assert_conserved,
    by_position,
    cell_values,
    mesh_from,
    norm,
    portrait,
    random_field,
    shuffled,
    square_data,
    torus_data,
    unstructured,
)
from scipy.linalg import expm

import ymhybrid as ym
from ymhybrid.solvers import system

pytestmark = pytest.mark.parallel
ALL = ("A", "E", "B", "D_hat", "H_hat")
DRIVEN = {"current": random_field((3, 3), 5), "boundary_H": random_field((3, 3), 6)}


def evolved(mesh, petsc_options=None, **options):
    problem = ym.YangMills(mesh, ym.su(2), natural=True, **options)
    A0, E0 = (random_field((3, mesh.geometry.dim), seed) for seed in (1, 2))
    sim = ym.Simulation(problem, A0, E0, petsc_options=petsc_options)
    assert_conserved(sim.run(2.5 * sim.dt))
    return [*portrait(sim, ALL), by_position(sim.cell_charges().rho_hat, mesh), np.array(sim.dt)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make_mesh", "options"),
    [
        (lambda comm: ym.square(5, comm=comm), {"degree": 2}),
        (lambda comm: ym.square(1, comm=comm), {}),
        (lambda comm: ym.square(4, comm=comm), {"multiplier_degree": 2}),
        (lambda comm: ym.square(4, comm=comm), {"mass": "lumped"}),
        (lambda comm: ym.torus(4, comm=comm), {"degree": 3}),
        (lambda comm: ym.sphere(2, comm=comm), {"degree": 2, "family": "trimmed"}),
        (lambda comm: ym.cube(2, comm=comm), {"degree": 2}),
        (lambda comm: ym.torus(3, 3, comm=comm), {}),
        (lambda comm: unstructured(3, 2, comm=comm, ghosts=False), DRIVEN),
    ],
    ids=[
        "square",
        "two cells",
        "nonconforming",
        "lumped",
        "torus",
        "sphere",
        "cube",
        "3-torus",
        "driven",
    ],
)
def test_all_ranks_give_the_serial_answer(make_mesh, options):
    serial, parallel = (evolved(make_mesh(c), **options) for c in (MPI.COMM_SELF, MPI.COMM_WORLD))
    assert_close(parallel, serial, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("domain", "n"), [(ym.square, 4), (ym.sphere, 2), (ym.cube, 2)])
def test_numbering_and_winding_change_nothing(domain, n):
    mixed = mesh_from(*shuffled(*arrays_of(domain(n, comm=MPI.COMM_SELF))))
    assert_close(evolved(mixed, degree=2), evolved(domain(n), degree=2), 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "cg"},
        {"pc_type": "cholesky"},
        {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
        {"hybrid_ksp_rtol": 1e-14},
    ],
)
def test_petsc_solvers_agree_with_the_default(options):
    mesh = ym.square(5)
    assert_close(evolved(mesh, options, degree=2), evolved(mesh, degree=2), 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 2), (3, 1), (3, 2)])
def test_the_solvers_of_large_problems_agree_with_the_direct_ones(dim, degree, monkeypatch):
    mesh = unstructured(dim, 8 // dim)
    direct = evolved(mesh, degree=degree)
    monkeypatch.setattr(system, "MAX_DIRECT_RANKS", 0)
    assert_close(evolved(mesh, degree=degree), direct, 1e-10)


@pytest.mark.slow
def test_su2_inside_su3_is_su2():
    mesh, runs = ym.torus(4), []
    for algebra in (ym.su(2), ym.su(3)):
        padding = [[0, 0]] * (algebra.dim - 3)
        sim = ym.Simulation(
            ym.YangMills(mesh, algebra), lambda x, p=padding: torus_data(x) + p, dt=0.05
        )
        sim.run(1)
        runs.append(portrait(sim, ALL))
    padded = [np.pad(a, ((0, 0), (0, b.shape[1] - a.shape[1]))) for a, b in zip(*runs, strict=True)]
    assert_close(runs[1], padded, 1e-11)


@pytest.mark.slow
def test_a_constant_gauge_rotation_commutes_with_a_run():
    algebra, xi = ym.su(3), np.linspace(-1, 2, 8)
    problem = ym.YangMills(ym.torus(4), algebra)
    data = random_field((8, 2), 1), random_field((8, 2), 2)
    plain, turned = (
        ym.Simulation(problem, *d, dt=0.05) for d in (data, ym.gauge_transform(algebra, xi, *data))
    )
    plain.run(0.5)
    turned.run(0.5)
    rotation = expm(np.einsum("a,abc->cb", xi, algebra.structure_constants))
    expected = [
        (rotation @ a.reshape(len(a), 8, -1)).reshape(a.shape) for a in portrait(plain, ALL)
    ]
    assert_close(portrait(turned, ALL), expected, 1e-11)


def test_the_coupling_scales_the_field():
    mesh = ym.torus(4)
    strong = ym.Simulation(
        ym.YangMills(mesh, ym.so(3, coupling=-2.5)), torus_data, dt=0.05, hybrid="off"
    )
    unit = ym.Simulation(
        ym.YangMills(mesh, ym.su(2)),
        lambda x: [[-2.5 * entry for entry in row] for row in torus_data(x)],
        dt=0.05,
        hybrid="off",
    )
    strong.run(0.5)
    unit.run(0.5)
    assert_close([-2.5 * cell_values(strong.A)], [cell_values(unit.A)], 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("order", [2, 4, 6])
def test_reversing_E_retraces_a_run(order):
    problem = ym.YangMills(unstructured(2, 4), ym.su(2), 2)
    forward = ym.Simulation(problem, square_data, dt=0.02, order=order, hybrid="charges")
    start = forward.A.copy()
    forward.run(1)
    back = ym.Simulation(problem, forward.A, -forward.E, dt=0.02, order=order, hybrid="charges")
    back.run(1)
    assert norm(forward.A - start, problem.mesh) > 1
    assert norm(back.A - start, problem.mesh) + norm(back.E, problem.mesh) < 1e-10
