"""The automatic step, and telling a blow-up from a sound one."""

import re

import numpy as np
import pytest
from helpers import PAPER, pi
from scipy import ndimage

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


@slow
@parallel
@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_automatic_step_follows_an_A_that_grows_steadily(order):
    higgs = ym.Higgs(ym.u1().fundamental, lambda s: s / 2)
    problem = ym.YangMills(
        ym.torus(4, length=12, cell_type="quadrilateral"), ym.u1(), 6, higgs=higgs
    )
    phi0 = lambda x: [1e-3 * np.exp(np.cos(pi * x[0] / 6)), 0]  # noqa: E731
    energy = ym.Simulation(problem, 0, [[0.1, 0]], phi0=phi0, order=order).run(90).energy
    assert np.abs(energy / energy[0] - 1).max() < 0.02


@slow
@pytest.mark.parametrize(("seed", "order"), [(1, 2), (2, 2), (3, 4)])
def test_a_vortex_gas_keeps_its_energy_though_A_grows_in_a_few_cells(seed, order):
    k = 2 * pi * np.fft.fftfreq(192, 0.25)
    noise = np.fft.fft2(np.random.default_rng(seed).standard_normal((2, 192, 192)))
    grid = np.fft.ifft2(noise * np.exp(-2 * (k**2 + k[:, None] ** 2))).real
    grid *= 0.7 / grid.std()

    def phi0(x):
        return [ndimage.map_coordinates(u, 4 * x[:2], order=5, mode="grid-wrap") for u in grid]

    higgs = ym.Higgs(ym.u1().fundamental, lambda s: (s - 1) ** 2 / 8)
    problem = ym.YangMills(
        ym.torus(16, length=48, cell_type="quadrilateral"), ym.u1(), 6, higgs=higgs
    )
    with pytest.warns(UserWarning, match="gauge"):
        energy = ym.Simulation(problem, 0, phi0=phi0, order=order).run(400, record_every=5).energy
    assert np.abs(energy / energy[0] - 1).max() < 0.01


@parallel
@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_source_is_called_only_within_the_run_and_its_errors_get_through(dt):
    def current(t):
        if t > 1.001:
            raise LookupError("The table ends at t = 1.")
        return np.sin(3 * t)

    sim = ym.Simulation(uniform(current), 0, dt=dt, hybrid="off")
    sim.run(1)
    with pytest.raises(LookupError, match="table ends"):
        sim.run(2)
    assert sim.t == 1 and sim.energy() == pytest.approx(pi**2 / 18 * (1 - np.cos(3)) ** 2, rel=0.1)


def test_a_source_with_a_moving_edge_leaves_the_step_alone():
    def current(x, t):
        return [[0, 1.0 * (abs(x[0] - 1 - 0.2 * t) < 0.6)]]

    sim = ym.Simulation(ym.YangMills(ym.torus(6), ym.u1(), 2, current=current), 0, hybrid="off")
    dt = sim.dt
    sim.run(3)
    assert sim.dt == dt


@pytest.mark.parametrize("how", ["step", "callback"])
def test_no_one_is_shown_the_fields_of_a_blow_up(how):
    sim = ym.Simulation(ym.YangMills(ym.square(4), ym.su(2)), PAPER["square"], dt=0.4, hybrid="off")
    seen = [sim.energy()]
    with pytest.raises(RuntimeError, match="blew up"):
        if how == "callback":
            sim.run(40, record_every=40, callbacks=[lambda sim: seen.append(sim.energy())])
        for _ in range(100):
            sim.step()
            seen.append(sim.energy())
    assert max(seen) < 100 * seen[0]
