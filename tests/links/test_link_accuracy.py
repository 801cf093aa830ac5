"""The link family against exact solutions, the broken family, and the formula of its energy."""

from itertools import pairwise

from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM, assert_close, by_position, fitted_rate, pi
from link_cases import (
    CELLS,
    SU2,
    THEORIES,
    U1,
    data_of,
    graded,
    invariants,
    moving_vortex,
    q_ball,
    scattered,
    screened_charge,
    started,
    torus,
)
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp

import ymhybrid as ym
from ymhybrid.driver import frequencies

parallel, slow = pytest.mark.parallel, pytest.mark.slow
exact = ym.solutions
SOLUTIONS = {
    "nonlinear": (exact.nonlinear_wave(), 2),
    "proca": (exact.proca_wave(), 3),
    "cavity": (exact.gauged_cavity_mode(), 2),
    "nonlinear 3D": (exact.nonlinear_wave(dim=3), 3),
    "cavity 3D": (exact.gauged_cavity_mode((1, 1, 1)), 3),
}


def errors(name, degree, n, mesh=None, until=0.5, order=4, dt=None):
    solution, dim = SOLUTIONS[name]
    if name == "proca":  # it varies along z alone
        mesh = ym.box((3, 3, n), (pi,) * 3, True, cell_type=CELLS[3])
    mesh = mesh or solution.mesh(n, cell_type=CELLS[dim])
    problem = ym.YangMills(mesh, solution.algebra, degree, family="links", **solution.options)
    scalar = {"phi0": solution.phi} if problem.higgs else {}
    sim = ym.Simulation(problem, solution.A, solution.E, order=order, dt=dt, **scalar)
    sim.run(until, record_every=until)
    return np.array([solution.error(sim, field, relative=True) for field in "AEB"])


@parallel
@pytest.mark.parametrize("degree", [2, pytest.param(3, marks=slow), pytest.param(4, marks=slow)])
@pytest.mark.parametrize(
    "name", ["cavity", *(pytest.param(x, marks=slow) for x in ("nonlinear", "proca"))]
)
def test_the_error_falls_at_the_rate_of_the_degree(name, degree):
    sizes = [24, 48] if name == "nonlinear" else [8, 16]
    found = np.array([errors(name, degree, n) for n in sizes])
    assert (fitted_rate(sizes, found) > degree - 0.2).all()


@slow
@pytest.mark.parametrize("name", SOLUTIONS)
def test_the_error_falls_exponentially_with_the_degree(name):
    n = 6 if name == "nonlinear" else 4 if name == "nonlinear 3D" else 3
    found = np.array([errors(name, r, n, order=6, until=0.2) for r in (3, 6, 9, 12)])
    assert (found[1:] < np.maximum(found[:-1] / 15, 1e-11)).all() and found[-1].max() < 1e-5


@parallel
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=slow)])
def test_graded_cells_in_any_order_converge(dim):
    name = "cavity" if dim == 2 else "cavity 3D"
    coarse, fine = (errors(name, r, 3, graded(dim)) for r in (4, 7))
    assert coarse.max() < 0.05 and (fine < coarse / 30).all()


@parallel
@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("theory", ["doublet", "su(3)"])
@slow
def test_each_order_shows_in_time(order, theory):
    def final(steps, order):
        sim = started(theory, torus(3), 2, dt=0.4 / steps, order=order)
        sim.run(0.4, record_every=1)
        return np.concatenate([x.ravel() for x in invariants(sim)])

    steps, truth = [4, 8] if order == 6 else [8, 16], final(64, 6)
    rate = fitted_rate(steps, [np.abs(final(n, order) - truth).max() for n in steps])
    assert rate == pytest.approx(order, abs=0.3)


@slow
@pytest.mark.parametrize("degree", [1, 4])
def test_the_cavity_has_no_spurious_frequency(degree):
    mesh = ym.square(16 // degree, cell_type="quadrilateral", comm=MPI.COMM_SELF)
    state = ym.Simulation(ym.YangMills(mesh, U1, degree, family="links"), 0)._state
    units = np.eye(len(state.positions["A"]))[:, :, None]
    operator = np.hstack([state.inverse_mass(state.gradient({"A": x}))["A"] for x in units])
    squares = np.sort(np.linalg.eigvals(operator).real)
    # The null space holds the gradients of the 15² inner points, and the 64 links in the walls.
    assert np.abs(squares[: 15**2 + 64]).max() < 1e-9
    true = sorted(i * i + j * j for i in range(9) for j in range(9))[1:21]
    assert squares[15**2 + 64 :][:20] == pytest.approx(true, rel=0.06 if degree == 1 else 1e-3)


@slow
@pytest.mark.parametrize("theory", ["u(1)", "doublet", "su(3)", "electroweak", "so(5)", "triplet"])
def test_smooth_fields_evolve_as_in_the_broken_family(theory):
    runs = [
        started(theory, torus(5), 12, 0.5, family, order=4, dt=0.005)
        for family in ("links", "broken")
    ]
    for sim in runs:
        sim.run(0.2, record_every=1)
    assert runs[0].energy() == pytest.approx(runs[1].energy(), rel=1e-9)
    names = ["A", "E", "D", "B", "H", "energy_density", "rho"] + ["phi", "pi"] * bool(
        runs[0].problem.higgs
    )
    assert_close(*([sim.probe(scattered(30, 2), name) for name in names] for sim in runs), 1e-5)
    charges = [by_position(sim.cell_charges().rho_hat, sim.problem.mesh) for sim in runs]
    assert_close(charges[:1], charges[1:], 1e-6)


def test_the_magnetic_energy_is_that_of_the_formula():
    """On one cell, from complex matrices and SciPy's integrator."""
    algebra, r, base = ym.su(2, coupling=1.5), 3, 1
    xi = algebra.fundamental[:, :2, :2] + 1j * algebra.fundamental[:, 2:, :2]
    mesh = ym.box((1, 1), (1, 2), cell_type="quadrilateral", comm=MPI.COMM_SELF)
    problem = ym.YangMills(mesh, algebra, r, family="links", natural=True)
    A = data_of(problem)["A0"]
    t = np.r_[-1, legendre.legroots(legendre.legder(np.eye(r + 1)[r])), 1]
    w = 1 / (r * (r + 1) * legendre.legval(t, np.eye(r + 1)[r]) ** 2)
    D = (
        legendre.legvander(t, r - 1)
        @ legendre.legder(np.eye(r + 1))
        @ np.linalg.inv(legendre.legvander(t, r))
    )
    x = np.stack(np.meshgrid((t + 1) / 2, t + 1, indexing="ij"), axis=-1)

    def V(start, end):
        def rate(s, y):
            along = A(np.append(start + s * (end - start), 0)[:, None])[:, :, 0] @ (end - start)
            return (y.reshape(2, 2) @ np.tensordot(along, xi, 1)).ravel()

        return (
            solve_ivp(rate, (0, 1), np.eye(2, dtype=complex).ravel(), rtol=1e-12, atol=1e-13)
            .y[:, -1]
            .reshape(2, 2)
        )

    def holonomy(i, j):
        corners = [x[base, base], x[i, base], x[i, j], x[base, j], x[base, base]]
        return np.linalg.multi_dot([V(a, b) for a, b in pairwise(corners)])

    W = np.array([[holonomy(i, j) for j in range(r + 1)] for i in range(r + 1)])
    F = np.einsum("jk,ik...->ij...", D, np.tensordot(2 * D, W, 1) @ W.conj().swapaxes(2, 3))
    energy = np.einsum("i,j,ijab->", w, 2 * w, np.abs(F) ** 2) / 2 / np.sum(np.abs(xi[0]) ** 2)
    assert ym.Simulation(problem, A).energy() == pytest.approx(energy, rel=1e-9)


@parallel
@pytest.mark.parametrize(
    "theory", [x if x == "doublet" else pytest.param(x, marks=slow) for x in THEORIES]
)
def test_the_force_is_the_energys_gradient(theory):
    state = started(theory, graded(2), 3)._state
    d, rng = state.discrete, np.random.default_rng(COMM.rank)
    here, change = (
        {q: rng.normal(size=x.shape) / 3 for q, x in state.positions.items()} for _ in range(2)
    )
    for pair in d.pairs:
        state.fields[pair.velocity].fill(0)
        pair.space.share(here[pair.position]), pair.space.share(change[pair.position])
    ahead, behind = (
        COMM.allreduce(
            state.moved({q: x + s * change[q] for q, x in here.items()}).cell_energies().sum()
        )
        for s in (1e-5, -1e-5)
    )
    slope = frequencies.products(d, change, state.gradient(here)).sum()
    assert (ahead - behind) / 2e-5 == pytest.approx(slope, rel=1e-6)


@parallel
@pytest.mark.parametrize(
    ("length", "field", "epsilon", "mu"),
    [(1e-9, 1, 1, 1), (1e7, 1e-8, 1, 1), (1, 1e6, 1e-11, 1e-6)],
)
def test_no_unit_changes_a_run(length, field, epsilon, mu):
    def run(length, field, epsilon, mu):
        algebra = ym.su(2, coupling=1 / (length * field))
        problem = ym.YangMills(
            torus(3, length=pi * length), algebra, 4, family="links", epsilon=epsilon, mu=mu
        )
        time, data = length * (epsilon * mu) ** 0.5, data_of(problem)
        sim = ym.Simulation(
            problem,
            lambda x: field * data["A0"](x / length),
            lambda x: field / time * data["E0"](x / length),
        )
        steps, sim.dt = sim.dt / time, 0.05 * time
        sim.enforce_gauss()
        history = sim.run(time)
        sim.fix_gauge()
        A = sim.probe(scattered(9, 2) * length) / field
        return steps, [history.energy * mu / field**2, history.error_indicator, A]

    (steps, ours), (plain_steps, plain) = run(length, field, epsilon, mu), run(1, 1, 1, 1)
    assert steps == pytest.approx(plain_steps, rel=0.1)
    assert_close(ours, plain, 1e-6)


@pytest.mark.parametrize("size", [1e-12, 1e-30])
def test_a_faint_wave_is_as_accurate_as_any(size):
    wave = exact.cavity_mode()
    problem = ym.YangMills(wave.mesh(3, cell_type="quadrilateral"), SU2, 5, family="links")
    faint, plain = (
        ym.Simulation(problem, lambda x, s=s: s * wave.A(x), dt=0.02) for s in (size, 1e-4)
    )
    ratios = faint.run(1).energy / size**2, plain.run(1).energy / 1e-8
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-6)


@slow
@pytest.mark.parametrize(
    ("theory", "dim", "degree", "size"),
    [
        ("su(2)", 2, 1, 2),
        ("su(2)", 2, 4, 10),
        ("su(3)", 2, 7, 3),
        ("doublet", 3, 3, 5),
        ("u(1)", 2, 5, 3),
        ("triplet", 2, 2, 0.1),
    ],
)
def test_the_frequency_bound_holds_and_is_close_for_a_weak_field(theory, dim, degree, size):
    sim = started(theory, torus(3, dim), degree, size)
    for _ in range(2):
        assert 0.99 < sim._state.frequency_bound() / frequencies.by_lanczos(sim._state) < 1.2 + size
        sim.run(sim.t + 300 * sim.dt, record_every=1e3)


@slow
@parallel
def test_a_screened_charge_stays():
    sim, E = screened_charge()
    energies = sim.run(64, record_every=1).electric_energy
    assert energies == pytest.approx(energies[0], rel=2e-3)  # the data rings by 1e-3
    x = scattered(50, 2)
    assert_close([sim.probe(x, "E")[:, 0]], [np.array(E(x.T))[0].T], 2e-3)
    assert sim.history.error_indicator.max() < 1e-3


@slow
def test_a_gauged_q_ball_stays():
    sim, error = q_ball("links")
    assert sim.run(400, record_every=5).error_indicator.max() < 0.01 and error() < 2e-3


@slow
@parallel
def test_a_vortex_keeps_its_speed():
    sim, places = moving_vortex("links", 5, 0.5, length=128), []
    line = np.column_stack([np.linspace(0, 128, 12801), np.full(12801, 10.1)])
    for t in range(0, 201, 40):
        sim.run(t, record_every=10)
        places.append(line[np.linalg.norm(sim.probe(line, "phi"), axis=1).argmin(), 0])
    assert np.diff(places) / 40 == pytest.approx(0.5, rel=0.01)


@slow
def test_a_high_slab_of_a_q_ball_breaks_up_as_in_the_broken_family():
    def ripple(family):
        sim, _ = q_ball(family, height=9, ripple=1e-8)
        sim.run(60, record_every=60)
        return np.diff(np.linalg.norm(sim.probe([[12, 4.51], [12, 0.01]], "phi"), axis=1))

    assert ripple("links") == pytest.approx(ripple("broken"), rel=1e-3) and ripple("links") > 1e-6
