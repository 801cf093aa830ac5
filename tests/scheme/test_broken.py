"""The broken family, on simplices and on cubes."""

import itertools

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from helpers import (
    COMM,
    assert_close,
    assert_conserved,
    bent,
    by_position,
    deformed,
    fitted_rate,
    integral,
    largest,
    pi,
    random_field,
    unstructured,
)

import ymhybrid as ym
from ymhybrid.scheme.broken import forms, passes

parallel, slow = pytest.mark.parallel, pytest.mark.slow
CELLS = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def distorted(x):
    """A smooth map onto [0, π]ⁿ, which leaves no cell a parallelepiped."""
    return pi * (x + 0.06 * np.sin(2 * pi * x).prod(axis=1, keepdims=True))


def rough_run(mesh, algebra=None, degree=2, steps=10, **options):
    algebra, gdim = algebra or ym.su(2), mesh.geometry.dim
    problem = ym.YangMills(mesh, algebra, degree, family="broken", **options)
    A0, E0 = (random_field((algebra.dim, gdim), seed) for seed in (1, 2))
    sim = ym.Simulation(problem, A0, E0)
    sim.run(steps * sim.dt)
    return sim


def driven(n):
    """Materials, a current, and both kinds of boundary with data."""
    return {
        "epsilon": lambda x: np.eye(n)[:, :, None] + np.sin(x[:n, None] + 1) * np.sin(x[:n] + 1),
        "mu": lambda x: 1.5 + np.sin(2 * x[0]),
        "current": random_field((3, n), 3),
        "natural": lambda x: x[0] < 0.4,
        "boundary_H": random_field((3, 3), 4) if n == 3 else lambda x, t: np.sin(x + t),
        "boundary_A": random_field((3, n), 1),
    }


@parallel
def test_it_matches_an_independent_program():
    """The energies are from dense NumPy matrices, in Basix's orthonormal polynomials."""
    problem = ym.YangMills(ym.torus(3, 3), ym.su(2), 2, family="broken", quadrature_degree=8)
    A0, E0 = random_field((3, 3), 1), random_field((3, 3), 2)
    history = ym.Simulation(problem, A0, E0, dt=0.02, initial="project").run(0.4, record_every=0.2)
    assert history.electric_energy == pytest.approx([69.46846957, 340.2774803, 466.4671364], 2e-7)
    assert history.magnetic_energy == pytest.approx([520.6707096, 250.5501636, 124.3817221], 2e-7)


@parallel
@pytest.mark.parametrize("order", [1, pytest.param(2, marks=slow)])
@pytest.mark.parametrize("cell", CELLS)
def test_charge_is_conserved_in_every_cell_with_all_sources(cell, order):
    mesh = deformed(cell, 3 if cell in CELLS[:2] else 2, bent, order)
    sim = rough_run(mesh, **driven(mesh.topology.dim))
    assert_conserved(sim.history, 1e-12)


@parallel
@pytest.mark.parametrize(
    ("make_mesh", "algebra", "degree"),
    [
        (lambda: ym.sphere(2), ym.su(2), 2),
        (lambda: ym.torus(3, 3, cell_type="hexahedron"), ym.su(2), 12),
        pytest.param(lambda: ym.sphere(2, 3), ym.so(4), 3, marks=slow),
        pytest.param(lambda: ym.torus(3, 3, cell_type="hexahedron"), ym.su(3), 4, marks=slow),
        pytest.param(lambda: ym.torus(3, 3), ym.su(2) + ym.u1(), 6, marks=slow),
    ],
)
def test_charge_is_conserved_for_any_algebra_and_degree(make_mesh, algebra, degree):
    history = rough_run(make_mesh(), algebra, degree, steps=4).history
    assert history.max_drift.max() < 1e-12 * history.rho.max()
    assert history.rho.max() > 1


def test_a_planted_sign_error_makes_the_charge_drift(monkeypatch):
    right = forms.D_hat_flux_share
    monkeypatch.setattr(forms, "D_hat_flux_share", lambda s: -1 * right(s))
    passes.program.cache_clear()
    try:
        history = rough_run(ym.torus(3)).history
    finally:
        passes.program.cache_clear()
    assert history.max_drift.max() > 0.1 * history.rho.max()


@slow
@parallel
@pytest.mark.parametrize("cell", CELLS)
def test_numbering_and_ranks_change_nothing_and_a_checkpoint_moves_between_them(cell, folder):
    def problem(seed, comm):
        mesh = deformed(cell, 2, bent, 1, seed, comm)
        return ym.YangMills(mesh, ym.su(2), 2, family="broken", **driven(mesh.topology.dim))

    def portrait(sim):
        charges, mesh = sim.cell_charges(), sim.problem.mesh
        return [by_position(x, mesh) for x in (charges.rho, charges.rho_hat)]

    plain = problem(None, MPI.COMM_SELF)
    A0, E0 = (random_field((3, plain.mesh.topology.dim), seed) for seed in (1, 2))
    serial, shuffled = ym.Simulation(plain, A0, E0), ym.Simulation(problem(5, COMM), A0, E0)
    assert serial.dt == shuffled.dt
    shuffled.run(4 * serial.dt, checkpoint=folder / "half.ymh")
    resumed = ym.Simulation.load(folder / "half.ymh", problem(9, COMM))
    for sim in (serial, shuffled, resumed):
        sim.run(8 * serial.dt)
        assert_close(portrait(sim), portrait(serial), 1e-11)
        assert sim.energy() == pytest.approx(serial.energy(), rel=1e-12)


def errors_of(exact, meshes, degrees, **options):
    errors = []
    for mesh, r in itertools.product(meshes, degrees):
        problem = ym.YangMills(mesh, exact.algebra, r, family="broken", **exact.options)
        sim = ym.Simulation(problem, exact.A, exact.E, **{"order": 4} | options)
        sim.run(0.3, record_every=1)
        errors.append(exact.error(sim, relative=True))
    return np.array(errors)


WAVE, CAVITY = ym.solutions.nonlinear_wave(), ym.solutions.gauged_cavity_mode()
WAVE_3D, CAVITY_3D = ym.solutions.nonlinear_wave(dim=3), ym.solutions.gauged_cavity_mode((1, 1, 1))


@slow
@pytest.mark.parametrize("r", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("exact", "mesh", "sizes", "loss"),
    [
        (WAVE, WAVE.mesh, (6, 12), 0),
        (CAVITY, lambda n: unstructured(2, n), (5, 10), 0),
        (CAVITY, lambda n: deformed("quadrilateral", n, distorted), (8, 16), 0.2),
        pytest.param(WAVE_3D, WAVE_3D.mesh, (3, 7), 0, marks=slow),
        pytest.param(CAVITY_3D, lambda n: unstructured(3, n), (2, 4), 0, marks=slow),
        pytest.param(
            CAVITY_3D, lambda n: deformed("hexahedron", n, distorted), (8, 12), 0.2, marks=slow
        ),
    ],
)
def test_A_converges_at_rate_r(exact, mesh, sizes, loss, r):
    assert fitted_rate(sizes, errors_of(exact, map(mesh, sizes), [r])) > r - loss


@slow
@pytest.mark.parametrize(
    ("exact", "mesh"),
    [
        (CAVITY, lambda: deformed("quadrilateral", 3, distorted)),
        pytest.param(CAVITY_3D, lambda: deformed("hexahedron", 3, distorted), marks=slow),
    ],
)
def test_A_converges_exponentially_in_r(exact, mesh):
    errors = errors_of(exact, [mesh()], [3, 6, 9, 12])
    assert (errors[1:] < errors[:-1] / 100).all()


@slow
@pytest.mark.parametrize("cell", CELLS[2:])
def test_a_current_and_boundary_H_drive_the_exact_solution(cell):
    exact = ym.solutions.hardcore3d()
    errors = errors_of(exact, [exact.mesh(n, cell_type=cell) for n in (2, 4)], [3])
    assert fitted_rate((2, 4), errors) > 2.8


@pytest.mark.parametrize("r", [2, pytest.param(3, marks=slow), pytest.param(4, marks=slow)])
def test_the_hedgehog_converges_on_a_curved_sphere(r):
    exact = ym.solutions.hedgehog()
    assert fitted_rate((2, 4), errors_of(exact, [exact.mesh(n, order=r) for n in (2, 4)], [r])) > r


@slow
@pytest.mark.parametrize(
    ("cell", "n", "r", "tolerance"),
    [
        ("triangle", 4, 4, 2e-3),
        ("quadrilateral", 3, 6, 1e-4),
        pytest.param("tetrahedron", 2, 3, 4e-2, marks=slow),
        pytest.param("hexahedron", 2, 4, 2e-3, marks=slow),
    ],
)
def test_the_cavity_has_no_spurious_mode_among_its_first_twenty(cell, n, r, tolerance):
    dim = 2 if cell in CELLS[:2] else 3
    mesh = (ym.square if dim == 2 else ym.cube)(n, cell_type=cell)
    state = ym.Simulation(ym.YangMills(mesh, ym.u1(), r, family="broken"), 0, dt=1)._state
    units = np.eye(len(state.fields["A"]))[:, :, None]
    operator = np.hstack([state.inverse_mass(state.gradient({"A": u}))["A"] for u in units])
    squares = np.sort(np.linalg.eigvals(operator).real)
    # A wave vector with no zero entry has dim - 1 polarisations, and one with a zero has one.
    ks = np.indices((6,) * dim).reshape(dim, -1).T
    exact = np.sort(np.repeat((ks**2).sum(axis=1), np.maximum((ks > 0).sum(axis=1) - 1, 0)))
    exact = np.sort((ks**2).sum(axis=1))[1:] if dim == 2 else exact
    assert np.sqrt(squares[squares > 1e-8][:20]) == pytest.approx(np.sqrt(exact[:20]), tolerance)


@slow
@pytest.mark.parametrize("cell", CELLS[:2])
def test_the_energy_has_no_trend_over_5000_steps(cell):
    problem = ym.YangMills(ym.torus(3, cell_type=cell), ym.su(2), 2, family="broken")
    A0 = random_field((3, 2), 1)
    sim = ym.Simulation(problem, lambda x: A0(x) / 2, dt=0.02)
    history = sim.run(100, record_every=0.1)
    early, late = history.energy[1:500].mean(), history.energy[-500:].mean()
    assert abs(late - early) < np.ptp(history.energy) / 2 < 2e-3 * early
    assert history.max_drift.max() < 1e-11 * history.rho.max()


@slow
@parallel
@pytest.mark.parametrize("cell", CELLS)
def test_the_public_fields_hold_the_energy_and_the_charge(cell):
    dim = 2 if cell in CELLS[:2] else 3
    exact = WAVE if dim == 2 else WAVE_3D
    problem = ym.YangMills(exact.mesh(3, cell_type=cell), ym.su(2), 2, family="broken", epsilon=2)
    sim = ym.Simulation(problem, exact.A, exact.E)
    history, mesh = sim.run(0.1), problem.mesh
    dx = ufl.dx(mesh, degree=4)
    electric = integral(ufl.inner(sim.E, sim.D), mesh, dx) / 2
    assert electric == pytest.approx(history.electric_energy[-1], rel=1e-12)
    assert largest(sim.D.x.array - 2 * sim.E.x.array) < 1e-11


def test_what_it_does_not_take_is_refused():
    problem = ym.YangMills(ym.square(2, cell_type="quadrilateral"), ym.u1())
    with pytest.raises(ValueError, match='hybrid="charges"'):
        ym.Simulation(problem, 0, hybrid="fields")
    with pytest.raises(ValueError, match='family="broken"'):
        ym.YangMills(problem.mesh, ym.u1(), family="full")
    with pytest.raises(ValueError, match="for simplices"):
        ym.YangMills(problem.mesh, ym.u1(), quadrature_degree=4)
    with pytest.raises(ValueError, match="at least 4"):
        ym.YangMills(ym.square(2), ym.u1(), 3, quadrature_degree=3)
