import numpy as np
import pytest
import ufl
from helpers import integral, pi, random_field
from scipy.spatial.transform import Rotation
from specimens import at_rest, torus

import ymhybrid as ym
from ymhybrid.maths.winding import winding_form


def winding_one(coupling, dim=3):
    """-dg g⁻¹ for a smooth map g of degree one from the torus to SU(2), the unit quaternions."""

    def A(x):
        s, c = np.sin(2 * x), np.cos(2 * x)
        w, dw, dv = c.sum(axis=0) - 2, -2 * s, 2 * np.eye(3)[:, :, None] * c
        form = w * dv - s[:, None] * dw + np.cross(s[:, None], dv, axis=0)
        return np.pad(
            -2 / coupling * form / (w**2 + np.sum(s**2, axis=0)), ((0, dim - 3), (0, 0), (0, 0))
        )

    return A


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("variant", "n", "degree", "algebra", "coupling"),
    [
        ("hexahedra", 4, 4, ym.su(2, coupling=0.3) + ym.u1(coupling=2), 0.3),
        pytest.param("hexahedra", 4, 4, ym.su(3, coupling=2), 2, marks=pytest.mark.slow),
        pytest.param("tetrahedra", 6, 2, ym.su(2), 1, marks=pytest.mark.slow),
    ],
)
def test_a_pure_gauge_has_its_winding_number(variant, n, degree, algebra, coupling):
    sim = at_rest(torus(variant, algebra, n, degree=degree), winding_one(coupling, algebra.dim))
    assert abs(sim.chern_simons()) == pytest.approx(1, abs=0.01)


@pytest.mark.parallel
def test_a_transformation_of_winding_one_changes_any_fields_number_by_one():
    problem, A0 = torus("hexahedra", n=4, degree=4), random_field((3, 3), 2)

    def turned(x):
        g = Rotation.from_quat(np.vstack([np.sin(2 * x), np.cos(2 * x).sum(axis=0) - 2]).T)
        return np.einsum("pab,bip->aip", g.as_matrix(), A0(x)) + winding_one(1)(x)

    before, after = (at_rest(problem, A).chern_simons() for A in (A0, turned))
    assert abs(before) > 0.01
    assert abs(after - before) == pytest.approx(1, abs=0.01)


@pytest.mark.parallel
@pytest.mark.parametrize("variant", ["tetrahedra", "hexahedra"])
def test_the_rate_is_the_integral_of_e_dot_b(variant):
    problem = torus(variant)
    sim = at_rest(problem, random_field((3, 3)), random_field((3, 3), 1), dt=1e-4)
    sim.run(0.002, progress=False)
    before = sim.chern_simons()
    sim.step()
    product = integral(ufl.inner(sim.E, sim.B), problem.mesh)
    sim.step()
    assert (sim.chern_simons() - before) / 2e-4 == pytest.approx(product / (8 * pi**2), rel=1e-5)


def test_for_u1_it_is_a_multiple_of_the_helicity():
    problem = torus("hexahedra", ym.u1(coupling=3), degree=6)
    sim = at_rest(problem, lambda x: [[np.sin(2 * x[2]), np.cos(2 * x[2]), 0]])
    assert sim.chern_simons() == pytest.approx(-9 * 2 * pi**3 / (16 * pi**2))


def test_two_dimensions_are_refused():
    with pytest.raises(ValueError, match="3D"):
        at_rest(torus("full"), 0).chern_simons()


@pytest.mark.parametrize(
    ("algebra", "weights"),
    [
        (ym.su(4, coupling=2), [4] * 15),
        (ym.so(3), [1] * 3),
        (ym.so(4), [2] * 6),
        (ym.so(7), [2] * 21),
        (ym.su(2, coupling=3**0.5) + ym.su(3, coupling=2**0.5), [3] * 3 + [2] * 8),
        (ym.u1(coupling=5) + ym.su(2, coupling=1e-6) + ym.su(2), [25] + [1e-12] * 3 + [1] * 3),
    ],
)
def test_each_summand_is_weighted_by_its_long_roots(algebra, weights):
    assert winding_form(algebra) == pytest.approx(np.diag(weights), rel=1e-9, abs=0)


def test_the_weights_follow_a_rotated_basis():
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    f = (ym.su(2) + ym.su(2, coupling=2)).structure_constants
    algebra = ym.LieAlgebra(np.einsum("abc,ai,bj,ck->ijk", f, Q, Q, Q))
    assert winding_form(algebra) == pytest.approx(Q.T @ np.diag([1, 1, 1, 4, 4, 4]) @ Q)
