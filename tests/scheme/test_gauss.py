"""`enforce_gauss`: the weak law, the least change, and ρ̂ in every cell."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from helpers import (
    COMM,
    arrays_of,
    assert_close,
    bent,
    cell_integrals,
    cell_values,
    deformed,
    fitted_rate,
    integral,
    largest,
    mesh_from,
    norm,
    normal_jump,
    pi,
    portrait,
    random_field,
    unstructured,
)
from weak_law import WeakLaw, covariant_gradient, scalar_charge

import ymhybrid as ym
from ymhybrid.solvers import multigrid

slow, parallel = pytest.mark.slow, pytest.mark.parallel
pytestmark = pytest.mark.filterwarnings("ignore:.*breaks the boundary condition")


def random_run(mesh, degree=1, algebra=None, hybrid="charges", size=1.0, **options):
    problem = ym.YangMills(mesh, algebra or ym.su(2), degree, **options)
    A, E = (random_field((problem.algebra.dim, mesh.geometry.dim), seed) for seed in (1, 2))
    return ym.Simulation(problem, lambda x: size * A(x), E, hybrid=hybrid, dt=1e-3)


def anisotropic(x):
    return [[2 + x[0], 0.5 * x[1]], [0.5 * x[1], 3]]


def left(x):
    return np.isclose(x[0], 0)


def case(name, mesh, *marks, **options):
    return pytest.param(mesh, options, id=name, marks=marks)


def curved(cell, n=3):
    return lambda: deformed(cell, n, bent, 2)


@slow
@pytest.mark.parametrize(
    "mesh, options",
    [
        case("walls", lambda: unstructured(2, 5), parallel, hybrid="fields"),
        case("su(3)", lambda: ym.torus(4), slow, parallel, algebra=ym.su(3)),
        case("3D", lambda: unstructured(3, 3), parallel),
        case("3D su(3)", lambda: ym.torus(3, dim=3), slow, algebra=ym.su(3)),
        case("3D fields", lambda: ym.cube(2), slow, hybrid="fields", degree=2, family="trimmed"),
        case("u(1) + su(2)", lambda: ym.torus(4), slow, algebra=ym.u1() + ym.su(2)),
        case("sphere", lambda: ym.sphere(2, order=2), slow, degree=2, hybrid="fields"),
        case("curved", curved("triangle"), slow, epsilon=anisotropic, natural=True),
        case("two cells", lambda: ym.square(1), parallel, natural=True),
        case("broken", curved("triangle"), parallel, family="broken", epsilon=anisotropic),
        case("broken 3D", lambda: ym.torus(3, dim=3), slow, family="broken", degree=2),
        case("quadrilaterals", curved("quadrilateral"), parallel, degree=3, natural=True),
        case("one square", lambda: ym.square(1, cell_type="quadrilateral"), parallel, degree=3),
        case("hexahedra", curved("hexahedron", 2), slow, parallel, degree=3),
    ],
)
def test_no_cell_has_charge_afterwards_nor_gains_any(mesh, options):
    sim = random_run(mesh(), **options)
    before, A, energy = largest(sim.cell_charges().rho_hat), cell_values(sim.A), sim.energy()
    sim.enforce_gauss()
    assert sim.energy() < energy and (cell_values(sim.A) == A).all()
    for _ in range(3):
        charges = sim.cell_charges()
        assert max(largest(charges.rho_hat), largest(charges.rho_tilde)) < 1e-12 * before
        sim.step()


@slow
@parallel
@pytest.mark.parametrize(
    "family, hybrid, lagrange", [("full", "fields", 3), ("trimmed", "off", 2), ("broken", None, 3)]
)
def test_the_weak_law_holds_for_a_given_density(family, hybrid, lagrange):
    mesh = unstructured(2, 4)
    options = {"family": family, "epsilon": [[2, 1], [1, 3]], "natural": left}
    sim, x = random_run(mesh, 2, hybrid=hybrid, **options), ufl.SpatialCoordinate(mesh)
    rho = ufl.as_vector([x[0] * x[1], 1, x[1] ** 3])
    law = WeakLaw(sim, lagrange, rho, natural=left)
    before = law.size()
    sim.enforce_gauss(rho if hybrid == "off" else lambda x: [x[0] * x[1], 1, x[1] ** 3])
    assert law.size() < 1e-12 * before
    if hybrid != "off":
        assert largest(sim.cell_charges().rho_hat - cell_integrals(rho, mesh)) < 1e-12
    if hybrid == "fields":
        assert normal_jump(sim.D_hat, mesh) < 1e-11


@slow
@pytest.mark.parametrize("family, space", [("full", ("N2curl", 1)), ("broken", ("DG", 1, (2,)))])
def test_the_change_is_the_least_in_energy(family, space):
    """Against dense linear algebra on DOLFINx's own elements."""
    mesh = unstructured(2, 3, comm=MPI.COMM_SELF)
    epsilon = np.array([[2.0, 1.0], [1.0, 3.0]])
    sim = random_run(mesh, family=family, epsilon=epsilon, natural=True)
    V, W = fem.functionspace(mesh, space), fem.functionspace(mesh, ("P", 2, (3,)))
    u, v, test = (
        ufl.as_matrix(epsilon) * ufl.TrialFunction(V),
        ufl.TestFunction(V),
        ufl.TestFunction(W),
    )

    def dense(integrand):
        matrix = petsc.assemble_matrix(fem.form(integrand * ufl.dx))
        matrix.assemble()
        return matrix[:, :]

    rows = [dense(ufl.inner(u, covariant_gradient(sim, test)[a, :])) for a in range(3)]
    schur = sum(C @ np.linalg.solve(dense(ufl.inner(u, v)), C.T) for C in rows)
    lacking = WeakLaw(sim, 2, natural=True)().ravel()
    E = sim.E.copy()
    sim.enforce_gauss()
    change = (sim.E - E) * ufl.as_matrix(np.linalg.cholesky(epsilon))
    assert norm(change, mesh) ** 2 == pytest.approx(
        lacking @ np.linalg.solve(schur, lacking), 1e-10
    )


@slow
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_the_broken_change_is_orthogonal_to_what_is_left(cell):
    """So it is the least, where ε and the metric vary inside cells."""
    sim = random_run(curved(cell)(), 2, family="broken", epsilon=anisotropic, natural=True)
    before = ym.Simulation(sim.problem, random_field((3, 2), 1), random_field((3, 2), 2))
    sim.enforce_gauss()
    at_rest = ym.Simulation(sim.problem, random_field((3, 2), 1))
    change = at_rest.copy()
    change._state.fields["D"][:] = sim._state.fields["D"] - before._state.fields["D"]
    gap = before.energy() - sim.energy()
    assert change.energy() - at_rest.energy() == pytest.approx(gap, 1e-10)


@pytest.mark.parametrize(
    "options, rate",
    [
        ({"degree": 1}, 2),
        pytest.param({"degree": 2}, 3, marks=slow),
        pytest.param({"degree": 2, "family": "trimmed"}, 2, marks=slow),
        pytest.param({"degree": 2, "family": "broken"}, 3, marks=slow),
        pytest.param({"degree": 3, "cell_type": "quadrilateral"}, 3, marks=slow),
    ],
    ids=str,
)
def test_lawful_data_changes_at_the_rate_of_the_discretisation(options, rate):
    solution, sizes, options = ym.solutions.nonlinear_wave(), [8, 16], dict(options)
    cell, changes, D_hats = options.pop("cell_type", "triangle"), [], []
    for n in sizes:
        problem = ym.YangMills(solution.mesh(n, cell_type=cell), solution.algebra, **options)
        sim = ym.Simulation(problem, solution.A, solution.E, dt=1e-3)
        E = sim.E.copy()
        sim.enforce_gauss()
        changes.append(norm(sim.E - E, problem.mesh))
        is_broken = cell != "triangle" or options.get("family") == "broken"
        D_hats.append(solution.error(sim, "D" if is_broken else "D_hat"))
    assert min(fitted_rate(sizes, changes), fitted_rate(sizes, D_hats)) > rate - 0.25


@slow
@parallel
def test_a_charge_in_a_box_gets_its_coulomb_field():
    mesh = ym.square(8)
    sim = ym.Simulation(ym.YangMills(mesh, ym.u1(), 2, epsilon=4), 0, dt=1e-3)
    sim.enforce_gauss(lambda x: [2 * np.sin(x[0]) * np.sin(x[1])])
    x = ufl.SpatialCoordinate(mesh)
    exact = -ufl.grad(ufl.sin(x[0]) * ufl.sin(x[1]))
    assert max(norm(D[0, :] - exact, mesh) for D in (4 * sim.E, sim.D_hat)) < 2e-3


def along_one_direction(x):
    return np.array([1.0, 2.0, 2.0])[:, None, None] * random_field((1, 2))(x)


@parallel
@pytest.mark.parametrize("A0", [0, along_one_direction])
def test_a_net_charge_that_commutes_with_A_is_refused_and_changes_nothing(A0):
    sim = ym.Simulation(ym.YangMills(ym.torus(4), ym.su(2)), A0, random_field((3, 2)), dt=1e-3)
    before = sim._state.to_cells()
    before = {name: array.copy() for name, array in before.items()}
    with pytest.raises(ValueError, match=r"net charge.*mean density \[1, 2, 2\]"):
        sim.enforce_gauss([1, 2, 2])
    assert all((before[name] == array).all() for name, array in sim._state.to_cells().items())
    sim.enforce_gauss(lambda x: [np.cos(2 * x[0]), 0, 0])
    if A0:  # a charge across A's direction needs no wall
        sim.enforce_gauss([2, -1, 0])
        assert largest(sim.cell_charges().rho_hat - np.array([2, -1, 0]) * pi**2 / 32) < 1e-12


@parallel
def test_each_piece_of_a_mesh_has_its_own_balance():
    cells, x = arrays_of(ym.square(2, comm=MPI.COMM_SELF))
    mesh = mesh_from(np.vstack([cells, cells + len(x)]), np.vstack([x, x + np.array([5, 0])]))
    sim = random_run(mesh, algebra=ym.u1(), natural=True)
    with pytest.raises(ValueError, match="net charge"):
        sim.enforce_gauss(lambda x: [np.sign(x[0] - 4)])
    sim = random_run(mesh, algebra=ym.u1(), natural=lambda x: x[0] < 4)
    sim.enforce_gauss(lambda x: [1.0 * (x[0] > 4)])
    assert COMM.allreduce(sim.cell_charges().rho_hat.sum()) == pytest.approx(pi**2, 1e-12)


def test_closed_surfaces_that_touch_at_a_point_are_refused():
    faces = np.array([[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])
    x = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    sim = random_run(mesh_from(np.vstack([faces, faces + 3 * (faces > 0)]), x))
    with pytest.raises(ValueError, match="touches another"):
        sim.enforce_gauss()


@pytest.mark.parametrize("options", [{"mass": "lumped"}, {"multiplier_degree": 2}], ids=str)
def test_D_hat_restarts_in_the_variants_that_have_no_law(options):
    sim = random_run(ym.square(3), **options)
    sim._state.restart_charges(np.ones_like(sim.cell_charges().rho))
    sim.step()
    assert largest(sim.cell_charges().rho_hat - 1) < 1e-12


@parallel
def test_a_small_A_on_a_torus_gives_the_law_or_an_error():
    for size in (1e-3, 1e-9):
        sim = random_run(ym.torus(4), size=size)
        law = WeakLaw(sim, 2)
        before = law.size()
        sim.enforce_gauss()
        assert law.size() < 1e-12 * before
    E = cell_values(sim.E)
    with pytest.raises(RuntimeError, match="close to zero"):
        sim.enforce_gauss([1, 0, 0])
    assert (cell_values(sim.E) == E).all()
    sim = random_run(ym.torus(4), size=1e-3)
    sim.enforce_gauss([1, 0, 0])
    assert WeakLaw(sim, 2, ufl.as_vector([1, 0, 0])).size() < 1e-10


@pytest.mark.parametrize("length, field, epsilon", [(1e-9, 1e12, 1e-11), (1e6, 1e-30, 1e5)])
def test_units_do_not_matter(length, field, epsilon):
    def result(length, field, epsilon):
        A, E = random_field((3, 2), 1), random_field((3, 2), 2)
        problem = ym.YangMills(ym.torus(4, length=pi * length), ym.su(2), epsilon=epsilon)
        data = lambda x: A(x / length) / length, lambda x: field * E(x / length)
        sim = ym.Simulation(problem, *data, hybrid="charges", dt=1e-3)
        sim.enforce_gauss([epsilon * field / length, 0, 0])
        return [cell_values(sim.E) / field, sim.cell_charges().rho_hat / (epsilon * field * length)]

    assert_close(result(length, field, epsilon), result(1, 1, 1), 1e-11)


@slow
@parallel
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_multigrid_on_any_ranks_gives_the_serial_factors_answer(cell, monkeypatch):
    def result(comm):
        sim = random_run(deformed(cell, 8, bent, comm=comm), 3 if cell != "triangle" else 1)
        sim.enforce_gauss([1, 2, 3])
        return portrait(sim)

    expected = result(MPI.COMM_SELF)
    monkeypatch.setattr(multigrid, "suits_factoring", lambda *_: False)
    assert_close(result(COMM), expected, 1e-11)


@parallel
def test_a_checkpoint_keeps_the_new_charges(folder):
    sim = random_run(ym.torus(4), hybrid="fields")
    sim.run(0.01, progress=False)
    sim.enforce_gauss()
    sim.save(folder / "state.ymh")
    history = ym.Simulation.load(folder / "state.ymh", sim.problem).run(0.02, progress=False)
    assert history.rho_hat[-1] < 1e-12 * history.rho_hat[0]
    assert history.max_drift[-1] < 1e-12


@slow
@pytest.mark.parametrize(
    "cell, family",
    [
        pytest.param("triangle", "full", marks=parallel),
        pytest.param("triangle", "broken", marks=slow),
        pytest.param("quadrilateral", "broken", marks=slow),
    ],
)
def test_a_scalars_charge_is_added_to_rho(cell, family):
    mesh, algebra = ym.torus(4, cell_type=cell), ym.su(2)
    higgs = ym.Higgs(algebra.adjoint, lambda s: s / 2)
    problem = ym.YangMills(mesh, algebra, family=family, higgs=higgs)
    scalar = {"phi0": random_field((3,), 3), "pi0": random_field((3,), 4)}
    sim = ym.Simulation(problem, random_field((3, 2)), hybrid="charges", dt=1e-3, **scalar)
    sim.enforce_gauss([1, 0, 0])
    rho = scalar_charge(sim, higgs) + ufl.as_vector([1, 0, 0])
    if cell == "triangle":
        assert WeakLaw(sim, 2, rho).size() < 1e-12
    for _ in range(2):
        assert largest(sim.cell_charges().rho_hat - cell_integrals(rho, mesh)) < 1e-12
        sim.step()


@slow
def test_a_scalar_with_no_charge_is_not_refused_for_its_round_off():
    problem = ym.YangMills(ym.torus(4), ym.u1(), higgs=ym.Higgs(ym.u1().fundamental, lambda s: s))
    phi = lambda x: np.outer([0.6, 0.8], 2 + np.sin(2 * x[0]))  # noqa: E731
    sim = ym.Simulation(problem, 0, phi0=phi, pi0=lambda x: 3 * phi(x), hybrid="off", dt=1e-3)
    sim.enforce_gauss()
    assert largest(cell_values(sim.E)) < 1e-13


@parallel
def test_moving_walls_keep_their_E():
    mesh, wall = ym.square(4), random_field((3, 2))
    problem = ym.YangMills(mesh, ym.su(2), boundary_A=wall)
    sim = ym.Simulation(problem, wall, hybrid="charges", dt=1e-3)
    sim.step()
    E, normal = sim.E.copy(), ufl.FacetNormal(mesh)
    sim.enforce_gauss([1, 0, 0])
    assert WeakLaw(sim, 2, ufl.as_vector([1, 0, 0])).size() < 1e-12
    kept, changed = (u * ufl.perp(normal) for u in (E, sim.E - E))
    assert integral(ufl.inner(changed, changed), mesh, ufl.ds) < 1e-24
    assert integral(ufl.inner(kept, kept), mesh, ufl.ds) > 1


@parallel
@pytest.mark.parametrize(
    "options, rho, message",
    [
        ({}, [1, 2], r"rho must be real, of shape \(3,\)"),
        ({}, lambda x: [np.where(x[0] > 3, np.nan, 0), 0, 0], "rho is not finite"),
        ({"mass": "lumped"}, 0, "lumped.*enforce_gauss"),
        ({"multiplier_degree": 2}, 0, "nonconforming.*enforce_gauss"),
    ],
)
def test_what_cannot_be_enforced_is_refused(options, rho, message):
    sim = ym.Simulation(ym.YangMills(ym.square(3), ym.su(2), **options), 0, hybrid="off", dt=1e-3)
    with pytest.raises(ValueError, match=message):
        sim.enforce_gauss(rho)


@pytest.mark.slow
@pytest.mark.parallel
def test_the_initial_charge_is_balanced_along_a_very_long_mesh():
    """Its fluxes are thousands of times one cell's defect."""
    mesh = ym.box((20_000, 3), (2 * np.pi, 1e-3), periodic=True, cell_type="quadrilateral")
    A0, E0 = (lambda x: [[np.sin(x[0]), 0], [0, 0], [0, 0]]), [[0, 0], [1, 0], [0, 0]]
    sim = ym.Simulation(ym.YangMills(mesh, ym.su(2)), A0, E0, dt=1e-5)
    x = mesh.geometry.x[mesh.geometry.dofmaps[0], 0][: len(rho_hat := sim.cell_charges().rho_hat)]
    exact = (np.cos(x.min(axis=1)) - np.cos(x.max(axis=1))) * 1e-3 / 3
    assert largest(rho_hat[:, 2] - exact) < 1e-9 * largest(exact)
