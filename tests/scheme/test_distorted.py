"""Quadrilaterals and hexahedra that stay distorted as they are refined, and their warning."""

import re
import warnings

from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM, bent, deformed, fitted_rate, pi

import ymhybrid as ym
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.scheme.broken.distortion import persistent_error

slow, parallel = pytest.mark.slow, pytest.mark.parallel

RANDOM = np.random.default_rng(0).uniform(-1, 1, (2, 2, 2, 3))
# Each is a dimension, and the direction in which a vertex moves, from its indices [point, axis].
PATTERNS = {
    "trapezoids": (2, lambda i: (-1) ** i.sum(axis=1, keepdims=True)),
    "extruded": (3, lambda i: (-1) ** i[:, :2].sum(axis=1, keepdims=True) * [1, 1, 0]),
    "random": (3, lambda i: RANDOM[tuple(i.T % 2)]),
}


def zigzag(pattern, n, shift=0.2, then=lambda x: pi * x, **options):
    """The square or cube, with vertices moved by up to `shift` cells, alike at every n."""
    dim, direction = PATTERNS[pattern]

    def move(x):
        i = np.rint(n * x).astype(int)
        return then(x + shift / n * direction(i) * ((i > 0) & (i < n)))

    return deformed(("quadrilateral", "hexahedron")[dim - 2], n, move, **options)


def advice(mesh, degree=1):
    """The error in percent and the degree that the warning names, or None if there is none."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        ym.YangMills(mesh, ym.u1(), degree)
    if not caught:
        return None
    (warning,) = caught
    assert warning.filename == __file__
    found = re.search(r"are not parallel.* about ([\d.]+)% .* degree=(\d)", str(warning.message))
    return float(found[1]), int(found[2])


def uniform_E_error(mesh, degree):
    E = np.array([[1, 0.5, 0.25][: mesh.geometry.dim]])
    sim = ym.Simulation(ym.YangMills(mesh, ym.u1(), degree, natural=True), 0, E, hybrid="off")
    x = np.random.default_rng(0).uniform(0.1, 3, (200, mesh.geometry.dim))
    return np.sqrt(np.mean((sim.probe(x, "E") - E) ** 2) / np.mean(E**2))


def cavity_errors(mesh, degree):
    exact = ym.solutions.cavity_mode()
    sim = ym.Simulation(ym.YangMills(mesh, exact.algebra, degree), exact.A, hybrid="off")
    sim.run(0.5, record_every=1)
    A, E, B = (exact.error(sim, name) for name in "AEB")
    # The error moves between E and B. At first, the mode's A has the norm π/√2, and its B π.
    return np.array([2**0.5 * A, np.hypot(E, B)]) / pi


@parallel
@pytest.mark.parametrize(
    ("pattern", "degree", "named"),
    [
        ("trapezoids", 1, 2),
        ("extruded", 1, 2),
        ("random", 1, 3),
        ("random", 2, 3),
    ],
)
def test_the_warning_names_a_degree_that_gets_none(pattern, degree, named):
    mesh = zigzag(pattern, 4)
    assert advice(mesh, degree)[1] == named
    assert advice(mesh, named) is None


@slow
@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_named_degree_is_the_lowest_at_which_a_uniform_E_converges(pattern):
    meshes = [zigzag(pattern, n) for n in (4, 8)]
    named = advice(meshes[0])[1]
    coarse, fine = (uniform_E_error(mesh, named - 1) for mesh in meshes)
    assert fine > 0.8 * coarse > 1e-4
    assert uniform_E_error(meshes[0], named) < 1e-12


@slow
def test_a_cavity_mode_converges_at_the_named_degree_and_stalls_near_the_estimate():
    sizes = (16, 32)
    meshes = [zigzag("trapezoids", n) for n in sizes]
    estimate, named = advice(meshes[1])
    stalled = np.array([cavity_errors(mesh, 1) for mesh in meshes])
    assert (stalled[:, 0] > 0.05).all()
    assert np.abs(np.log2(100 * stalled[:, 1] / estimate)).max() < 1
    assert (fitted_rate(sizes, [cavity_errors(mesh, named) for mesh in meshes]) > 0.8).all()


@parallel
def test_the_estimate_for_mild_trapezoids_is_the_variation_of_their_area_element():
    # With a shift s along x, the area element is 1 ± 4s(η - ½), away from the ends.
    def move(x):
        return x + [0.01 / 4, 0] * (-1) ** np.rint(4 * x).sum(axis=1, keepdims=True)

    error = persistent_error(Cells(deformed("quadrilateral", 4, move)), 1)
    assert error == pytest.approx(4 * 0.01 / 12**0.5, rel=1e-3)


@parallel
def test_the_warning_starts_at_one_percent():
    assert advice(zigzag("trapezoids", 8, 0.005)) is None
    assert advice(zigzag("trapezoids", 8, 0.01)) == (1.5, 2)


@parallel
@slow
@pytest.mark.parametrize(("pattern", "n"), [("trapezoids", 4), ("random", 3)])
def test_the_estimate_ignores_units_rotations_numbering_and_ranks(pattern, n):
    dim = PATTERNS[pattern][0]
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, dim)))[0].T
    alone = persistent_error(Cells(zigzag(pattern, n, comm=MPI.COMM_SELF, seed=None)), 1)
    for scale, ghosts in ((1e-9, True), (1e6, False)):  # The quadrilaterals become a surface.
        mesh = zigzag(pattern, n, then=lambda x, a=scale: a * x @ turn, ghosts=ghosts)
        assert persistent_error(Cells(mesh), 1) == pytest.approx(alone, rel=1e-9)


@parallel
def test_ranks_with_no_cells_agree():
    def twisted(x):
        return x + 0.4 * x.prod(axis=1, keepdims=True)

    meshes = [deformed("hexahedron", 1, twisted, comm=comm) for comm in (COMM, MPI.COMM_SELF)]
    assert advice(meshes[0]) == advice(meshes[1]) is not None


def test_a_twist_that_vanishes_at_the_cells_centres_gets_the_warning():
    def move(x):
        return x + 0.05 * (-1) ** np.rint(2 * x).sum(axis=1, keepdims=True)

    assert advice(deformed("hexahedron", 2, move)) is not None


def one_vertex_moved(x):
    return x + 0.1 / 16 * (x == 0.5).all(axis=1, keepdims=True)


def sector(x):
    return (1 + x[:, :1]) * np.column_stack([np.cos(x[:, 1]), np.sin(x[:, 1])])


def dome(x):
    return np.column_stack([x, 0.5 * np.sin(2 * x).prod(axis=1)])


@parallel
@pytest.mark.parametrize(
    ("cell", "n", "move", "order"),
    [
        ("hexahedron", 2, lambda x: x @ RANDOM[0].reshape(4, 3)[:3], 1),
        ("triangle", 2, bent, 2),
        ("quadrilateral", 16, one_vertex_moved, 1),
        ("quadrilateral", 16, bent, 1),
        ("hexahedron", 6, bent, 1),
        ("quadrilateral", 8, sector, 2),
        ("quadrilateral", 12, dome, 2),
    ],
)
def test_parallelepipeds_smooth_maps_and_a_few_bent_cells_get_no_warning(cell, n, move, order):
    assert advice(deformed(cell, n, move, order)) is None


@parallel
def test_trapezoids_on_a_curved_surface_get_the_warning():
    assert advice(zigzag("trapezoids", 8, then=dome))[1] == 2


@slow
def test_a_uniform_E_needs_degree_3_on_quadrilaterals_that_stay_curved():
    def wavy(n):
        def move(x):
            i = np.rint(2 * n * x).astype(int)
            return pi * (x + 0.04 / n * RANDOM[0, ..., :2][tuple(i.T % 2)] * (i % (2 * n) > 0))

        return deformed("quadrilateral", n, move, 2)

    coarse, fine = (uniform_E_error(wavy(n), 2) for n in (4, 8))
    assert fine > 0.8 * coarse > 1e-6
    assert uniform_E_error(wavy(4), 3) < 1e-12
