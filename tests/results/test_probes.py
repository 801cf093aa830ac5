from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from helpers import COMM, bent, deformed, disk, pi, random_field, unstructured
from specimens import VARIANTS, at_rest, linear, open_box, scattered, torus, values

import ymhybrid as ym
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.search.points import Search


@pytest.mark.parallel
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_probe_reads_a_linear_field_exactly(variant):
    problem = open_box(variant)
    dim = problem.mesh.geometry.dim
    A0, E0 = linear((3, dim)), linear((3, dim), 1)
    sim = at_rest(problem, A0, E0)
    vertices = np.indices([4] * dim).reshape(dim, -1).T * pi / 3
    x = np.vstack([scattered(40, dim), vertices])
    for name, exact in (("A", A0), ("E", E0), ("D", E0)):
        assert sim.probe(x, name) == pytest.approx(values(exact, x), abs=1e-12)


@pytest.mark.parametrize(
    ("cell", "names"), [("triangle", ("A", "E", "B", "D_hat", "H_hat")), ("quadrilateral", "AEBH")]
)
def test_the_same_probes_follow_a_run_as_dolfinx_sees_it(cell, names):
    mesh = ym.torus(3, cell_type=cell, comm=MPI.COMM_SELF)
    sim = ym.Simulation(ym.YangMills(mesh, ym.su(2), 2), random_field((3, 2)))
    x = np.pad(scattered(30, 2), ((0, 0), (0, 1)))
    near = dolfinx.geometry.compute_collisions_points(dolfinx.geometry.bb_tree(mesh, 2), x)
    cells = dolfinx.geometry.compute_colliding_cells(mesh, near, x).array
    for _ in range(2):
        sim.step()
        for name in names:
            function, probed = getattr(sim, name), sim.probe(x, name)
            assert probed.shape == (30, *function.ufl_shape)
            assert probed.reshape(30, -1) == pytest.approx(function.eval(x, cells), abs=1e-11)


@pytest.mark.parallel
@pytest.mark.parametrize("variant", ["full", "hexahedra"])
def test_points_wrap_round_a_torus_seams_included(variant):
    problem = torus(variant)
    dim = problem.mesh.geometry.dim
    sim = at_rest(problem, random_field((3, dim)))
    x = np.vstack([scattered(20, dim), scattered(5, dim) * np.arange(dim).clip(0, 1), [[0] * dim]])
    shifts = pi * np.random.default_rng(0).integers(-3, 4, x.shape)
    assert sim.probe(x + shifts) == pytest.approx(sim.probe(x), abs=1e-12)


@pytest.mark.parallel
def test_values_on_facets_depend_on_neither_numbering_nor_partition():
    def probed(seed, comm):
        mesh = deformed("quadrilateral", 4, lambda x: x, seed=seed, comm=comm)
        problem = ym.YangMills(mesh, ym.su(2), natural=True)
        x = np.indices((9, 9)).reshape(2, -1).T / 8
        return at_rest(problem, random_field((3, 2))).probe(x)

    assert probed(1, COMM) == pytest.approx(probed(2, MPI.COMM_SELF), abs=1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_curved_cells_are_probed_to_their_accuracy(cell):
    problem = ym.YangMills(deformed(cell, 3, bent, 2), ym.u1(), 4, family="broken", natural=True)
    A0, x = linear((1, 2)), bent(0.02 + scattered(30, 2, length=0.96))
    assert at_rest(problem, A0).probe(x) == pytest.approx(values(A0, x), abs=1e-5)


@pytest.mark.parallel
def test_points_of_the_shape_that_a_mesh_follows_are_in_it():
    x = np.random.default_rng(0).normal(size=(50, 3))
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    for n, order, tolerance in ((1, 1, 0.7), (4, 1, 0.2), (3, 3, 0.01)):
        problem = ym.YangMills(ym.sphere(n, order), ym.u1(), 2, family="broken")
        sim = at_rest(problem, lambda x: [[-x[1], x[0], 0]])
        assert sim.probe(x)[:, 0] == pytest.approx(np.cross([0, 0, 1], x), abs=tolerance)
    with pytest.raises(ValueError, match="outside"):
        sim.probe(1.3 * x)
    rim = x[:, :2] / np.linalg.norm(x[:, :2], axis=1, keepdims=True)
    problem = ym.YangMills(disk(3, 2), ym.u1(), 2, family="broken", natural=True)
    assert at_rest(problem, [[1, 2]]).probe(rim) == pytest.approx(np.tile([1, 2], (50, 1, 1)))


@pytest.mark.parallel
def test_bad_points_are_refused_on_every_rank():
    mesh = ym.box((3, 1), (3, 1), (True, False))
    sim = at_rest(ym.YangMills(mesh, ym.su(2), 2), 0)
    assert sim.probe([[-7, 1]]).shape == (1, 3, 2)
    assert sim.probe([], "B").shape == (0, 3)
    assert sim.probe([]).shape == (0, 3, 2)
    with pytest.raises(ValueError, match=r"Point 1 .* \(0.5, 1.001\), is outside"):
        sim.probe([[1, 1], [0.5, 1.001]])
    for points in ([1, 1], [[1, 1, 1]], [["a", "b"]]):
        with pytest.raises(ValueError, match=r"shape \(n, 2\)"):
            sim.probe(points)
    with pytest.raises(ValueError, match=r"points\[0\] = \(nan, 0\)"):
        sim.probe([[np.nan, 0]])
    with pytest.raises(ValueError, match="one of 'A'"):
        sim.probe([[1, 1]], "F")
    with pytest.raises(RuntimeError, match="does not keep D_hat"):
        sim.probe([[1, 1]], "D_hat")
    if COMM.size > 1:
        with pytest.raises(ValueError, match="differ between ranks"):
            sim.probe([[COMM.rank, 1]])


@pytest.mark.parallel
def test_ranks_without_cells_get_the_values_too():
    sim = at_rest(ym.YangMills(unstructured(2, 1), ym.su(2), 2, natural=True), linear((3, 2)))
    x = scattered(5, 2)
    assert sim.probe(x) == pytest.approx(values(linear((3, 2)), x))
    assert sim.probe(x, "B").shape == (5, 3)


@pytest.mark.slow
@pytest.mark.parallel
def test_points_in_thin_curved_layers_are_probed():
    def layers(x):
        return (1 + 0.004 * x[:, 1:]) * np.column_stack([np.cos(x[:, 0]), np.sin(x[:, 0])])

    problem = ym.YangMills(deformed("triangle", 3, layers, 2), ym.u1(), 2, natural=True)
    x = layers(0.02 + scattered(100, 2, length=0.96))
    assert at_rest(problem, [[1, 2]]).probe(x) == pytest.approx(np.tile([1, 2], (100, 1, 1)))


@pytest.mark.parallel
@pytest.mark.parametrize(("unit", "thickness"), [(1, 1), (1e-9, 1), (1e9, 1e-4)])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_round_walls_of_straight_cells_are_in_the_mesh_but_flat_ones_end_it(cell, unit, thickness):
    def pipe(x):
        radius, angle = 2 + thickness * (x[:, 0] - 1), x[:, 1]
        return unit * np.column_stack([radius * np.cos(angle), radius * np.sin(angle), x[:, 2:]])

    cells = Cells(deformed(cell, 4, pipe))
    search, wall = Search(cells), scattered(50, cells.n, length=1)
    wall[:, 0] = 1
    found = search.shared(x := pipe(wall), "outside")
    assert COMM.allreduce(len(found.row)) == 50
    nearby = cells.corners[found.cell, 0] + cells.maps.at_each(found.point, found.cell)[0]
    sagitta = 2 * unit * (1 - np.cos(1 / 8))
    assert (np.linalg.norm(nearby - x[found.row], axis=1) <= sagitta).all()
    far, beyond_end, above = [1 + 0.1 / thickness, 0.4, 0.5], [0.1, -1e-3, 0.5], [0.4, 0.5, 1.001]
    for outside in [far, beyond_end, above][: cells.n] if thickness == 1 else [far]:
        with pytest.raises(ValueError, match="outside"):
            search.shared(pipe(np.array([outside[: cells.n]])), "outside")


@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
def test_the_sphere_round_a_shell_of_straight_cells_is_in_the_mesh(cell):
    def shell(x):
        rays = np.column_stack([2 * x[:, :2] - 1, np.ones(len(x))])
        return (1 + x[:, 2:]) * rays / np.linalg.norm(rays, axis=1, keepdims=True)

    wall = scattered(200, 3, length=1)
    wall[:, 2] = 1
    found = Search(Cells(deformed(cell, 4, shell))).shared(shell(wall), "outside")
    assert COMM.allreduce(len(found.row)) == 200


@pytest.mark.parallel
def test_a_probe_on_a_round_wall_of_straight_cells_gets_the_nearby_value():
    sim = at_rest(ym.YangMills(disk(4, 1), ym.u1(), natural=True), [[1, 2]])
    rim = np.column_stack([np.cos(np.arange(40)), np.sin(np.arange(40))])
    assert sim.probe(rim) == pytest.approx(np.tile([1, 2], (40, 1, 1)))
    with pytest.raises(ValueError, match="outside"):
        sim.probe(1.03 * rim[:1])
