"""The Higgs field."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from helpers import (
    COMM,
    assert_close,
    bent,
    by_position,
    cell_integrals,
    deformed,
    fitted_rate,
    integral,
    largest,
    mesh_from,
    norm,
    normal_jump,
    pi,
    random_field,
    unstructured,
)

import ymhybrid as ym
from ymhybrid import forms
from ymhybrid.scheme.broken import forms as broken_forms
from ymhybrid.scheme.broken import passes

parallel, slow = pytest.mark.parallel, pytest.mark.slow
ELECTROWEAK = ym.su(2) + ym.u1(coupling=0.3)


def hat(s):
    return (s - 1) ** 2 / 8


MODELS = {
    "u1": (ym.u1(), ym.Higgs(ym.u1().fundamental, hat)),
    "adjoint": (ym.su(2), ym.Higgs(ym.su(2).adjoint, hat)),
    "doublet": (ELECTROWEAK, ym.Higgs(ELECTROWEAK.fundamental, hat)),
}


def rough(mesh, model, degree=1, hybrid="charges", dt=0.01, order=2, **options):
    """Random data, which the walls hold."""
    (algebra, higgs), gdim = MODELS[model], mesh.geometry.dim
    A0, m = random_field((algebra.dim, gdim), 1), higgs.generators.shape[1]
    phi0, pi0 = random_field((m,), 3), random_field((m,), 4)
    walls = {} if gdim > mesh.topology.dim else {"boundary_A": A0, "natural": lambda x: x[0] < 0.3}
    problem = ym.YangMills(mesh, algebra, degree, higgs=higgs, **walls | options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "pi0 breaks")
        E0 = random_field((algebra.dim, gdim), 2)
        return ym.Simulation(problem, A0, E0, phi0=phi0, pi0=pi0, hybrid=hybrid, dt=dt, order=order)


def scalar_charge(sim):
    """In each cell, through DOLFINx."""
    T = sim.problem.higgs.generators
    density = [ufl.dot(ufl.dot(ufl.as_matrix(T_a.tolist()), sim.phi), sim.pi) for T_a in T]
    return cell_integrals(ufl.as_vector(density), sim.problem.mesh)


def charge_gap(sim, steps=10):
    """How far ρ̂ has strayed from the scalar's own charge, beside that charge's change."""
    before = sim.cell_charges().rho_hat, scalar_charge(sim)
    sim.run(steps * sim.dt)
    change = scalar_charge(sim) - before[1]
    return largest(sim.cell_charges().rho_hat - before[0] - change) / largest(change)


@parallel
@pytest.mark.parametrize("family", ["full", "broken"])
@pytest.mark.parametrize(
    ("model", "dim"),
    [
        ("u1", 2),
        *(pytest.param(*x, marks=slow) for x in [("adjoint", 2), ("doublet", 2), ("u1", 3)]),
        *(pytest.param(*x, marks=slow) for x in [("adjoint", 3), ("doublet", 3)]),
    ],
)
def test_rho_hat_follows_the_scalars_charge_in_every_cell(model, dim, family):
    sim = rough(unstructured(dim, 5 - dim), model, 4 - dim, family=family)
    assert charge_gap(sim) < 1e-11
    charges = sim.cell_charges()
    assert largest(charges.rho_hat - charges.rho_tilde) < 1e-12 * largest(scalar_charge(sim))


@slow
@parallel
@pytest.mark.parametrize(
    ("make_mesh", "model", "options"),
    [
        (lambda: unstructured(2, 3), "u1", {"hybrid": "fields", "family": "trimmed", "order": 4}),
        (lambda: deformed("quadrilateral", 3, bent), "u1", {"order": 6}),
        *(
            pytest.param(*x, marks=slow)
            for x in [
                (lambda: unstructured(3, 2), "adjoint", {"hybrid": "fields"}),
                (lambda: deformed("hexahedron", 2, bent, 2), "doublet", {}),
                (lambda: deformed("tetrahedron", 2, bent, 2), "u1", {"family": "broken"}),
                (lambda: deformed("triangle", 3, bent, 3), "adjoint", {"epsilon": 2}),
                (lambda: ym.sphere(2, 2), "u1", {"hybrid": "fields"}),
                (lambda: ym.sphere(2), "u1", {"family": "broken"}),
                (lambda: ym.square(3), "u1", {"current": random_field((1, 2), 5)}),
            ]
        ),
    ],
)
def test_so_it_does_with_the_other_options(make_mesh, model, options):
    sim = rough(mesh := make_mesh(), model, 2, dt=0.005, **options)
    start = sim.cell_charges().rho_tilde
    history = sim.run(0.05)
    assert largest(sim.cell_charges().rho_tilde - start) > 1e-4
    assert history.max_drift.max() < 1e-12 * history.rho.max()
    if options.get("hybrid") == "fields" and mesh.geometry.dim == mesh.topology.dim:
        assert normal_jump(sim.D_hat, mesh) < 1e-11 * norm(sim.D_hat, mesh)


@pytest.mark.parametrize("family", ["full", "broken"])
def test_a_planted_sign_error_in_the_scalars_flux_is_caught(family, monkeypatch):
    owner, name = (broken_forms, "D_hat_flux_share")
    if family == "full":
        owner, name = forms, "D_hat_flux_rate"
    right = getattr(owner, name)

    def wrong(*arguments):
        """The last argument is the facet's symbols, or the moment of Ĥ or σ̂."""
        is_scalar = getattr(arguments[-1], "A", arguments[-1]).generators is not None
        return (-1 if is_scalar else 1) * right(*arguments)

    monkeypatch.setattr(owner, name, wrong)
    try:
        passes.program.cache_clear()
        assert charge_gap(rough(unstructured(2, 3), "u1", 2, family=family)) > 0.1
    finally:
        passes.program.cache_clear()


@slow
@parallel
@pytest.mark.parametrize("family", ["full", "broken"])
def test_data_that_obeys_gauss_law_starts_with_the_scalars_charge(family):
    """div E = cos 2x = (Tφ) · π."""
    algebra, higgs = MODELS["u1"]
    problem = ym.YangMills(ym.torus(4), algebra, 2, family=family, higgs=higgs)
    E0, pi0 = lambda x: [[np.sin(2 * x[0]) / 2, 0]], lambda x: [0, np.cos(2 * x[0])]
    sim = ym.Simulation(problem, 0, E0, phi0=[1, 0], pi0=pi0)
    sim.run(0.5)
    assert largest(sim.cell_charges().rho_hat - scalar_charge(sim)) < 1e-11


@slow
@parallel
@pytest.mark.parametrize("family", ["full", "broken"])
def test_ranks_copies_and_checkpoints_give_the_same_run(family, folder):
    def portrait(sim):
        mesh = sim.problem.mesh
        return [by_position(x, mesh) for x in (sim.cell_charges().rho_hat, scalar_charge(sim))]

    serial = rough(unstructured(2, 3, comm=MPI.COMM_SELF), "u1", 2, family=family)
    sim = rough(unstructured(2, 3), "u1", 2, family=family)
    sim.run(0.05, checkpoint=folder / "state.ymh")
    serial.run(0.1)
    for other in (sim.copy(), ym.Simulation.load(folder / "state.ymh", sim.problem), sim):
        assert other.run(0.1).scalar_energy == pytest.approx(serial.history.scalar_energy, 1e-12)
        assert_close(portrait(other), portrait(serial), 1e-11)


@parallel
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_transfer_keeps_the_values_that_broken_walls_hold(cell):
    algebra, higgs = MODELS["u1"]
    problem = ym.YangMills(ym.square(2, cell_type=cell), algebra, 2, family="broken", higgs=higgs)
    phi0 = lambda x: [1 + x[0] ** 2 / 9, x[0] * x[1] / 9]  # noqa: E731
    sim = ym.Simulation(problem, 0, phi0=phi0)
    sim.run(1)
    assert sim.transfer(problem).energy() == pytest.approx(sim.energy(), rel=1e-11)
    finer = ym.YangMills(ym.square(4, cell_type=cell), algebra, 3, family="broken", higgs=higgs)
    runs = sim.transfer(finer), ym.Simulation(finer, 0, phi0=phi0)
    moved, fresh = (run._state.to_cells()["phi_walls"] for run in runs)
    assert largest(moved - fresh) < 1e-11


def test_a_potential_may_have_a_root_or_a_kink_at_zero():
    higgs = ym.Higgs(
        [[[1j]]], lambda s: 1 - ufl.cos(ufl.sqrt(s)) + s * s * ufl.ln(s) + abs(s - 1) ** 3
    )
    sim = ym.Simulation(ym.YangMills(ym.torus(3), ym.u1(), higgs=higgs), 0, hybrid="off")
    assert sim.run(0.1).energy == pytest.approx(pi**2)


@slow
def test_a_checkpoint_knows_its_higgs_field(folder):
    def problem(generators, potential):
        return ym.YangMills(ym.square(2), ym.u1(), higgs=ym.Higgs(generators, potential))

    T = ym.u1().fundamental
    ym.Simulation(problem(T, hat), 0, phi0=[1, 0]).save(path := folder / "state.ymh")
    ym.Simulation.load(path, problem([[[1j]]], lambda s: (s - 1) * (s - 1) / 8))
    for other, words in [
        (problem(2 * T, hat), "representation"),
        (problem(T, lambda s: hat(s) * 1.001), "potential"),
        (ym.YangMills(ym.square(2), ym.u1()), "Higgs field"),
    ]:
        with pytest.raises(ValueError, match=words):
            ym.Simulation.load(path, other)


@slow
@pytest.mark.parametrize(
    ("family", "cell", "r", "sizes"),
    [
        ("broken", "hexahedron", 2, (4, 8)),
        *(pytest.param("broken", "hexahedron", r, (4, 8), marks=slow) for r in (1, 3)),
        *(
            pytest.param(family, None, r, (6, 12) if r == 1 else (4, 8), marks=slow)
            for family in ("full", "trimmed", "broken")
            for r in (1, 2, 3)
        ),
    ],
)
def test_the_proca_wave_converges_at_rate_r(family, cell, r, sizes):
    exact, errors = ym.solutions.proca_wave(), []
    for n in sizes:
        # The wave varies along z alone, so three cells across will do.
        mesh = ym.box((3, 3, n), (3 * pi / n, 3 * pi / n, pi), True, cell_type=cell)
        problem = ym.YangMills(mesh, exact.algebra, r, family=family, **exact.options)
        sim = ym.Simulation(problem, exact.A, exact.E, phi0=exact.phi, order=4, hybrid="charges")
        sim.run(1, record_every=1)
        errors.append([exact.error(sim, name, relative=True) for name in ("A", "phi")])
    assert (fitted_rate(sizes, errors) > r - 0.2).all()


@slow
def test_D_hat_converges_with_the_scalars_current():
    exact, errors = ym.solutions.proca_wave(), []
    for n in (4, 8):
        mesh = ym.box((3, 3, n), (3 * pi / n, 3 * pi / n, pi), True)
        problem = ym.YangMills(mesh, exact.algebra, 2, **exact.options)
        sim = ym.Simulation(problem, exact.A, exact.E, phi0=exact.phi, dt=0.1 / n)
        sim.run(0.5)
        errors.append(exact.error(sim, "D_hat", relative=True))
    assert fitted_rate((4, 8), errors) > 1.8


@parallel
@slow
@pytest.mark.parametrize(("cell", "r"), [("hexahedron", 5), ("tetrahedron", 4)])
def test_the_monopole_stays_at_rest_with_its_energy(cell, r):
    exact, R = ym.solutions.monopole(radius=4), 4
    problem = ym.YangMills(
        exact.mesh(1, order=4, cell_type=cell), exact.algebra, r, **exact.options
    )
    sim = ym.Simulation(problem, exact.A, phi0=exact.phi, hybrid="charges", initial="project")
    energy = 4 * pi * (1 / np.tanh(R) - 1 / R) * (1 - R**2 / np.sinh(R) ** 2)
    assert sim.energy() == pytest.approx(energy, rel=1e-3)
    start = exact.error(sim, "B", relative=True)
    history = sim.run(2, record_every=0.5)
    assert history.electric_energy.max() < start**2 * energy
    assert exact.error(sim, relative=True) < start < 0.02


@slow
@pytest.mark.parametrize(("order", "dt"), [(2, 0.05), (4, 0.2), (6, 0.5)])
def test_a_uniform_scalar_keeps_the_order_in_time(order, dt):
    """V = ½|φ|² gives φ = (cos t, 0), which carries no charge."""
    higgs = ym.Higgs(ym.u1().fundamental, lambda s: s / 2)
    problem, errors = ym.YangMills(ym.torus(3, length=20), ym.u1(), higgs=higgs), []
    for k in (1, 2):
        sim = ym.Simulation(problem, 0, phi0=[1, 0], order=order, dt=dt / k, hybrid="off")
        sim.run(2)
        errors.append(norm(sim.phi - ufl.as_vector([np.cos(2), 0]), problem.mesh))
    assert fitted_rate((1, 2), errors) > order - 0.2


def test_a_gauge_transformation_keeps_each_part_of_the_energy():
    algebra, higgs = MODELS["doublet"]
    A, E, phi, pi_, xi = (random_field(s, i) for i, s in enumerate([(4, 2), (4, 2), *[(4,)] * 3]))
    turned = ym.gauge_transform(algebra, lambda x: xi(x) / 2, A, E, higgs=higgs, phi=phi, pi=pi_)
    problem = ym.YangMills(ym.torus(4, cell_type="quadrilateral"), algebra, 11, higgs=higgs)
    plain, other = (
        ym.Simulation(problem, A0, E0, phi0=phi0, pi0=pi0, dt=1e-3, hybrid="off").run(0.01)
        for A0, E0, phi0, pi0 in ((A, E, phi, pi_), turned)
    )
    for name in ("electric_energy", "magnetic_energy", "scalar_energy"):
        assert other[name] == pytest.approx(plain[name], rel=1e-7)
    with pytest.raises(TypeError, match="higgs="):
        ym.gauge_transform(algebra, xi, A, phi=phi)


@slow
def test_any_ufl_potential_gives_its_energy():
    higgs = ym.Higgs([[[1j]]], lambda s: 1 - ufl.cos(ufl.sqrt(1 + s)) + ufl.exp(-s))
    problem = ym.YangMills(ym.torus(3), ym.u1(), higgs=higgs)
    sim = ym.Simulation(problem, [[0.5, 0]], phi0=[0.6, 0.8], pi0=[0.12, 0.16], order=4, dt=0.05)
    density = 0.2**2 / 2 + 0.5**2 / 2 + 1 - np.cos(2**0.5) + np.exp(-1)
    assert sim.run(1).energy == pytest.approx(pi**2 * density, rel=1e-7)
    assert integral(ufl.inner(sim.pi, sim.pi), problem.mesh) != pytest.approx(0.04 * pi**2, 0.1)


@slow
@pytest.mark.parametrize("family", ["full", "broken"])
def test_the_automatic_step_allows_for_a_heavy_scalar_in_any_units(family):
    def run(length):
        higgs = ym.Higgs(ym.u1(coupling=1 / length).fundamental, lambda s: 4e3 * hat(s) / length**2)
        problem = ym.YangMills(ym.torus(3, length=3 * length), ym.u1(), family=family, higgs=higgs)
        sim = ym.Simulation(problem, [[0.1, 0]], phi0=[0.3, 0], hybrid="charges")
        return sim.run(2 * length).energy

    assert (energy := run(1)).max() < 1.1 * energy[0]  # leapfrog's own swing is some 10%
    assert run(1e-6) == pytest.approx(energy, rel=1e-6)


@slow
@pytest.mark.parametrize("family", ["full", "broken"])
def test_the_energy_has_no_trend_over_5000_steps(family):
    algebra, higgs = MODELS["u1"]
    problem = ym.YangMills(ym.torus(3), algebra, family=family, higgs=higgs)
    A0, phi0 = random_field((1, 2), 1), random_field((2,), 3)
    sim = ym.Simulation(problem, A0, phi0=phi0, dt=0.02, hybrid="charges")
    history = sim.run(100, record_every=0.1)
    early, late = history.energy[1:500].mean(), history.energy[-500:].mean()
    assert abs(late - early) < np.ptp(history.energy) / 2 < 2e-3 * early
    assert history.max_drift.max() < 1e-10 * history.rho.max()


@pytest.mark.parametrize(
    ("generators", "potential", "error", "words"),
    [
        (np.ones((3, 2, 2)), hat, ValueError, "antisymmetric"),
        (1j * ym.su(2).fundamental, hat, ValueError, "anti-Hermitian"),
        (-ym.su(2).adjoint, hat, ValueError, r"obey \[T_a, T_b\]"),
        (ym.su(2, coupling=2).fundamental, hat, ValueError, "coupling"),
        (ym.u1().fundamental, hat, ValueError, r"shape \(3, m, m\)"),
        (ym.su(2).adjoint[0], hat, ValueError, "shape"),
        (ym.su(2).adjoint, np.cos, TypeError, "UFL"),
        (ym.su(2).adjoint, lambda s: 1j * s, ValueError, "real"),
    ],
)
def test_a_bad_higgs_field_is_refused(generators, potential, error, words):
    with pytest.raises(error, match=words):
        ym.YangMills(ym.square(2), ym.su(2), higgs=ym.Higgs(generators, potential))


@parallel
@pytest.mark.parametrize("family", ["full", "broken"])
def test_bad_scalar_data_is_refused(family):
    algebra, higgs = MODELS["u1"]
    problem = ym.YangMills(ym.square(2), algebra, family=family, higgs=higgs)
    for phi0 in ([1, 0, 0], lambda x: [x[0] + 1j]):
        with pytest.raises(ValueError, match=r"phi0 must be real, of shape \(2,\).*imaginary"):
            ym.Simulation(problem, 0, phi0=phi0)
    with pytest.warns(UserWarning, match="pi0 breaks the boundary condition"):
        ym.Simulation(problem, 0, pi0=[1, 0])
    plain = ym.YangMills(problem.mesh, algebra, family=family)
    with pytest.raises(ValueError, match="phi0 is given, but the problem has no Higgs field"):
        ym.Simulation(plain, 0, phi0=[1, 0])
    with pytest.raises(RuntimeError, match="without a Higgs field"):
        ym.Simulation(plain, 0).phi  # noqa: B018


@parallel
def test_cells_that_meet_at_a_free_point_are_refused():
    x = np.array([[0, 0], [1, 0], [1, 1], [-1, 0], [-1, -1]], float)
    mesh, (algebra, higgs) = mesh_from(np.array([[0, 1, 2], [0, 3, 4]]), x, COMM), MODELS["u1"]
    with pytest.raises(ValueError, match="meet only at a point"):
        ym.Simulation(ym.YangMills(mesh, algebra, higgs=higgs, natural=True), 0)
