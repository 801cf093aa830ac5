"""ParaView series, plots and tables."""

import os
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from helpers import COMM, by_position, random_field, square_data, unstructured
from matplotlib.image import imread
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

import ymhybrid as ym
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
