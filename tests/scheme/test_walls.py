"""`boundary_A`."""

import numpy as np
import pytest
import ufl
from helpers import (
    COMM,
    assert_conserved,
    bent,
    deformed,
    fitted_rate,
    integral,
    norm,
    normal_jump,
    random_field,
    unstructured,
)

import ymhybrid as ym

parallel, slow = pytest.mark.parallel, pytest.mark.slow
FAMILIES = [("full", None), ("trimmed", None), ("broken", None), ("broken", "quadrilateral")]


def error_of(exact, mesh, r, family, until=0.5, boundary_A=None, **options):
    problem = ym.YangMills(mesh, exact.algebra, r, family=family, boundary_A=boundary_A)
    sim = ym.Simulation(problem, exact.A, exact.E, hybrid="charges", **options)
    sim.run(until, record_every=1)
    return exact.error(sim, relative=True)


@slow
@pytest.mark.parametrize("r", [2, *(r for r in (1, 3))])
@pytest.mark.parametrize(("family", "cell"), FAMILIES)
def test_the_wave_converges_between_walls_as_on_the_torus(family, cell, r):
    wave = ym.solutions.nonlinear_wave()
    for n in (6, 12):
        box, torus = ym.square(n, cell_type=cell), ym.torus(n, cell_type=cell)
        walled = error_of(wave, box, r, family, boundary_A=wave.A, order=4)
        assert walled == pytest.approx(error_of(wave, torus, r, family, order=4), rel=0.35)


@slow
@pytest.mark.parametrize(("family", "cell"), [*FAMILIES[:3], ("broken", "hexahedron")])
def test_so_it_does_in_3D(family, cell):
    wave = ym.solutions.nonlinear_wave(dim=3)
    box, torus = ym.cube(5, cell_type=cell), ym.torus(5, 3, cell_type=cell)
    walled = error_of(wave, box, 2, family, boundary_A=wave.A, order=4, initial="project")
    assert walled < 1.35 * error_of(wave, torus, 2, family, order=4, initial="project")


@slow
@parallel
@pytest.mark.parametrize(("order", "dt"), [(2, 0.02), (4, 0.1), (6, 0.25)])
@pytest.mark.parametrize("family", ["full", "broken"])
def test_moving_walls_keep_the_order_in_time(family, order, dt):
    exact, mesh = ym.solutions.oscillator(), ym.square(2)
    errors = [error_of(exact, mesh, 1, family, 2, exact.A, order=order, dt=dt / k) for k in (1, 2)]
    assert fitted_rate((1, 2), errors) > order - 0.2


@parallel
@pytest.mark.parametrize(
    ("dim", "hybrid"),
    [(2, "fields"), (2, "charges"), (3, "charges"), pytest.param(3, "fields", marks=slow)],
)
def test_charge_is_conserved_and_the_walls_work_is_counted(dim, hybrid):
    A = random_field((3, dim), 1)
    mesh = unstructured(dim, 5 - dim)
    problem = ym.YangMills(mesh, ym.su(2), boundary_A=A, natural=lambda x: x[0] < 1e-9)
    E0 = lambda x: (A(x, -1e-5) - A(x, 1e-5)) / 2e-5  # noqa: E731
    sim = ym.Simulation(problem, A, E0, hybrid=hybrid, order=4, dt=0.02)
    history = sim.run(0.4)
    assert_conserved(history, 1e-12)
    gain = history.energy[-1] - history.energy[0]
    assert COMM.allreduce(sim._state.work) == pytest.approx(gain, rel=1e-5)
    if hybrid == "fields":
        assert normal_jump(sim.D_hat, mesh) < 1e-11 * norm(sim.D_hat, mesh)


@parallel
@pytest.mark.parametrize("initial", ["interpolate", "project"])
@pytest.mark.parametrize("family", ["full", "broken"])
def test_static_walls_hold_a_uniform_magnetic_field(family, initial):
    def A(x, t=0):
        return [[-x[1], x[0]]]

    mesh = deformed("triangle", 3, bent)
    problem = ym.YangMills(mesh, ym.u1(), family=family, boundary_A=A)
    sim = ym.Simulation(problem, A, initial=initial)
    sim.run(1)
    assert norm(sim.B - ufl.as_vector([2]), mesh) + norm(sim.E, mesh) < 1e-11


def test_walls_that_jump_settle_on_their_data():
    mesh = ym.square(3)
    problem = ym.YangMills(mesh, ym.u1(), boundary_A=lambda x, t: [[-x[1] * (t > 0.33), 0]])
    sim = ym.Simulation(problem, 0, dt=0.05)
    sim.run(1)
    assert integral(sim.B[0], mesh) == pytest.approx(np.pi**2, rel=1e-12)  # by Stokes


@parallel
@pytest.mark.parametrize("family", ["full", "broken"])
def test_a_run_resumes_with_its_walls_and_refuses_others(family, folder):
    wave, mesh = ym.solutions.nonlinear_wave(), ym.square(3)
    problem = ym.YangMills(mesh, wave.algebra, 2, family=family, boundary_A=wave.A)
    sim = ym.Simulation(problem, wave.A, wave.E)
    sim.run(0.3, checkpoint=folder / "state.ymh")
    resumed = ym.Simulation.load(folder / "state.ymh", problem)
    assert resumed.energy() == pytest.approx(sim.energy(), rel=1e-13)
    assert resumed.run(0.6).energy == pytest.approx(sim.run(0.6).energy, rel=1e-12)
    other = ym.YangMills(mesh, wave.algebra, 2, family=family, boundary_A=lambda x, t: wave.A(x))
    with pytest.raises(ValueError, match="boundary_A has changed"):
        ym.Simulation.load(folder / "state.ymh", other)


@parallel
@pytest.mark.parametrize("family", ["full", "broken"])
def test_data_that_misses_the_walls_is_named(family):
    problem = ym.YangMills(ym.square(2), ym.u1(), family=family, boundary_A=lambda x, t: [[1, 0]])
    with pytest.warns(UserWarning, match="A0 .* not boundary_A's"):
        ym.Simulation(problem, 0)

    def pulse(x, t):
        return [[np.exp(-10 * (t - 1.5) ** 2), 0]]

    quiet = ym.YangMills(problem.mesh, ym.u1(), family=family, boundary_A=pulse)
    assert ym.Simulation(quiet, 0).energy() < 1e-15  # and its faint start raises no alarm


@parallel
@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"boundary_A": lambda x: 0}, TypeError, r"boundary_A must be a callable of \(x, t\)"),
        ({"boundary_A": lambda x, t: [1, 2, 3]}, ValueError, "boundary_A.*shape"),
        ({"boundary_A": lambda x, t: 0, "natural": True}, ValueError, "no wall"),
        ({"boundary_A": lambda x, t: 0, "mass": "lumped"}, ValueError, "default mass"),
    ],
)
def test_bad_walls_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        ym.YangMills(ym.square(2), ym.u1(), **options)
