"""Parts of a mesh file that overlap or aren't joined, and valid meshes that resemble them."""

import re
import warnings

from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM, DATA, ROOT, arrays_of, bent, deformed
from mesh_files import gmsh_text, written

import ymhybrid as ym
from ymhybrid.meshes.cell_nodes import faces
from ymhybrid.meshes.files.contacts import contact_warnings
from ymhybrid.meshes.numbering import multiplicity

pytestmark = pytest.mark.parallel

# Gmsh's type of each shape, and its order of the vertices.
GMSH = {
    "triangle": (2, [0, 1, 2]),
    "quadrilateral": (3, [0, 1, 3, 2]),
    "tetrahedron": (4, [0, 1, 2, 3]),
    "hexahedron": (5, [0, 1, 3, 2, 4, 5, 7, 6]),
}
OVERLAP, TOUCH, DOUBLED = "parts that overlap", "without matching nodes", "in the same place"
# A second block beside the unit one: its cells across, its corner, its size, and the fault.
BLOCKS = {
    "inside": (1, [0.31, 0.31, 0.31], 0.1, OVERLAP),
    "around": (1, [-1, -1.2, -1.3], 4, OVERLAP),
    "on top": (2, [0, 0, 0], 1, OVERLAP),
    "corners overlap": (2, [0.95, 0.95, 0.95], 1, OVERLAP),
    "against a side": (2, [1, 0.31, 0.31], 0.4, TOUCH),
    "against a strip": (2, [1, 0.95, 0.1], 1, TOUCH),
    "alike": (2, [1, 0, 0], 1, DOUBLED),
    "thin gap": (3, [1 + 1e-5, 0, 0], 1, None),
    "corners meet": (2, [1, 1, 1], 1, None),
    "edges meet": (3, [1, 1, 0], 1, None),
}


def two_blocks(shape, n, corner, size, order=1):
    (a, x), (b, y) = (
        arrays_of(deformed(shape, k, lambda x: x, order, comm=MPI.COMM_SELF)) for k in (2, n)
    )
    return np.vstack([a, b + len(x)]), np.vstack([x, size * y + corner[: x.shape[1]]])


def messages_of(shape, cells, x, order=1):
    sides = faces(shape)[-2]
    boundary = np.flatnonzero(multiplicity(cells[:, sides].reshape(-1, len(sides[0]))) == 1)
    return contact_warnings(shape, order, x, cells, boundary)


def faults(messages):
    assert all("BooleanFragments" in message for message in messages)
    return [fault for fault in (OVERLAP, TOUCH, DOUBLED) for text in messages if fault in text]


def warnings_on_reading(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ym.read_mesh(path, **options)
    return [str(warning.message) for warning in caught]


def saved(folder, shape, cells, x):
    kind, order = GMSH[shape]
    x = np.pad(x, ((0, 0), (0, 3 - x.shape[1])))
    return written(folder / "parts.msh", gmsh_text(x, [(kind, c[order]) for c in cells]))


@pytest.mark.slow
@pytest.mark.parametrize("shape", GMSH)
@pytest.mark.parametrize("case", BLOCKS)
def test_faults_are_told_apart_in_any_unit_and_place(shape, case):
    *block, fault = BLOCKS[case]
    cells, x = two_blocks(shape, *block)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0][: x.shape[1]]
    stretched = x * [1, 1e-4, 1][: x.shape[1]]
    for moved in (x, 1e-9 * x, 1e9 * x @ turn, x + 1e5, stretched @ turn):
        assert faults(messages_of(shape, cells, moved)) == [fault] * bool(fault)


@pytest.mark.slow
@pytest.mark.parametrize("shape", GMSH)
def test_curved_cells_count_with_their_true_shape(shape):
    def curved(x):
        return x + 0.5 * np.eye(x.shape[1])[0] * x[:, 1:2] ** 2  # the gap is far below the sagitta

    for case in ("thin gap", "against a side", "inside"):
        *block, fault = BLOCKS[case]
        cells, x = two_blocks(shape, *block, order=2)
        assert faults(messages_of(shape, cells, curved(x), 2)) == [fault] * bool(fault)
    assert not messages_of(shape, *arrays_of(deformed(shape, 2, bent, 4, comm=MPI.COMM_SELF)), 4)


@pytest.mark.parametrize(("shape", "split"), [("quadrilateral", False), ("hexahedron", True)])
def test_hanging_nodes_are_reported_with_their_place(shape, split, folder):
    cells, x = two_blocks(shape, 4, [1, 0, 0], 1)
    x, merged = np.unique(x, axis=0, return_inverse=True)
    (message,) = warnings_on_reading(saved(folder, shape, merged[cells], x), split=split)
    assert re.search(rf"parts.msh has .*{TOUCH}, as near \(1, .*BooleanFragments", message)
    assert COMM.allgather(message) == [message] * COMM.size


def test_a_part_inside_another_is_reported_with_its_place(folder):
    path = saved(folder, "triangle", *two_blocks("triangle", *BLOCKS["inside"][:3]))
    with pytest.warns(UserWarning, match=rf"{OVERLAP}, as near \(0.31, 0.3.*BooleanFragments"):
        ym.read_mesh(path)


def test_parts_may_meet_at_a_corner_with_or_without_a_shared_node(folder):
    cells, x = two_blocks("triangle", *BLOCKS["corners meet"][:3])
    assert not warnings_on_reading(saved(folder, "triangle", cells, x))
    x, merged = np.unique(x, axis=0, return_inverse=True)
    assert not warnings_on_reading(saved(folder, "triangle", merged[cells], x))


@pytest.mark.slow
def test_no_sample_mesh_raises_a_false_alarm():
    read = 0
    others = [path for path in DATA.glob("formats/*.*") if path.suffix != ".py"]
    gmsh = [*DATA.rglob("*.msh"), *ROOT.glob("examples/*.msh")]
    for path in sorted([*gmsh, *DATA.glob("*.xdmf"), *others]):
        try:
            messages = warnings_on_reading(path)
        except ValueError:
            continue  # some are faulty on purpose
        read += 1
        assert not [message for message in messages if "BooleanFragments" in message]
    assert read > 70
