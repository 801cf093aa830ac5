"""The broken family on quadrilaterals and hexahedra with hanging facets."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM, assert_conserved, bent, deformed, fitted_rate, pi, random_field

import ymhybrid as ym
from ymhybrid.meshes.domains import ball

parallel, slow = pytest.mark.parallel, pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:.*is too few for the tolerance")
U1, SU2 = ym.u1(), ym.su(2)
CELLS = {2: "quadrilateral", 3: "hexahedron"}
MESHES = {
    "curved": lambda comm: deformed(CELLS[2], 3, bent, 2, comm=comm),
    "torus": lambda comm: ym.torus(3, cell_type=CELLS[2], comm=comm),
    "dome": lambda comm: deformed(CELLS[2], 3, lambda x: np.c_[x, x.prod(axis=1)], 2, comm=comm),
    "ball": lambda comm: ball(1, 1.0, 1, cell_type=CELLS[3], comm=comm),
    "3-torus": lambda comm: ym.torus(3, 3, cell_type=CELLS[3], comm=comm),
}


def spot(centre, radius, levels=1):
    """A fixed refinement."""

    def where(x, t):
        return levels * (np.linalg.norm(x[: len(centre)].T - centre, axis=1) < radius)

    return {"adapt": ym.Adapt(1e9, levels, where), "gauge": "temporal"}


@pytest.mark.parametrize(("n", "degree"), [(2, 3), pytest.param(3, 2, marks=slow)])
def test_there_are_no_spurious_modes(n, degree):
    """In a cavity of side π, ω² is a sum of squares."""
    mesh = ym.box((2,) * n, (pi,) * n, cell_type=CELLS[n], comm=MPI.COMM_SELF)
    sim = ym.Simulation(ym.YangMills(mesh, U1, degree), 0, **spot([0] * n, 0.3, 4 - n))
    state = sim._state
    assert state.discrete.cells.hanging
    units = np.eye(len(state.fields["A"]))[:, :, None]
    matrix = [state.inverse_mass(state.gradient({"A": A}))["A"].ravel() for A in units]
    squares = np.linalg.eigvals(matrix)
    assert np.abs(squares.imag).max() < 1e-8 and squares.real.min() > -1e-8
    exact = [1, 1, 2, 4, 4, 5, 5, 8] if n == 2 else [2, 2, 2, 3, 3]
    found = np.sort(squares.real[squares.real > 1e-6])
    assert found[: len(exact)] == pytest.approx(exact, rel=0.02)
    assert found[len(exact)] > exact[-1] + 0.5


@slow
@pytest.mark.parametrize(
    ("n", "degree", "sizes"),
    [
        (2, 1, (16, 32)),
        (2, 2, (8, 16)),
        pytest.param(2, 4, (6, 12), marks=parallel),
        (3, 3, (8, 12)),
    ],
)
def test_a_wave_crosses_hanging_facets_at_the_full_rate(n, degree, sizes):
    k, along = np.array([2.0, 4, 2])[:n], np.array([2.0, -1, 0])[:n, None]
    omega, x = np.linalg.norm(k), pi * np.random.default_rng(0).random((4000, n))

    def E(x, t=0):
        return [-omega * along * np.sin(k @ x[:n] - omega * t)]

    def corner(x, t):  # it reaches the seams
        return (np.abs(x[:n] - pi / 4) < pi / 4 - 1e-3).all(axis=0)

    def error(size):
        problem = ym.YangMills(ym.torus(size, n, cell_type=CELLS[n]), U1, degree)
        A0, adapt = lambda x: [along * np.cos(k @ x[:n])], ym.Adapt(1e9, 1, corner)
        sim = ym.Simulation(problem, A0, E, order=4, adapt=adapt)
        sim.run(1, record_every=1)
        return np.linalg.norm(sim.probe(x, "E")[:, 0] - E(x.T, 1)[0].T)

    rate = fitted_rate(sizes, list(map(error, sizes)))
    assert rate > degree - 0.2


def charged_run(name, comm=COMM, **options):
    mesh, higgs = MESHES[name](comm), ym.Higgs(SU2.fundamental, lambda s: (s - 1) ** 2 / 8)
    gdim, n = mesh.geometry.dim, mesh.topology.dim
    natural = False if "torus" in name else lambda x: x[1] < 0.3
    problem = ym.YangMills(mesh, SU2, 2, higgs=higgs, natural=natural, **options)
    A0, E0 = (random_field((3, gdim), seed) for seed in (1, 2))
    scalar = {"phi0": random_field((4,), 3), "pi0": random_field((4,), 4)}
    refined = spot([0.5, 0.1, 0.7][:n], 0.25, 4 - n)
    return ym.Simulation(problem, A0, E0, **scalar, dt=1e-3, order=4, **refined)


@parallel
@pytest.mark.parametrize(
    "name", [name if name == "torus" else pytest.param(name, marks=slow) for name in MESHES]
)
@pytest.mark.filterwarnings("ignore:.*(does not vanish|on the walls|tangential)")
def test_charge_energy_and_gauss_law_hold_on_any_ranks(name):
    sims = [charged_run(name, comm) for comm in (COMM, MPI.COMM_SELF)[: COMM.size]]
    for sim in sims:
        assert sim._state.discrete.cells.hanging
        history = sim.run(0.02)
        assert_conserved(history)
        assert history.energy == pytest.approx(history.energy[0], rel=1e-7)
        sim.enforce_gauss()
        assert sim.gauss_residual() < 1e-10
        history = sim.run(0.03)
        assert history.free_charge[-1] < 1e-10 * history.rho_hat[-1]
    assert sims[0].energy() == pytest.approx(sims[-1].energy(), rel=1e-9)
    assert sims[0].num_dofs == sims[-1].num_dofs


@slow
@parallel
def test_a_current_conserves_charge_across_hanging_facets():
    """A current with no divergence leaves no charge, though its flux varies along each facet."""

    def current(x, t):
        return [[x[0] * x[1] ** 2, -(x[1] ** 3) / 3]]

    mesh = MESHES["curved"](COMM)
    problem = ym.YangMills(mesh, U1, 3, current=current, natural=True)
    sim = ym.Simulation(problem, 0, lambda x: current(x, 0), **spot([0.5, 0.5], 0.1, 2))
    assert sim.run(0.1).rho_hat.max() < 1e-10


@slow
@parallel
@pytest.mark.parametrize("n", [2, 3])
def test_continuous_gradients_are_exact(n):
    """A polynomial potential's field is found by Gauss's law, and is removed as a pure gauge."""
    mesh = deformed(CELLS[n], 2, lambda x: x)

    def gradient(x):  # of Π x(1 - x)
        bumps = x[:n] * (1 - x[:n])
        return [[(1 - 2 * x[i]) * np.delete(bumps, i, 0).prod(axis=0) for i in range(n)]]

    def rho(x):
        return [-2 * sum(np.delete(x[:n] * (1 - x[:n]), i, 0).prod(axis=0) for i in range(n))]

    sim = ym.Simulation(ym.YangMills(mesh, U1, 2), gradient, **spot([0.4, 0.1, 0.1][:n], 0.1, 2))
    x = np.random.default_rng(0).random((200, n))
    sim.enforce_gauss(rho)
    assert np.abs(sim.probe(x, "E")[:, 0].T - gradient(x.T)[0]).max() < 1e-11
    sim.fix_gauge()
    assert np.abs(sim.probe(x, "A")).max() < 1e-9
