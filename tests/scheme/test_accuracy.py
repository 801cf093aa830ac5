"""Against exact solutions."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import (
    assert_conserved,
    bracket,
    cell_integrals,
    fitted_rate,
    largest,
    norm,
    pi,
    unstructured,
)
from scipy import special

import ymhybrid as ym
from ymhybrid.solutions.closed_domains import _jacobi

exact, parallel = ym.solutions, pytest.mark.parallel


def solved(solution, n, degree, until=1.0, hybrid="off", order=2, dt=None, **options):
    problem = ym.YangMills(
        solution.mesh(n), solution.algebra, degree, **solution.options, **options
    )
    sim = ym.Simulation(
        problem, solution.A, solution.E, dt=dt, order=order, hybrid=hybrid, initial="project"
    )
    sim.run(until, record_every=until)
    return sim


def assert_rate(solution, sizes, degree, at_least, **options):
    errors = [solution.error(solved(solution, n, degree, **options)) for n in sizes]
    assert fitted_rate(sizes, errors) > at_least, errors


@pytest.mark.slow
@pytest.mark.parametrize("family", ["full", "trimmed"])
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_nonlinear_wave_converges_at_rate_r(degree, family):
    assert_rate(exact.nonlinear_wave(), (12, 16, 24), degree, degree - 0.15, order=4, family=family)


@parallel
@pytest.mark.parametrize(("degree", "expected"), [(1, 0.459), (2, 0.0644), (3, 0.00420)])
def test_the_nonlinear_wave_has_the_errors_of_another_code(degree, expected):
    wave = exact.nonlinear_wave()
    assert wave.error(solved(wave, 16, degree, order=4)) == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_gauged_cavity_mode_converges_at_rate_r(degree):
    assert_rate(exact.gauged_cavity_mode(), (8, 12, 16), degree, degree - 0.15, order=4)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_hedgehog_converges_at_rate_2(degree):
    assert_rate(exact.hedgehog(), (3, 4, 6), degree, 1.7)


@pytest.mark.slow
@pytest.mark.parametrize(("degree", "sizes"), [(1, (8, 12)), (2, (4, 6))])
@pytest.mark.parametrize(
    "solution", [exact.nonlinear_wave(dim=3), exact.gauged_cavity_mode((1, 1, 1))]
)
def test_three_dimensions_converge_at_rate_r(solution, degree, sizes):
    assert_rate(solution, sizes, degree, degree - 0.15)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [(0, 1, 1), (1, 0, 1), (1, 1, 0)])
def test_a_cavity_mode_may_be_constant_along_any_axis(mode):
    cavity = exact.cavity_mode(mode)
    problem = ym.YangMills(cavity.mesh(2, cell_type="hexahedron"), cavity.algebra, 6)
    sim = ym.Simulation(problem, cavity.A, cavity.E, order=4)
    assert sim.run(0.5).energy[0] > 1 and cavity.error(sim, relative=True) < 1e-4


@pytest.mark.slow
@parallel
def test_hardcore3d_converges_with_its_sources():
    assert_rate(exact.hardcore3d(), (2, 3), 2, 1.7)


def test_lumped_mass_converges_at_rate_1():
    assert_rate(exact.nonlinear_wave(), (16, 32), 1, 0.85, mass="lumped")


def test_the_nonconforming_method_converges_one_degree_below_conformity():
    assert_rate(exact.nonlinear_wave(), (12, 24), 2, 1.85, multiplier_degree=3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solution", "sizes"), [(exact.nonlinear_wave(), (12, 24)), (exact.hedgehog(), (3, 6))]
)
def test_the_hybrid_fields_converge(solution, sizes):
    runs = [solved(solution, n, 2, hybrid="fields") for n in sizes]
    for field in ("H_hat", "D_hat", "H"):
        errors = [solution.error(sim, field) for sim in runs]
        assert fitted_rate(sizes, errors) > 1.8, (field, errors)


@parallel
@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_oscillator_shows_the_order_in_time(order):
    oscillator, steps = exact.oscillator(2), (8, 12, 16)
    errors = [oscillator.error(solved(oscillator, 3, 1, order=order, dt=1 / k)) for k in steps]
    assert fitted_rate(steps, errors) == pytest.approx(order, abs=0.2), errors


@parallel
@pytest.mark.parametrize("hybrid", ["fields", "charges"])
def test_the_charged_rotor_keeps_its_charge(hybrid):
    rotor, a = exact.charged_rotor(1.5), 1.5
    sim = solved(rotor, 3, 1, hybrid=hybrid, order=4)
    charge = np.array([0, 0, -2 * a**3])
    assert largest(sim.cell_charges().rho_hat / (pi**2 / 18) - charge) < 1e-11
    assert norm(sim.rho_hat - ufl.as_vector(charge), sim.problem.mesh) < 1e-10
    assert np.abs(sim.run(1).total_charge - pi**2 * charge).max() < 1e-10
    assert rotor.error(sim) < 1e-3


@pytest.mark.slow
@parallel
@pytest.mark.parametrize("hybrid", ["fields", "charges"])
def test_rho_hat_starts_as_the_charge_of_the_data(hybrid):
    mesh = unstructured(2, 4)
    x, y = ufl.SpatialCoordinate(mesh)
    A = ufl.as_matrix([[ufl.sin(x * y), 1], [x, ufl.exp(-y)], [0, y**3]])
    E = ufl.as_matrix([[x**3, ufl.cos(y)], [y, x], [ufl.sin(x + y), 0]])
    sim = ym.Simulation(ym.YangMills(mesh, ym.su(2), epsilon=2, natural=True), A, E, hybrid=hybrid)
    rho = 2 * (ufl.div(E) + sum(bracket(ym.su(2), A[:, i], E[:, i]) for i in range(2)))
    expected = cell_integrals(rho, mesh, degree=20)
    assert largest(sim.cell_charges().rho_hat - expected) < 1e-10 * largest(expected)


@parallel
def test_data_with_no_charge_starts_with_none_on_a_closed_domain():
    history = solved(exact.nonlinear_wave(), 6, 1, hybrid="charges").run(1)
    assert history.rho_hat.max() < 1e-10 * history.rho.max()


@parallel
def test_a_cavity_in_a_uniform_material_has_its_frequency():
    mode, epsilon, mu = exact.cavity_mode((1, 2)), 2.0, 3.0
    problem = ym.YangMills(ym.square(8), ym.u1(), 3, epsilon=epsilon, mu=mu)
    sim = ym.Simulation(problem, lambda x: mode.A(x)[:1], order=4, hybrid="off")
    start, omega = sim.A.copy(), np.sqrt(5 / (epsilon * mu))
    history = sim.run(2.5 * pi / omega)
    assert norm(sim.A, problem.mesh) < 1e-3 * norm(start, problem.mesh)
    assert history.magnetic_energy / history.energy == pytest.approx(
        np.cos(omega * history.t) ** 2, abs=1e-3
    )


class Manufactured:
    """A = cos t · P + sin t · Q with varying materials, and the J and H that make it a solution."""

    @staticmethod
    def epsilon(x):
        return np.array([[2 + x[0] / 3, 0.3 + 0 * x[0]], [0.3 + 0 * x[0], 1 + x[1] / 2]])

    @staticmethod
    def mu(x):
        return 1 / (1 + x[0] * x[1] / 5)

    @staticmethod
    def A(x, t=0.0):
        x, y = x[0], x[1]
        P = [[np.sin(y), np.cos(x)], [np.cos(x + y), 0 * x], [x / 3, np.sin(x)]]
        Q = [[0 * x, np.sin(x - y)], [y / 2, np.cos(y)], [np.cos(x), 0 * x]]
        return np.cos(t) * np.array(P) + np.sin(t) * np.array(Q)

    def E(self, x):
        return -self.A(x, pi / 2)

    @staticmethod
    def partial(f, x, t, axis, h=0.01):
        step = h * np.eye(3)[axis, :, None]
        weights = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
        return sum(w * (f(x + k * step, t) - f(x - k * step, t)) for k, w in weights.items()) / h

    def H(self, x, t):
        A, (dx, dy) = self.A(x, t), (self.partial(self.A, x, t, i) for i in range(2))
        return (dx[:, 1] - dy[:, 0] + np.cross(A[:, 0], A[:, 1], axis=0)) / self.mu(x)

    def current(self, x, t):
        A, H = self.A(x, t), self.H(x, t)
        p, q = (self.partial(self.H, x, t, i) + np.cross(A[:, i], H, axis=0) for i in range(2))
        return np.stack([q, -p], axis=1) - np.einsum("ijp,ajp->aip", self.epsilon(x), A)

    def run(self, n, degree, **options):
        data = {name: getattr(self, name) for name in ("epsilon", "mu", "current")}
        problem = ym.YangMills(
            ym.square(n), ym.su(2), degree, natural=True, boundary_H=self.H, **data
        )
        sim = ym.Simulation(problem, self.A, self.E, **options)
        return sim, sim.run(0.5)

    def error(self, sim):
        x = sim.A.function_space.tabulate_dof_coordinates().T
        nodal = sim.A.x.array - self.A(x, sim.t).transpose(2, 0, 1).ravel()
        return np.sqrt(np.mean(nodal**2))


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2])
def test_a_manufactured_solution_converges_at_rate_r(degree):
    case, sizes = Manufactured(), (6, 12)
    errors = [case.error(case.run(n, degree, hybrid="charges")[0]) for n in sizes]
    assert fitted_rate(sizes, errors) > degree - 0.15, errors


@pytest.mark.slow
@pytest.mark.parametrize("order", [2, 4, 6])
def test_a_manufactured_solution_has_the_full_order_in_time(order):
    runs = [Manufactured().run(2, 1, order=order, dt=0.5 / k, hybrid="off")[0] for k in (4, 8, 16)]
    coarse, medium, fine = (sim.A.x.array for sim in runs)
    rate = np.log2(np.linalg.norm(coarse - medium) / np.linalg.norm(medium - fine))
    assert rate == pytest.approx(order, abs=0.2)


@parallel
@pytest.mark.parametrize("hybrid", ["fields", "charges"])
def test_rho_tilde_is_what_J_and_A_alone_give(hybrid):
    def J(x, t):
        return [[t * x[0] ** 2, x[1]], [1, x[0] * x[1]], [np.cos(t) * x[1], 0]]

    mesh, dt = unstructured(2, 3), 0.05
    problem = ym.YangMills(mesh, ym.su(2), current=J, natural=True)
    sim = ym.Simulation(problem, Manufactured.A, dt=dt, hybrid=hybrid)
    t = fem.Constant(mesh, 0.0)
    x, A = ufl.SpatialCoordinate(mesh), sim.A - dt / 2 * sim.E
    current = ufl.as_matrix([[t * x[0] ** 2, x[1]], [1, x[0] * x[1]], [ufl.cos(t) * x[1], 0]])
    rate = -ufl.div(current) - sum(bracket(ym.su(2), A[:, i], current[:, i]) for i in range(2))
    expected = 0
    for _ in range(5):
        t.value = sim.t + dt / 2
        expected += dt * cell_integrals(rate, mesh)
        sim.step()
    charges = sim.cell_charges()
    assert largest(charges.rho_tilde - expected) < 1e-12 * largest(expected)
    assert largest(charges.rho_hat - expected) < 1e-11 * largest(expected)
    assert_conserved(sim.run(0.3))


def test_the_waves_elliptic_functions_are_scipys():
    s = np.linspace(-30, 30, 1001)
    assert np.abs(np.subtract(_jacobi(s), special.ellipj(s, 0.5)[:3])).max() < 1e-13
