"""`fix_gauge` and gauge="coulomb", in the finite element families."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM, assert_close, assert_conserved, bent, deformed, pi, portrait, random_field

import ymhybrid as ym
from ymhybrid.driver import gauge_control

parallel, slow = pytest.mark.parallel, pytest.mark.slow
SU2, QUADS = ym.su(2), {"cell_type": "quadrilateral"}
ELECTROWEAK = ym.su(2) + ym.u1(coupling=0.3)
POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (200, 3))


def higgs_of(algebra, v=1.0):
    return ym.Higgs(algebra.fundamental, lambda s: (s - v**2) ** 2 / 4)


def bump(dim, n, size, length=pi):
    """A ξ that is zero on the sides of a box."""
    colours = random_field((dim,), 5)
    return lambda x: size * np.sin(pi / length * x[:n]).prod(axis=0) * colours(x / 2)


@pytest.mark.parametrize(
    ("cell", "family", "algebra", "n", "degree", "tolerance"),
    [
        pytest.param("quadrilateral", "broken", SU2, 4, 7, 1e-4, marks=[slow, parallel]),
        pytest.param("quadrilateral", "broken", ELECTROWEAK, 4, 7, 1e-4, marks=slow),
        pytest.param("triangle", "broken", ym.su(3), 6, 6, 1e-3, marks=slow),
        pytest.param("triangle", "full", SU2, 6, 3, 5e-3, marks=[slow, parallel]),
        pytest.param("triangle", "trimmed", ym.u1(), 6, 3, 5e-3, marks=slow),
        pytest.param("hexahedron", "broken", SU2, 3, 6, 2e-3, marks=slow),
        pytest.param("tetrahedron", "broken", SU2, 3, 4, 3e-2, marks=slow),
        pytest.param("tetrahedron", "full", SU2, 3, 2, 0.2, marks=slow),
    ],
)
@pytest.mark.filterwarnings("ignore:.*fixing the gauge has changed")  # its energy is all error
def test_a_pure_gauge_comes_back_as_zero(cell, family, algebra, n, degree, tolerance):
    gdim, higgs = 3 if "hedron" in cell else 2, higgs_of(algebra)
    vacuum, xi = np.eye(len(higgs.generators[0]))[0], bump(algebra.dim, gdim, 1.0)
    zero = np.zeros((algebra.dim, gdim))
    A0, _, phi0, _ = ym.gauge_transform(algebra, xi, zero, higgs=higgs, phi=vacuum)
    mesh = ym.box([n] * gdim, [pi] * gdim, cell_type=cell)
    problem = ym.YangMills(mesh, algebra, degree, family=family, higgs=higgs)
    sim, x = ym.Simulation(problem, A0, phi0=phi0, dt=1e-3, hybrid="charges"), pi * POINTS[:, :gdim]
    size = np.abs(sim.probe(x)).max()
    sim.fix_gauge()
    assert size > 0.5 and np.abs(sim.probe(x)).max() < tolerance * size
    assert np.abs(sim.probe(x, "phi") - vacuum).max() < tolerance


@slow
@pytest.mark.parametrize(("cell", "family"), [("quadrilateral", "broken"), ("triangle", "full")])
def test_the_gauge_is_that_of_the_true_metric_and_material(cell, family):
    """εA is the curl of a function that is constant on the sides, so it has no source or flux."""

    def epsilon(x):
        return 2 + np.sin(x[0] + x[1])

    def A(x):
        sin, cos = np.sin(pi * x), np.cos(pi * x)
        return np.outer([1, 0, 0], [sin[0] * cos[1], -cos[0] * sin[1]]).reshape(3, 2, -1) / epsilon(
            x
        )

    def move(x):
        return x + 0.04 * np.sin(2 * pi * x).prod(axis=1, keepdims=True)

    options = {"family": family, "epsilon": epsilon, "natural": True}
    problem = ym.YangMills(deformed(cell, 6, move, 3), SU2, 5 - (family == "full"), **options)
    (A0, _), x = ym.gauge_transform(SU2, bump(3, 2, 0.5, 1), A), POINTS[:, :2]
    sim = ym.Simulation(problem, A0, dt=1e-3, hybrid="charges")
    sim.fix_gauge()  # up to a constant rotation, as there is no wall
    squares = np.square(sim.probe(x)).sum(axis=(1, 2))
    assert np.abs(squares - np.square(A(x.T)).sum(axis=(0, 1))).max() < 2e-3 * squares.max()


def screened_charge(mesh, degree, unit=1.0, **options):
    """A static cloud in a condensate, round an outside charge. Lengths are in this unit."""

    def V(x):
        return 1.5 * np.cos(2 * x[0] / unit) * np.cos(2 * x[1] / unit)

    def E0(x):
        sin, cos = np.sin(2 * x / unit), np.cos(2 * x / unit)
        return np.array([[3 * sin[0] * cos[1], 3 * cos[0] * sin[1]]]) / unit

    def phi0(x):
        return [np.sqrt(1 + V(x) ** 2 / 50), 0]

    algebra = ym.u1(coupling=1 / unit)
    higgs = ym.Higgs(algebra.fundamental, lambda s: 12.5 * (s - 1) ** 2 / unit**2)
    problem = ym.YangMills(mesh, algebra, degree, higgs=higgs, family=options.pop("family", None))
    data = {"phi0": phi0, "pi0": lambda x: [0, -V(x) * phi0(x)[0] / unit]}
    return ym.Simulation(
        problem, 0, E0, **data, **{"hybrid": "charges", "gauge": "coulomb"} | options
    )


@slow
@pytest.mark.parametrize(
    ("cell", "family", "degree"),
    [
        pytest.param("quadrilateral", "broken", 7, marks=parallel),
        ("triangle", "broken", 4),
        ("triangle", "full", 3),
    ],
)
def test_a_screened_charge_stays(cell, family, degree):
    sim = screened_charge(ym.torus(6, cell_type=cell), degree, family=family)
    history = sim.run(64, record_every=1)
    assert np.abs(history.electric_energy / history.electric_energy[0] - 1).max() < 0.01
    assert np.ptp(history.free_charge) < 1e-11 * history.free_charge[0]
    assert 0 < abs(history.gauge_energy[-1]) < 1e-3 * history.energy[0]
    assert_conserved(history)


def restless_cloud(n, degree, **options):
    """The same in su(2), with a potential that points in different colours from place to place."""

    def V(x):
        sin, cos = np.sin(2 * x), np.cos(2 * x)
        return 1.5 * np.array([cos[0] * cos[1], 0.7 * sin[0], 0.5 * sin[1]])

    def E0(x):
        sin, cos = np.sin(2 * x), np.cos(2 * x)
        return [[3 * sin[0] * cos[1], 3 * cos[0] * sin[1]], [-2.1 * cos[0], 0], [0, -1.5 * cos[1]]]

    family, T = options.pop("family", None), SU2.fundamental
    problem = ym.YangMills(ym.torus(n, **QUADS), SU2, degree, family=family, higgs=higgs_of(SU2, 4))
    data = {"phi0": [4, 0, 0, 0], "pi0": lambda x: -4 * T[:, :, 0].T @ V(x)}
    return ym.Simulation(problem, 0, E0, **data, order=4, **options)


@slow
@pytest.mark.filterwarnings("ignore:.*the gauge is spoiling")
def test_a_restless_cloud_is_ten_times_nearer_to_the_gauge_invariant_run():
    runs = [restless_cloud(6, 7, gauge=gauge) for gauge in ("coulomb", "temporal")]
    for sim in (*runs, links := restless_cloud(8, 9, family="links")):
        sim.run(16, record_every=4)
    x = np.random.default_rng(0).uniform(0, pi, (2000, 2))
    fixed, plain, truth = (np.square(s.probe(x, "E")).sum(axis=(1, 2)) for s in (*runs, links))
    assert np.linalg.norm(fixed - truth) < 0.1 * np.linalg.norm(plain - truth)
    # The outside charge winds up in this gauge, and ρ̂ follows the fields' own.
    charges = runs[0].cell_charges()
    gap, size = (
        COMM.allreduce(np.square(x).sum()) for x in (charges.rho_hat - charges.rho, charges.rho)
    )
    assert gap < 0.05**2 * size


@slow
@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    ("cell", "family", "algebra", "n", "degree", "hybrid"),
    [
        ("quadrilateral", "broken", ELECTROWEAK, 4, 5, "charges"),
        ("triangle", "full", SU2, 4, 3, "fields"),
        ("triangle", "broken", ym.u1(), 4, 4, "charges"),
        pytest.param("hexahedron", "broken", SU2, 3, 4, "charges", marks=parallel),
    ],
)
def test_lawful_data_stays_lawful(cell, family, algebra, n, degree, hybrid, periodic):
    gdim, higgs = 3 if "hedron" in cell else 2, higgs_of(algebra)
    T, mesh = higgs.generators, ym.box([n] * gdim, [pi] * gdim, periodic, cell_type=cell)
    colours = np.arange(1, algebra.dim + 1) / algebra.dim

    def pi0(x):  # with no net charge
        return np.outer(colours @ T[:, :, 0], np.sin(2 * x[:gdim]).prod(axis=0))

    problem = ym.YangMills(mesh, algebra, degree, family=family, higgs=higgs)
    sim = ym.Simulation(problem, 0, phi0=np.eye(len(T[0]))[0], pi0=pi0, hybrid=hybrid)
    sim.enforce_gauss()
    for _ in range(100 if gdim == 2 else 10):
        history = sim.run(sim.t + 2 * sim.dt, record_every=1)
        sim.fix_gauge()
    assert sim.history.free_charge.max() < 1e-10 * history.rho_hat.max()
    assert history.max_drift.max() < 1e-11 * history.rho_hat.max()


@slow
@parallel
def test_a_run_leaves_the_topological_winding_of_a_dyon_alone():
    """The Julia–Zee dyon of the BPS limit is stationary, with E = B sinh γ."""
    monopole, sinh = ym.solutions.monopole(), 2
    higgs, mesh = monopole.options["higgs"], ym.ball(2, 7.0, 3, cell_type="hexahedron")
    problem = ym.YangMills(mesh, SU2, 4, higgs=higgs, boundary_A=lambda x, t: monopole.A(x))
    E0, phi0 = lambda x: sinh * monopole.H(x), lambda x: np.hypot(1, sinh) * monopole.phi(x)
    sim = ym.Simulation(problem, monopole.A, E0, phi0=phi0, gauge="coulomb")
    with pytest.warns(UserWarning, match="left as they were.*topological"):
        history = sim.run(4, record_every=1)
    assert history.electric_energy == pytest.approx(sinh**2 * history.magnetic_energy[0], rel=0.02)
    assert history.max_drift.max() < 1e-10 * history.rho.max()


@slow
@parallel
@pytest.mark.parametrize(("family", "hybrid"), [("broken", "charges"), ("full", "fields")])
def test_a_fixing_that_is_taken_back_leaves_no_trace(family, hybrid, monkeypatch):
    monkeypatch.setattr(gauge_control, "_RUINED", -1.0)
    problem = ym.YangMills(ym.torus(4), SU2, 2, family=family)
    A0, E0 = (lambda x, i=i: 3 * random_field((3, 2), i)(x) for i in (0, 1))
    undone, plain = (
        ym.Simulation(problem, A0, E0, dt=2e-3, hybrid=hybrid, gauge=gauge)
        for gauge in ("coulomb", "temporal")
    )
    with pytest.warns(UserWarning, match="left as they were"):
        undone.step()
    for sim in (undone, plain):
        sim.run(0.01)
    assert_close(portrait(undone), portrait(plain), 1e-9)
    assert_conserved(undone.history)


@parallel
def test_the_history_has_the_energy_that_was_added():
    sim = screened_charge(ym.torus(4, **QUADS), 4, gauge="temporal")
    before = sim.run(0.5, record_every=0.25).energy
    assert "gauge_energy" not in sim.history and not sim.history.gauge_energy.any()
    A = sim.A
    held = A.x.array.copy()
    sim.fix_gauge()
    added = sim.energy() - before[-1]
    assert abs(added) > 1e-7 and sim.history.gauge_energy == pytest.approx([0, 0, added], abs=1e-12)
    assert sim.history.energy[-1] == sim.energy() and "gauge fixing" in str(sim.history)
    assert np.abs(A.x.array).max(initial=0) <= 0.01 * np.abs(held).max(initial=0)


@slow
@parallel
def test_heating_is_warned_of():
    sim = screened_charge(ym.torus(3, **QUADS), 2, gauge="temporal")
    with pytest.warns(UserWarning, match="resolve|spoiling"):
        sim.run(6)
    with pytest.warns(UserWarning, match="fixing the gauge has changed the energy.*one jump"):
        sim.fix_gauge()


@parallel
@pytest.mark.parametrize(
    ("cell", "family"),
    [
        ("quadrilateral", "broken"),
        pytest.param("triangle", "full", marks=slow),
        pytest.param("quadrilateral", "links", marks=slow),
    ],
)
def test_ranks_units_records_copies_and_checkpoints_give_one_run(cell, family, folder):
    def start(comm, unit=1.0):
        mesh = ym.torus(4, length=pi * unit, cell_type=cell, comm=comm)
        return screened_charge(mesh, 4, unit, family=family, dt=unit / 64)

    whole, alone, scaled, halved = start(COMM), start(MPI.COMM_SELF), start(COMM, 1e-6), start(COMM)
    whole.run(2)
    alone.run(2, record_every=2)
    scaled.run(2e-6)
    halved.run(1.25, checkpoint=folder / "half.ymh")
    others = [halved.copy(), ym.Simulation.load(folder / "half.ymh", halved.problem)]
    for sim in others:
        sim.run(2)
    x = pi * POINTS[:, :2]
    A = whole.probe(x)
    assert np.abs(A).max() < 2  # it would be 6 in the temporal gauge
    for found in (scaled.probe(1e-6 * x), *(sim.probe(x) for sim in (alone, *others))):
        assert np.abs(found - A).max() < 1e-9
    added = [sim.history.gauge_energy[-1] for sim in (whole, alone, *others)]
    assert np.ptp(added) < 1e-10


@slow
def test_a_field_that_does_not_stray_is_never_touched():
    exact = ym.solutions.nonlinear_wave(0.5)
    problem = ym.YangMills(exact.mesh(4, **QUADS), exact.algebra, 4)
    fixed, plain = (ym.Simulation(problem, exact.A, exact.E, gauge=x) for x in ("coulomb", None))
    assert not fixed.run(5, record_every=1).gauge_energy.any()
    plain.run(5, record_every=1)
    assert_close(portrait(fixed), portrait(plain), 1e-15)


@slow
def test_moving_walls_and_an_abelian_current_keep_their_meaning():
    def sources(x, t):
        return [[np.sin(t) * x[1], np.sin(t) * x[0] ** 2]]

    options = {"current": sources, "boundary_A": sources, "higgs": higgs_of(ym.u1())}
    problem = ym.YangMills(deformed("quadrilateral", 4, bent, 2), ym.u1(), 6, **options)
    fixed, plain = (ym.Simulation(problem, 0, phi0=[1, 0], dt=2e-3) for _ in range(2))
    for t in (0.2, 0.4, 0.6):
        fixed.run(t, record_every=1)
        fixed.fix_gauge()
        plain.run(t, record_every=1)
    assert fixed.history.electric_energy[-1] == pytest.approx(
        plain.history.electric_energy[-1], 1e-4
    )
    assert_conserved(fixed.history)


@parallel
@pytest.mark.parametrize(
    ("options", "settings", "cause"),
    [
        ({"mass": "lumped"}, {}, "lumped"),
        ({"multiplier_degree": 2}, {}, "nonconforming"),
        ({}, {"constrained": True}, "constrained"),
        ({"current": lambda x, t: 0}, {}, "current is given in your own gauge"),
        ({"natural": True, "boundary_H": lambda x, t: 0}, {}, "boundary_H is given"),
    ],
)
def test_what_is_tied_to_a_gauge_is_refused(options, settings, cause):
    problem = ym.YangMills(ym.square(2), SU2, **options)
    with pytest.raises(ValueError, match=cause):
        ym.Simulation(problem, 0, gauge="coulomb", **settings)
    with pytest.raises(ValueError, match=cause):
        ym.Simulation(problem, 0, dt=0.1, **settings).fix_gauge()


def test_an_unknown_gauge_is_refused():
    with pytest.raises(ValueError, match=r"gauge.*coulomb"):
        ym.Simulation(ym.YangMills(ym.square(2), SU2), 0, gauge="Lorenz")
