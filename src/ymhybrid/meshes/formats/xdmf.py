"""XDMF files, as DOLFINx and meshio write them.

meshio's reader can't serve: it imports h5py, which clashes with the HDF5 that DOLFINx has loaded.
"""

import os
import subprocess
import sys
import tempfile
import xml.etree.ElementTree as ET
from collections import Counter
from pathlib import Path

import numpy as np

from ymhybrid.meshes.formats.blocks import Block, by_tag, parsing

_KINDS = {"polyvertex": "vertex", "polyline": "line", "edge": "line", "tetrahedron": "tetra"}
# In a mixed topology, each cell starts with one of these codes. Points and lines add a count.
_CODES = {1: ("vertex", 1), 2: ("line", 2), 4: ("triangle", 3), 6: ("tetra", 4)}
_REFUSED = {5: "quad", 7: "pyramid", 8: "wedge", 9: "hexahedron", 34: "triangle6", 36: "triangle6"}
_COPY_DATASET = (
    "import sys, h5py, numpy; numpy.save(sys.argv[3], h5py.File(sys.argv[1])[sys.argv[2]])"
)


def _dataset(file: Path, name: str) -> np.ndarray:
    """Read in a process of its own, where h5py works."""
    if not file.is_file():
        raise FileNotFoundError(f"its data file {file} does not exist")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "dataset.npy")
        done = subprocess.run(
            [sys.executable, "-P", "-c", _COPY_DATASET, file, name, copy],
            env=os.environ | {"MPI4PY_RC_INITIALIZE": "0"},
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise OSError(f"{file}: {done.stderr.strip().rpartition(os.linesep)[2]}")
        return np.load(copy)


def _array(parent: ET.Element, folder: Path) -> np.ndarray:
    (item,) = parent.findall("DataItem")
    text, form = (item.text or "").strip(), item.get("Format", "XML")
    if form == "HDF":
        file, _, name = text.rpartition(":")
        values = _dataset(folder / file, name)
    elif form == "XML":
        values = np.array(text.split(), float)
    else:
        raise ValueError(f"{form} data is not supported, only HDF and XML")
    return values.reshape([int(size) for size in item.attrib["Dimensions"].split()])


def _tags(grid: ET.Element, folder: Path) -> np.ndarray | None:
    """The physical groups: Gmsh's, or else the grid's only cell data, if that is whole numbers."""
    data = grid.findall("Attribute[@Center='Cell']")
    data = [d for d in data if d.get("Name") == "gmsh:physical"] or data
    if len(data) != 1:
        return None
    values = _array(data[0], folder)
    return values.ravel() if values.size == len(values) and (values % 1 == 0).all() else None


def _unmixed(stream: list[int], tags: np.ndarray | None) -> list[Block]:
    rows: dict[str, list[list[int]]] = {}
    position = count = 0
    while position < len(stream):
        code = stream[position]
        if code not in _CODES:
            return [Block(_REFUSED.get(code, f"XDMF code-{code}-type"), np.zeros((0, 0)), [])]
        kind, size = _CODES[code]
        position += size + 1 + (code < 3)
        rows.setdefault(kind, []).append([count, *stream[position - size : position]])
        count += 1
    blocks = []
    for kind, cells in rows.items():
        table = np.array(cells)
        blocks += by_tag(kind, table[:, 1:], None if tags is None else tags[table[:, 0]])
    return blocks


def _blocks(grid: ET.Element, folder: Path) -> list[Block]:
    (topology,) = grid.findall("Topology")
    shape, _, size = topology.get("TopologyType", topology.get("Type", "")).lower().partition("_")
    nodes, tags = _array(topology, folder).astype(np.int64), _tags(grid, folder)
    if shape == "mixed":
        return _unmixed(nodes.ravel().tolist(), tags)
    if not size and topology.get("NodesPerElement", "0") not in "01234":
        size = topology.attrib["NodesPerElement"]
    return by_tag(_KINDS.get(shape, shape) + size, nodes, tags)


def _named(grids: dict[str, list[Block]]) -> list[Block]:
    """A tag is known as "grid:tag", and by its number too unless two grids tag such cells."""
    tagged = Counter(
        kind for blocks in grids.values() for kind in {b.kind for b in blocks if b.groups}
    )
    return [
        Block(kind, nodes, [f"{name}:{tag}" for tag in tags] + tags * (tagged[kind] == 1))
        for name, blocks in grids.items()
        for kind, nodes, tags in blocks
    ]


def read_xdmf(path: Path) -> tuple[np.ndarray, list[Block]]:
    with parsing("XDMF"):
        # Later grids with no geometry of their own are DOLFINx's mesh tags.
        grids = ET.parse(path).findall(".//Grid[Topology]")
        geometries = [geometry for grid in grids for geometry in grid.findall("Geometry")]
        if len(geometries) == 1:
            x = _array(geometries[0], path.parent)
            return x, _named({g.get("Name", ""): _blocks(g, path.parent) for g in grids})
    raise ValueError(f"it holds {len(geometries)} meshes. Save one mesh to a file.")
