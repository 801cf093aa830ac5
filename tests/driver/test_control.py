"""The automatic step, and telling a blow-up or an unresolved run from a sound one."""

import re
import warnings

import numpy as np
import pytest
from helpers import PAPER, pi

import ymhybrid as ym

pytestmark = pytest.mark.filterwarnings("error:.*does not resolve")
parallel = pytest.mark.parallel
slow = pytest.mark.slow
STRONG_E = 9 * np.array([[1, 0], [0, 0.7], [0, 0]])
FAMILIES = ["full", "broken"]


def uniform(current, algebra=None, length=pi, **options):
    """A current along x, the same all over the torus, so that Ė = -J."""
    algebra = algebra or ym.u1()
    unit = np.eye(algebra.dim * 2)[0].reshape(-1, 2)
    mesh = ym.torus(3, length=length)
    return ym.YangMills(mesh, algebra, current=lambda x, t: current(t) * unit, **options)


def outgrowing(family="full", unit=1.0, **options):
    """All its energy starts in E, and A then runs far along the valleys of its potential."""
    problem = ym.YangMills(ym.torus(4, length=pi * unit), ym.su(2), family=family)
    return ym.Simulation(problem, 0, STRONG_E / unit**2, hybrid="off", **options)


@pytest.mark.parametrize(
    ("family", "order", "until"),
    [
        ("full", 2, 12),
        pytest.param("full", 2, 40, marks=slow),
        pytest.param("full", 4, 30, marks=slow),
        pytest.param("broken", 2, 25, marks=slow),
        pytest.param("broken", 6, 25, marks=slow),
    ],
)
def test_a_field_that_outgrows_its_start_keeps_its_energy(family, order, until):
    energy = outgrowing(family, order=order).run(until, record_every=1).energy
    assert np.abs(energy / energy[0] - 1).max() < 0.1


def test_the_control_of_the_step_takes_no_unit_for_granted():
    steps = []
    for unit in (1, 1e-9, 1e9):
        sim = outgrowing(unit=unit)
        first = sim.dt
        sim.run(6.2 * unit, record_every=7 * unit)
        steps.append([first / unit, sim.dt / unit])
    assert steps[0][1] < steps[0][0]
    assert steps == pytest.approx(np.array([steps[0]] * 3), rel=1e-9)


@slow
@pytest.mark.parametrize("family", FAMILIES)
def test_a_users_step_is_kept_and_the_warning_names_one_that_does(family):
    def run(dt):
        problem = ym.YangMills(ym.torus(3), ym.su(2), family=family)
        sim = ym.Simulation(problem, 0, STRONG_E, dt=dt, hybrid="off")
        energy = sim.run(10, record_every=0.5).energy
        assert sim.dt == dt
        return np.abs(energy / energy[0] - 1).max()

    with pytest.warns(UserWarning, match="drifted") as caught:
        assert run(0.13) > 0.1
    assert run(float(re.search(r"dt=([\d.e-]+)", str(caught[0].message))[1])) < 0.05


@slow
@pytest.mark.parametrize(("family", "order"), [("full", 2), ("full", 4), ("broken", 2)])
@pytest.mark.parametrize("periods", [1, 2.5])
def test_the_automatic_step_resolves_a_fast_current(family, order, periods):
    free = ym.Simulation(ym.YangMills(ym.torus(3), ym.u1(), family=family), 0, order=order).dt
    w = 2 * pi * periods / free
    sim = ym.Simulation(uniform(lambda t: np.cos(w * t), family=family), 0, order=order)
    history = sim.run(3 * free)
    exact = pi**2 / 2 * (np.sin(w * history.t) / w) ** 2
    assert np.abs(history.energy - exact).max() < 0.05 * pi**2 / (2 * w**2)


def test_a_source_that_speeds_up_later_is_followed():
    def E(t):
        return np.exp(-4 * (t - 5) ** 2) * np.sin(40 * t)

    def current(t):
        return 8 * (t - 5) * E(t) - 40 * np.exp(-4 * (t - 5) ** 2) * np.cos(40 * t)

    history = ym.Simulation(uniform(current), 0, hybrid="off").run(7)
    assert np.abs(history.energy / (pi**2 / 2) - E(history.t) ** 2).max() < 0.08


@pytest.mark.parametrize("current", [lambda t: 1, np.sin, lambda t: 1.0 * (t > 1)])
def test_a_slow_source_or_a_single_jump_leaves_the_step_alone(current):
    sim = ym.Simulation(uniform(current), 0, hybrid="off")
    sim.run(10, record_every=10)
    assert sim.dt == ym.Simulation(ym.YangMills(ym.torus(3), ym.u1()), 0).dt


@pytest.mark.parametrize("family", FAMILIES)
def test_a_constant_current_is_no_blow_up(family):
    history = ym.Simulation(uniform(lambda t: 1, family=family), [[1, 0]]).run(2)
    assert history.energy[-1] == pytest.approx(2 * pi**2)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_smooth_switch_on_is_no_blow_up(family):
    problem = uniform(lambda t: np.exp(-1 / t) if t > 0 else 0, family=family)
    history = ym.Simulation(problem, 0, dt=0.01, hybrid="off").run(1, record_every=1)
    assert history.energy[-1] == pytest.approx(pi**2 / 2 * 0.1484955**2, rel=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_field_at_rest_raises_no_alarm(family):
    problem = ym.YangMills(ym.torus(4), ym.su(2), family=family)
    sim = ym.Simulation(problem, [[1, 0.3], [0, 0], [0, 0]], hybrid="off")
    dt = sim.dt
    history = sim.run(300 * dt, record_every=10 * dt)
    assert sim.dt == dt
    assert not history.error_indicator.any()


@slow
@parallel
@pytest.mark.parametrize(("family", "order"), [("full", 2), ("broken", 2), ("broken", 4)])
def test_a_blow_up_names_a_step_that_does(family, order):
    problem = ym.YangMills(ym.square(4), ym.su(2), 2, family=family)

    def run(dt):
        return ym.Simulation(problem, PAPER["square"], dt=dt, order=order, hybrid="off").run(3)

    with pytest.raises(RuntimeError, match="blew up") as caught:
        run(0.3 * order)
    energy = run(float(re.search(r"dt=([\d.e-]+)", str(caught.value))[1])).energy
    assert energy[-1] == pytest.approx(energy[0], rel=0.05)


@slow
@parallel
@pytest.mark.parametrize("family", FAMILIES)
def test_a_copy_and_a_resumed_run_shrink_their_steps_as_the_original_does(family, folder):
    problem = uniform(lambda t: 4 * np.cos(3 * t**2), ym.su(2), family=family)
    sim = ym.Simulation(problem, [[0, 0], [0, 1], [0, 0]], hybrid="charges")
    for _ in range(5):
        sim.step()
    sim.save(folder / "state")
    runs, dt = [sim.copy(), ym.Simulation.load(folder / "state", problem)], sim.dt
    history = sim.run(3)
    assert sim.dt < dt
    for other in (run.run(3) for run in runs):
        assert other.t.tolist() == history.t.tolist()
        assert other.energy == pytest.approx(history.energy, rel=1e-10)


def unresolved(family, hybrid, n=4):
    wave = ym.solutions.nonlinear_wave(a=6)
    problem = ym.YangMills(wave.mesh(n), wave.algebra, family=family)
    return wave, ym.Simulation(problem, wave.A, wave.E, hybrid=hybrid)


@slow
@parallel
@pytest.mark.parametrize(
    ("family", "hybrid"), [("full", "fields"), ("full", "off"), ("broken", "charges")]
)
def test_an_unresolved_run_says_so_once(family, hybrid):
    wave, sim = unresolved(family, hybrid)
    with warnings.catch_warnings(record=True, action="always") as caught:
        sim.run(2)
        history = sim.run(3)
    assert wave.error(sim, relative=True) > 0.5
    assert ["resolve" in str(warning.message) for warning in caught].count(True) == 1
    assert f"error indicator     {history.error_indicator.max():.2g}" in str(history)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_indicator_follows_the_true_error(family):
    wave = ym.solutions.nonlinear_wave()
    for n in (6, 12):
        problem = ym.YangMills(wave.mesh(n), wave.algebra, 2, family=family)
        sim = ym.Simulation(problem, wave.A, wave.E, hybrid="off", order=4)
        value = sim.run(0.5).error_indicator[-1]
        assert 0.1 < value / wave.error(sim, "E", relative=True) < 2


@pytest.mark.parametrize(
    ("domain", "n", "dt"), [("square", 16, 0.04), ("torus", 16, 0.044), ("sphere", 5, 0.043)]
)
def test_the_papers_runs_keep_the_released_step_and_raise_no_alarm(domain, n, dt):
    problem = ym.YangMills(getattr(ym, domain)(n), ym.su(2))
    sim = ym.Simulation(problem, PAPER[domain], hybrid="off")
    sim.run(pi)
    assert sim.dt == dt


def scalar(potential, family):
    higgs = ym.Higgs(ym.u1().fundamental, potential)
    return ym.YangMills(ym.torus(3), ym.u1(), family=family, higgs=higgs)


@slow
@parallel
@pytest.mark.parametrize(
    ("potential", "data", "family"),
    [
        (lambda s: 30 * (s - 1) ** 2, {"phi0": [1e-3, 0]}, "full"),  # it rolls off the hat's top
        (lambda s: s**2, {"pi0": [60, 0]}, "broken"),  # it climbs a steep wall
        (lambda s: 0 * s, {"pi0": [10, 0]}, "full"),  # it makes A ever heavier
    ],
)
def test_the_automatic_step_allows_for_a_scalar_that_outgrows_its_start(potential, data, family):
    sim = ym.Simulation(scalar(potential, family), [[0.01, 0]], hybrid="off", **data)
    energy = sim.run(3, record_every=0.05).energy
    assert np.abs(energy / energy[0] - 1).max() < 0.1


def test_a_scalar_in_its_vacuum_raises_no_alarm():
    sim = ym.Simulation(scalar(lambda s: (s - 1) ** 2, "broken"), 0, phi0=[0.6, 0.8])
    dt = sim.dt
    sim.run(400 * dt, record_every=40 * dt)
    assert sim.dt == dt
