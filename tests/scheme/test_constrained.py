"""Christiansen and Winther's scheme."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM, assert_close, fitted_rate, largest, portrait, random_field, unstructured
from weak_law import WeakLaw, scalar_charge

import ymhybrid as ym

slow, parallel = pytest.mark.slow, pytest.mark.parallel


def rough_run(problem, constrained=True, **options):
    shape = problem.algebra.dim, problem.mesh.geometry.dim
    A0, E0 = (random_field(shape, seed, walls=True) for seed in (1, 2))
    return ym.Simulation(problem, A0, E0, constrained=constrained, hybrid="off", **options)


@slow
@pytest.mark.parametrize(
    "steps, mesh, options, lagrange",
    [
        pytest.param(10, lambda: unstructured(2, 4), {}, 2, marks=parallel, id="walls"),
        pytest.param(
            10, lambda: ym.square(1), {"natural": True}, 2, marks=parallel, id="two cells"
        ),
        pytest.param(1000, lambda: ym.square(6), {}, 2, marks=slow, id="1,000 steps"),
        pytest.param(
            10, lambda: ym.cube(2), {"family": "trimmed", "degree": 2}, 2, marks=slow, id="3D"
        ),
    ],
)
def test_the_weak_law_holds_where_galerkin_loses_it(steps, mesh, options, lagrange):
    problem, left = ym.YangMills(mesh(), ym.su(2), **options), {}
    for constrained in (False, True):
        sim = rough_run(problem, constrained, dt=0.02)
        law = WeakLaw(sim, lagrange, natural=options.get("natural", False))
        sim.enforce_gauss()
        sim.run(steps * sim.dt, record_every=100, progress=False)
        left[constrained] = law.size()
    assert left[True] < 1e-12 and left[False] > 1e-4


def test_the_initial_charge_is_kept_and_not_removed():
    sim = rough_run(ym.YangMills(ym.square(3), ym.su(2)), order=4)
    law = WeakLaw(sim, 2)
    before = law()
    sim.step()
    assert largest(before) > 0.1 and largest(law() - before) < 1e-13


@parallel
@pytest.mark.parametrize("algebra", [ym.u1(), ym.su(2)], ids=["u(1)", "su(2)"])
def test_abelian_fields_need_no_constraint_force_whatever_drives_them(algebra):
    def first(field):
        return lambda x, t=0: [*field(x, t), *[0 * field(x, t)[0]] * (algebra.dim - 1)]

    sources = {
        "current": first(random_field((1, 2), 3)),
        "boundary_H": first(random_field((1,), 4)),
    }
    problem = ym.YangMills(unstructured(2, 3), algebra, natural=True, **sources)
    runs = [ym.Simulation(problem, 0, constrained=c, hybrid="off", dt=0.02) for c in (True, False)]
    for sim in runs:
        sim.run(0.1, progress=False)
    assert_close(*map(portrait, runs), 1e-12)


@pytest.mark.parametrize(
    "solution, degree, sizes, rate",
    [
        pytest.param(ym.solutions.nonlinear_wave(), 1, [8, 16], 1, marks=slow),
        pytest.param(ym.solutions.nonlinear_wave(), 2, [6, 12], 2, marks=slow),
        pytest.param(ym.solutions.hardcore3d(), 1, [2, 4], 1, marks=slow),
        pytest.param(ym.solutions.hardcore3d(), 2, [2, 4], 2, marks=slow),
    ],
    ids=["wave", "wave at degree 2", "driven", "driven at degree 2"],
)
def test_it_converges_and_is_as_accurate_as_galerkin(solution, degree, sizes, rate):
    def error(n, constrained):
        problem = ym.YangMills(solution.mesh(n), solution.algebra, degree, **solution.options)
        options = {"constrained": constrained, "hybrid": "off", "dt": 0.03 / n / degree}
        sim = ym.Simulation(problem, solution.A, solution.E, **options)
        sim.run(0.1, record_every=1, progress=False)
        return solution.error(sim, "E")

    errors = [error(n, True) for n in sizes]
    assert fitted_rate(sizes, errors) > rate and errors[-1] < 1.1 * error(sizes[-1], False)


@slow
@parallel
def test_the_law_holds_with_a_scalar_and_moving_walls():
    algebra, wall = ym.su(2), random_field((3, 2))
    higgs = ym.Higgs(algebra.adjoint, lambda s: s / 2)
    problem = ym.YangMills(ym.square(3), algebra, higgs=higgs, boundary_A=wall)
    scalar = {"phi0": random_field((3,), 3), "pi0": lambda x: [np.sin(x[:2]).prod(axis=0), 0, 0]}
    sim = ym.Simulation(problem, wall, constrained=True, dt=0.02, **scalar)
    sim.enforce_gauss()
    sim.run(0.2, progress=False)
    assert WeakLaw(sim, 2, scalar_charge(sim, higgs)).size() < 1e-12
    assert WeakLaw(sim, 2).size() > 1e-2


@parallel
def test_copies_checkpoints_and_ranks_all_give_one_run(folder):
    def start(comm):
        sim = rough_run(ym.YangMills(unstructured(2, 4, comm=comm), ym.su(2)), dt=0.02)
        sim.step()
        return sim

    sim = start(COMM)
    sim.save(folder / "state.ymh")
    runs = [
        sim,
        sim.copy(),
        ym.Simulation.load(folder / "state.ymh", sim.problem),
        start(MPI.COMM_SELF),
    ]
    for run in runs:
        run.run(0.1, progress=False)
    for run, tolerance in zip(runs[1:], (0, 1e-12, 1e-12), strict=True):
        assert_close(portrait(run), portrait(sim), tolerance)


def test_it_has_no_post_solve():
    sim = ym.Simulation(ym.YangMills(ym.square(2), ym.su(2)), 0, constrained=np.True_)
    with pytest.raises(RuntimeError, match='hybrid="off"'):
        _ = sim.rho_hat
    with pytest.raises(TypeError, match="True or False"):
        ym.Simulation(sim.problem, 0, constrained="no")


@pytest.mark.parametrize(
    "options, hybrid",
    [
        ({"family": "broken"}, None),
        ({"mass": "lumped"}, None),
        ({"multiplier_degree": 2}, None),
        ({}, "charges"),
        ({}, "fields"),
    ],
    ids=str,
)
def test_other_variants_are_refused(options, hybrid):
    problem = ym.YangMills(ym.square(2), ym.su(2), **options)
    with pytest.raises(
        ValueError, match=r"does not combine with constrained|constrained=True does not"
    ):
        ym.Simulation(problem, 0, constrained=True, hybrid=hybrid)


@slow
def test_the_constraint_forces_work_is_not_blamed_on_the_step():
    sim = rough_run(ym.YangMills(ym.square(3), ym.su(2, coupling=3)), dt=0.05, order=4)
    energy = sim.run(0.5, progress=False).energy
    change = energy[-1] / energy[0] - 1
    assert abs(change) > 1e-3
    assert COMM.allreduce(sim._state.work) / energy[0] == pytest.approx(change, abs=1e-5)
