"""Mesh files, as Gmsh writes them and as users pass them on."""

import codecs

from mpi4py import MPI

import dolfinx.io
import meshio
import numpy as np
import pytest
from helpers import (
    COMM,
    DATA,
    arrays_of,
    assert_close,
    assert_conserved,
    portrait,
    random_field,
    shuffled,
)
from mesh_files import written

import ymhybrid as ym

pytestmark = pytest.mark.parallel


def result(mesh, **options):
    A0 = random_field((3, mesh.geometry.dim))
    problem = ym.YangMills(mesh, ym.su(2), **{"natural": True} | options)
    sim = ym.Simulation(problem, lambda x: A0(x) * np.sin(x[1] * np.pi), dt=0.02, hybrid="charges")
    assert_conserved(sim.run(0.1))
    return portrait(sim)


@pytest.fixture(scope="module")
def clean():
    return result(ym.read_mesh(DATA / "plate-4.1.msh"))


def gmsh_file(path, cells, x):
    if COMM.rank == 0:
        blocks = [("triangle", np.array(cells))]
        meshio.gmsh.write(path, meshio.Mesh(np.array(x, float), blocks), "4.1", binary=True)
    return path


@pytest.mark.parametrize("path", sorted(DATA.glob("plate-*.msh")), ids=lambda path: path.stem)
def test_every_way_that_gmsh_saves_gives_one_result(path, clean):
    mesh = ym.read_mesh(path)
    assert mesh.geometry.dim == 2
    assert_close(result(mesh), clean, 1e-11)


EDITS = {
    "crlf.msh": lambda text: text.replace(b"\n", b"\r\n"),
    "bom.msh": lambda text: codecs.BOM_UTF8 + text,
    "utf-16.msh": lambda text: text.decode().encode("utf-16"),
    "spaces.msh": lambda text: b"\n" + text.replace(b"\n", b" \n\n").rstrip(),
    "miscounted.msh": lambda text: text.replace(b"$PhysicalNames\n4", b"$PhysicalNames\n3"),
    "PLATE.MSH": bytes,
    "ma plaque été.msh": bytes,
}


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize("name", EDITS)
def test_edited_and_renamed_files_give_the_same_result(name, version, clean, folder):
    content = EDITS[name]((DATA / f"plate-{version}.msh").read_bytes())
    assert_close(result(ym.read_mesh(str(written(folder / name, content)))), clean, 1e-11)


def test_mixed_winding_gives_the_same_result(clean, folder):
    arrays = shuffled(*arrays_of(ym.read_mesh(DATA / "plate-4.1.msh", comm=MPI.COMM_SELF)))
    assert_close(result(ym.read_mesh(gmsh_file(folder / "mixed.msh", *arrays))), clean, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
def test_xdmf_from_dolfinx_gives_the_same_result_and_its_tags(encoding, folder):
    mesh, path = ym.read_mesh(DATA / "plate-4.1.msh", comm=MPI.COMM_SELF), folder / "été 1.XDMF"
    if COMM.rank == 0:
        glass = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] > 0.999)
        encoding = getattr(dolfinx.io.XDMFFile.Encoding, encoding)
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "w", encoding) as file:
            file.write_mesh(mesh)
            file.write_meshtags(dolfinx.mesh.meshtags(mesh, 2, glass, 5), mesh.geometry)
    expected = result(mesh, epsilon={"glass": 2})
    assert_close(result(ym.read_mesh(path), epsilon={5: 2}), expected, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plate-hdf", "plate-xml"])
def test_mixed_xdmf_from_meshio_gives_the_same_result_and_its_tags(name):
    meshes = (ym.read_mesh(DATA / file) for file in (f"{name}.xdmf", "plate-4.1.msh"))
    assert_close(*(result(mesh, epsilon={1: 2}) for mesh in meshes), 1e-11)


@pytest.mark.parametrize(
    "name",
    ["2.2", "2.2-binary", "2.2-partitioned", "4.0", "4.1-binary", "4.1-partitioned", "some-groups"],
)
def test_groups_select_materials_and_boundaries(name):
    mesh = ym.read_mesh(DATA / f"plate-{name}.msh")
    runs = []
    for options in (
        {"epsilon": lambda x: np.where(x[0] > 1, 4, 1), "natural": lambda x: x[0] < 1e-9},
        {"epsilon": {"glass": 4}, "natural": "inlet"},
        {"epsilon": {1: 4 * np.eye(2)}, "natural": [1]},
    ):
        with pytest.warns(UserWarning, match="boundary condition"):
            runs.append(result(mesh, **options))
    assert_close(runs[1] + runs[2], runs[0] * 2, 1e-12)


def test_groups_of_a_volume_select_its_faces():
    mesh = ym.read_mesh(DATA / "block.msh")
    with pytest.warns(UserWarning, match="boundary condition"):
        named, located = (
            result(mesh, mu={"block": 2}, natural="inlet"),
            result(mesh, mu=2, natural=lambda x: x[0] < 1e-9),
        )
    assert_close(named, located, 1e-12)


def test_two_sets_of_xdmf_tags_are_kept_apart(folder):
    mesh, path = ym.square(4, comm=MPI.COMM_SELF), folder / "tags.xdmf"
    if COMM.rank == 0:
        with dolfinx.io.XDMFFile(
            MPI.COMM_SELF, path, "w", dolfinx.io.XDMFFile.Encoding.ASCII
        ) as file:
            file.write_mesh(mesh)
            for axis, name in enumerate(("left", "low")):
                cells = dolfinx.mesh.locate_entities(mesh, 2, lambda x, axis=axis: x[axis] < 2)
                tags = dolfinx.mesh.meshtags(mesh, 2, cells, 1)
                tags.name = name
                file.write_meshtags(tags, mesh.geometry)
    read = ym.read_mesh(path)
    expected = result(mesh, epsilon=lambda x: np.where(x[1] < np.pi / 2, 2, 1))
    assert_close(result(read, epsilon={"low:1": 2}), expected, 1e-11)
    with pytest.raises(ValueError, match="'left:1', 'low:1'"):
        ym.YangMills(read, ym.u1(), epsilon={1: 2})


def test_walls_that_the_user_may_not_mean_get_a_warning(folder):
    unjoined = gmsh_file(folder / "parts.msh", [[0, 1, 2], [6, 7, 3]], FAN + FAN)
    with pytest.warns(UserWarning, match="same place"):
        ym.read_mesh(unjoined)


def test_unknown_and_conflicting_groups_are_refused():
    mesh = ym.read_mesh(DATA / "plate-4.1.msh")
    with pytest.raises(ValueError, match=r"no physical group 'outlet'.*'inlet'"):
        ym.YangMills(mesh, ym.u1(), natural="outlet")
    with pytest.raises(ValueError, match="two values"):
        ym.YangMills(mesh, ym.u1(), epsilon={"glass": 2, "whole plate": 3})


def test_charge_is_conserved_on_a_surface_of_genus_2():
    mesh = ym.read_mesh(DATA / "genus-2.msh")
    problem = ym.YangMills(mesh, ym.su(2))
    assert sum((-1) ** d * mesh.topology.index_map(d).size_global for d in range(3)) == -2
    assert_conserved(ym.Simulation(problem, random_field((3, 3))).run(1))


def test_each_piece_of_a_surface_gets_its_own_normal(folder):
    cells, x = arrays_of(ym.sphere(2, comm=MPI.COMM_SELF))
    cap = cells[x[cells, 2].min(axis=1) > -1e-9]
    arrays = shuffled(np.vstack([cells, cap + len(x)]), np.vstack([x, x + np.array([5, 0, 0])]))
    mesh = ym.read_mesh(gmsh_file(folder / "pieces.msh", *arrays))
    problem = ym.YangMills(mesh, ym.u1(), natural=True)
    # B is the normal's z component, which has the sign of z if both pieces face outward.
    sim = ym.Simulation(problem, lambda x: [[0, x[0], 0]])
    z = sim.B.function_space.tabulate_dof_coordinates()[:, 2]
    assert (sim.B.x.array * z)[np.abs(z) > 0.6].min(initial=1) > 0


def moebius_strip():
    angle = np.repeat(np.linspace(0, 2 * np.pi, 6, endpoint=False), 2)
    side = np.tile([-0.3, 0.3], 6)
    radius = 1 + side * np.cos(angle / 2)
    nodes = [*range(12), 1, 0]
    x = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), side * np.sin(angle / 2)])
    return [nodes[i : i + 3] for i in range(12)], x


FAN = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [2, 0, 0]]


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        (moebius_strip(), "non-orientable"),
        (([[0, 1, 2], [0, 1, 3], [0, 1, 4]], FAN), "non-manifold"),
        (([[0, 1, 2], [0, 1, 5]], FAN), "zero area"),
    ],
)
def test_bad_surfaces_are_refused(arrays, cause, folder):
    with pytest.raises(ValueError, match=rf"bad\.msh.*{cause}"):
        ym.read_mesh(gmsh_file(folder / "bad.msh", *arrays))


def test_a_missing_file_is_refused():
    with pytest.raises(FileNotFoundError, match=r"missing\.msh.*not exist"):
        ym.read_mesh(DATA / "missing.msh")


@pytest.mark.parametrize("name", ["plate-2.2", "plate-4.1", "plate-4.1-binary"])
@pytest.mark.parametrize("part", [0, 0.003, 0.5, 0.98])
def test_cut_off_files_are_refused(name, part, folder):
    content = (DATA / f"{name}.msh").read_bytes()
    with pytest.raises(ValueError, match=r"cut\.msh.*(cut off|empty)"):
        ym.read_mesh(written(folder / "cut.msh", content[: int(part * len(content))]))


def test_xdmf_without_its_data_is_refused(folder):
    with dolfinx.io.XDMFFile(COMM, folder / "mesh.xdmf", "w") as file:
        file.write_mesh(ym.square(3))
    if COMM.rank == 0:
        (folder / "mesh.h5").unlink()
    with pytest.raises(ValueError, match=r"mesh\.h5 does not exist"):
        ym.read_mesh(folder / "mesh.xdmf")
