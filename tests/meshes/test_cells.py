"""Cells of every type and order, against DOLFINx and against geometry that is known."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import COMM, bent, deformed, integral, largest, mesh_from

import ymhybrid as ym
from ymhybrid.discrete.data import Sampler
from ymhybrid.discrete.fields import Field
from ymhybrid.discrete.hodge_stars import hodge_star
from ymhybrid.discrete.materials import material
from ymhybrid.discrete.natural_boundary import natural_facets
from ymhybrid.maths.exterior import wedge_table
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.results.functions import _interpolate

TYPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def dome(x):
    return np.column_stack([x, 0.5 * np.sin(2 * x[:, 0] + x[:, 1] ** 2)])


def in_order(cells, values):
    numbers, values = (np.concatenate(cells.comm.allgather(a)) for a in (cells.numbers, values))
    assert sorted(numbers) == list(range(len(numbers)))
    return values[np.argsort(numbers)]


@pytest.mark.parallel
@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("cell, move", [(c, bent) for c in TYPES] + [(c, dome) for c in TYPES[:2]])
def test_geometry_depends_on_neither_numbering_nor_partition(cell, move, order):
    plain = Cells(deformed(cell, 2, move, order, seed=None, comm=MPI.COMM_SELF))
    mixed = Cells(deformed(cell, 2, move, order, ghosts=order == 2))
    points = plain.reference.quadrature(3)[0]
    for read in (
        lambda c: c.points(points),
        lambda c: c.metric(points).determinant * np.ones(len(points)),
        lambda c: c.facet_signs,
        lambda c: c.on_boundary * 1.0,
    ):
        assert np.allclose(in_order(mixed, read(mixed)), in_order(plain, read(plain)), 0, 1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("cell, move", [(c, bent) for c in TYPES] + [("quadrilateral", dome)])
def test_positions_and_volumes_are_those_of_dolfinx(cell, move):
    mesh = deformed(cell, 2, move, 3)
    cells = Cells(mesh)
    points = np.random.default_rng(0).uniform(0, 0.3, (2, cells.n))
    x = Sampler("x", ufl.SpatialCoordinate(mesh), [(cells.gdim,)], cells, points)(slice(None))
    assert largest(x - cells.points(points)) < 1e-13
    volume = integral(1, mesh, ufl.dx(mesh, degree=8 if cells.n == 3 else 20))
    assert COMM.allreduce(cells.volumes.sum()) == pytest.approx(volume, rel=1e-12)


@pytest.mark.parametrize("size, shift", [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e7)])
@pytest.mark.parametrize("cell", TYPES)
def test_only_bent_cells_leave_the_affine_path(cell, size, shift):
    def move(x):
        x[:, 1] += 0.3 * x[:, 0] + np.maximum(x[:, 0] - 0.5, 0) ** 2 * 1e-4
        return size * x + shift

    cells = Cells(deformed(cell, 2, move, 2))
    assert (cells.is_affine == (cells.corners[:, :, 0].mean(axis=1) < shift + size / 2)).all()
    assert cells.metric(cells.reference.vertices, cells.is_affine).determinant.shape[1] == 1


def test_a_tie_between_corners_is_not_broken_by_round_off():
    def corners(seed):
        def golden(x):
            noise = np.random.default_rng(seed).uniform(-1e-15, 1e-15, x.shape)
            return x * [(5**0.5 - 1) / 2, 1] + noise

        cells = Cells(deformed("quadrilateral", 4, golden, seed=seed, comm=MPI.COMM_SELF))
        return cells.corners - cells.corners[:, :1]

    assert np.allclose(corners(1), corners(2)[0], atol=1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize("cell", TYPES)
def test_a_tangled_cell_is_refused(cell):
    def move(x):
        x[:, 0] += 1.2 * x[:, 0] * (1 - x[:, 0])
        return x

    with pytest.raises(ValueError, match="Jacobian vanishes or changes sign"):
        Cells(deformed(cell, 1, move, 2))


def test_folded_quadrilaterals_are_refused():
    with pytest.raises(ValueError, match="folded"):
        Cells(deformed("quadrilateral", 2, lambda x: np.abs(x - [0.5, 0]) + x * [0.1, 0]))


@pytest.mark.parallel
def test_pieces_and_their_orientation_span_ranks():
    i = np.arange(24)
    strip = np.column_stack([i, i + 1, i + 2])
    angle, side = np.pi * (i // 2) / 6, i % 2 - 0.5
    ring = np.column_stack([np.cos(angle), np.sin(angle), side])
    two = Cells(mesh_from(np.vstack([strip % 24, strip % 24 + 24]), np.vstack([ring, ring + 5])))
    piece, far = in_order(two, two.components[0]), in_order(two, two.corners[:, 0, 0] > 2)
    assert len(set(piece)) == 2 and len(set(piece[far])) == 1
    J = two.maps.chords
    normal = np.cross(J[:, :, 0], J[:, :, 1]) * two.orientation[:, None]
    assert (np.sum(normal * ((two.corners[:, 0] + 2) % 5 - 2), axis=1) > 0).all()
    with pytest.raises(ValueError, match="non-orientable"):
        Cells(mesh_from(strip[:23] % 23, ring[:23]))


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("cell", TYPES)
def test_a_star_is_the_material_between_proxies(cell, inverse):
    def half_bent(x):
        return x + 0.2 * np.maximum(x[:, :1] - 0.5, 0) ** 2 * np.roll(x, 1, axis=1)

    def epsilon(x):
        return (np.eye(cells.n) + 0.2)[:, :, None] * (1 + np.maximum(x[0] - 0.5, 0) / 4)

    cells = Cells(deformed(cell, 2, half_bent, 2))
    within = material("e", epsilon, cells, cells.n, 5, invert=False)
    modes = hodge_star("epsilon_inverse" if inverse else "epsilon", cells, within, 5)
    assert not modes[cells.corners[:, :, 0].max(axis=1) < 0.51, 1:].any()
    points = cells.reference.quadrature(4)[0]
    metric, values = cells.metric(points), cells.reference.evaluate(5, points, modes)
    values = np.linalg.inv(values) if inverse else values
    exact = Sampler("e", epsilon, [(cells.n,) * 2], cells, points)(slice(None))
    assert largest(metric.push("flux") @ values @ metric.pull("line") - exact) < 1e-5


def test_a_star_stays_positive_in_a_cell_that_is_nearly_tangled():
    cells = Cells(deformed("triangle", 1, lambda x: x + 0.999 * x * (1 - x), 2))
    modes = hodge_star("star", cells, None, 2)
    values = cells.reference.evaluate(2, cells.reference.lattice(5), modes)
    paired = cells.orientation[:, None, None, None] * wedge_table(2, 1, 1)[:, :, 0] @ values
    assert np.allclose(paired, paired.swapaxes(2, 3))
    assert (np.linalg.eigvalsh(paired) > 0).all()


@pytest.mark.parametrize("cell", TYPES)
def test_a_field_reads_the_same_by_every_route(cell):
    cells = Cells(deformed(cell, 2, bent, 2))
    reference, constant = cells.reference, np.arange(1.0, cells.n + 1)
    points = reference.quadrature(4)[0]
    components = cells.metric(points).pull("line") @ constant
    field = Field(cells, "line", 2, reference.project(2, 4, components[:, :, None]))
    anywhere = np.random.default_rng(0).uniform(0, 0.3, (cells.count, cells.n))
    function = fem.Function(fem.functionspace(cells.mesh, ("DG", 2, (1, cells.n))))
    _interpolate(field, function)
    for values in (
        field.at(reference.lattice(3)),
        field.at_each(anywhere, np.arange(cells.count)),
        function.x.array.reshape(-1, cells.n),
    ):
        assert largest(values - constant) < 1e-11


@pytest.mark.parametrize("cell", TYPES)
def test_a_predicate_chooses_its_side(cell):
    cells = Cells(deformed(cell, 2, lambda x: x))
    chosen = natural_facets(cells, lambda x: x[1] > 0.99)
    assert (chosen == (cells.corners[:, cells.reference.facets, 1].min(axis=2) > 0.99)).all()


def test_a_conforming_family_says_what_to_do_with_cubes():
    with pytest.raises(ValueError, match=r'family="broken".*simplices'):
        ym.YangMills(deformed("hexahedron", 1, bent), ym.u1(), family="full")
