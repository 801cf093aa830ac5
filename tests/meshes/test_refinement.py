"""Forests of every kind of cell, against brute force in physical space and known geometry."""

import functools
from itertools import permutations, product

from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM, DATA, bent, deformed, largest, pi, unstructured
from mesh_files import corners_of, nodes_of, size_of
from scipy.optimize import linprog
from scipy.spatial import KDTree

import ymhybrid as ym
from ymhybrid.maths.polynomials import facet_points
from ymhybrid.maths.simplex import Simplex
from ymhybrid.meshes.domains import ball
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.facet_sides import FacetSides
from ymhybrid.meshes.groups import cells_in, facets_in
from ymhybrid.meshes.refinement.forest import Forest
from ymhybrid.meshes.refinement.intersections import intersecting
from ymhybrid.meshes.refinement.leaves import SIDE, Leaves
from ymhybrid.meshes.refinement.overlap import Relation

pytestmark = [pytest.mark.slow, pytest.mark.parallel]
TYPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def dome(x):
    """A graph whose slopes point every way, so that its patches disagree on which side is up."""
    return np.column_stack([x, 2 * (x[:, 0] - 0.4) ** 2 + x[:, 0] * x[:, 1]])[:, [2, 1, 0]]


def quadratic(x):
    return x + 0.15 * np.roll(x, 1, axis=1) ** 2 + 0.1 * x * np.roll(x, 1, axis=1)


MESHES = {
    "triangles": lambda comm: unstructured(2, 3, comm=comm),
    "tetrahedra": lambda comm: unstructured(3, 2, comm=comm),
    "quadrilaterals": lambda comm: deformed("quadrilateral", 3, bent, comm=comm),
    "hexahedra": lambda comm: ball(1, 1.0, 1, cell_type="hexahedron", comm=comm),
    "curved hexahedra": lambda comm: deformed("hexahedron", 2, bent, 2, comm=comm),
    "curved tetrahedra": lambda comm: deformed("tetrahedron", 1, bent, 3, comm=comm),
    "sphere": lambda comm: ym.sphere(1, 2, comm=comm),
    "dome": lambda comm: deformed("quadrilateral", 3, dome, 4, comm=comm, ghosts=False),
    "torus": lambda comm: ym.torus(3, cell_type="quadrilateral", comm=comm),
    "3-torus": lambda comm: ym.torus(3, 3, cell_type="hexahedron", comm=comm),
    "one square": lambda comm: ym.square(1, cell_type="quadrilateral", comm=comm),
    "two triangles": lambda comm: ym.square(1, comm=comm),
}
CUBES = [
    "quadrilaterals",
    "hexahedra",
    "curved hexahedra",
    "dome",
    "torus",
    "3-torus",
    "one square",
]


def everywhere(cells, values):
    """All ranks' rows, by global row."""
    return np.concatenate(cells.comm.allgather(values))


def in_order(cells, values):
    return everywhere(cells, values)[np.argsort(everywhere(cells, cells.numbers))]


def centres(cells):
    return cells.points(cells.reference.centroid)[:, 0]


def nearest(cells, spot):
    distances = np.linalg.norm(centres(cells) - spot[: cells.gdim], axis=1)
    return distances <= everywhere(cells, distances).min() * (1 + 1e-9)


@functools.cache
def history(name, comm_size=COMM.size):
    """Forests refined twice at one spot, and then at another with the first let go."""
    forests = [Forest.of(Cells(MESHES[name](COMM if comm_size > 1 else MPI.COMM_SELF)))]
    wishes, top = [], 5 - forests[0].cells.n
    for spot, level, keep in [(0.1, top - 1, 1), (0.1, top, 1), (0.83, 2, 0)]:
        forest = forests[-1]
        chosen = nearest(forest.cells, spot * np.array([1, 1.3, 0.6]))
        wishes.append(np.maximum(level * chosen, keep * forest.levels))
        forests.append(forest.adapted(wishes[-1]))
    return forests, wishes


def near_pairs(cells, points, distance):
    """The global rows [2, pair] of cells that have `points` within a distance of each other."""
    x = everywhere(cells, cells.points(points)).reshape(-1, cells.gdim)
    tree = KDTree((x + 1e-12) % pi, boxsize=pi) if cells.is_periodic else KDTree(x)
    pairs = tree.query_pairs(distance, output_type="ndarray").T // len(points)
    return np.hstack([pairs, pairs[::-1]])


@pytest.mark.parametrize("name", MESHES)
def test_leaves_fill_their_roots_and_keep_the_boundary_and_orientation(name):
    for forest in history(name)[0][1:]:
        cells, first = forest.cells, forest.first
        assert cells is not first and cells.is_periodic == first.is_periodic
        tolerance = 1e-12 if cells.gdim == cells.n else 1e-8  # a surface's area is by quadrature
        assert largest(forest.sum_to_roots(cells.volumes) / first.volumes - 1) < tolerance
        if cells.gdim == cells.n:
            assert size_of(cells.mesh) == pytest.approx(size_of(first.mesh), rel=1e-12)
        assert not cells.components[0].any()
        if first.all_affine:
            ratios = forest.from_roots(first.volumes) / cells.volumes
            assert np.array_equal(forest.levels, np.log2(1.001 * ratios) // cells.n)
            areas = [COMM.allreduce(c.facet_areas()[c.on_boundary].sum()) for c in (cells, first)]
            assert areas[0] == pytest.approx(areas[1], rel=1e-12)
        if cells.gdim > cells.n:
            ours, roots = (
                c.orientation[:, None] * np.cross(*c.maps.chords.transpose(2, 0, 1))
                for c in (cells, first)
            )
            assert (np.sum(ours * forest.from_roots(roots), axis=1) > 0).all()
        if name not in CUBES:
            assert np.array_equal(cells.on_boundary, ~cells.is_joined) and not cells.hanging


@pytest.mark.parametrize("cell, order", list(zip(TYPES, (4, 3, 2, 2), strict=True)))
def test_nodes_lie_exactly_on_the_curved_mesh(cell, order):
    forest = Forest.of(Cells(deformed(cell, 2, quadratic, order)))
    forest = forest.adapted(2 * nearest(forest.cells, np.zeros(3)))
    x = u = nodes_of(forest.cells.mesh).reshape(-1, forest.cells.n)
    for _ in range(80):
        u = u + x - quadratic(u)
    grid = u * 2 * order * 16
    assert largest(grid - grid.round()) < 1e-11
    x = forest.cells.points(
        facet_points(forest.cells.reference, np.full((1, u.shape[1] - 1), 0.3))[:, 0]
    )
    x = u = x[forest.cells.on_boundary]
    for _ in range(80):
        u = u + x - quadratic(u)
    assert largest(np.minimum(abs(u), abs(1 - u)).min(axis=1)) < 1e-13


@pytest.mark.parametrize("name", MESHES)
def test_the_mesh_and_its_checkpoint_are_the_same_on_any_ranks(name):
    for forest, serial in list(zip(history(name)[0], history(name, 1)[0], strict=True))[2:]:
        table = in_order(forest.cells, forest.to_cells())
        shuffled = np.random.default_rng(0).permutation(table).astype(float)
        restored = Forest.from_cells(
            forest.first, shuffled[: len(table) * (COMM.rank == COMM.size - 1)]
        )
        for other in (serial, restored):
            assert np.array_equal(table, in_order(other.cells, other.to_cells()))
            assert np.array_equal(*(in_order(f.cells, f.cells.maps.nodes) for f in (forest, other)))


@pytest.mark.parametrize("name", CUBES)
def test_cubes_are_balanced_and_no_finer_than_they_must_be(name):
    forests, wishes = history(name)
    for old, wanted, new in zip(forests[:-1], wishes, forests[1:], strict=True):
        cells, overlap = new.cells, new.overlap(old)
        needed = np.zeros(cells.count, int)
        np.maximum.at(needed, overlap.new, overlap.fetch(wanted)[overlap.old])
        levels, needed = everywhere(cells, new.levels), everywhere(cells, needed)
        assert (levels >= needed).all()
        a, b = near_pairs(cells, cells.reference.lattice(2), 1e-9)
        assert (levels[a] <= levels[b] + 1).all()
        # Siblings that are all leaves stay apart only if one wants to, or touches a finer cell.
        stays = needed == levels
        stays[a[levels[b] > levels[a]]] = True
        table = everywhere(cells, new.to_cells())
        lowest = table[:, 1:].reshape(len(table), -1, cells.n).min(axis=1)
        parents = np.column_stack([table[:, 0], levels, lowest // (2 * SIDE >> levels)[:, None]])
        family = np.unique(parents, axis=0, return_inverse=True)[1].ravel()
        assert np.bincount(family, stays)[np.bincount(family) == 2**cells.n].all()


@pytest.mark.parametrize("name", [*CUBES, "periodic-hexahedra.msh"])
def test_each_fine_side_finds_its_part_of_the_coarse_side(name):
    if name in CUBES:
        forest = history(name)[0][2]
    else:
        forest = Forest.of(Cells(ym.read_mesh(DATA / name, split=False)))
        forest = forest.adapted(forest.cells.numbers % 5 == 0)
    cells, hanging, m = forest.cells, forest.cells.hanging, forest.cells.n - 1
    flips = list(product((1, -1), repeat=m))
    symmetries = [np.array(rows) * flip for rows in permutations(np.eye(m)) for flip in flips]

    def at(points):
        return everywhere(cells, cells.points(facet_points(cells.reference, points[None])[:, 0]))

    def assert_same_points(x, y):
        periods = np.ptp(everywhere(cells, cells.corners), axis=(0, 1))
        gaps = x - y - cells.is_periodic * periods * np.round((x - y) / periods)
        assert largest(gaps) < 1e-9 * periods.max()

    point, start, sides = np.array([0.13, 0.29])[:m], cells.layouts[-1].start, FacetSides(cells)
    own, fine, coarse = at(point), start * 2 * cells.n + hanging.fine, hanging.layout.ghosts
    for turn, symmetry in enumerate(symmetries):
        # The convention is that of joined facets.
        turned, joined = 0.5 + symmetry @ (point - 0.5), cells.is_joined & (sides.turns == turn)
        mine = slice(start, start + cells.count)
        assert_same_points(own[mine][joined], sides.across(at(turned)[mine])[joined])
        for part in range(2**m):
            chosen = (hanging.turns == turn) & (hanging.parts == part)
            theirs = at(((part >> np.arange(m) & 1) + turned) / 2)
            assert_same_points(np.vstack(own)[fine[chosen]], np.vstack(theirs)[coarse[chosen]])
    # Every unjoined side is on the boundary, or is fine, or has all its parts.
    counts = np.zeros(hanging.layout.total, int)
    np.add.at(counts, coarse, 1 << hanging.parts)
    counts[fine] += 2**2**m - 1
    assert np.array_equal(
        COMM.allreduce(counts), everywhere(cells, hanging.mask.ravel()) * (2**2**m - 1)
    )
    assert largest(hanging.mask * 1) == 1
    assert name not in ("dome", "hexahedra") or largest(hanging.turns) > 0


def test_simplices_that_are_not_nested_cross():
    first = Forest.of(Cells(ym.sphere(1)))
    halved, bisected = first.adapted(1), first.adapted(first.cells.numbers == 0)
    # The three neighbours of cell 0 are only bisected, and a median cuts some of their quarters.
    overlap = halved.overlap(bisected)
    crossing = np.unique(overlap.new[overlap.relations == Relation.CROSSES])
    assert COMM.allreduce(len(crossing)) >= 6
    pairs, there = overlap.locate(first.cells.reference.centroid + 0.01, crossing)
    weights = first.cells.reference.vertex_weights(there[:, 0])
    x = np.einsum(
        "cv,cvi->ci", weights, overlap.fetch(bisected.cells.corners)[overlap.old[pairs[:, 0]]]
    )
    assert (weights >= 0).all()
    assert (
        largest(x - halved.cells.points(first.cells.reference.centroid + 0.01, crossing)[:, 0])
        < 1e-14
    )


@pytest.mark.parametrize("name", MESHES)
def test_overlaps_map_points_to_the_same_place(name):
    forests, wishes = history(name)
    for i, j in [(2, 1), (3, 2), (0, 2)]:
        new, old = forests[i], forests[j]
        overlap, reference = new.overlap(old), new.cells.reference
        points, maps = reference.quadrature(3)[0], old.cells.maps
        pairs, there = overlap.locate(points)
        assert (reference.vertex_weights(there.reshape(-1, reference.n)) > -1e-14).all()
        nodes = overlap.fetch(maps.nodes)[overlap.old[pairs.ravel()]]
        if new.cells.count:
            basis = maps.element.tabulate(0, there.reshape(-1, reference.n))[0, :, :, 0]
            x = np.einsum("pn,pni->pi", basis, nodes)
            assert np.allclose(x, new.cells.points(points).reshape(x.shape), 0, 1e-13)

        # The pairs' shares of each new cell add up, unless simplices cross.
        relations, count = overlap.relations, new.cells.count
        shares = np.minimum(1, 1 / np.abs(np.linalg.det(overlap.matrices)))
        is_nested = np.bincount(overlap.new, relations == Relation.CROSSES, count) == 0
        assert np.allclose(np.bincount(overlap.new, shares, count)[is_nested], 1, 0, 1e-13)
        assert is_nested.all() or (name not in CUBES and i == 3)
        is_inside = np.isin(relations, (Relation.SAME, Relation.INSIDE))
        assert np.array_equal(is_inside, (np.diff(overlap.starts) == 1)[overlap.new])
        if i == 2:
            assert np.isin(relations, (Relation.SAME, Relation.INSIDE)).all()
        if i > 0:
            assert (new.levels[overlap.new] >= overlap.fetch(wishes[j])[overlap.old]).all()


@pytest.mark.parametrize("n", [2, 3])
def test_simplices_are_paired_as_linear_programs_find(n):
    # On so coarse a grid, many of them touch without overlapping.
    corners = np.random.default_rng(n).integers(0, 5, (2, 22, n + 1, n))
    weighted = np.concatenate([corners, np.ones((2, 22, n + 1, 1))], axis=3)
    solid = (np.abs(np.linalg.det(weighted)) > 0.5).all(axis=0)
    mine = np.array_split(np.flatnonzero(solid), COMM.size)[COMM.rank]
    ours, theirs = (Leaves(Simplex(n), 0 * mine, x[mine] * SIDE // 4) for x in corners)
    expected = []
    for (i, a), (j, b) in product(enumerate(weighted[0, mine]), enumerate(weighted[1, solid])):
        # Maximise the least barycentric coordinate of a common point.
        coordinates = np.vstack([np.eye(n + 1), (a @ np.linalg.inv(b)).T])
        rows, total = np.column_stack([-coordinates, np.ones(2 * n + 2)]), [[1] * (n + 1) + [0]]
        if linprog(-np.eye(n + 2)[-1], rows, 0 * rows[:, 0], total, [1], (None, None)).fun < -1e-6:
            expected.append((i, j))
    assert sorted(zip(*intersecting(COMM, ours, theirs, disjoint=False), strict=True)) == expected


@pytest.mark.parametrize("name", MESHES)
def test_widening_covers_all_within_the_distance(name):
    forest, serial = history(name)[0][2], history(name, 1)[0][2]
    cells, distance = forest.cells, 0.17 * forest.cells.extent
    wanted, alone = (
        (f.cells.numbers == 0) * 3 + (f.cells.numbers % 40 == 7) for f in (forest, serial)
    )
    widened = forest.widened(wanted, distance)
    assert np.array_equal(
        in_order(cells, widened), in_order(serial.cells, serial.widened(alone, distance))
    )
    a, b = near_pairs(cells, cells.reference.lattice(4 - cells.n), distance)
    assert (everywhere(cells, widened)[a] >= everywhere(cells, wanted)[b]).all()
    assert np.array_equal(forest.widened(wanted, 0), wanted)


def test_widening_reaches_across_hanging_facets_from_any_cell():
    forest, distance = history("torus")[0][2], 0.13 * pi
    cells = forest.cells
    a, b = near_pairs(cells, cells.reference.lattice(2), distance)
    for source in range(cells.layouts[-1].total):
        wanted = cells.layouts[-1].global_rows() == source
        assert everywhere(cells, forest.widened(wanted, 2**0.5 * distance))[a[b == source]].all()


@pytest.mark.parametrize("layers, count", [(0.01, 9), (1, 9), (2, 25), (2.01, 49)])
def test_widening_adds_no_more_layers_than_needed(layers, count):
    forest = Forest.of(Cells(ym.torus(9, length=9e-7, cell_type="quadrilateral")))
    assert COMM.allreduce(forest.widened(forest.cells.numbers == 0, layers * 1e-7).sum()) == count


@pytest.mark.parametrize("name", ["triangles", "tetrahedra", "torus", "curved hexahedra"])
def test_nothing_is_rebuilt_needlessly(name):
    first, _, forest, _ = history(name)[0]
    assert first.adapted(0) is first and forest.adapted(forest.levels) is forest
    assert forest.adapted(0).cells is first.cells
    assert Forest.from_cells(first.cells, first.to_cells()).cells is first.cells
    uniform = forest.adapted(1)
    assert uniform.cells.layouts[-1].total == 2**first.cells.n * first.cells.layouts[-1].total
    assert name not in CUBES or uniform.adapted(uniform.cells.numbers > 0) is uniform


@pytest.mark.parametrize("name", ["triangles", "tetrahedra"])
def test_coarsening_one_simplex_does_not_refine_the_rest(name):
    forest = history(name)[0][2]
    start = forest.cells.layouts[-1].total
    for _ in range(2):
        numbers, levels = forest.cells.numbers, forest.levels
        last = largest(numbers[levels == largest(levels)])
        forest = forest.adapted(levels - (numbers == last))
        # Refining again from the roots may close the mesh in a slightly different way.
        assert forest.cells.layouts[-1].total < 1.05 * start


@pytest.mark.parametrize("cell", TYPES)
def test_the_load_is_evened_and_units_do_not_matter(cell):
    tables, dim = [], 2 + TYPES.index(cell) // 2
    for length in (1, 3.7e-9):
        forest = Forest.of(Cells(ym.box([2] * dim, [length] * dim, cell_type=cell)))
        forest = forest.adapted((forest.cells.numbers == 0) * (6 - dim))
        tables.append(in_order(forest.cells, forest.to_cells()))
    assert np.array_equal(*tables)
    assert forest.cells.count < 1.2 * len(tables[0]) / COMM.size


def test_seams_that_hang_are_still_seams():
    forest = Forest.of(Cells(ym.box([3, 2], [3, 1], [True, False], cell_type="quadrilateral")))
    cells = forest.adapted(centres(forest.cells)[:, 0] < 1).cells
    assert cells.is_periodic and COMM.allreduce(cells.on_seam.sum()) == 6
    assert np.allclose(abs(cells.seams[1]), [3, 0])


@pytest.mark.parametrize("source", [*TYPES, "plate-4.1.msh", "block.msh"])
def test_groups_follow_the_cells(source):
    dim = 2 + (source in TYPES[2:])
    first = (
        ym.box([2] * dim, [1, 2, 3][:dim], cell_type=source)
        if source in TYPES
        else ym.read_mesh(DATA / source)
    )
    forest = Forest.of(Cells(first))
    mesh = forest.adapted(forest.cells.numbers % 3 == 0).cells.mesh
    assert first._facet_groups and (source in TYPES or first._cell_groups)
    for group in first._cell_groups:
        assert size_of(mesh, group) == pytest.approx(size_of(first, group), rel=1e-12)
    for group in first._facet_groups if first.geometry.cmaps[0].degree == 1 else ():
        moments = []
        for corners in (corners_of(m, group) for m in (first, mesh)):
            edges = corners[:, 1 : mesh.topology.dim] - corners[:, :1]
            areas = np.linalg.det(edges @ edges.swapaxes(1, 2)) ** 0.5
            moments.append([areas.sum(), *areas @ corners.mean(axis=1)])
        assert np.allclose(*moments, 1e-12, 1e-12)
    for members in (cells_in, facets_in):
        with pytest.raises(ValueError, match="no physical group"):
            members(mesh, "nowhere")


def test_arrays_of_any_type_follow_the_roots():
    forest = history("torus")[0][2]
    x = centres(forest.first)
    for dtype in (bool, np.int8, np.int64, np.float32, complex):
        carried = forest.from_roots((x // (pi / 3)).astype(dtype)[:, ::-1])
        assert carried.dtype == dtype
        assert np.array_equal(carried[:, ::-1], (centres(forest.cells) // (pi / 3)).astype(dtype))
    assert (forest.from_roots(np.full(len(x), 2**62 + 1)) == 2**62 + 1).all()


def test_mistakes_on_one_rank_raise_on_all():
    forest, is_last = history("torus")[0][1], COMM.rank == COMM.size - 1
    for bad in (-1, 17, 0.5, np.nan, "fine", np.zeros(1000, int)):
        with pytest.raises(ValueError, match="wanted"):
            forest.adapted(bad if is_last else 0)
    with pytest.raises(ValueError, match="distance"):
        forest.widened(0, -1.0 if is_last else 1.0)
    with pytest.raises(ValueError, match="a row for each"):
        forest.from_roots(np.zeros(forest.first.count + is_last))
    with pytest.raises(ValueError, match="the same Cells"):
        forest.overlap(history("dome")[0][0])
    with pytest.raises(MemoryError, match="A mesh of"):
        history("3-torus")[0][0].adapted(16)
    with pytest.raises(ValueError, match="Periodic meshes of triangles"):
        Forest.of(Cells(ym.torus(3)))


def test_damaged_tables_are_refused():
    def refused(forest, table, message):
        with pytest.raises(ValueError, match=message):
            Forest.from_cells(forest.first, table[COMM.rank :: COMM.size])

    for name in ("torus", "triangles"):
        first = history(name)[0][0]
        coarse, fine = (in_order(f.cells, f.to_cells()) for f in (first, first.adapted(2)))
        ours, others = fine[fine[:, 0] == 0], fine[fine[:, 0] > 0]
        refused(first, fine[:, 1:], "integers for each cell")
        refused(first, fine + 0.5, "out of range")
        refused(first, 0 * fine, "no halving")
        refused(first, fine[1:], "too few")
        refused(first, np.vstack([ours[1:], ours[1:2], others]), "overlap")
        refused(first, np.vstack([ours, coarse[1:]]), "a level apart|don't conform")
