"""The behaviour of `Simulation`, and its refusals."""

import gc
import weakref

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import (
    COMM,
    arrays_of,
    assert_close,
    assert_conserved,
    integral,
    mesh_from,
    norm,
    pi,
    portrait,
    random_field,
    square_data,
    torus_data,
    unstructured,
)
from scipy.linalg import eigvalsh

import ymhybrid as ym

pytestmark = pytest.mark.parallel


@pytest.fixture(scope="module")
def problem():
    return ym.YangMills(ym.square(4), ym.su(2))


def test_run_lands_exactly_and_goes_on(problem):
    sim = ym.Simulation(problem, square_data, dt=0.1)
    first = sim.run(0.25)
    assert first.t == pytest.approx([0, 0.1, 0.2, 0.25])
    assert sim.run(0.55).t[3:] == pytest.approx([0.25, 0.35, 0.45, 0.55])
    assert (sim.t, sim.dt, len(first.t), len(sim.run(0.55).t)) == (0.55, 0.1, 4, 7)
    assert sim.run(1.05, record_every=0.4).t[7:] == pytest.approx([0.85, 1.05])


def test_a_form_compiled_once_follows_steps_runs_and_callbacks(problem):
    sim = ym.Simulation(problem, square_data)
    form = fem.form((ufl.inner(sim.E, sim.D) + ufl.inner(sim.B, sim.H)) / 2 * ufl.dx)
    seen = []

    def check(sim):
        seen.append(sim.energy())
        assert COMM.allreduce(fem.assemble_scalar(form)) == pytest.approx(seen[-1], rel=1e-12)

    sim.step()
    check(sim)
    sim.run(3 * sim.dt, callbacks=[check])
    sim.run(5 * sim.dt)
    check(sim)
    assert len(set(seen)) == 4
    assert len(set(COMM.allgather(seen[-1]))) == 1


@pytest.mark.slow
def test_data_may_be_a_callable_a_ufl_expression_or_a_function(problem):
    expression = ufl.as_matrix(square_data(ufl.SpatialCoordinate(problem.mesh)))
    function = fem.Function(fem.functionspace(problem.mesh, ("P", 3, (3, 2))))
    function.interpolate(
        fem.Expression(expression, function.function_space.element.interpolation_points)
    )
    first, *others = (
        ym.Simulation(problem, data, data) for data in (square_data, expression, function)
    )
    first.step()
    for other in others:
        other.step()
        assert_close(portrait(other), portrait(first), 1e-12)


def test_materials_may_jump_between_cells():
    mesh = ym.square(4)
    x = ufl.SpatialCoordinate(mesh)
    jump = ufl.conditional(x[0] < pi / 2, 1, 9)
    for material in (jump, lambda x: np.where(x[0] < pi / 2, 1, 9)):
        problem = ym.YangMills(mesh, ym.u1(), epsilon=material, mu=material, natural=True)
        # E jumps so that D doesn't, and there is no charge.
        sim = ym.Simulation(problem, lambda x: [[0, x[0]]], ufl.as_matrix([[1 / jump, 0]]))
        assert sim.energy() == pytest.approx(pi**2 / 2 * (1 + 1 / 9))
        assert sim.run(0).rho_hat[0] < 1e-10


def test_a_jump_inside_cells_keeps_epsilon_positive():
    def epsilon(x):
        return np.where(np.hypot(x[0] - 1.5, x[1] - 1.5) < 1, 1000, 1)

    history = ym.Simulation(ym.YangMills(ym.square(6), ym.su(2), epsilon=epsilon), square_data).run(
        1
    )
    assert_conserved(history)
    assert history.electric_energy[1:].min() > 0


def test_projection_is_in_l2_whatever_the_mass_matrix():
    mesh = unstructured(2, 3)
    choices = ({}, {"mass": "lumped"}, {"epsilon": lambda x: 1 + x[0]})
    plain, *others = (
        ym.Simulation(ym.YangMills(mesh, ym.su(2), **options), square_data, initial="project").A
        for options in choices
    )
    assert all(norm(A - plain, mesh) < 1e-12 for A in others)


@pytest.mark.parametrize(
    ("mesh", "measure"), [("square", pi**2), ("cube", pi**3), ("torus", pi**2)]
)
def test_built_in_domains_have_their_size(mesh, measure):
    assert integral(1, getattr(ym, mesh)(3)) == pytest.approx(measure)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_automatic_step_is_seven_tenths_of_the_linear_limit(degree):
    space = fem.functionspace(unstructured(2, 4, comm=MPI.COMM_SELF), ("N2curl", degree))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    K, M = (
        fem.assemble_matrix(fem.form(product * ufl.dx)).to_dense()
        for product in (ufl.curl(u) * ufl.curl(v), ufl.inner(u, v))
    )
    limit = 2 / eigvalsh(K, M).max() ** 0.5
    sim = ym.Simulation(ym.YangMills(unstructured(2, 4), ym.su(2), degree, natural=True), 0)
    assert 0.65 < sim.dt / limit < 0.71


@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize(("A", "E"), [(30, 0), (0, 900)])
def test_the_automatic_step_allows_for_large_fields(A, E, order):
    problem = ym.YangMills(ym.torus(3), ym.su(2))
    sim = ym.Simulation(problem, A * np.eye(3, 2), E * np.eye(3, 2), order=order, hybrid="off")
    history = sim.run(40 * sim.dt)
    assert np.ptp(history.energy) < 0.2 * history.energy[0]


@pytest.mark.parametrize(
    ("algebra", "hybrid"), [(ym.su(2), "fields"), (ym.su(2), "off"), (ym.u1(), "charges")]
)
def test_a_blow_up_stops_the_run_and_suggests_a_step_that_works(algebra, hybrid, folder):
    problem, A0 = ym.YangMills(ym.square(4), algebra), random_field((algebra.dim, 2), walls=True)
    sim = ym.Simulation(problem, A0, dt=0.35, hybrid=hybrid)
    with pytest.raises(RuntimeError, match=r"blew up.*Try dt=") as error:
        sim.run(10)
    with pytest.raises(RuntimeError, match="unusable"):
        sim.save(folder / "state")
    assert np.isfinite(sim.history.energy).all()
    dt = float(str(error.value).split("dt=")[1].split()[0])
    energy = ym.Simulation(problem, A0, dt=dt, hybrid="off").run(10).energy
    assert energy.max() < 1.5 * energy[0]


def test_growth_from_a_source_is_no_blow_up():
    problem = ym.YangMills(ym.torus(3), ym.u1(), current=lambda x, t: [[np.exp(3 * t), 0]])
    history = ym.Simulation(problem, 0, order=4).run(4)
    assert history.energy[-1] == pytest.approx(pi**2 / 18 * np.expm1(12) ** 2, rel=1e-2)


def test_a_source_that_fails_later_leaves_the_state_whole():
    def current(x, t):
        return [[np.where((t > 0.25) & (x[0] > 3), np.nan, 1), 0]]

    sim = ym.Simulation(ym.YangMills(ym.torus(3), ym.u1(), current=current), 0, dt=0.1, order=4)
    with pytest.raises(ValueError, match=r"current.*not finite"):
        sim.run(1)
    assert (sim.t, sim.energy()) == pytest.approx((0.2, pi**2 * 0.2**2 / 2))


@pytest.mark.parametrize(
    ("options", "name"), [({"ksp_max_it": 2}, "mass"), ({"hybrid_ksp_max_it": 1}, "least-squares")]
)
def test_a_solver_that_fails_raises(problem, options, name):
    sim = ym.Simulation(problem, square_data, dt=0.01, petsc_options=options)
    with pytest.raises(RuntimeError, match=f"{name} solve did not converge"):
        sim.step()


def test_finished_simulations_are_freed():
    solvers = []
    for _ in range(3):
        sim = ym.Simulation(ym.YangMills(ym.square(3), ym.su(2)), 0, dt=0.1)
        solvers.append(weakref.ref(sim.problem._discrete.routines))
        del sim
        gc.collect()
    assert solvers[0]() is None


def test_data_that_breaks_the_boundary_condition_gets_a_warning(problem):
    with pytest.warns(UserWarning, match="A0 breaks the boundary condition") as caught:
        ym.Simulation(problem, torus_data)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("hybrid", "name"), [("charges", "D_hat"), ("charges", "H_hat"), ("off", "rho_hat")]
)
def test_a_field_that_is_not_kept_is_refused(problem, hybrid, name):
    with pytest.raises(RuntimeError, match=f'hybrid="{hybrid}" does not keep {name}'):
        getattr(ym.Simulation(problem, 0, hybrid=hybrid), name)


def in_one_corner(value):
    """Bad on one rank only."""
    return lambda x, t=0: np.where((x[0] > 3) & (x[1] > 3), value, np.zeros((3, 2, 1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"A0": lambda x: [[0, 0], [0, 0]]}, r"shape \(3, 2\).*shape \(2, 2\)"),
        ({"A0": lambda x: [[0, 0], [0], [0, 0]]}, "different shapes"),
        ({"A0": lambda x: x}, r"shape \(3,\)"),
        ({"A0": np.ones((3, 2)) * 1j}, "real"),
        ({"A0": None}, "A0 must be"),
        ({"A0": ufl.as_vector([1, 2])}, r"shape \(2,\)"),
        ({"A0": in_one_corner(np.nan)}, "A0 is not finite"),
        ({"E0": in_one_corner(np.inf)}, "E0 is not finite"),
        ({"dt": 0}, "dt must be positive"),
        ({"dt": np.nan}, "finite"),
        ({"order": 3}, "2, 4, 6"),
        ({"hybrid": "on"}, "'fields', 'charges', 'off'"),
        ({"initial": "nodal"}, "'interpolate', 'project'"),
        ({"petsc_options": {"ksp_tpye": "cg"}}, "ksp_tpye"),
        ({"petsc_options": {"pc_type": "magic"}}, "magic"),
    ],
)
def test_bad_simulations_are_refused(problem, options, message):
    with pytest.raises(ValueError, match=message):
        ym.Simulation(problem, **{"A0": 0} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degree": 0}, "degree must be an integer of at least 1"),
        ({"degree": 1.5}, "integer"),
        ({"degree": 400}, "GB of memory"),
        ({"family": "first"}, "'full', 'trimmed'"),
        ({"mass": "lumped", "degree": 2}, "degree=1"),
        ({"multiplier_degree": 0}, "multiplier_degree"),
        ({"epsilon": lambda x: 5.7 - x[0] - x[1]}, "epsilon must be a positive"),
        ({"epsilon": [[1, 0.5], [0, 1]]}, "symmetric positive definite"),
        ({"epsilon": [[1, 2], [2, 1]]}, "symmetric positive definite"),
        ({"epsilon": {"glass": 2}}, "no physical group 'glass'"),
        ({"mu": 0}, "mu must be a positive"),
        ({"mu": np.eye(2)}, r"mu must be real, of shape \(\)"),
        ({"current": lambda x, t: [1, 0]}, "current.*shape"),
        ({"current": in_one_corner(np.nan)}, "current.*not finite"),
        ({"current": lambda x: 0}, r"callable of \(x, t\)"),
        ({"boundary_H": lambda x, t: [1, 0, 0]}, "no part of the boundary is natural"),
        ({"boundary_H": lambda x, t: [1, 0], "natural": True}, "boundary_H.*shape"),
    ],
)
def test_bad_problems_are_refused(problem, options, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        ym.YangMills(problem.mesh, ym.su(2), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": -1}, "in the past"),
        ({"until": np.inf}, "finite"),
        ({"output_every": 1}, "output=path"),
    ],
)
def test_bad_runs_are_refused(problem, options, message):
    with pytest.raises(ValueError, match=message):
        ym.Simulation(problem, 0).run(**{"until": 1} | options)


def test_an_error_in_a_callback_on_one_rank_is_raised_on_all(problem):
    sim = ym.Simulation(problem, 0)
    with pytest.raises(ZeroDivisionError):
        sim.run(1, callbacks=[lambda sim: 1 / COMM.rank])
    assert sim.t == sim.dt


def test_a_folded_mesh_is_refused():
    cells, x = arrays_of(ym.square(4, length=1, comm=MPI.COMM_SELF))
    x[(x == 0.5).all(axis=1), 0] = 0.8
    with pytest.raises(ValueError, match="folded"):
        ym.YangMills(mesh_from(cells, x), ym.su(2))


@pytest.mark.parametrize(("n", "cell"), [(2, "quadrilateral"), (3, "hexahedron")])
def test_num_dofs_counts_stored_values_on_cubes(n, cell):
    problem = ym.YangMills(ym.box((2,) * n, (1,) * n, cell_type=cell), ym.su(2), r := 2)
    assert problem.num_dofs == 2**n * (r + 1) ** n * n * 3


def test_cells_that_share_only_an_edge_need_a_wall_there():
    x = np.array([[0, 0, 0], [0, 0, 1], [1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0.0]])
    mesh = mesh_from(np.array([[0, 1, 2, 3], [0, 1, 4, 5]]), x)
    assert ym.YangMills(mesh, ym.su(2)).num_dofs == 66
    with pytest.raises(ValueError, match="non-manifold edge"):
        ym.YangMills(mesh, ym.su(2), natural=True)


def test_bad_meshes_are_refused():
    with pytest.raises(ValueError, match="at least 3"):
        ym.torus(2)
    with pytest.raises(MemoryError, match="GB of memory"):
        ym.cube(10**5)
    quadrilaterals = dolfinx.mesh.create_unit_square(
        MPI.COMM_WORLD, 3, 3, dolfinx.mesh.CellType.quadrilateral
    )
    with pytest.raises(ValueError, match="quadrilateral cells"):
        ym.YangMills(quadrilaterals, ym.su(2), family="full")
    flat = mesh_from(np.array([[0, 1, 2], [0, 1, 3]]), np.array([[0, 0], [1, 0], [2, 0], [0, 1.0]]))
    with pytest.raises(ValueError, match="zero area"):
        ym.YangMills(flat, ym.su(2))
