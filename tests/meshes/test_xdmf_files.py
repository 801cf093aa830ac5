"""XDMF as DOLFINx writes it, and in the other forms that the format allows."""

from itertools import product

from mpi4py import MPI

import dolfinx.io
import numpy as np
import pytest
from helpers import COMM, bent, deformed, pi
from mesh_files import corners_of, size_of, written

import ymhybrid as ym

TEXT = dolfinx.io.XDMFFile.Encoding.ASCII


def item(dimensions, numbers):
    return f'<DataItem Dimensions="{dimensions}">{numbers}</DataItem>'


CELLS, POINTS, TAGS = item("2 3", "0 1 2 0 2 3"), item("4 2", "0 0 3 0 3 1 0 2"), item("2", "4 9")


def document(
    topology='TopologyType="Triangle"',
    cells=CELLS,
    points=POINTS,
    geometry="XY",
    before="",
    tags=TAGS,
):
    return f"""<Xdmf><Domain>{before}<Grid Name="plate">
        <Topology {topology}>{cells}</Topology>
        <Geometry GeometryType="{geometry}">{points}</Geometry>
        <Attribute Name="part" Center="Cell">{tags}</Attribute>
    </Grid></Domain></Xdmf>"""


SHARED = '<DataItem Name="x" Dimensions="4 2">0 0 3 0 3 1 0 2</DataItem>'
PATH = "/Xdmf/Domain/DataItem[@Name='x']"
FORMS = {
    "flat": document(cells=item("6", "0 1 2 0 2 3"), points=item("8", "0 0 3 0 3 1 0 2")),
    "from 1": document('Type="Triangle" BaseOffset="1"', item("2 3", "1 2 3 1 3 4")),
    "mixed from 1": document('Type="Mixed" BaseOffset="1"', item("8", "4 1 2 3 4 1 3 4")),
    "reference": document(points=f'<DataItem Reference="{PATH}"/>', before=SHARED),
    "reference in text": document(
        points=f'<DataItem Reference="XML"> {PATH} </DataItem>', before=SHARED
    ),
    "by axis": document(points=item("4", "0 3 3 0") + item("4", "0 0 1 2"), geometry="X_Y"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_cells_and_tags(form, folder):
    mesh = ym.read_mesh(written(folder / "a.xdmf", FORMS[form]))
    assert mesh.geometry.dim == 2
    assert [size_of(mesh, 4), size_of(mesh, "plate:9")] == pytest.approx([1.5, 3])


FAULTS = {
    "circle": document(points='<DataItem Reference="//Geometry/DataItem"/>'),
    "isn't there": document(points=f'<DataItem Reference="{PATH}"/>'),
    "6 numbers": document(cells=item(f"{10**12} 3", "0 1 2 0 2 3")),
    "nodes that it doesn't have": document(cells=item("2 3", "1 2 3 1 3 4")),
    "whole": document(cells=item("2 3", "0 1 2 0 2 2.5")),
    "3 values for 2 cells": document(tags=item("3", "1 2 3")),
    "polyhedron": document('TopologyType="Polyhedron"'),
    "cut off": document()[:-20],
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_faulty_file_is_refused(cause, folder):
    with pytest.raises(ValueError, match=rf"bad\.xdmf.*{cause}"):
        ym.read_mesh(written(folder / "bad.xdmf", FAULTS[cause]))


@pytest.mark.parametrize(
    ("cell", "order"),
    [
        *product(["triangle", "quadrilateral", "tetrahedron"], [1, 2, 3]),
        ("hexahedron", 1),
        ("hexahedron", 2),
    ],
)
def test_curved_cells_from_dolfinx_keep_their_shape(cell, order, folder):
    mesh = deformed(cell, 2, bent, order, comm=MPI.COMM_SELF)
    if COMM.rank == 0:
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, folder / "a.xdmf", "w", TEXT) as file:
            file.write_mesh(mesh)
    read = ym.read_mesh(folder / "a.xdmf", split=False)
    assert (read.topology.cell_name(), read.geometry.cmaps[0].degree) == (cell, order)
    assert size_of(read) == pytest.approx(size_of(mesh), rel=1e-12)


def two_files(folder, mesh, tagged):
    """Write `mesh`, and a second file that gives the side x = 0 of `tagged` the tag 3."""
    if COMM.rank == 0:
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, folder / "mesh.xdmf", "w", TEXT) as file:
            file.write_mesh(mesh)
        facets = dolfinx.mesh.locate_entities_boundary(tagged, 1, lambda x: x[0] < 1e-9)
        tags = dolfinx.mesh.meshtags(tagged, 1, facets, 3)
        tags.name = "sides"
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, folder / "facets.xdmf", "w", TEXT) as file:
            file.write_mesh(tagged)
            file.write_meshtags(tags, tagged.geometry)
    return folder / "mesh.xdmf", folder / "facets.xdmf"


@pytest.mark.parallel
def test_facet_tags_come_from_a_second_file_in_any_numbering(folder):
    meshes = (deformed("triangle", 3, np.copy, seed=s, comm=MPI.COMM_SELF) for s in (1, 2))
    path, tags = two_files(folder, *meshes)
    left = corners_of(ym.read_mesh(path, tags=tags), 3)
    assert left.shape == (3, 2, 2)
    assert np.all(left[..., 0] == 0)


@pytest.mark.parallel
def test_tags_of_another_mesh_are_refused(folder):
    path, tags = two_files(folder, *(ym.square(n, comm=MPI.COMM_SELF) for n in (3, 4)))
    with pytest.raises(ValueError, match=r"mesh\.xdmf.*facets\.xdmf tags .* doesn't have"):
        ym.read_mesh(path, tags=[tags])


@pytest.mark.parallel
@pytest.mark.parametrize("order", [1, 2])
def test_dolfinx_can_read_tags_for_a_mesh_that_we_read(order, folder):
    mesh = deformed("triangle", 3, lambda x: pi * x, order, comm=MPI.COMM_SELF)
    path, second = two_files(folder, mesh, mesh)
    read = ym.read_mesh(path)
    read.topology.create_connectivity(1, 2)
    with dolfinx.io.XDMFFile(COMM, second, "r", TEXT) as file:
        tags = file.read_meshtags(read, "sides")
    assert np.all(dolfinx.mesh.compute_midpoints(read, 1, tags.indices)[:, 0] == 0)
    assert COMM.allreduce(np.sum(tags.indices < read.topology.index_map(1).size_local)) == 3


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize("name", ["D:/runs/plate.h5", r"..\old\PLATE.H5"])
def test_data_with_another_machines_path_is_found_beside_the_file(name, folder):
    with dolfinx.io.XDMFFile(COMM, folder / "plate.xdmf", "w") as file:
        file.write_mesh(ym.square(2))
    text = (folder / "plate.xdmf").read_text().replace("plate.h5", name) if COMM.rank == 0 else ""
    assert size_of(ym.read_mesh(written(folder / "a.xdmf", text))) == pytest.approx(pi**2)


@pytest.mark.slow
def test_data_that_is_still_being_written_is_called_locked(folder):
    mesh = ym.square(2)
    with dolfinx.io.XDMFFile(COMM, folder / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        with pytest.raises(ValueError, match=r"a\.h5 is locked.*Close it"):
            ym.read_mesh(folder / "a.xdmf")
