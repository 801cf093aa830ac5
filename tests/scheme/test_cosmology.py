"""Several multiplets, an expanding universe and uniform friction, against their ODE."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from helpers import COMM, assert_conserved, fitted_rate, pi, random_field
from scipy.integrate import solve_ivp
from scipy.special import jv

import ymhybrid as ym

parallel, slow = pytest.mark.parallel, pytest.mark.slow
U1, SU2 = ym.u1(), ym.su(2)
FAMILIES = {"full": "triangle", "broken": "quadrilateral", "links": "quadrilateral"}
QUICK = [pytest.param(x, marks=[] if x == "broken" else slow) for x in FAMILIES]
MIXED = [U1.fundamental, 2 * U1.fundamental, U1.singlet]
CENTRE = [[0.4, 0.7]]


def V(u, v, chi):
    """It ties the phase of a field of charge 2 to that of one of charge 1."""
    s, t = u[0] ** 2 + u[1] ** 2, v[0] ** 2 + v[1] ** 2
    tie = (u[0] ** 2 - u[1] ** 2) * v[0] + 2 * u[0] * u[1] * v[1]
    return (s - 1) ** 2 / 4 + t * t / 8 + 0.3 * tie + chi[0] ** 2 * (1 + s) / 2 + 0.2 * chi[0]


def a(t):
    return 1 + t + t * t / 4


def torus_problem(family, degree=1, comm=COMM, **options):
    mesh = ym.torus(3, cell_type=FAMILIES[family], comm=comm)
    options = {"higgs": ym.Higgs.multiplets(MIXED, V), "scale_factor": a} | options
    return ym.YangMills(mesh, U1, degree, family=family, **options)


def uniform_solution(A, E, phi, rate, start, until, damping):
    """Return A, E, φ and π at the end."""
    T = ym.Higgs.multiplets(MIXED, V).generators[0]

    def slope(phi):
        return np.imag([V(x[:2], x[2:4], x[4:]) for x in phi + 1e-30j * np.eye(5)]) * 1e30

    def rates(t, y):
        A, E, phi, P = np.split(y, [2, 4, 9])
        force = a(t) ** 2 * (A @ A) * T @ T @ phi - a(t) ** 4 * slope(phi)
        current = a(t) ** 2 * np.sum((T @ phi) ** 2) * A
        return np.hstack([-E, current - damping * E, P / a(t) ** 2, force - damping * P])

    first = np.hstack([A, E, phi, a(start) ** 2 * np.array(rate)])
    last = solve_ivp(rates, (start, until), first, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    return np.append(last[:9], last[9:] / a(until) ** 2)


def state_of(sim):
    return np.hstack([sim.probe(CENTRE, name).ravel() for name in ("A", "E", "phi", "pi")])


UNIFORM = [0.3, -0.2], [0.1, 0.4], [0.9, 0.2, -0.3, 0.5, 0.4], [0.1, -0.3, 0.2, 0.1, -0.5]


def uniform_run(problem, **options):
    A, E, phi, rate = UNIFORM
    return ym.Simulation(problem, [A], [E], phi0=phi, pi0=rate, t0=0.2, **options)


@parallel
@pytest.mark.parametrize("order", [2, pytest.param(4, marks=slow), pytest.param(6, marks=slow)])
@pytest.mark.parametrize("family", QUICK)
def test_uniform_fields_follow_their_ode(family, order):
    # Links are exact for a uniform A only as the degree grows.
    problem, until = (
        (torus_problem(family, 7), 0.6) if family == "links" else (torus_problem(family), 1)
    )
    counts = np.array([1, 2]) * {2: 40, 4: 12, 6: 4}[order]
    exact, errors = uniform_solution(*UNIFORM, 0.2, until, 0.7), []
    for count in counts:
        sim = uniform_run(problem, dt=(until - 0.2) / count, order=order, hybrid="charges")
        history = sim.run(until, damping=0.7)
        errors.append(np.abs(state_of(sim) - exact).max())
        assert history.max_drift.max() < 1e-11
    assert fitted_rate(counts, errors) == pytest.approx(order, abs=0.3)
    balance = history.energy - history.expansion_work + history.absorbed_energy
    assert order > 2 or np.ptp(balance) < 0.01 * np.ptp(history.energy)  # the books have order 2


def rough_run(family, comm=COMM, **options):
    algebra, mesh = SU2, ym.torus(3, cell_type=FAMILIES[family], comm=comm)

    def potential(doublet, triplet, chi):
        s, t = ufl.dot(doublet, doublet), ufl.inner(triplet, triplet)
        return (s - 1) ** 2 / 8 + s * t / 4 + ufl.sqrt(1 + t) * chi[0] ** 2

    higgs = ym.Higgs.multiplets([algebra.fundamental, algebra.adjoint, algebra.singlet], potential)
    degree = 2 if family == "full" else 4
    problem = ym.YangMills(mesh, algebra, degree, family=family, higgs=higgs, scale_factor=a)
    A0, E0 = (random_field((3, 2), seed) for seed in (1, 2))
    scalar = {"phi0": random_field((8,), 3), "pi0": random_field((8,), 4)}
    return ym.Simulation(problem, A0, E0, **scalar, t0=0.3, **options)


@slow
@parallel
@pytest.mark.parametrize("family", FAMILIES)
def test_charge_is_conserved_through_friction_copies_and_checkpoints(family, folder):
    sim = rough_run(family, dt=0.004)
    sim.enforce_gauss()
    sim.run(0.34, damping=2, checkpoint=folder / "run.ymh")
    alone = rough_run(family, MPI.COMM_SELF, dt=0.004).problem
    others = [sim.copy(), ym.Simulation.load(folder / "run.ymh", alone)]
    history = sim.run(0.4, damping=1)
    assert_conserved(history)
    assert history.free_charge.max() < 1e-10 * history.rho_hat.max()
    assert family != "links" or sim.gauss_residual() < 1e-11
    for other in others:
        theirs = other.run(0.4, damping=1)
        for name in ("energy", "expansion_work", "absorbed_energy"):
            assert theirs[name] == pytest.approx(history[name], rel=1e-10)
    with pytest.raises(ValueError, match="scale_factor has changed"):
        arguments = {"family": family, "higgs": alone.higgs, "scale_factor": np.exp}
        other = ym.YangMills(alone.mesh, SU2, alone._discrete.method.r, **arguments)
        ym.Simulation.load(folder / "run.ymh", other)


@slow
@pytest.mark.parametrize("family", FAMILIES)
def test_a_constant_scale_factor_is_a_change_of_units(family):
    """With a constant a, ψ = aφ has the flat equations, with the potential a⁴V(ψ/a)."""

    def run(a, size, **options):
        higgs = ym.Higgs(U1.fundamental, lambda s: size**4 * (s / size**2 - 1) ** 2 / 4)
        problem = torus_problem(family, 3, higgs=higgs, scale_factor=a)
        phi, rate = (random_field((2,), seed) for seed in (3, 4))
        scalar = {"phi0": lambda x: size * phi(x), "pi0": lambda x: size * rate(x)}
        sim = ym.Simulation(problem, random_field((1, 2)), **scalar, hybrid="charges")
        sim.run(0.3)
        sim.fix_gauge()
        moved = sim.transfer(torus_problem("broken", 4, higgs=higgs, scale_factor=a))
        found = [sim.energy(), sim.dt, sim.history.error_indicator[-1], sim.history.rho_hat[-1]]
        found += [sim.probe(CENTRE, "energy_density")[0], sim.probe(CENTRE, "pi")[0, 0] / size]
        return [*found, moved.energy(), moved.history.rho_hat[-1], sim.relax(tolerance=1e-3)]

    ours, flat = run(lambda t: 3, 1), run(None, 3)
    assert (
        ours[:-1] == pytest.approx(flat[:-1], rel=1e-6) and max(ours[-1], flat[-1]) < 0.01 * ours[0]
    )


@slow
@parallel
@pytest.mark.parametrize("family", ["broken", "links"])
def test_the_automatic_step_follows_the_scale_factor(family):
    """In the radiation era a massive field is a Bessel function of t²/2, over √t."""

    higgs = ym.Higgs.multiplets([U1.singlet], lambda chi: chi[0] ** 2 / 2)
    problem = torus_problem(family, higgs=higgs, scale_factor=lambda t: t)
    sim = ym.Simulation(problem, 0, phi0=[1], t0=1e-4, order=4)
    first, history = (
        sim.dt,
        sim.run(12, record={"chi": lambda sim: sim.probe(CENTRE, "phi").item()}),
    )
    exact = jv(0.25, history.t**2 / 2) / history.t**0.5
    assert history["chi"] == pytest.approx(exact / exact[0], abs=5e-3)
    assert sim.dt < first / 2 and len(history.t) < 600


@slow
def test_the_step_sees_a_mass_that_one_multiplet_gives_another():
    higgs = ym.Higgs.multiplets(
        [U1.singlet] * 2, lambda phi, chi: phi[0] ** 2 / 2 * (1 + 1e4 * chi[0] ** 2)
    )
    problem = torus_problem("broken", higgs=higgs, scale_factor=None)
    sim = ym.Simulation(problem, 0, phi0=[0, 1e-4], pi0=[2, 0])
    history = sim.run(2)
    assert sim.dt < 1 / 150 and history.energy == pytest.approx(history.energy[0], rel=0.02)


@slow
@pytest.mark.parametrize("family", FAMILIES)
def test_cooling_rough_data_raises_no_alarm(family):
    higgs = ym.Higgs(U1.fundamental, lambda s: (s - 1) ** 2 / 8)
    problem = torus_problem(family, 3, higgs=higgs, scale_factor=None)
    phi0 = ym.random_field([pi, pi], 2, lambda k: 0.05, 8)
    sim = ym.Simulation(problem, 0, phi0=phi0, hybrid="charges")
    dt = sim.dt
    with warnings.catch_warnings(action="ignore"):
        history = sim.run(20, damping=1, record_every=1)
    assert sim.dt == dt and "drift" not in sim._evolution.ledger.warned
    assert history.energy[-1] < 0.05 * history.energy[0]
    assert history.absorbed_energy[-1] == pytest.approx(history.energy[0], rel=0.15)


@pytest.mark.parametrize(
    ("generators", "potential", "error", "cause"),
    [
        (MIXED, lambda u, v, chi: ufl.dot(u, v), ValueError, "not gauge invariant"),
        (MIXED, lambda u, v, chi: 1e20 + V(u, v, chi) + 1e-9 * u[0], ValueError, "not gauge inv"),
        (MIXED, lambda u, v: ufl.dot(u, u), TypeError, "one UFL vector for each"),
        (MIXED, lambda u, v, chi: chi[1], TypeError, "one UFL vector for each"),
        (MIXED, lambda u, v, chi: chi, ValueError, "real, finite scalar"),
        (MIXED, lambda u, v, chi: 1j * chi[0], ValueError, "real, finite scalar"),
        (U1.fundamental, V, TypeError, "must be a list"),
        ([U1.fundamental, SU2.singlet], V, ValueError, "one generator for each"),
    ],
)
def test_bad_multiplets_are_named(generators, potential, error, cause):
    with pytest.raises(error, match=cause):
        ym.Higgs.multiplets(generators, potential)


def test_a_potential_of_components_is_sent_to_multiplets():
    with pytest.raises(TypeError, match=r"use Higgs\.multiplets"):
        ym.Higgs(U1.fundamental, lambda phi: phi[0] ** 2)


@parallel
def test_a_bad_scale_factor_or_damping_loses_nothing():
    with pytest.raises(TypeError, match="callable of t"):
        torus_problem("broken", scale_factor=2)
    with pytest.raises(ValueError, match="start the run later"):
        uniform_run(torus_problem("broken", scale_factor=lambda t: t - 0.2))
    sim = uniform_run(
        torus_problem("broken", scale_factor=lambda t: 1 if t < 0.3 else np.nan), dt=0.02
    )
    with pytest.raises(ValueError, match="damping must not be negative"):
        sim.run(1, damping=-1)
    with pytest.raises(ValueError, match=r"is nan at t = 0\.3"):
        sim.run(1)
    assert sim.energy() == sim.history.energy[-1]


@slow
@pytest.mark.parametrize("family", ["full", "broken"])
def test_friction_takes_what_a_steady_current_gives(family):
    problem = torus_problem(family, higgs=None, scale_factor=None, current=lambda x, t: [[1, 0]])
    sim = ym.Simulation(problem, 0, [[-0.1, 0]], dt=0.1)
    history = sim.run(1, damping=10)
    assert history.absorbed_energy[-1] == pytest.approx(pi**2 / 10)
    assert COMM.allreduce(sim._state.work) == pytest.approx(pi**2 / 10)


@slow
def test_strong_friction_shortens_a_step_with_backward_kicks():
    problem = torus_problem("broken")
    (sim := uniform_run(problem, order=4)).run(0.3, damping=3000)
    assert state_of(sim) == pytest.approx(uniform_solution(*UNIFORM, 0.2, 0.3, 3000), abs=1e-4)
    with pytest.raises(ValueError, match="damping=3000 is too strong"):
        uniform_run(problem, order=4, dt=0.05).run(0.3, damping=3000)


@slow
def test_a_potential_of_multiplets_may_hold_abs():
    ym.Higgs.multiplets(MIXED, lambda u, v, chi: abs(chi[0]) ** 3 + abs(ufl.dot(u, u) - 1))
    with pytest.raises(ValueError, match="not gauge invariant"):
        ym.Higgs.multiplets(MIXED, lambda u, v, chi: abs(u[0]))


@slow
@pytest.mark.parametrize("damping", [3, 300])
def test_friction_within_one_step_is_booked_once(damping):
    problem = torus_problem("broken", higgs=None, scale_factor=None)
    history = ym.Simulation(problem, 0, [[1, 0]], dt=0.1).run(0.5, damping=damping)
    assert history.energy + history.absorbed_energy == pytest.approx(history.energy[0])


@slow
def test_a_pole_in_the_scale_factor_is_named():
    higgs = ym.Higgs(ym.u1().fundamental, lambda s: (s - 1) ** 2 / 8)
    mesh = ym.torus(3, cell_type="quadrilateral")
    problem = ym.YangMills(mesh, ym.u1(), 2, higgs=higgs, scale_factor=lambda t: 1 / (1 - t))
    sim = ym.Simulation(problem, 0, phi0=[0.5, 0])
    with pytest.raises(ValueError, match=r"scale_factor has grown.*pole"):
        while True:
            sim.step()
