"""Vortices, monopoles and strings at known places."""

import numpy as np
import pytest
from helpers import bent, deformed, pi, random_field
from link_cases import scramble

import ymhybrid as ym

parallel, slow = pytest.mark.parallel, pytest.mark.slow
U1, SU2 = ym.u1(), ym.su(2)
ABELIAN = ym.Higgs(U1.fundamental, lambda s: (s - 1) ** 2 / 8)


def sim_of(mesh, algebra, higgs, phi, degree, family, wildness=1.0):
    """φ in a gauge that turns by about a radian. Links get a random one at each point."""
    n, xi = mesh.geometry.dim, random_field((algebra.dim,), 5)
    zero = np.zeros((algebra.dim, n))
    A0, _, phi0, _ = ym.gauge_transform(
        algebra, lambda x: wildness * xi(x), zero, higgs=higgs, phi=phi
    )
    natural = not ym.YangMills(mesh, U1, family="broken")._discrete.cells.is_periodic
    problem = ym.YangMills(mesh, algebra, degree, family=family, higgs=higgs, natural=natural)
    sim = ym.Simulation(problem, A0, phi0=phi0, dt=1, hybrid="off")
    if family == "links":
        scramble(sim)
    return sim


def assert_found(defects, points, windings, tolerance, period=np.inf):
    gaps = defects.points[:, None] - np.array(points)
    gaps = np.linalg.norm(gaps - np.nan_to_num(period, posinf=0) * np.round(gaps / period), axis=2)
    assert len(defects.points) == len(points) and gaps.min(axis=0).max() < tolerance
    assert defects.windings[gaps.argmin(axis=0)].tolist() == windings


@parallel
@pytest.mark.parametrize(
    "shift", [0, pytest.param(0.003, marks=slow), pytest.param(0.4, marks=slow)]
)
@pytest.mark.parametrize(
    ("cell", "family", "degree"),
    [
        ("quadrilateral", "broken", 4),
        pytest.param("quadrilateral", "links", 4, marks=slow),
        pytest.param("triangle", "full", 3, marks=slow),
    ],
)
def test_vortices_on_vertices_and_seams_are_found_once(cell, family, degree, shift):
    def phi(x):
        return np.sin(2 * (x[:2] - shift))

    sim = sim_of(ym.torus(6, cell_type=cell), U1, ABELIAN, phi, degree, family)
    points = shift + pi / 2 * np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
    assert_found(sim.defects(), points, [1, -1, -1, 1], 0.01 * pi / 6, pi)
    assert sim.defects().points.max() < pi - 1e-7


@slow
@parallel
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_double_vortex_winds_twice_on_a_curved_mesh(cell):
    def phi(x):
        z = (x[0] + 1j * x[1] - 0.3 - 0.4j) ** 2 * (x[0] - 1j * x[1] - 0.8 + 0.7j)
        return [z.real, z.imag]

    sim = sim_of(deformed(cell, 4, bent, 2), U1, ABELIAN, phi, 6, "broken", wildness=0.1)
    assert_found(sim.defects(), [[0.3, 0.4], [0.8, 0.7]], [2, -1], 0.025)


@slow
@parallel
@pytest.mark.parametrize(
    ("cell", "family", "degree"),
    [("quadrilateral", "broken", 1), ("quadrilateral", "broken", 4), ("triangle", "full", 3)],
)
def test_the_total_winding_is_exact_for_a_core_of_one_cell(cell, family, degree):
    mesh = ym.square(8, length=1, cell_type=cell)
    problem = ym.YangMills(mesh, U1, degree, family=family, higgs=ABELIAN, natural=True)
    for centre in (0.5 + 0.5j, 0.5 + 0.44j, 0.43 + 0.52j, 0.532 + 0.5688j, 0.503 + 0.561j):
        for n in (1, 2, 3):

            def phi(x, centre=centre, n=n):
                z = 8 * (x[0] + 1j * x[1] - centre)
                w = (z / np.sqrt(1 + abs(z) ** 2)) ** n
                return [w.real, w.imag]

            sim = ym.Simulation(problem, 0, phi0=phi, dt=1, hybrid="off")
            assert sim.defects().windings.sum() == n


@slow
def test_a_gas_of_vortices_is_neutral_and_the_same_on_any_mesh():
    phi = ym.random_field((pi, pi), 2, lambda k: 1, 20)
    found = [
        sim_of(ym.torus(n, cell_type="quadrilateral"), U1, ABELIAN, phi, 5, "broken", 0).defects()
        for n in (14, 19)
    ]
    assert len(found[0].points) > 100 and found[0].windings.sum() == 0
    assert_found(found[1], found[0].points, found[0].windings.tolist(), 0.02, pi)


@slow
@parallel
@pytest.mark.parametrize(("cell", "family"), [("hexahedron", "links"), ("tetrahedron", "broken")])
def test_a_monopole_and_an_antimonopole_are_found(cell, family):
    def phi(x):
        return [x[0] - pi / 2, x[1] - 1, (x[2] - 1) * (x[2] - 2), 1]

    higgs = ym.Higgs.multiplets([SU2.adjoint, SU2.singlet], lambda phi, chi: chi[0] ** 2)
    sim = sim_of(ym.cube(4, cell_type=cell), SU2, higgs, phi, 4, family, wildness=0.5)
    assert_found(sim.defects(), [[pi / 2, 1, 1], [pi / 2, 1, 2]], [-1, 1], 0.02)


@slow
@pytest.mark.parametrize(
    ("cell", "family", "tilt"),
    [
        pytest.param("hexahedron", "broken", 0, marks=parallel),
        ("hexahedron", "links", 0.6),
        ("tetrahedron", "broken", 0),
    ],
)
@parallel
def test_a_circular_string_has_its_length(cell, family, tilt):
    """Untilted, it lies in the facets."""
    normal = np.array([np.sin(tilt), 0, np.cos(tilt)])

    def phi(x):
        y = x - pi / 2
        return np.tanh([np.sum(y * y, axis=0) - 1, 2 * normal @ y])

    wildness = 1 if cell == "hexahedron" else 0.3  # as far as the cells resolve it
    strings = sim_of(ym.cube(4, cell_type=cell), U1, ABELIAN, phi, 5, family, wildness).defects()
    assert strings.length == pytest.approx(2 * pi, rel=0.01)
    assert np.abs(phi(strings.points.T)).max() < 0.03


@slow
@parallel
def test_strings_along_edges_and_seams_count_once():
    mesh = ym.torus(4, 3, cell_type="hexahedron")
    sim = sim_of(mesh, U1, ABELIAN, lambda x: np.sin(2 * x[:2]), 4, "broken", wildness=0.3)
    assert sim.defects().length == pytest.approx(4 * pi, rel=1e-3)


@parallel
def test_a_vacuum_has_no_defects_and_a_doublet_is_refused():
    mesh = ym.square(2, cell_type="quadrilateral")
    for phi0 in ([1, 0], [0, 0]):
        found = ym.Simulation(ym.YangMills(mesh, U1, 4, higgs=ABELIAN), 0, phi0=phi0).defects()
        assert found.points.shape == (0, 2) and found.windings.shape == (0,)
    with pytest.raises(RuntimeError, match="without a Higgs field"):
        ym.Simulation(ym.YangMills(mesh, U1), 0).defects()
    doublet = ym.Higgs(SU2.fundamental, lambda s: (s - 1) ** 2 / 8)
    with pytest.raises(ValueError, match="multiplet of 2 real components"):
        ym.Simulation(ym.YangMills(mesh, SU2, 2, higgs=doublet), 0).defects()


@slow
def test_a_wall_of_one_phase_has_no_vortices():
    def phi(x):
        return np.outer([0.6, 0.8], np.sin(2 * (x[0] + x[1]) + 0.1))

    sim = sim_of(ym.torus(6, cell_type="quadrilateral"), U1, ABELIAN, phi, 4, "broken", wildness=0)
    assert not len(sim.defects().points)
