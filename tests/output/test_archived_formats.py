"""data/version-[23]-*.ymh were saved by those formats' releases, and are never written again."""

import numpy as np
import pytest
import ufl
from helpers import DATA, assert_close, cell_values

import ymhybrid as ym

FIELDS = "A", "E", "phi", "pi"
CASES = {
    "higgs": (None, {}),
    "broken": ("quadrilateral", {}),
    "constrained": (None, {"constrained": True}),
}


def A(x, t=1):
    return [[np.sin(t) * x[1], x[0]]]


def problem(name):
    higgs = ym.Higgs(ym.u1().fundamental, lambda s: (s - 1) ** 2 / 8)
    mesh = ym.square(2, length=1, cell_type=CASES[name][0])
    return ym.YangMills(mesh, ym.u1(), higgs=higgs, boundary_A=A, natural=lambda x: x[0] < 1e-9)


def started(name):
    phi0 = lambda x: [1, x[0] * x[1]]  # noqa: E731
    sim = ym.Simulation(problem(name), A, phi0=phi0, t0=1, dt=0.02, order=4, **CASES[name][1])
    sim.run(1.2, record={"late": lambda sim: sim.t - 1})
    return sim


@pytest.mark.parallel
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("version", [2, 3])
def test_a_released_format_still_opens(version, name):
    resumed, whole = (
        ym.Simulation.load(DATA / f"version-{version}-{name}.ymh", problem(name)),
        started(name),
    )
    assert resumed.history["late"] == pytest.approx(whole.history["late"], abs=1e-14)
    for until in (1.2, 1.4):
        assert resumed.run(until).energy == pytest.approx(whole.run(until).energy, rel=1e-10)
        ours, theirs = ([cell_values(getattr(sim, f)) for f in FIELDS] for sim in (resumed, whole))
        assert_close(ours, theirs, 1e-9)


def with_the_automatic_step():
    sim = ym.Simulation(problem("broken"), A, phi0=[1, 0], t0=1)
    sim.run(1.2, record={"free_charge": lambda sim: 7})
    return sim


@pytest.mark.parallel
@pytest.mark.parametrize("version", [2, 3])
def test_an_automatic_step_and_a_users_free_charge_are_kept(version):
    sim = ym.Simulation.load(DATA / f"version-{version}-automatic.ymh", problem("broken"))
    rows, whole = len(sim.history.t), with_the_automatic_step()
    assert sim.dt == whole.dt
    assert sim.run(1.4).energy == pytest.approx(whole.run(1.4).energy, rel=1e-10)
    assert (sim.history["free_charge"][:rows] == 7).all()
    assert np.isnan(sim.history["free_charge"][rows:]).all()
    assert sim.transfer(problem("higgs")).dt == whole.transfer(problem("higgs")).dt != sim.dt


def with_links():
    algebra = ym.su(2) + ym.u1(coupling=0.5)
    higgs = ym.Higgs(algebra.fundamental, lambda s: (s - 1) ** 2 / 8)
    mesh = ym.box((2, 2), (1, 2), cell_type="quadrilateral")
    problem = ym.YangMills(mesh, algebra, 2, family="links", higgs=higgs, natural=True)
    A0 = lambda x: [[x[1], 0], [0, x[0]], [1, 0], [x[1] ** 2, 0]]  # noqa: E731
    sim = ym.Simulation(problem, A0, A0, phi0=[1, 0, 0, 0], pi0=[0, 1, 2, 0], dt=0.02)
    sim.run(0.1)
    return sim


@pytest.mark.slow
def test_links_of_format_3_still_open():
    whole = with_links()
    resumed = ym.Simulation.load(DATA / "version-3-links.ymh", whole.problem)
    for name in ("energy", "rho_hat", "free_charge"):
        assert resumed.run(0.2)[name] == pytest.approx(whole.run(0.2)[name], rel=1e-10)
    ours, theirs = ([cell_values(getattr(sim, f)) for f in FIELDS] for sim in (resumed, whole))
    assert_close(ours, theirs, 1e-9)


def adaptive_in_an_expanding_box():
    algebra = ym.u1()
    higgs = ym.Higgs.multiplets(
        [algebra.fundamental, algebra.singlet],
        lambda phi, chi: (ufl.dot(phi, phi) - 1) ** 2 + chi[0] ** 2 * ufl.dot(phi, phi),
    )
    mesh = ym.box((4, 2), (4, 2), cell_type="quadrilateral")
    options = {"scale_factor": lambda t: 1 + t, "absorbing": {"x+": 2}, "natural": True}
    problem = ym.YangMills(mesh, algebra, 2, higgs=higgs, **options)
    adapt = ym.Adapt(10, 1, lambda x, t: 1 * (x[0] < 0.5))
    sim = ym.Simulation(problem, A, phi0=[1, 0, 0.5], dt=0.02, adapt=adapt, gauge="temporal")
    sim.run(0.1, damping=0.5)
    return sim, adapt


@pytest.mark.slow
def test_an_adaptive_cosmology_of_format_3_still_opens():
    whole, adapt = adaptive_in_an_expanding_box()
    resumed = ym.Simulation.load(DATA / "version-3-adaptive.ymh", whole.problem, adapt=adapt)
    assert resumed.num_dofs == whole.num_dofs > whole.problem.num_dofs
    for name in ("energy", "rho_hat", "expansion_work", "absorbed_energy"):
        assert resumed.run(0.2)[name] == pytest.approx(whole.run(0.2)[name], rel=1e-9)
    points = np.random.default_rng(0).uniform(0, 2, (20, 2))
    for name in FIELDS:
        assert_close(resumed.probe(points, name), whole.probe(points, name), 1e-9)
