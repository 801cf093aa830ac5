"""The built-in domains, checked with DOLFINx's own integrals."""

import math

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
import pytest
import ufl
from helpers import COMM, by_position, fitted_rate, integral, owned_cells, pi
from mesh_files import counts

import ymhybrid as ym
from ymhybrid.meshes.domains import ball
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.groups import facets_in

pytestmark = pytest.mark.parallel
SHAPES = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


@pytest.mark.parametrize(("shape", "dim"), SHAPES.items())
def test_a_torus_is_closed(shape, dim):
    mesh = ym.torus(3, dim, length=2, cell_type=dolfinx.mesh.CellType[shape])
    assert mesh.topology.cell_name() == shape
    assert counts(mesh)[0] == 3**dim
    assert sum((-1) ** d * count for d, count in enumerate(counts(mesh))) == 0
    assert integral(1, mesh) == pytest.approx(2**dim)
    assert integral(1, mesh, ufl.ds(mesh)) == 0


@pytest.mark.parametrize(("shape", "dim"), SHAPES.items())
def test_one_box_makes_a_mesh_on_any_number_of_ranks(shape, dim):
    mesh = (ym.square if dim == 2 else ym.cube)(1, cell_type=shape)
    assert integral(1, mesh) == pytest.approx(pi**dim)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("shape", "dim"), SHAPES.items())
def test_a_box_names_the_sides_that_are_not_joined(shape, dim, periodic):
    cells, lengths = (2, 3, 1)[:dim], (1.0, 2.0, 5.0)[:dim]
    mesh = ym.box(cells, lengths, (False, periodic, False)[:dim], cell_type=shape)
    facets = np.array(basix.topology(mesh.basix_cell())[dim - 1])
    x, area = mesh.geometry.x[mesh.geometry.dofmaps[0]], 0
    for axis in range(0, dim, 1 + periodic):
        for sign, position in (("-", 0), ("+", lengths[axis])):
            cell, facet = facets_in(mesh, "xyz"[axis] + sign).T
            assert np.all(x[cell[:, None], facets[facet], axis] == position)
            boxes = math.prod(cells) // cells[axis]
            assert COMM.allreduce(len(cell)) == boxes * (1 + (shape == "tetrahedron"))
            area += math.prod(lengths) / lengths[axis]
    assert integral(1, mesh, ufl.ds(mesh)) == pytest.approx(area)
    if periodic:
        with pytest.raises(ValueError, match="no physical group 'y-'"):
            facets_in(mesh, "y-")


def test_no_rank_makes_all_the_cells(monkeypatch):
    sizes, create = [], dolfinx.mesh.create_mesh

    def counted(comm, cells, domain, x, partitioner):
        sizes.append((len(cells), len(x)))
        return create(comm, cells, domain, x, partitioner)

    monkeypatch.setattr(dolfinx.mesh, "create_mesh", counted)
    ym.torus(6, 3, cell_type="hexahedron")
    assert np.max(sizes) == math.ceil(6**3 / COMM.size)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_sphere_is_met_to_its_order(order):
    def distance(n):
        mesh = ym.sphere(n, order)
        assert counts(mesh) == [10 * n**2 + 2, 30 * n**2, 20 * n**2]
        assert mesh.geometry.index_map().size_global == 10 * (order * n) ** 2 + 2
        x = ufl.SpatialCoordinate(mesh)
        return integral((ufl.dot(x, x) - 1) ** 2, mesh, ufl.dx(mesh, degree=12)) ** 0.5

    assert fitted_rate([4, 8], [distance(4), distance(8)]) > order + 0.8


@pytest.mark.parametrize(
    "make",
    [
        lambda comm: ym.sphere(3, 3, comm=comm),
        lambda comm: ball(1, 2.0, comm=comm),
        lambda comm: ball(2, 1.0, 3, cell_type="hexahedron", comm=comm),
    ],
)
def test_round_domains_are_the_same_on_any_ranks(make):
    def nodes(mesh):
        x = mesh.geometry.x[mesh.geometry.dofmaps[0][: owned_cells(mesh)]]
        return mesh.geometry.index_map().size_global, by_position(x, mesh).tolist()

    assert nodes(make(COMM)) == nodes(make(MPI.COMM_SELF))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ym.torus(2, cell_type="quadrilateral"), "at least 3"),
        (lambda: ym.box((4, 2), (1, 1), True), r"cells\[1\], on a periodic axis.*at least 3"),
        (lambda: ym.box((4, 4), (1, 1, 1)), "both have 2 entries"),
        (lambda: ym.box(4, 1), "both have 2 entries"),
        (lambda: ym.box((4, 4.5), (1, 1)), r"cells\[1\] must be an integer"),
        (lambda: ym.box((4, 4), (1, 0)), "lengths must be positive"),
        (lambda: ym.box((4, 4), (1, 1), "x"), "periodic must be"),
        (lambda: ym.box((4, 4), (1, 1), [True] * 3), "periodic must be"),
        (lambda: ym.square(2, cell_type="hexahedron"), "cell_type, in 2D.*'quadrilateral'"),
        (lambda: ym.sphere(2, order=5), "order must be one of 1, 2, 3, 4"),
    ],
)
def test_a_domain_that_cannot_be_made_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize(("shape", "dim"), SHAPES.items())
def test_the_areas_of_boundary_facets_sum_to_the_surface_of_a_box(shape, dim):
    cells = Cells(ym.box((2, 3, 1)[:dim], (1.0, 2.0, 5.0)[:dim], cell_type=shape))
    assert cells.facet_metric().shape == (*cells.facets.shape, dim - 1, dim - 1)
    area = COMM.allreduce(cells.facet_areas()[cells.on_boundary].sum())
    assert area == pytest.approx({2: 6, 3: 34}[dim])
