"""Gmsh's formats, its cells, and how they are cut."""

from itertools import product

import basix
import meshio
import numpy as np
import pytest
from helpers import COMM, DATA, largest, pi
from mesh_files import corners_of, counts, gmsh_text, moved, nodes_of, size_of, wall_count, written

import ymhybrid as ym
from ymhybrid.meshes.groups import cells_in

GALLERY = DATA / "gallery"


@pytest.mark.parallel
@pytest.mark.parametrize(
    "name",
    ["long-version", "format-4.0", "parametric", "partitioned", "topology-2.2", "quadrilaterals"],
)
def test_a_square_is_read_whole_with_its_groups(name):
    mesh = ym.read_mesh(GALLERY / f"{name}.msh")
    assert [size_of(mesh), size_of(mesh, "plate")] == pytest.approx([pi**2] * 2)
    left = corners_of(mesh, "left")
    assert np.abs(left[..., 0]).max() < 1e-12
    assert np.ptp(left[..., 1], axis=1).sum() == pytest.approx(pi)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("name", "size"), [("prisms-and-hexahedra", pi**3), ("disk-order-2", pi), ("xz-plane", pi**2)]
)
def test_other_shapes_are_read_whole(name, size):
    assert size_of(ym.read_mesh(GALLERY / f"{name}.msh")) == pytest.approx(size, rel=1e-4)


@pytest.mark.parallel
def test_a_part_that_gmsh_left_out_is_named():
    with pytest.warns(UserWarning, match=r"part-missing\.msh lacks.*surface \d.*group"):
        ym.read_mesh(GALLERY / "part-missing.msh")


def test_one_part_of_a_partitioned_mesh_is_not_taken_for_the_whole():
    with pytest.raises(ValueError, match=r"part-4\.1_1\.msh.*one part"):
        ym.read_mesh(DATA / "part-4.1_1.msh")
    with pytest.warns(UserWarning, match="one part"):
        ym.read_mesh(DATA / "part-2.2_1.msh")


def test_binary_format_4_0_is_read(folder):
    if COMM.rank == 0:
        plate = meshio.gmsh.read(DATA / "plate-no-groups-2.2.msh")
        plate = meshio.Mesh(plate.points, {"triangle": plate.cells_dict["triangle"]})
        meshio.gmsh.write(folder / "early.msh", plate, "4.0", binary=True)
    assert size_of(ym.read_mesh(folder / "early.msh")) == pytest.approx(2)


SIZES = {
    2: {"quadrangle": 1, "triangle": 1 / 2},
    3: {"hexahedron": 1, "prism": 1 / 2, "pyramid": 1 / 3, "tetrahedron": 1 / 6},
}


@pytest.mark.parametrize("path", sorted(DATA.glob("orders/*.msh")), ids=lambda path: path.stem)
def test_cells_of_every_shape_and_order_keep_their_curvature_and_groups(path):
    mesh, dim, order = ym.read_mesh(path), int(path.name[0]), int(path.name[3])
    assert mesh.geometry.cmaps[0].degree == order
    assert {name: size_of(mesh, name) for name in SIZES[dim]} == pytest.approx(SIZES[dim])
    assert wall_count(mesh) == {2: 5, 3: 20}[dim]
    if order > 1:
        # The file's cells were bent by a known map. Without it, the pieces must be straight.
        x = nodes_of(mesh)
        if (
            dim == 3 and "incomplete" in path.name
        ):  # then the inside of a pyramid is anyone's choice
            x = np.delete(x, cells_in(mesh, "pyramid"), axis=0)
        x[..., 1] -= x[..., 2] ** 2 / 5 if dim == 3 else 0
        x[..., 0] -= x[..., 1] ** 2 / 5
        p = basix.create_element(
            basix.ElementFamily.P, mesh.basix_cell(), order, basix.LagrangeVariant.equispaced
        ).points
        assert largest(x - x[:, :1] - p @ (x[:, 1 : dim + 1] - x[:, :1])) < 1e-12


def test_the_pieces_of_a_straight_trapezium_are_straight(folder):
    corners = np.array([[0, 0, 0], [3, 0, 0], [2, 1.5, 0], [0.5, 1, 0]])
    x = [*corners, *(corners + np.roll(corners, -1, axis=0)) / 2, corners.mean(axis=0)]
    x = nodes_of(ym.read_mesh(written(folder / "a.msh", gmsh_text(x, [(10, range(9))]))))
    assert largest(x[:, 3:] - (x[:, [1, 0, 0]] + x[:, [2, 2, 1]]) / 2) < 1e-14


def test_a_quadrilateral_with_two_edges_on_a_circle_is_cut_between_them():
    assert size_of(ym.read_mesh(DATA / "blunt-corners.msh")) == pytest.approx(pi * 0.55**2, 1e-4)
    with pytest.raises(ValueError, match=r"blunt-corners\.msh.*tangled"):
        ym.read_mesh(DATA / "blunt-corners.msh", split=False)


@pytest.mark.parametrize("turn", range(4))
def test_a_dart_is_cut_along_its_inner_diagonal(turn, folder):
    x = np.roll([[0, 0, 0], [2, 0, 0], [0.5, 0.5, 0], [0, 2, 0]], turn, axis=0)
    x = x @ np.linalg.matrix_power([[0, 1, 0], [-1, 0, 0], [0, 0, 1]], turn)
    mesh = ym.read_mesh(written(folder / "dart.msh", gmsh_text(x, [(3, range(4))])))
    assert size_of(mesh) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_hexahedra_are_cut_so_that_neighbours_agree(seed, folder):
    rng, grid = np.random.default_rng(seed), np.array([*product(range(4), repeat=3)])
    x = grid + rng.uniform(-0.3, 0.3, grid.shape) * (grid % 3 > 0)
    new, corners = rng.permutation(64), np.array([0, 16, 20, 4, 1, 17, 21, 5])
    cells = [(5, new[i + corners]) for i in np.flatnonzero((grid < 3).all(axis=1))]
    mesh = ym.read_mesh(written(folder / "a.msh", gmsh_text(x[np.argsort(new)], cells)))
    assert size_of(mesh) == pytest.approx(27)
    assert wall_count(mesh) == 2 * 6 * 9


@pytest.mark.parallel
def test_quadrilaterals_stay_whole_on_request():
    whole, cut = (ym.read_mesh(GALLERY / "quadrilaterals.msh", split=s) for s in (False, True))
    assert whole.topology.cell_name() == "quadrilateral"
    assert (
        2 * counts(whole)[-1]
        == counts(cut)[-1]
        == 2 * COMM.allreduce(len(cells_in(whole, "plate")))
    )
    assert len(corners_of(whole, "left")) == len(corners_of(cut, "left"))
    problem = ym.YangMills(whole, ym.u1(), 2, epsilon={"plate": 2}, natural=True)
    assert ym.Simulation(problem, 0, [[0, 1]]).energy() == pytest.approx(pi**2)


@pytest.mark.parallel
def test_mixed_cells_cannot_stay_whole():
    with pytest.raises(ValueError, match=r"hexahedra\.msh.*hexahedron and prism.*split=True"):
        ym.read_mesh(GALLERY / "prisms-and-hexahedra.msh", split=False)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1e-9, 1e-4), (1, -1e6)])
@pytest.mark.parametrize("name", ["periodic-cube", "periodic-prisms", "plate-2.2"])
def test_units_and_offsets_change_nothing(name, scale, offset, folder):
    path = DATA / f"{name}.msh"
    other = written(folder / "a.msh", moved(path, lambda x: scale * x + [offset, offset, 0]))
    mesh, other = ym.read_mesh(path), ym.read_mesh(other)
    assert (counts(other), other.geometry.dim) == (counts(mesh), mesh.geometry.dim)
    assert size_of(other) / scale**mesh.topology.dim == pytest.approx(size_of(mesh))


SQUARE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
CUBE = [*SQUARE, *np.add(SQUARE, [0, 0, 1]), [0.5, 0.5, 2]]
GOOD = gmsh_text(SQUARE, [(3, range(4))])


@pytest.mark.parametrize(
    ("cause", "content"),
    {
        "order 4": gmsh_text(SQUARE, [(25, [0] * 21)]),
        "no cells of two or three": gmsh_text(SQUARE, [(1, [0, 1])]),
        "nodes that it doesn't have": gmsh_text(SQUARE, [(2, [0, 1, 7])]),
        "repeats a vertex": gmsh_text(SQUARE, [(3, [0, 1, 2, 2])]),
        "aren't finite": gmsh_text([*SQUARE[:3], [np.nan] * 3], [(3, range(4))]),
        "pyramid": gmsh_text(CUBE, [(5, range(8)), (4, [4, 5, 7, 8]), (4, [5, 6, 7, 8])]),
        "format 3": GOOD.replace("2.2", "3"),
        "fewer numbers": GOOD.replace("$Nodes\n4", f"$Nodes\n{10**15}"),
        "not a number": GOOD.replace("1.0", "1,0"),
        "not a Gmsh file": "solid cube\n",
    }.items(),
    ids=lambda text: text[:20],
)
def test_a_file_that_cannot_be_read_right_is_refused(cause, content, folder):
    with pytest.raises(ValueError, match=rf"bad\.msh.*{cause}"):
        ym.read_mesh(written(folder / "bad.msh", content))


@pytest.mark.parallel
def test_an_upright_plane_from_a_file_is_drawn(folder):
    problem = ym.YangMills(ym.read_mesh(GALLERY / "xz-plane.msh"), ym.u1())
    ym.Simulation(problem, lambda x: [[np.sin(x[2]), 0, 0]]).plot(folder / "a.png", "A")
    assert COMM.rank > 0 or (folder / "a.png").stat().st_size > 10_000


@pytest.mark.parametrize("version", ["2", "22", "4", "41"])
def test_the_extension_may_give_the_version(version, folder):
    content = (DATA / f"plate-{'2.2' if version[0] == '2' else '4.1'}.msh").read_bytes()
    mesh = ym.read_mesh(written(folder / f"plate.msh{version}", content))
    assert [size_of(mesh), size_of(mesh, "glass")] == pytest.approx([2, 1])
