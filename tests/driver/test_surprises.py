"""Runs that could go wrong in silence: rough sources, changed fields and ambiguous input."""

import re

import numpy as np
import pytest
from helpers import COMM, pi
from PIL import Image

import ymhybrid as ym

parallel = pytest.mark.parallel


def driven(factor, **options):
    """A uniform current, so that Ė = -J and the energy is π²E²/2."""
    problem = ym.YangMills(ym.torus(3), ym.u1(), current=lambda x, t: [[factor(t), 0]])
    return ym.Simulation(problem, 0, hybrid="off", **options)


def on(mesh, **options):
    return ym.YangMills(mesh, ym.u1(), **options)


def cavity(x):
    return [[np.sin(x[1]), np.sin(x[0])]]


def noisy(signal, noise):
    random = np.random.default_rng(0)
    return lambda t: signal * np.sin(t) + noise * random.normal()


def late(onset, wave=np.sin):
    return lambda t: 200 * wave(200 * (t - onset)) * (t > onset)


@parallel
@pytest.mark.parametrize(("signal", "noise"), [(1, 0.1), (1, 0.02), (0, 1)])
def test_noise_leaves_the_step_alone(signal, noise):
    sim = driven(noisy(signal, noise))
    sim.run(10, record_every=10)
    assert sim.dt == driven(np.sin).dt


def test_a_source_shrinks_the_step_only_so_far():
    with pytest.warns(UserWarning, match="current varies too fast"):
        sim = driven(lambda t: np.sin(5e3 * t))
    sim.step()
    assert sim.dt == pytest.approx(driven(np.sin).dt / 1000, rel=0.1)


@parallel
@pytest.mark.parametrize(("steps", "order"), [(7.2, 2), (7.7, 2), (7.7, 4)])
def test_a_fast_source_that_starts_late_is_followed_from_its_start(steps, order):
    onset = steps * driven(np.sin, order=order).dt
    sim = driven(late(onset), order=order)
    sim.run(onset + 5 * pi / 200, record_every=10)
    assert sim.energy() == pytest.approx(2 * pi**2, rel=0.05)


@parallel
@pytest.mark.parametrize(("onset", "wave"), [(0, np.sin), (0.5, np.sin), (0.55, np.cos)])
def test_a_step_that_aliases_a_source_is_kept_and_the_warning_names_one_that_does(onset, wave):
    sim = driven(late(onset, wave), dt=4 * pi / 200)
    with pytest.warns(UserWarning, match="too long for current") as caught:
        sim.run(1, record_every=1)
    assert len(caught) == 1
    assert sim.dt == 4 * pi / 200
    assert 0.2 < 200 * float(re.search(r"dt=([\d.e-]+)", str(caught[0].message))[1]) < 0.8


@pytest.mark.parametrize(
    "factor",
    [
        lambda t: np.sin(5 * t),
        lambda t: np.sin(t - 1) * (t > 1),
        lambda t: np.exp(-9 * (t - 2) ** 2),
        lambda t: np.tanh(300 * (t - 0.2)),
        lambda t: np.sign(np.sin(9 * t)),
        noisy(1, 0.1),
        noisy(0, 1),
    ],
)
def test_a_step_that_suits_its_source_raises_no_alarm(factor, recwarn):
    driven(factor, dt=0.1).run(2, record_every=2)
    assert not recwarn


@parallel
def test_the_history_describes_the_fields_that_the_run_goes_on_from():
    sim = ym.Simulation(on(ym.square(3)), cavity, lambda x: [[np.sin(x[0]) * np.sin(x[1]), 0]])
    record = {"mine": ym.Simulation.energy}
    before = sim.run(0, record=record).energy[0]
    sim.enforce_gauss()
    assert sim.history.energy.tolist() == [sim.energy()] != [before]
    assert np.isnan(sim.history["mine"]).all()
    history = sim.run(0.1, record=record)
    assert history["mine"] == pytest.approx(history.energy)
    assert history.rho_hat.max() < 1e-12
    coarse = sim.transfer(on(ym.square(2)))
    assert coarse.history.energy.tolist() == [*history.energy[:-1], coarse.energy()]


def waves(x):
    return [[np.cos(2 * x[1]), np.sin(2 * x[0])]]


@parallel
@pytest.mark.parametrize(
    ("old", "new", "A0"),
    [
        (lambda: on(ym.square(6)), lambda: on(ym.square(8, length=2.0)), cavity),
        (lambda: on(ym.torus(4)), lambda: on(ym.torus(4, length=4.0)), waves),
        (lambda: on(ym.square(4), natural=True), lambda: on(ym.square(4), family="broken"), waves),
    ],
)
def test_a_transfer_warns_of_walls_or_periods_that_do_not_fit(old, new, A0):
    sim = ym.Simulation(old(), A0, hybrid="off")
    with pytest.warns(UserWarning, match="raised its energy|transferred A is not periodic"):
        sim.transfer(new())


@parallel
def test_a_coarser_mesh_or_a_free_part_of_the_domain_raises_no_alarm(recwarn):
    sim = ym.Simulation(on(ym.square(7)), cavity, hybrid="off")
    sim.transfer(on(ym.square(2), family="broken"))
    sim.transfer(on(ym.square(5, length=2.0), natural=True))
    ym.Simulation(on(ym.torus(3)), [[1, 2]], hybrid="off").transfer(on(ym.torus(7, length=1.0)))
    ym.Simulation(on(ym.torus(4)), waves, hybrid="off").transfer(on(ym.torus(5, length=2 * pi)))
    assert not recwarn


def test_a_copy_and_a_transfer_append_to_the_runs_series(folder):
    sim, path = ym.Simulation(on(ym.square(2)), cavity, hybrid="off"), folder / "run.pvd"
    sim.run(0.1, output=path)
    (sim := sim.copy()).run(0.2, output=path)
    sim.transfer(on(ym.square(3))).run(0.3, output=path)
    times = re.findall(r'timestep="([^"]+)"', path.read_text())
    assert sorted(set(map(float, times))) == pytest.approx([0, 0.1, 0.2, 0.3])


@parallel
@pytest.mark.parametrize(
    ("n", "lump"), [(16, lambda r: 1.0 * (r < 0.4)), (4, lambda r: np.exp(-((r / 0.15) ** 2)))]
)
def test_a_net_charge_is_told_from_the_error_of_quadrature(n, lump):
    def pair(ratio):
        return lambda x: [
            lump(np.hypot(x[0] - 1.1, x[1] - 1.3)) - ratio * lump(np.hypot(x[0] - 2, x[1] - 1.7))
        ]

    sim = ym.Simulation(on(ym.torus(n)), 0)
    sim.enforce_gauss(pair(1))
    charges = sim.cell_charges().rho_hat
    assert abs(COMM.allreduce(charges.sum())) < 1e-12 < COMM.allreduce(np.abs(charges).sum())
    for ratio in (0, 0.95):
        with pytest.raises(ValueError, match="net charge"):
            sim.enforce_gauss(pair(ratio))


def test_a_bent_loop_that_ends_on_an_image_of_its_start_says_that_it_winds():
    sim = ym.Simulation(on(ym.torus(4)), lambda x: [[0, 0.5 * np.cos(2 * x[0])]], hybrid="off")
    corners = [[0, 0], [1, 0], [1, pi], [0, pi]]
    with pytest.warns(UserWarning, match="repeat the first corner"):
        sim.wilson_loop(corners)
    closed = sim.wilson_loop([*corners, corners[0]])
    assert closed == pytest.approx(sim.wilson_loop(np.roll(corners, 1, axis=0)))
    straight = sim.wilson_loop([[1, 0], [1, 2], [1, pi]])
    assert straight == pytest.approx(sim.wilson_loop([[1, 0], [1, pi]]))


def test_a_history_lists_the_columns_that_it_has():
    history = driven(np.sin).run(0)
    assert list(history)[:2] == ["t", "energy"]
    assert not hasattr(history, "scalar_energy")


@parallel
def test_a_blow_up_leaves_the_movie_so_far(folder):
    sim = ym.Simulation(on(ym.square(3)), cavity, dt=1.5, hybrid="off")
    with pytest.raises(RuntimeError, match="blew up"):
        sim.run(100, movie=folder / "run.gif")
    with Image.open(folder / "run.gif") as movie:
        assert movie.n_frames == len(sim.history.t)
