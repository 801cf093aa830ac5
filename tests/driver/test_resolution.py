"""The error indicator, and the warnings about the mesh and the gauge."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM, PAPER, assert_close, bent, by_position, deformed, largest, pi
from link_cases import moving_vortex, q_ball, screened_charge

import ymhybrid as ym

pytestmark = pytest.mark.filterwarnings("error:.*does not resolve")
parallel, slow = pytest.mark.parallel, pytest.mark.slow
U1, QUADS = ym.u1(), {"cell_type": "quadrilateral"}
KINDS = [("full", {}), ("trimmed", {}), ("broken", {}), ("broken", QUADS)]


def points(dim):
    return np.random.default_rng(0).uniform(0, pi, (1000, dim))


def told(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(("family", "cells"), KINDS)
@pytest.mark.parametrize(
    ("degree", "n"), [(1, 12), pytest.param(2, 16, marks=slow), pytest.param(4, 12, marks=slow)]
)
def test_the_indicator_follows_the_true_error_through_a_period(family, cells, degree, n):
    mode = ym.solutions.gauged_cavity_mode()
    problem = ym.YangMills(mode.mesh(n, **cells), mode.algebra, degree, family=family)
    sim = ym.Simulation(problem, mode.A, mode.E, hybrid="off", order=6 if degree > 2 else 4)
    for t in np.linspace(0, pi * 2**0.5, 5):
        history = sim.run(t, record_every=9)
        error = np.hypot(mode.error(sim, "E"), mode.error(sim, "B")) / (2 * sim.energy()) ** 0.5
        assert 0.25 < history.error_indicator[-1] / error < 4


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "hexahedron"])
def test_it_sees_an_unresolved_wave_along_an_axis(cell_type):
    dim = 3 if cell_type == "hexahedron" else 2
    problem = ym.YangMills(ym.torus(4, dim, cell_type=cell_type), U1, degree=2)
    sim = ym.Simulation(problem, 0, lambda x: [[0, np.cos(10 * x[0] + 0.3), 0][:dim]], hybrid="off")
    exact = np.cos(10 * points(dim)[:, 0] + 0.3)
    error = np.linalg.norm(sim.probe(points(dim), "E")[:, 0, 1] - exact) / np.linalg.norm(exact)
    with pytest.warns(UserWarning, match="does not resolve"):
        assert 0.25 < sim.run(0).error_indicator[0] / error < 4


@slow
@pytest.mark.parametrize(("family", "cells"), KINDS)
@pytest.mark.parametrize("name", ["phi0", "pi0"])
@pytest.mark.parametrize("k", [2, 10])
def test_it_sees_a_scalar(family, cells, name, k):
    higgs = ym.Higgs(U1.fundamental, lambda s: s / 2)
    problem = ym.YangMills(ym.torus(6, **cells), U1, 2, family=family, higgs=higgs)
    sim = ym.Simulation(problem, 0, hybrid="off", **{name: lambda x: [np.cos(k * x[0] + 1), 0]})
    x, shift = points(2), np.array([1e-7, 0])
    if name == "pi0":
        gap = sim.probe(x, "pi")[:, 0] - np.cos(k * x[:, 0] + 1)
    else:
        slope = (sim.probe(x + shift, "phi") - sim.probe(x, "phi"))[:, 0] / 1e-7
        gap = slope / k + np.sin(k * x[:, 0] + 1)
    told(lambda: sim.run(0))
    assert 0.2 < sim.history.error_indicator[0] / np.sqrt(2 * np.mean(gap**2)) < 10


@parallel
@pytest.mark.parametrize(("family", "cells"), KINDS[::3])
def test_a_jump_in_the_materials_is_no_error(family, cells):
    """The normal D, the tangential E and H are uniform across the interface x = π/2."""
    step = lambda x: np.where(x[0] < pi / 2, 1.0, 9.0)  # noqa: E731
    problem = ym.YangMills(
        ym.square(4, **cells), U1, 2, family=family, epsilon=step, mu=step, natural=True
    )
    A0 = lambda x: [[0, (x[0] - pi / 2) * step(x)]]  # noqa: E731
    sim = ym.Simulation(problem, A0, lambda x: [[1 / step(x), 2]], hybrid="off", initial="project")
    assert largest(sim.cell_errors()) < 1e-9


@parallel
@pytest.mark.parametrize(
    ("cell", "family"),
    [("triangle", "full"), ("quadrilateral", "broken"), ("hexahedron", "broken")],
)
def test_cell_errors_find_a_narrow_lump_on_any_ranks_and_numbering(cell, family):
    dim = 3 if cell == "hexahedron" else 2

    def errors(seed, comm):
        mesh = deformed(cell, 4, bent, seed=seed, comm=comm)
        lump = lambda x: [[0, np.exp(-80 * ((x[:dim] - 0.3) ** 2).sum(axis=0)), 0][:dim]]  # noqa: E731
        sim = ym.Simulation(
            ym.YangMills(mesh, U1, 3, family=family, natural=True), lump, hybrid="off"
        )
        return by_position(sim.cell_errors(), mesh)

    ours = errors(1, COMM)
    assert_close([ours], [errors(2, MPI.COMM_SELF)], 1e-8)
    assert np.median(ours) < 0.1 * ours.max() and 0.01 < ours.max() < 2


@pytest.mark.parametrize(("family", "cells"), KINDS[::3])
def test_no_unit_changes_it(family, cells):
    def errors(length, size, epsilon, mu):
        mesh = ym.torus(4, length=pi * length, **cells)
        problem = ym.YangMills(mesh, U1, 2, family=family, epsilon=epsilon, mu=mu)
        A0 = lambda x: [[0, size * np.sin(2 * (x[0] + x[1]) / length)]]  # noqa: E731
        E0 = lambda x: [[size / length / (epsilon * mu) ** 0.5 * np.cos(2 * x[0] / length), 0]]  # noqa: E731
        return ym.Simulation(problem, A0, E0, hybrid="off").cell_errors()

    assert errors(1e-9, 1e20, 8.9e-12, 1.3e-6) == pytest.approx(errors(1, 1, 1, 1), rel=1e-8)


def test_a_resolved_pure_gauge_raises_no_alarm():
    def A0(x):
        return [[np.cos(x[0]) * np.sin(x[1]), np.sin(x[0]) * np.cos(x[1])]]

    sim = ym.Simulation(ym.YangMills(ym.square(8), U1, 3, family="broken"), A0)
    assert sim.run(3).error_indicator.max() < 0.05


@slow
@parallel
@pytest.mark.parametrize(
    ("family", "hybrid"), [("full", "fields"), ("full", "off"), ("broken", "charges")]
)
def test_an_unresolved_run_says_so_once(family, hybrid):
    wave = ym.solutions.nonlinear_wave(a=6)
    problem = ym.YangMills(wave.mesh(4), wave.algebra, family=family)
    sim = ym.Simulation(problem, wave.A, wave.E, hybrid=hybrid)
    messages = told(lambda: (sim.run(2), sim.run(3)))
    assert wave.error(sim, relative=True) > 0.5
    assert ["resolve" in message for message in messages].count(True) == 1
    assert f"error indicator     {sim.history.error_indicator.max():.2g}" in str(sim.history)


@slow
@pytest.mark.parametrize(("domain", "n"), [("square", 16), ("torus", 16), ("sphere", 5)])
def test_the_papers_examples_raise_no_alarm(domain, n):
    problem = ym.YangMills(getattr(ym, domain)(n), ym.su(2), 2)
    assert ym.Simulation(problem, PAPER[domain], hybrid="off").run(pi).error_indicator.max() < 0.2


@parallel
@pytest.mark.parametrize(("family", "degree"), [("broken", 7), pytest.param("full", 3, marks=slow)])
@pytest.mark.parametrize("record_every", [None, 100])
def test_the_gauge_is_blamed_while_the_error_is_a_few_percent(family, degree, record_every):
    sim, E = screened_charge(family, degree)
    with pytest.raises(UserWarning, match="the gauge is spoiling"):
        sim.run(8, record_every=record_every)
    exact = np.array(E(points(2).T))[0].T
    error = np.linalg.norm(sim.probe(points(2), "E")[:, 0] - exact) / np.linalg.norm(exact)
    assert 0.002 < error < 0.1
    sim.run(sim.t + 1)  # it is said once, and the run can go on


@slow
@pytest.mark.parametrize(
    ("degree", "v", "is_slowed"), [(4, 0.5, True), (4, 0.1, True), (8, 0.5, False)]
)
def test_a_vortex_that_the_mesh_slows_does_not_pass_in_silence(degree, v, is_slowed):
    sim = moving_vortex("broken", degree, v)
    messages = told(lambda: sim.run(20 / v, record_every=100))
    line = np.column_stack([np.linspace(20, 35, 3001), np.full(3001, 10.1)])
    lag = 30.3 - line[np.linalg.norm(sim.probe(line, "phi"), axis=1).argmin(), 0]
    assert (lag > 0.04) == is_slowed == ("gauge" in " ".join(messages))


def test_a_static_charge_in_maxwells_equations_raises_no_alarm():
    problem = ym.YangMills(ym.torus(4), U1)
    sim = ym.Simulation(problem, 0, lambda x: [[np.sin(2 * x[0]), 0]], hybrid="off")
    assert 0.02 < sim.run(100, record_every=5).error_indicator.max() < 0.5


def test_a_field_that_is_unresolved_as_it_grows_is_reported():
    current = lambda x, t: [[0, np.sin(7 * x[0]) * np.exp(0.3 * t)]]  # noqa: E731
    problem = ym.YangMills(ym.torus(6, length=2 * pi, **QUADS), U1, 2, current=current)
    (message,) = told(lambda: ym.Simulation(problem, 0).run(6))
    assert "Refine the mesh" in message


@pytest.mark.slow
@pytest.mark.parametrize("how", ["enforce_gauss", "transfer"])
def test_the_gauge_is_still_blamed_after_a_change_to_the_run(how):
    sim, _ = screened_charge("broken", 7)
    sim.run(3.5)
    sim = sim.enforce_gauss() or sim if how == "enforce_gauss" else sim.transfer(sim.problem)
    (message,) = told(lambda: sim.run(6))
    assert "the gauge is spoiling" in message


@slow
def test_a_gauged_q_ball_that_the_gauge_spoils_does_not_pass_in_silence():
    sim, error = q_ball("broken")
    assert not told(lambda: sim.run(25, record_every=5)) and error() < 3e-4
    advice = 'Pass gauge="coulomb", or use family="links"'
    assert advice in told(lambda: sim.run(400, record_every=5))[0]
