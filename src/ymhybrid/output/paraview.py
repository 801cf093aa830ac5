"""Time series for ParaView: a .pvd index of .pvtu frames, with one .vtu piece per rank."""

import functools
import math
import os
import xml.etree.ElementTree as ET
from pathlib import Path

from mpi4py import MPI

import basix
import numpy as np
from dolfinx.io.utils import cell_perm_vtk
from dolfinx.mesh import to_type

from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.results import fields
from ymhybrid.runtime.files import replacing, writable
from ymhybrid.runtime.parallel import on_root, together
from ymhybrid.scheme.interface import State

Arrays = dict[str, np.ndarray]

_MESHIO_NAMES = {"tetrahedron": "tetra", "quadrilateral": "quad"}  # where they differ from Basix's


@functools.cache
def _vtk_cell(reference: ReferenceCell, degree: int) -> tuple[str, np.ndarray]:
    """Return meshio's name for a Lagrange cell, and its nodes in VTK's order."""
    name = reference.cell_type.name
    # List the nodes entity by entity, as Basix does. Creating its element is slow at high degree.
    parts = [reference.vertices]
    for d in range(1, reference.n + 1):
        face = type(reference)(d)
        inner = basix.create_lattice(face.cell_type, degree, basix.LatticeType.equispaced, False)
        parts += [face.vertex_weights(inner) @ reference.vertices[f] for f in reference.faces(d)]
    nodes = np.concatenate(parts)
    nodes = nodes[np.argsort(cell_perm_vtk(to_type(name), len(nodes)))]
    if name == "hexahedron":
        # In the version of the format that meshio writes, the last two edges change places.
        edges = slice(8 + 10 * (degree - 1), 8 + 12 * (degree - 1))
        nodes[edges] = np.roll(nodes[edges], degree - 1, axis=0)
    return _MESHIO_NAMES.get(name, name) if degree == 1 else f"VTK_LAGRANGE_{name.upper()}", nodes


def _vtk_array(values: np.ndarray) -> np.ndarray:
    """Return one row per node, with vectors padded to three components."""
    values = values.reshape(-1, values.shape[-1])
    if values.shape[1] == 1:
        return values[:, 0]
    return np.pad(values, ((0, 0), (0, 3 - values.shape[1])))


def _frame(state: State, nodes: np.ndarray) -> tuple[np.ndarray, Arrays, Arrays]:
    """Return points, point data and cell data. Cells share no points, since the fields jump."""
    d, cells = state.discrete, state.discrete.cells
    # Swapping two reference axes gives a negatively oriented cell the orientation of the others.
    mirrored, flip = nodes[:, [1, 0, *range(2, cells.n)]], cells.orientation < 0
    x = cells.points(nodes, slice(None))
    x[flip] = cells.points(mirrored, flip)
    point_data: Arrays = {}
    cell_data = {"volume": cells.volumes}
    for name in ("A", "E", "B", "D_hat", "phi", "pi", "energy_density"):
        if fields.is_kept(state, name):
            field = fields.snapshot(state, name)
            values = field.at(nodes)
            values[flip] = field.at(mirrored, flip)
            for a, u in enumerate(np.moveaxis(values, 2, 0)):
                point_data[name if name == "energy_density" else f"{name}_{a}"] = _vtk_array(u)
    charges = state.cell_charges()
    for name in ("rho",) if state.settings.hybrid == "off" else ("rho", "rho_hat", "rho_tilde"):
        cell_data |= {f"{name}_{a}": getattr(charges, name)[:, a] for a in range(d.dim)}
    return _vtk_array(x), point_data, cell_data


def _write_xml(path: Path, root: ET.Element) -> None:
    with replacing(path) as draft:
        ET.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)


def _write_pvtu(path: Path, pieces: list[str], point_data: Arrays, cell_data: Arrays) -> None:
    root = ET.Element("VTKFile", type="PUnstructuredGrid", version="0.1")
    grid = ET.SubElement(root, "PUnstructuredGrid", GhostLevel="0")
    points = {"Points": np.zeros((0, 3))}
    for tag, arrays in ("PPoints", points), ("PPointData", point_data), ("PCellData", cell_data):
        section = ET.SubElement(grid, tag)
        for name, array in arrays.items():
            size = "3" if array.ndim == 2 else "1"
            ET.SubElement(section, "PDataArray", type="Float64", Name=name, NumberOfComponents=size)
    for piece in pieces:
        ET.SubElement(grid, "Piece", Source=piece)
    _write_xml(path, root)


class Series:
    """A .pvd time series, with its frames in a folder beside it. Its methods are collective.

    With `fresh`, an existing series is replaced. Otherwise only the times it lacks are added.
    """

    def __init__(self, comm: MPI.Comm, path: str | os.PathLike, *, fresh: bool) -> None:
        self._comm, self._path = comm, Path(path)
        if self._path.suffix != ".pvd":
            raise ValueError(f"output must name a .pvd file, such as 'out/fields.pvd', not {path}.")
        self._folder = self._path.with_name(self._path.stem + "_frames")
        self._frames: dict[float, str] = on_root(comm, lambda: self._open(fresh))

    def _open(self, fresh: bool) -> dict[float, str]:
        writable(self._path)
        writable(self._folder / "frame")
        if fresh or not self._path.exists():
            return {}
        try:
            entries = ET.parse(self._path).iter("DataSet")
            return {float(e.attrib["timestep"]): e.attrib["file"] for e in entries}
        except (ET.ParseError, KeyError, ValueError) as error:
            raise ValueError(
                f"Cannot continue the series {self._path}: it is damaged ({error}). "
                "Move it away, or choose another output path."
            ) from error

    def write(self, state: State, t: float) -> None:
        """Add the state as the frame at time t, unless the series has that time already."""
        import meshio  # slow to import

        # Times that differ by round-off are one frame, however late the series starts.
        span = max(self._frames, default=t) - min(self._frames, default=t)
        if any(abs(t - time) <= 1e-11 * span + 4 * math.ulp(t) for time in self._frames):
            return
        comm, cells, number = self._comm, state.discrete.cells, f"{len(self._frames):06d}"
        degree = max(*(pair.element.degree for pair in state.discrete.pairs), cells.maps.degree)
        cell_type, nodes = _vtk_cell(cells.reference, degree)
        x, point_data, cell_data = _frame(state, nodes)
        # With several ranks each frame has its own folder, to limit the number of files in one.
        piece = f"{number}{'_' if comm.size == 1 else '/'}{comm.rank}.vtu"
        with together(comm):
            if cells.count:
                (self._folder / piece).parent.mkdir(exist_ok=True)
                connectivity = [(cell_type, np.arange(len(x)).reshape(cells.count, -1))]
                by_block = {name: [array] for name, array in cell_data.items()}
                mesh = meshio.Mesh(x, connectivity, point_data, by_block)
                meshio.vtu.write(self._folder / piece, mesh, compression=None, header_type="UInt64")
        pieces = [name for name in comm.gather(piece if cells.count else None) or () if name]
        self._frames[t] = f"{self._folder.name}/{number}.pvtu"

        def write_indices() -> None:
            _write_pvtu(self._folder / f"{number}.pvtu", pieces, point_data, cell_data)
            root = ET.Element("VTKFile", type="Collection", version="0.1")
            collection = ET.SubElement(root, "Collection")
            for time, file in sorted(self._frames.items()):
                ET.SubElement(collection, "DataSet", timestep=repr(time), file=file)
            _write_xml(self._path, root)

        on_root(comm, write_indices)
