"""The paper's theorem: ρ̂ is conserved in every cell."""

import numpy as np
import pytest
import ufl
from helpers import (
    PAPER,
    assert_conserved,
    cell_integrals,
    charge_density,
    largest,
    norm,
    normal_jump,
    pi,
    random_field,
    square_data,
    unstructured,
)

import ymhybrid as ym

parallel = pytest.mark.parallel


def anisotropic(gdim):
    def epsilon(x):
        direction = np.sin(2 * x[:gdim] + 1)
        return np.eye(gdim)[:, :, None] + direction[:, None] * direction

    return epsilon


def bumpy(x):
    return 1.5 + np.sin(2 * x[0]) * np.cos(2 * x[1])


def half(x):
    return x[0] < pi / 2 + 1e-9


@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("domain", "n"), [("square", 16), ("torus", 16), ("sphere", 5)])
def test_the_papers_figure_1(domain, n, degree):
    problem = ym.YangMills(getattr(ym, domain)(n), ym.su(2), degree)
    fields, charges = (
        ym.Simulation(problem, PAPER[domain], hybrid=h) for h in ("fields", "charges")
    )
    for sim in (fields, charges):
        history = sim.run(pi)
        assert history.rho.max() > 1
        assert history.rho_hat.max() < 1e-10 * history.rho.max()
    ours, theirs = fields.cell_charges(), charges.cell_charges()
    assert largest(ours.rho - theirs.rho) < 1e-12 * largest(ours.rho)
    assert largest(ours.rho_hat - theirs.rho_hat) < 1e-10 * largest(ours.rho)


@pytest.mark.parametrize("hybrid", ["fields", "charges"])
def test_the_cube(hybrid):
    problem, A0 = ym.YangMills(ym.cube(3), ym.su(2)), random_field((3, 3), walls=True)
    assert_conserved(ym.Simulation(problem, A0, hybrid=hybrid).run(1), 1e-11)


@pytest.mark.slow
@parallel
@pytest.mark.parametrize(
    ("make_mesh", "options"),
    [
        (lambda: unstructured(2, 4), {"degree": 2}),
        (
            lambda: ym.torus(4),
            {"epsilon": anisotropic(2), "mu": bumpy, "current": random_field((3, 2))},
        ),
        (lambda: ym.sphere(2), {}),
        (lambda: unstructured(3, 2), {}),
    ],
    ids=["square", "torus", "sphere", "cube"],
)
def test_dolfinx_finds_the_same_charges_and_a_continuous_D_hat(make_mesh, options):
    mesh = make_mesh()
    A0, E0 = (random_field((3, mesh.geometry.dim), seed) for seed in (1, 2))
    sim = ym.Simulation(ym.YangMills(mesh, ym.su(2), natural=True, **options), A0, E0)
    rho, rho_hat = charge_density(sim, sim.D), charge_density(sim, sim.D_hat)
    start = cell_integrals(rho_hat, mesh)
    sim.run(0.3)
    charges, now = sim.cell_charges(), cell_integrals(rho_hat, mesh)
    scale = largest(charges.rho)
    assert largest(cell_integrals(rho, mesh) - charges.rho) < 1e-11 * scale
    assert largest(now - charges.rho_hat) < 1e-11 * scale
    assert largest(now - (charges.rho_tilde if "current" in options else start)) < 1e-11 * scale
    assert normal_jump(sim.D_hat, mesh) < 1e-11 * normal_jump(sim.D, mesh)
    assert norm(sim.rho - rho, mesh) + norm(sim.rho_hat - rho_hat, mesh) < 1e-11 * norm(rho, mesh)


@parallel
@pytest.mark.parametrize("hybrid", ["fields", "charges"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_loose_mass_solve_makes_rho_hat_drift(dim, hybrid):
    problem = ym.YangMills(ym.torus(3, dim), ym.su(2))
    options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-3}
    sim = ym.Simulation(
        problem, random_field((3, dim)), hybrid=hybrid, dt=0.05, petsc_options=options
    )
    history = sim.run(0.2)
    assert history.rho_hat.max() > 1e-6 * history.rho.max()


@pytest.mark.slow
@pytest.mark.parametrize("hybrid", ["fields", "charges"])
@pytest.mark.parametrize(
    "algebra",
    [ym.u1(), ym.su(2), pytest.param(ym.su(3), marks=parallel), ym.so(4), ym.su(2) + ym.u1()],
    ids=["u1", "su2", "su3", "so4", "su2+u1"],
)
def test_every_algebra_with_materials_and_a_natural_boundary(algebra, hybrid):
    problem = ym.YangMills(
        unstructured(2, 4),
        algebra,
        epsilon=anisotropic(2),
        mu=bumpy,
        natural=half,
        boundary_H=random_field((algebra.dim,)),
    )
    A0 = random_field((algebra.dim, 2), walls=True)
    assert_conserved(ym.Simulation(problem, A0, hybrid=hybrid).run(1))


@parallel
@pytest.mark.parametrize("hybrid", ["fields", "charges"])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("domain", ["cube", "torus", "unstructured"])
def test_three_dimensions(domain, degree, hybrid):
    meshes = {
        "cube": ym.cube,
        "torus": lambda n: ym.torus(3, 3),
        "unstructured": lambda n: unstructured(3, n),
    }
    problem = ym.YangMills(meshes[domain](2), ym.su(2), degree)
    A0 = random_field((3, 3), walls=domain != "torus")
    assert_conserved(ym.Simulation(problem, A0, hybrid=hybrid, dt=0.04).run(0.12))


@pytest.mark.slow
@parallel
@pytest.mark.parametrize("natural", [False, True, half])
@pytest.mark.parametrize(
    ("degree", "family", "multiplier_degree"),
    [(1, "full", 2), (1, "full", 1), (2, "full", 3), (2, "trimmed", 2)],
)
def test_the_nonconforming_method(degree, family, multiplier_degree, natural):
    mesh, options = ym.square(4), {"family": family, "multiplier_degree": multiplier_degree}
    problem = ym.YangMills(mesh, ym.su(2), degree, natural=natural, **options)
    for hybrid in ("fields", "charges"):
        sim = ym.Simulation(problem, square_data, hybrid=hybrid)
        assert_conserved(sim.run(0.2))
    assert normal_jump(sim.A * ufl.as_matrix([[0, 1], [-1, 0]]), mesh) > 1e-3


@pytest.mark.slow
@parallel
@pytest.mark.parametrize("hybrid", ["fields", "charges"])
@pytest.mark.parametrize("dim", [2, 3])
def test_lumped_mass(dim, hybrid):
    mesh = unstructured(dim, 6 // dim)
    problem = ym.YangMills(mesh, ym.su(2), mass="lumped", epsilon=np.eye(dim) + 0.4)
    sim = ym.Simulation(problem, random_field((3, dim), walls=True), hybrid=hybrid)
    assert_conserved(sim.run(0.5))
    assert largest(cell_integrals(sim.rho_hat, mesh)) < 1e-11 * largest(sim.cell_charges().rho)


@parallel
@pytest.mark.parametrize("order", [4, 6])
def test_higher_orders(order):
    problem = ym.YangMills(ym.square(4), ym.su(2), 2)
    assert_conserved(ym.Simulation(problem, square_data, order=order).run(0.3))


@pytest.mark.slow
@parallel
def test_maxwell_conserves_div_D_hat_pointwise():
    mesh = unstructured(2, 4)
    A0, E0 = (random_field((1, 2), seed, walls=True) for seed in (1, 2))
    sim = ym.Simulation(ym.YangMills(mesh, ym.u1(), 2), A0, E0)
    start = sim.D_hat.copy()
    sim.run(1)
    assert norm(sim.D_hat - start, mesh) > 0.1
    assert norm(ufl.div(sim.D_hat - start), mesh) < 1e-10 * norm(ufl.div(start), mesh)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(s, marks=parallel) for s in range(10, 14))]
)
def test_random_problems(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    mesh = pick(
        lambda: unstructured(2, pick(2, 5), seed, ghosts=False),
        lambda: unstructured(3, 2, seed, ghosts=False),
        lambda: ym.torus(pick(3, 4)),
        lambda: ym.sphere(pick(1, 2)),
    )()
    n, gdim = mesh.topology.dim, mesh.geometry.dim
    algebra = pick(ym.su(2), ym.su(2), ym.so(3, coupling=-2.5), ym.u1() + ym.su(2), ym.u1())
    options = {
        "degree": pick(1, 2) if n == 2 else 1,
        "family": pick("full", "trimmed"),
        "natural": True,
    }
    if rng.random() < 0.5:
        options |= {"epsilon": anisotropic(gdim), "mu": anisotropic(3) if n == 3 else bumpy}
    if rng.random() < 0.5:
        options["current"] = random_field((algebra.dim, gdim), seed)
    if n == 2 and rng.random() < 0.3:
        options["multiplier_degree"] = options["degree"]
    A0, E0 = (random_field((algebra.dim, gdim), seed + k) for k in (100, 200))
    choices = {"order": pick(2, 4), "initial": pick("interpolate", "project")}
    problem = ym.YangMills(mesh, algebra, **options)
    sim = ym.Simulation(problem, A0, E0, hybrid=pick("fields", "charges"), **choices)
    assert_conserved(sim.run(3 * sim.dt))
