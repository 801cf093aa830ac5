"""ParaView series, plots and tables."""

import os
import xml.etree.ElementTree as ET

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from helpers import (
    COMM,
    arrays_of,
    bent,
    by_position,
    deformed,
    disk,
    mesh_from,
    random_field,
    square_data,
    unstructured,
)
from matplotlib.image import imread
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

import ymhybrid as ym
from ymhybrid.discrete.fields import Field
from ymhybrid.maths.cube import Cube
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.output import paraview, plots
from ymhybrid.output.raster import Raster

pytestmark = pytest.mark.parallel


def frames(path):
    return {
        float(e.get("timestep")): path.parent / e.get("file")
        for e in ET.parse(path).iter("DataSet")
    }


def read(path):
    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def inside_each_cell(grid, where):
    """Positions, and VTK's own interpolation weights, at one parametric point."""
    for index in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(index)
        x, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), where, x, weights)
        yield x, [cell.GetPointId(i) for i in range(len(weights))], np.array(weights)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make_mesh", "degree"),
    [
        (lambda: ym.torus(3), 3),
        (lambda: ym.square(1), 1),
        (lambda: ym.sphere(1), 2),
        (lambda: unstructured(3, 2), 2),
    ],
    ids=["torus", "two cells", "sphere", "cube"],
)
def test_vtk_reads_back_the_values_that_dolfinx_has(make_mesh, degree, folder):
    mesh = make_mesh()
    n, gdim = mesh.topology.dim, mesh.geometry.dim
    problem = ym.YangMills(mesh, ym.su(2), degree, natural=True)
    sim = ym.Simulation(problem, random_field((3, gdim), 1), random_field((3, gdim), 2), dt=0.02)
    sim.run(0.02, output=folder / "fields.pvd")
    grid = read(frames(folder / "fields.pvd")[0.02])
    points = vtk_to_numpy(grid.GetPoints().GetData())

    # Frames list the cells rank by rank.
    charges = sim.cell_charges()
    count = len(charges.rho)
    mine = slice(first := COMM.scan(count) - count, first + count)
    assert grid.GetNumberOfCells() == len(by_position(charges.rho, mesh))
    for name in ("rho", "rho_hat", "rho_tilde"):
        stored = [vtk_to_numpy(grid.GetCellData().GetArray(f"{name}_{a}"))[mine] for a in range(3)]
        assert np.array_equal(np.column_stack(stored), getattr(charges, name))

    inner = list(inside_each_cell(grid, [0.2, 0.3, 0.1 * (n == 3)]))[mine]
    for name in ("A", "E", "B", "D_hat"):
        function = getattr(sim, name)
        stored = np.stack(
            [vtk_to_numpy(grid.GetPointData().GetArray(f"{name}_{a}")) for a in range(3)], axis=1
        )
        assert stored.shape[1:] == ((3,) if name == "B" and n == 2 else (3, 3))
        if stored.ndim == 3:
            assert not stored[:, :, gdim:].any()
            stored = stored[:, :, :gdim]
        stored = stored.reshape(len(points), -1)
        for cell, (x, nodes, weights) in enumerate(inner):
            at_nodes = function.eval(points[nodes], [cell] * len(nodes))
            assert stored[nodes] == pytest.approx(at_nodes, abs=1e-11)
            if name in ("A", "E"):
                assert weights @ stored[nodes] == pytest.approx(function.eval(x, [cell]), abs=1e-11)


@pytest.fixture
def sim():
    return ym.Simulation(ym.YangMills(ym.square(4), ym.su(2)), square_data, dt=0.05)


def test_a_resumed_run_continues_its_series(sim, folder):
    path = folder / "new folder" / "fields.pvd"
    sim.run(0.2, output=path, output_every=0.1, checkpoint=folder / "state")
    sim.run(0.3, output=path, output_every=0.1)  # and then the job is killed
    before = {file: file.stat().st_mtime_ns for file in path.with_name("fields_frames").iterdir()}
    ym.Simulation.load(folder / "state", sim.problem).run(0.5, output=path, output_every=0.1)
    assert list(frames(path)) == pytest.approx([0, 0.1, 0.2, 0.3, 0.4, 0.5])
    assert len(set(frames(path).values())) == 6
    assert all(file.stat().st_mtime_ns == then for file, then in before.items())


def test_a_new_run_keeps_no_frames_of_an_old_one(sim, folder):
    sim.run(0.3, output=folder / "fields.pvd", output_every=0.1)
    other = ym.Simulation(sim.problem, 0, dt=0.1)
    other.step()
    other.run(0.2, output=folder / "fields.pvd")
    series = frames(folder / "fields.pvd")
    assert list(series) == [0.1, 0.2]
    assert read(series[0.2]).GetPointData().GetArray("A_0").GetRange(-1) == (0, 0)


@pytest.mark.parametrize("option", ["output", "checkpoint"])
def test_a_path_that_cannot_be_written_is_found_before_the_run(sim, option, folder):
    (folder / "file").touch()
    with pytest.raises(OSError, match=r"Cannot write .*run\.pvd"):
        sim.run(1, **{option: folder / "file" / "run.pvd"})
    assert sim.t == 0


def test_saves_and_frames_leak_no_files_or_communicators(sim, folder):
    def handles():
        probe = COMM.Dup()
        number = probe.py2f()
        probe.Free()
        return len(os.listdir("/dev/fd")), number

    paths = {"output": folder / "f.pvd", "checkpoint": folder / "c"}
    sim.run(0.2, output_every=0.05, checkpoint_every=0.05, **paths)
    before = handles()
    sim.run(1.5, output_every=0.05, checkpoint_every=0.05, **paths)
    assert all(now <= then for now, then in zip(handles(), before, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("hybrid", ["fields", "off"])
def test_the_table_and_the_pictures(hybrid, folder):
    sim = ym.Simulation(ym.YangMills(ym.square(4), ym.su(2)), square_data, hybrid=hybrid)
    history = sim.run(0.5)
    history.to_csv(folder / "history.csv")
    history.plot(folder / "charge.png")
    sim.plot(folder / "fields.png")
    table = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
    assert ("rho_hat" in table.dtype.names) == (hybrid != "off")
    for name in table.dtype.names[:7]:
        assert np.array_equal(table[name], getattr(history, name))
    assert all(imread(folder / name).std() > 0.05 for name in ("charge.png", "fields.png"))
    with pytest.raises(ValueError, match=r"\.png"):
        history.plot(folder / "charge.docx")


@pytest.mark.parametrize("dim", [2, 3])
def test_pictures_put_values_where_they_belong(dim):
    problem = ym.YangMills(unstructured(dim, 2), ym.u1(), natural=True)
    field, _ = ym.Simulation(problem, lambda x: [x[:dim]], hybrid="off")._snapshot("A")
    image = Raster(field.cells, 1.0).image(field)[0]
    if COMM.rank == 0:
        centres = (np.arange(len(image)) + 0.5) * np.pi / len(image)
        expected = np.stack([*np.meshgrid(centres, centres), np.ones(image.shape[:2])], axis=2)
        assert np.abs(image - expected[:, :, :dim]).max() < 1e-12


def position_field(mesh):
    """x, y and z as three scalar fields."""
    cells = Cells(mesh)
    degree, cell = cells.maps.degree, cells.reference
    x = cells.points(cell.quadrature(2 * degree)[0])
    return Field(cells, "scalar", degree, cell.project(degree, 2 * degree, x[..., None]))


def positions_shown(mesh, z=None):
    """On rank 0, what each pixel shows [y, x, axis], and where in the picture it is."""
    field = position_field(mesh)
    raster = Raster(field.cells, z)
    image = np.moveaxis(raster.image(field)[..., 0], 0, 2)
    left, right, bottom, top = raster.extent
    v, u = ((np.arange(count) + 0.5) / count for count in image.shape[:2])
    return image, np.stack(np.meshgrid(left + u * (right - left), bottom + v * (top - bottom)), 2)


@pytest.mark.slow
def test_a_picture_of_a_disk_is_round():
    image, places = positions_shown(disk(1, 4))
    if COMM.rank == 0:
        radius, shown = np.linalg.norm(places, axis=2), np.isfinite(image[:, :, 0])
        assert shown[radius < 0.999].all() and not shown[radius > 1.001].any()
        assert np.abs(image - places)[shown].max() < 1e-12


def test_a_slice_of_bent_hexahedra_has_no_holes():
    image, places = positions_shown(deformed("hexahedron", 2, bent), 0.5)
    if COMM.rank == 0:
        inner = (np.abs(places - 0.5) < 0.4).all(axis=2)
        assert (
            np.abs(
                image[inner] - np.pad(places[inner], ((0, 0), (0, 1)), constant_values=0.5)
            ).max()
            < 1e-12
        )


@pytest.mark.parametrize("size", [1e-9, 1e9])
@pytest.mark.parametrize(
    "frame",
    [
        [[1, 0, 0], [0, 1, 0]],
        [[1, 0, 0], [0, 0, 1]],
        [[0, 0.6, 0.8], [0, -0.8, 0.6]],
        [[0.6, 0, 0.8], [0, 1, 0]],
    ],
)
def test_a_plane_is_seen_face_on_in_any_position(frame, size):
    cells, x = arrays_of(ym.square(2, length=1, comm=MPI.COMM_SELF))
    x = x * [1, 0.1] @ frame + np.random.default_rng(0).normal(0, 1e-15, (len(x), 3)) + 1
    image, places = positions_shown(mesh_from(cells, size * x))
    if COMM.rank == 0:
        shown = np.isfinite(image[:, :, 0])
        area = shown.sum() * np.prod(places[1, 1] - places[0, 0])
        assert area / size**2 == pytest.approx(0.1, rel=0.01)
        apart = [np.linalg.norm(p[shown] - p[shown][0], axis=1) for p in (image, places)]
        assert np.abs(apart[0] - apart[1]).max() < 1e-11 * size


def test_an_upright_tube_is_seen_from_the_front():
    def tube(x):
        angle = 1.99 * np.pi * x[:, 0]
        return np.column_stack([np.cos(angle), np.sin(angle), x[:, 1] / 5])

    image, places = positions_shown(deformed("quadrilateral", 6, tube, 2))
    if COMM.rank == 0:
        middle = slice(15, -15)
        assert np.abs(image[:, middle, ::2] - places[:, middle]).max() < 0.02
        assert (image[:, middle, 1] < 0).all()


def test_a_slice_that_misses_the_mesh_says_where_it_is():
    with pytest.raises(ValueError, match=r"z = 7.*from z = 0 to 3.14"):
        Raster(Cells(ym.cube(1)), 7)


def test_figures_show_in_a_notebook_and_give_the_largest_hybrid_charge(sim):
    history = sim.run(0.2)
    figure = plots.draw_fields(None, sim._state, ["rho", "rho_hat"], sim.t, None)
    means = by_position(np.abs(sim.cell_charges().rho_hat), sim.problem.mesh) / (np.pi**2 / 32)
    if COMM.rank == 0:
        labels = [text.get_text() for axes in figure.axes for text in axes.texts]
        assert labels == [f"largest: {value:.1e}" for value in means.max(axis=0)]
        figure = plots.draw_charges(None, history.t, history.rho, None, {"mine": history.energy})
        assert figure.axes[2].get_title() == "mine"
        assert np.array_equal(figure.axes[2].lines[0].get_ydata(), history.energy)
        assert figure._repr_png_().startswith(b"\x89PNG")


def test_paraview_follows_a_curved_sphere_at_low_degree(folder):
    sim = ym.Simulation(ym.YangMills(ym.sphere(2, order=4), ym.u1()), 0, hybrid="off", dt=0.1)
    sim.run(0.1, output=folder / "sphere.pvd")
    grid = read(frames(folder / "sphere.pvd")[0.1])
    radii = [np.linalg.norm(x) for x, _, _ in inside_each_cell(grid, [0.2, 0.3, 0])]
    assert radii == pytest.approx([1] * 80, abs=2e-4)


@pytest.mark.parametrize("degree", [1, 2, 3, 12])
@pytest.mark.parametrize("n", [2, 3])
def test_vtk_takes_the_nodes_of_cubes_in_our_order(n, degree, folder):
    name, nodes = paraview._vtk_cell(Cube(n), degree)
    path, where = folder / f"{COMM.rank}.vtu", [0.2, 0.3, 0.1 * (n == 3)]
    cell = [(name, np.arange(len(nodes))[None])]
    meshio.vtu.write(path, meshio.Mesh(np.pad(nodes, ((0, 0), (0, 3 - n))), cell))
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    assert next(inside_each_cell(reader.GetOutput(), where))[0] == pytest.approx(where, abs=1e-13)


def test_a_late_start_keeps_all_its_frames(sim, folder):
    late = ym.Simulation(sim.problem, 0, t0=2.0**34, dt=0.125)
    late.run(2.0**34 + 0.25, output=folder / "late.pvd", output_every=0.125)
    assert len(frames(folder / "late.pvd")) == 3
