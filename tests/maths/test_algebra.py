import numpy as np
import pytest
from scipy.linalg import expm

import ymhybrid as ym
from ymhybrid.maths.algebra import representation

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def test_su2_and_so3_are_the_cross_product():
    cross = np.cross(np.eye(3)[:, None], np.eye(3))
    for algebra in (ym.su(2), ym.so(3)):
        assert np.array_equal(algebra.structure_constants, cross)


def test_su3_has_gell_manns_constants():
    f = ym.su(3).structure_constants
    known = {123: 1, 147: 0.5, 156: -0.5, 246: 0.5, 257: 0.5, 345: 0.5, 367: -0.5}
    known |= {458: 3**0.5 / 2, 678: 3**0.5 / 2}
    for digits, value in known.items():
        assert f[tuple(int(d) - 1 for d in str(digits))] == pytest.approx(value, abs=1e-15)
    assert np.count_nonzero(f) == 6 * len(known)


@pytest.mark.parametrize(
    ("algebra", "dim", "casimir"),
    [(ym.su(4), 15, 4), (ym.so(5), 10, 6), (ym.u1(), 1, 0), (ym.so(2), 1, 0)],
)
def test_the_killing_form_is_a_known_multiple_of_the_identity(algebra, dim, casimir):
    f = algebra.structure_constants
    assert np.einsum("acd,bcd->ab", f, f) == pytest.approx(casimir * np.eye(dim))


def test_a_direct_sum_keeps_each_coupling():
    f = (ym.u1() + ym.su(2, coupling=3) + ym.su(2)).structure_constants
    assert (f[1, 2, 3], f[4, 5, 6], np.count_nonzero(f)) == (3, 1, 12)


def test_equality_sees_the_couplings_of_abelian_directions():
    su2, u1 = ym.su(2), ym.u1()
    distinct = [
        *(ym.u1(coupling=g) for g in (1, 2, -1, 0)),
        ym.so(2, coupling=3),
        *(su2 + u1, su2 + ym.u1(coupling=2), u1 + ym.u1(coupling=2), ym.u1(coupling=2) + u1),
    ]
    assert len(set(distinct)) == len({hash(algebra) for algebra in distinct}) == len(distinct)
    assert ym.u1(coupling=2) != u1
    # The centre need not lie along a basis element.
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    f = np.einsum("abc,ai,bj,ck->ijk", (su2 + u1).structure_constants, Q, Q, Q)
    assert ym.LieAlgebra(f, coupling=2) != ym.LieAlgebra(2 * f)


def test_equality_ignores_how_a_bracket_was_given():
    def bare(algebra):
        return ym.LieAlgebra(algebra.structure_constants)

    weak = ym.su(2, coupling=1e-14) + ym.su(3, coupling=2)
    pairs = [(g, bare(g)) for g in (ym.su(2), ym.su(2, coupling=3), weak, weak + ym.u1())]
    for first, second in [*pairs, (ym.u1(coupling=0.0), ym.u1(coupling=-0.0))]:
        assert first == second and hash(first) == hash(second)


def test_a_rotated_basis_is_accepted():
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]
    f = np.einsum("abc,ai,bj,ck->ijk", ym.su(3).structure_constants, Q, Q, Q)
    assert ym.LieAlgebra(f).structure_constants == pytest.approx(f, abs=1e-14)


def test_constants_of_no_compact_algebra_are_refused():
    f = ym.su(2).structure_constants
    with pytest.raises(ValueError, match="antisymmetric"):
        ym.LieAlgebra(f * [1, 1, -1])  # sl(2)
    with pytest.raises(ValueError, match="Jacobi"):
        ym.LieAlgebra(np.pad(f, (0, 2)) + np.pad(f, (2, 0)))
    with pytest.raises(ValueError, match="shape"):
        ym.LieAlgebra(f[0])
    with pytest.raises(ValueError, match="finite"):
        ym.LieAlgebra(f * np.nan)
    with pytest.raises(ValueError, match="at least 2"):
        ym.su(1)


@pytest.mark.parametrize(
    ("algebra", "m"),
    [
        (ym.u1(coupling=3), 2),
        (ym.su(3, coupling=-0.7), 6),
        (ym.so(4, coupling=2), 4),
        (ym.so(3) + ym.so(2), 6),
        (ym.so(3) + ym.u1(), 6),
        (ym.su(3) + ym.su(2, coupling=0.6) + ym.u1(coupling=0.2), 12),
    ],
)
def test_generators_are_real_antisymmetric_and_obey_the_bracket(algebra, m):
    for T, size in ((algebra.fundamental, m), (algebra.adjoint, algebra.dim)):
        assert (T.shape, T.dtype) == ((algebra.dim, size, size), float)
        assert np.array_equal(T, -T.swapaxes(1, 2))
        commutators = T[:, None] @ T - T @ T[:, None]
        assert commutators == pytest.approx(np.tensordot(algebra.structure_constants, T, 1))
        assert np.array_equal(representation(algebra, T), T)


def test_the_electroweak_algebra_acts_on_a_charged_doublet():
    assert np.array_equal(ym.u1(coupling=3).fundamental, [[[0, -3], [3, 0]]])
    algebra, phi = ym.su(2, coupling=0.6) + ym.u1(coupling=0.2), np.array([1 + 2j, 3 - 5j])
    matrices = np.array([*(-0.3j * PAULI), 0.2j * np.eye(2)])
    images = np.hstack([(matrices @ phi).real, (matrices @ phi).imag])
    assert algebra.fundamental @ np.r_[phi.real, phi.imag] == pytest.approx(images)
    assert representation(algebra, matrices) == pytest.approx(algebra.fundamental)


def test_structure_constants_alone_give_no_fundamental_representation():
    bare = ym.LieAlgebra(ym.su(2).structure_constants)
    assert np.array_equal(bare.adjoint[0] @ [0, 1, 0], [0, 0, 1])
    for algebra in (bare, ym.u1() + bare):
        with pytest.raises(ValueError, match="no fundamental"):
            _ = algebra.fundamental


@pytest.mark.parametrize(
    ("generators", "message"),
    [
        (PAULI / 2, "anti-Hermitian"),
        (0.5j * PAULI, "sign"),
        (-0.5j * PAULI[:2], "shape"),
        (1.0, "shape"),
        (np.nan * PAULI, "finite"),
    ],
)
def test_matrices_that_represent_nothing_are_refused(generators, message):
    with pytest.raises(ValueError, match=message):
        representation(ym.su(2), generators)


@pytest.mark.parametrize("mode", [(1, 2), (1, 2, 1)])
def test_a_gauge_transformation_takes_one_exact_solution_to_another(mode):
    plain, gauged = ym.solutions.cavity_mode(mode), ym.solutions.gauged_cavity_mode(mode)
    x = np.random.default_rng(0).uniform(0, 3, (3, 20))
    A, E = ym.gauge_transform(
        ym.su(2),
        lambda x: [0, -np.sin(x[: len(mode)]).prod(axis=0), 0],
        plain.A,
        lambda x: plain.E(x, 1),
    )
    assert A(x) == pytest.approx(gauged.A(x), abs=1e-11)
    assert E(x) == pytest.approx(gauged.E(x, 1), abs=1e-13)


def test_a_pure_gauge_matches_the_matrix_formula():
    basis = -0.5j * PAULI

    def xi(x):
        return np.array([2 * x[0], x[0] * x[1], np.cos(x[1])])

    def g(x):
        return expm(np.tensordot(xi(x), basis, 1))

    x, h = np.array([0.7, 1.3, 0]), 1e-5
    A = ym.gauge_transform(ym.su(2), xi, np.zeros((3, 2)))[0](x[:, None])
    for i, step in enumerate(h * np.eye(3)[:2]):
        expected = -(g(x + step) - g(x - step)) / (2 * h) @ g(x).conj().T
        assert np.tensordot(A[:, i, 0], basis, 1) == pytest.approx(expected, abs=1e-8)


def test_a_gauge_too_fine_for_the_differences_is_refused():
    arguments = ym.u1(), lambda x: [np.sin(1e4 * x[0])], np.zeros((1, 2))
    with pytest.raises(ValueError, match="smaller spacing"):
        ym.gauge_transform(*arguments, spacing=1e-3)[0](np.zeros((3, 1)))
    for spacing in (1e-7, None):
        A, _ = ym.gauge_transform(*arguments, spacing=spacing)
        assert A(np.zeros((3, 1))).ravel() == pytest.approx([-1e4, 0])
