import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import bent, deformed, fitted_rate, pi, random_field, unstructured
from scipy.linalg import expm
from specimens import VARIANTS, at_rest, open_box, torus

import ymhybrid as ym

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def polygon(dim):
    return np.array([[0.2, 0.3, 0.1], [3, 0.3, 1], [2, 2, 3], [0.2, 1.9, 2]])[:, :dim]


def area(corners):
    x, y = corners.T[:2]
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def constant_transport(matrices, A, path):
    U = np.eye(len(matrices[0]))
    for side in np.diff(path, axis=0):
        U = expm(-np.tensordot(A @ side, matrices, 1)) @ U
    return U.trace().real / len(U)


@pytest.mark.parallel
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_constant_abelian_flux_gives_its_cosine(variant):
    problem = open_box(variant, ym.su(2))
    dim = problem.mesh.geometry.dim
    sim = at_rest(problem, lambda x: [[0] * dim, [0] * dim, [-x[1], 0.3 * x[0], 0][:dim]])
    flux = 1.3 * area(polygon(dim))
    assert sim.wilson_loop(polygon(dim)) == pytest.approx(np.cos(flux / 2), abs=1e-12)
    adjoint = sim.wilson_loop(polygon(dim), problem.algebra.adjoint)
    assert adjoint == pytest.approx((1 + 2 * np.cos(flux)) / 3, abs=1e-12)


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore:The loop.s last corner")  # it winds on purpose
@pytest.mark.parametrize(("variant", "size"), [("full", 1), ("broken", 40), ("hexahedra", 1)])
def test_a_constant_field_gives_a_product_of_exponentials_across_seams(variant, size):
    problem = torus(variant)
    dim = problem.mesh.geometry.dim
    A = size * np.random.default_rng(0).normal(size=(3, dim))
    sim, corners = at_rest(problem, A), 2.5 * polygon(dim) - 2
    along_facets = np.array([[0, 0, 0], [2, 0, 0], [2, 2, 0], [0, 2, 0]])[:, :dim] * pi / 3
    for loop in (corners, along_facets):
        exact = constant_transport(-0.5j * PAULI, A, np.vstack([loop, loop[0]]))
        assert sim.wilson_loop(loop) == pytest.approx(exact, abs=1e-11)
        assert sim.wilson_loop([*loop, loop[0]], -0.5j * PAULI) == pytest.approx(exact, abs=1e-11)
    winding = np.vstack([corners, corners[0] + [pi, -2 * pi, 0][:dim]])
    for path in (winding, winding[[0, -1]]):
        exact = constant_transport(-0.5j * PAULI, A, path)
        assert sim.wilson_loop(path) == pytest.approx(exact, abs=1e-11)


@pytest.mark.parallel
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.slow
def test_a_gradient_with_kinks_changes_no_loop(order):
    mesh = deformed("triangle", 3, bent, order)
    xi = fem.Function(fem.functionspace(mesh, ("P", 2)))
    xi.interpolate(lambda x: np.sin(40 * x[0] + 17 * x[1]))
    A = ufl.grad(xi) + ufl.as_vector([0, 3 * ufl.SpatialCoordinate(mesh)[0]])
    problem = ym.YangMills(mesh, ym.u1(coupling=0.7), 3, natural=True)
    loop = 0.12 + polygon(2) / 4.2
    found = at_rest(problem, ufl.as_matrix([[A[0], A[1]]])).wilson_loop(loop)
    assert found == pytest.approx(np.cos(0.7 * 3 * area(loop)), abs=1e-10)


@pytest.mark.parametrize(
    "variant", ["full", pytest.param("quadrilaterals", marks=pytest.mark.parallel)]
)
@pytest.mark.slow
def test_the_change_under_a_gauge_transformation_vanishes_with_refinement(variant):
    A0 = random_field((3, 2))
    turned, _ = ym.gauge_transform(ym.su(2), random_field((3,), 1), A0)
    sizes, changes = (8, 16, 32), []
    for n in sizes:
        sims = [at_rest(torus(variant, n=n), data) for data in (A0, turned)]
        loops = [polygon(2) + shift for shift in (0, 0.7, 1.9)]
        changes.append(max(abs(sims[0].wilson_loop(x) - sims[1].wilson_loop(x)) for x in loops))
    assert fitted_rate(sizes, changes) > 2.7
    assert changes[-1] < 1e-3


@pytest.mark.slow
def test_a_loop_on_a_sphere_encloses_its_flux():
    problem = ym.YangMills(ym.sphere(4, 3), ym.u1(), 3, family="broken")
    sim, t = at_rest(problem, lambda x: [[-x[1], x[0], 0]]), np.arange(200) * pi / 100
    circle = np.column_stack([0.6 * np.cos(t), 0.6 * np.sin(t), np.full(200, 0.8)])
    assert sim.wilson_loop(circle) == pytest.approx(np.cos(2 * pi * 0.36), abs=1e-3)
    with pytest.raises(ValueError, match="leaves the mesh"):
        sim.wilson_loop(np.eye(3))


def test_a_loop_crosses_curved_hexahedra():
    problem = ym.YangMills(deformed("hexahedron", 2, bent, 2), ym.su(2), 4, natural=True)
    A, loop = np.random.default_rng(0).normal(size=(3, 3)), 0.15 + polygon(3) / 4.5
    exact = constant_transport(-0.5j * PAULI, A, np.vstack([loop, loop[0]]))
    assert at_rest(problem, A).wilson_loop(loop) == pytest.approx(exact, abs=1e-11)


@pytest.mark.parallel
def test_bad_loops_are_refused():
    bare = ym.LieAlgebra(ym.su(2).structure_constants)
    sim = at_rest(ym.YangMills(unstructured(2, 1), bare, 2), 0)
    with pytest.raises(ValueError, match="no fundamental"):
        sim.wilson_loop(polygon(2))
    assert sim.wilson_loop(polygon(2), bare.adjoint) == 1
    with pytest.raises(ValueError, match=r"Corner 1 .* \(4, 0.3\), is outside"):
        sim.wilson_loop([[1, 1], [4, 0.3], [1, 2]], bare.adjoint)
    for corners in ([[1, 1]], [[0, 1], [pi, 1]]):
        with pytest.raises(ValueError, match="three corners"):
            sim.wilson_loop(corners, bare.adjoint)
    with pytest.raises(ValueError, match="anti-Hermitian"):
        sim.wilson_loop(polygon(2), PAULI)
