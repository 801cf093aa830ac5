"""Formats other than Gmsh's and XDMF, as Gmsh, VTK and Netgen write them, and as people do."""

import gzip
import subprocess
import sys

import meshio
import numpy as np
import pytest
from helpers import COMM, DATA
from mesh_files import corners_of, counts, nodes_of, size_of, wall_count, written
from scipy.io import netcdf_file
from scipy.spatial import KDTree

import ymhybrid as ym

FILES = DATA / "formats"
slow = pytest.mark.slow


def named(*names):
    """Mark the files that are read in another process, which is slow to start."""
    elsewhere = (".med", ".vtu", ".vtk", ".su2", ".off", ".dat")
    return [pytest.param(name, marks=[slow] * name.endswith(elsewhere)) for name in names]


def all_nodes(mesh):
    return np.concatenate(COMM.allgather(nodes_of(mesh)))


def assert_evenly_bent(mesh):
    """Undo the files' bend, after which each edge's node must be at its middle."""
    x = np.pad(all_nodes(mesh), [(0, 0), (0, 0), (0, 3 - mesh.geometry.dim)])
    x[..., 1] -= x[..., 2] ** 2 / 5
    x[..., 0] -= x[..., 1] ** 2 / 5
    edges = [(1, 2), (0, 2), (0, 1)]
    if mesh.topology.dim == 3:
        edges = [(2, 3), (1, 3), (1, 2), (0, 3), (0, 2), (0, 1)]
    assert np.abs(x[:, -len(edges) :] - x[:, edges].mean(axis=2)).max() < 1e-12


VOLUMES = {
    **dict.fromkeys(["cells.inp", "cells.med"], 2),
    **dict.fromkeys(["cells.exo", "cells.vtk"], 5 / 3),
    **dict.fromkeys(["complete.exo", "complete.vtu"], 5 / 3),
    **dict.fromkeys(["hexahedron.inp", "hexahedron.med"], 1),
    **dict.fromkeys(["cells.vol", "cells-2d.inp", "cells-2d.med", "cells-2d.vol"], 1.5),
    **{"cells.bdf": 2, "cells-2d.bdf": 1.5},
}


@pytest.mark.parametrize("name", named(*VOLUMES))
def test_curved_cells_have_their_nodes_in_the_right_order(name):
    mesh = ym.read_mesh(FILES / name)
    assert size_of(mesh) == pytest.approx(VOLUMES[name], rel=1e-12)
    assert_evenly_bent(mesh)


BLOCKS = {
    **dict.fromkeys(["block.inp", "block.med"], ("block", "inlet")),
    **dict.fromkeys(["block.bdf", "block.mesh", "block-2.mesh", "block.vtk"], (1, 2)),
    "block.su2": (0, "inlet"),
    "boxes.vol.gz": ("glass", "inlet"),
}


@pytest.mark.parallel
@pytest.mark.parametrize("name", named(*BLOCKS))
def test_a_unit_cube_keeps_its_groups(name):
    mesh, (cube, inlet) = ym.read_mesh(FILES / name), BLOCKS[name]
    assert size_of(mesh, cube) == pytest.approx(1, rel=1e-12)
    a, b, c = corners_of(mesh, inlet).swapaxes(0, 1)
    assert np.abs([a[:, 0], b[:, 0], c[:, 0]]).max() < 1e-12
    assert np.abs(np.cross(b - a, c - a)).sum() / 2 == pytest.approx(1)


def test_netgen_names_materials_and_edges_in_the_plane():
    mesh = ym.read_mesh(FILES / "rectangles.vol")
    assert [size_of(mesh, g) for g in ("glass", "thin air", 2)] == pytest.approx([1, 2, 2])
    assert np.abs(corners_of(mesh, "inlet")[..., 0]).max() < 1e-12


def test_netgen_periodic_sides_are_joined():
    joined, walled = (ym.read_mesh(FILES / "periodic.vol.gz", p) for p in (True, False))
    assert size_of(joined) == pytest.approx(1)
    assert np.dot(counts(joined), [1, -1, 1, -1]) == 0  # a solid torus
    assert wall_count(joined) < wall_count(walled)


CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
SOLIDS = {
    "HEX8": CUBE,
    "TETRA": [CUBE[i] for i in (0, 1, 3, 4)],
    "WEDGE": [CUBE[i] for i in (0, 1, 3, 4, 5, 7)],
    "PYRAMID": CUBE[:5],
}


def write_exodus(path, kind, sides):
    """Write one cell, with a set for each side and a set of the nodes in z = 0."""
    x = np.array(SOLIDS[kind], float)
    arrays = {"coord": x.T, "connect1": [np.arange(len(x)) + 1], "eb_prop1": [7], "eb_status": [1]}
    arrays |= {"ss_prop1": np.arange(sides) + 1, "ss_status": [1] * sides, "ns_prop1": [10]}
    arrays |= {"node_ns1": np.flatnonzero(x[:, 2] == 0) + 1, "ns_status": [1]}
    sizes = {"num_dim": 3, "num_nodes": len(x), "num_elem": 1, "num_el_blk": 1, "len_name": 33}
    sizes |= {"num_el_in_blk1": 1, "num_nod_per_el1": len(x), "num_side_sets": sides}
    sizes |= {"num_node_sets": 1, "num_nod_ns1": len(arrays["node_ns1"]), "len_string": 33}
    for i in range(1, sides + 1):
        arrays |= {f"elem_ss{i}": [1], f"side_ss{i}": [i]}
        sizes[f"num_side_ss{i}"] = 1
    with netcdf_file(path, "w") as file:
        file.version, file.api_version, file.floating_point_word_size = 5.1, 5.1, 8
        file.title, file.file_size = "cell", 0
        for name, size in {"time_step": None, **sizes}.items():
            file.createDimension(name, size)
        for name, values in arrays.items():
            axes = [next(k for k in sizes if sizes[k] == n) for n in np.shape(values)]
            file.createVariable(name, "d" if name == "coord" else "i", axes)[:] = values
        file.variables["connect1"].elem_type = kind
        for kind in ("eb", "ss", "ns"):
            file.variables[f"{kind}_prop1"].name = "ID"


def vertices_of(mesh, group):
    return {*map(tuple, corners_of(mesh, group).reshape(-1, mesh.geometry.dim).tolist())}


@slow
@pytest.mark.parametrize(("kind", "sides"), [*zip(SOLIDS, (6, 4, 5, 5), strict=True)])
def test_exodus_side_sets_are_those_that_vtk_finds(kind, sides, tmp_path):
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    write_exodus(path := tmp_path / "cell.exo", kind, sides)
    mesh, reader = ym.read_mesh(path), vtkExodusIIReader(file_name=str(path))
    reader.UpdateInformation()
    for i in range(sides):
        reader.SetObjectStatus(reader.SIDE_SET, i, 1)
    reader.Update()
    for i in range(sides):
        side = reader.GetOutput().GetBlock(4).GetBlock(i)
        points = {side.GetPoint(j) for j in range(side.GetNumberOfPoints())}
        assert vertices_of(mesh, i + 1) == points
    assert vertices_of(mesh, 10) == {point for point in SOLIDS[kind] if point[2] == 0}


COPY_NETCDF = """
import sys, netCDF4
old = netCDF4.Dataset(sys.argv[1])
with netCDF4.Dataset(sys.argv[2], "w", format=sys.argv[3]) as new:
    old.set_auto_mask(False)
    for name, dimension in old.dimensions.items():
        new.createDimension(name, len(dimension))
    for name, variable in old.variables.items():
        copy = new.createVariable(name, variable.dtype, variable.dimensions)
        copy.setncatts(variable.__dict__)
        copy[:] = variable[:]
"""


@slow
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT_DATA"])
def test_exodus_is_read_from_each_kind_of_netcdf(form, tmp_path):
    arguments = [FILES / "cells.exo", path := tmp_path / "cells.e", form]
    subprocess.run([sys.executable, "-c", COPY_NETCDF, *arguments], check=True)
    assert size_of(ym.read_mesh(path), "block_1_wedge15") == pytest.approx(0.5)


@slow
@pytest.mark.parallel
def test_a_missing_package_is_named(folder, monkeypatch):
    written(folder / "netCDF4.py", "raise ModuleNotFoundError(name='netCDF4')")
    monkeypatch.setenv("PYTHONPATH", str(folder))
    with pytest.raises(ValueError, match="pip install netCDF4"):
        ym.read_mesh(written(folder / "a.exo", b"CDF\5"))


ASSEMBLY = """*Heading
*Part, name=Brick
*Node
1, 0., 0., 0.
2, 1., 0., 0.
3, 1., 1., 0.
4, 0., 1., 0.
** The top is in another file.
*Include, input=C:\\work\\top.inc
*Element, type=C3D8R, elset=Glass
5, 1, 2, 3, 4,
11, 12, 13, 14
*End Part
*Assembly, name=Assembly
*Instance, name=First, part=Brick
*End Instance
*Instance, name=Second, part=BRICK
3., 0., 0.
3., 0., 0., 3., 0., 1., 90.
*End Instance
*Elset, elset=_end, internal, instance=Second, generate
5, 5, 1
*Surface, type=ELEMENT, name="far end"
_END, S4
*Nset, nset=floor, instance=First
1, 2, 3, 4
*End Assembly
"""


@pytest.mark.parallel
def test_an_abaqus_assembly_places_its_instances(folder):
    top = "".join(f"{11 + i}, {x}, {y}, 1\n" for i, (x, y, _) in enumerate(CUBE[:4]))
    written(folder / "top.inc", "*NODE\n" + top)
    mesh = ym.read_mesh(written(folder / "a.inp", ASSEMBLY))
    assert [size_of(mesh, "Glass"), size_of(mesh, "Second.Glass")] == pytest.approx([2, 1])
    end = corners_of(mesh, "far end").reshape(-1, 3)
    assert np.allclose([end.min(axis=0), end.max(axis=0)], [(2, 1, 0), (3, 1, 1)])
    assert vertices_of(mesh, "floor") == set(CUBE[:4])


BULK = """SOL 101
CEND
BEGIN BULK
$ Small, large and free fields.
GRID    10              0.      0.      0.
GRID*   20                              2.+0            0.              *A
*A      0.
grid,30,,20.-1,1.D0
GRID\t40\t\t0.\t1.\t0.
CQUAD4  1       7       10      20      30      40      45.
GRID,50,,3.,0.,0.
CTRIA3* 2               8               20              50
*       30
ENDDATA
"""


def test_nastran_fields_may_be_of_any_width(folder):
    mesh = ym.read_mesh(written(folder / "a.nas", BULK))
    assert [size_of(mesh, 7), size_of(mesh, 8)] == pytest.approx([2, 0.5])
    with pytest.warns(UserWarning, match="may be cut off"):
        ym.read_mesh(written(folder / "b.nas", BULK.replace("ENDDATA", "")))


@pytest.mark.parametrize("name", ["cells-2d.inp", "cells-2d.bdf", "cells-2d.vol", "block.mesh"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_may_be_saved_on_windows(name, encoding, folder):
    content = (FILES / name).read_text().replace("\n", "\r\n").encode(encoding)
    mesh = ym.read_mesh(written(folder / name.upper(), content))
    assert size_of(mesh) == pytest.approx(VOLUMES.get(name, 1))


@slow
def test_a_vtk_title_may_be_in_any_encoding(folder):
    content = (FILES / "cells.vtk").read_bytes().replace(b"Created", b"Cr\xe9\xe9")
    mesh = ym.read_mesh(written(folder / "a.vtk", content.replace(b"\n", b"\r")))
    assert size_of(mesh) == pytest.approx(5 / 3)


def vtu(*pieces):
    """Return a file from pieces (points, VTK's cell type), each of one cell."""

    def array(name, kind, values, width=1):
        text = " ".join(map(str, np.ravel(values)))
        head = f'type="{kind}" Name="{name}" NumberOfComponents="{width}" format="ascii"'
        return f"<DataArray {head}>{text}</DataArray>"

    body = "".join(
        f'<Piece NumberOfPoints="{len(x)}" NumberOfCells="1">'
        f"<Points>{array('x', 'Float64', x, 3)}</Points><Cells>"
        f"{array('connectivity', 'Int64', range(len(x)))}{array('offsets', 'Int64', len(x))}"
        f"{array('types', 'UInt8', kind)}</Cells>"
        f"<CellData>{array('part', 'Int32', i)}</CellData></Piece>"
        for i, (x, kind) in enumerate(pieces)
    )
    head = '<VTKFile type="UnstructuredGrid" version="2.2">'
    return f"{head}<UnstructuredGrid>{body}</UnstructuredGrid></VTKFile>"


@slow
def test_the_pieces_of_a_vtu_file_are_all_read_and_joined(folder):
    pieces = (CUBE[:4], 9), ([(1, 0, 0), (2, 0, 0), (1, 1, 0)], 5)
    mesh = ym.read_mesh(written(folder / "a.vtu", vtu(*pieces)))
    assert [size_of(mesh, 0), size_of(mesh, "part:1")] == pytest.approx([1, 0.5])
    assert wall_count(mesh) == 5


@slow
@pytest.mark.parametrize(
    ("cell", "size", "volume"),
    [("LagrangeTetra", 20, 1 / 6), ("LagrangeQuadrilateral", 16, 1)],
)
def test_lagrange_cells_have_their_nodes_where_vtk_puts_them(cell, size, volume, folder):
    from vtkmodules import vtkCommonDataModel

    cell = getattr(vtkCommonDataModel, f"vtk{cell}")()
    cell.GetPointIds().SetNumberOfIds(size)
    cell.GetPoints().SetNumberOfPoints(size)
    if size == 16:
        cell.SetOrder(3, 3)
    cell.Initialize()
    x = np.reshape(cell.GetParametricCoords(), (-1, 3))
    mesh = ym.read_mesh(written(folder / "a.vtu", vtu((x, cell.GetCellType()))), split=False)
    assert size_of(mesh) == pytest.approx(volume, rel=1e-12)
    assert KDTree(x[:, : mesh.geometry.dim]).query(all_nodes(mesh)[0])[0].max() < 1e-12


@slow
@pytest.mark.parametrize("name", ["a.meshb", "a.stl", "a.msh"])
def test_what_meshio_writes_is_read(name, folder):
    cells = {"triangle": [[0, 1, 2]]} if name == "a.stl" else {"tetra": [[0, 1, 2, 3]]}
    mesh = meshio.Mesh(np.array(SOLIDS["TETRA"], float), cells)
    if COMM.rank == 0:
        meshio.write(folder / name, mesh, "ansys" if name == "a.msh" else None)
    assert size_of(ym.read_mesh(folder / name)) == pytest.approx(0.5 if name == "a.stl" else 1 / 6)


def cut(name, marker):
    content = (FILES / name).read_bytes()
    content = gzip.decompress(content) if name.endswith(".gz") else content
    return content[: content.rindex(marker)]


ZONE = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"
FAULTS = {
    "a.step": ("ISO-10303-21;", r"gmsh -3 a\.step -o a\.msh"),
    "a.geo": ("Point(1) = {0, 0, 0};", r"gmsh -3 a\.geo"),
    "a.unv": ("-1", r"gmsh a\.unv -save"),
    "a.pvtu": ("<VTKFile/>", "ParaView"),
    "a.txt": ("1 2 3", "Rename it, or convert it"),
    "mfem.mesh": ("MFEM mesh v1.0", "not a Medit file"),
    "local.bdf": (BULK.replace("GRID,50,,", "GRID,50,4,"), "coordinate system 4"),
    "axial.bdf": (BULK.replace("CQUAD4 ", "CQUADX4"), "CQUADX4 cells"),
    "lost.bdf": (BULK.replace("GRID,50", "GRID,51"), "node 50"),
    "generated.inp": ("*NODE\n1, 0, 0\n9, 1, 0\n*NGEN\n1, 9", r"\*NGEN"),
    "alone.inp": ("*INCLUDE, INPUT=gone.inc", "Keep the two together"),
    "itself.inp": ("*INCLUDE, INPUT=itself.inp", "includes itself"),
    "cut.inp": (cut("cells.inp", b"18, 11, 13"), "don't all have 20 nodes"),
    "cut.mesh": (cut("block.mesh", b"Tetrahedra"), "cut off"),
    "cut.vol": (cut("boxes.vol.gz", b"\npoints"), "cut off"),
    "cut.exo": ((FILES / "cells.exo").read_bytes()[:-400], "cut off"),
    "cut.vtk": (cut("block.vtk", b"10\n10\n10\n\nCELL_DATA"), "cut off"),
    "cut.off": ("OFF\n", "cut off"),  # meshio would wait for its next line for ever
    "text.vtu": ("no XML", "damaged"),  # meshio would print, and exit
    "voxel.vtu": (vtu((CUBE[:4], 9), (CUBE, 11)), "can't read all of it"),
    "zones.dat": ('VARIABLES = "X", "Y"\n' + 2 * ZONE, "several zones"),
}


@pytest.mark.parallel
@pytest.mark.parametrize("name", named(*FAULTS))
def test_a_file_that_cannot_be_read_is_refused_quietly(name, folder, capfd):
    content, advice = FAULTS[name]
    with pytest.raises(ValueError, match=f"{name}.*{advice}"):
        ym.read_mesh(written(folder / name, content))
    assert capfd.readouterr() == ("", "")
