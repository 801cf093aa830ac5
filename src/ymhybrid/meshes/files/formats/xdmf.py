"""Reading a mesh from an XDMF file, with cell or facet tags from further files.

meshio's reader can't be used: it imports h5py, which clashes with the HDF5 that DOLFINx has loaded.
"""

import xml.etree.ElementTree as ET
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ymhybrid.meshes.cell_nodes import faces
from ymhybrid.meshes.files.formats.cell_types import CellKind, xdmf_element
from ymhybrid.meshes.files.formats.contents import Block, Contents, Unreadable, parsing
from ymhybrid.meshes.files.formats.streams import as_integers, group_by, records
from ymhybrid.meshes.files.formats.xdmf_document import XdmfDocument

_SHAPES = {
    "polyvertex": "point",
    "polyline": "interval",
    "edge": "interval",
    "tri": "triangle",
    "quad": "quadrilateral",
    "tet": "tetrahedron",
    "hex": "hexahedron",
    "wedge": "prism",
}
# In a mixed topology each cell starts with a code. The first three are followed by a count.
_CODES = {
    **{1: ("polyvertex", 0), 2: ("polyline", 0), 3: ("polygon", 0), 4: ("tri", 3), 5: ("quad", 4)},
    **{6: ("tet", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hex", 8), 34: ("edge", 3)},
    **{35: ("quad", 9), 36: ("tri", 6), 37: ("quad", 8), 38: ("tet", 10), 39: ("pyramid", 13)},
    **{40: ("wedge", 15), 41: ("wedge", 18), 48: ("hex", 20), 50: ("hex", 27)},
}
Grids = list[tuple[str, list[Block]]]  # by name


def _element(name: str, size: int) -> CellKind:
    """Return the cell type with `size` nodes, or the linear one if `size` is 0."""
    shape = _SHAPES.get(name, name)
    if name == "polygon":
        shape = {3: "triangle", 4: "quadrilateral"}.get(size, name)
    if not size and shape in (*_SHAPES.values(), "pyramid"):
        size = len(faces(shape)[0])
    if (element := xdmf_element(shape, size)) is None:
        raise Unreadable(
            f"it has {name or 'unnamed'} cells{f' of {size} nodes' * bool(size)}, which aren't "
            "supported. Save it with the usual cells, of order 1 or 2."
        )
    return element


def _split_mixed(stream: np.ndarray) -> Iterator[tuple[CellKind, np.ndarray, np.ndarray]]:
    """Yield each cell type of a mixed topology, with its cells' numbers and nodes."""
    found: dict[tuple[str, int], array] = defaultdict(lambda: array("q"))
    view, at, count = memoryview(stream), 0, 0
    while at < len(view):
        name, size = _CODES.get(view[at]) or (f"code {view[at]}", -1)
        if size == 0:
            size = view[at := at + 1]
        if size < 1:
            _element(name, 0)
        if size < 1 or at + size >= len(view):
            raise ValueError("its mixed topology stops within a cell")
        found[name, size].extend((count, at + 1))
        at, count = at + 1 + size, count + 1
    for (name, size), places in found.items():
        cells, starts = np.array(places).reshape(-1, 2).T
        yield _element(name, size), cells, records(stream, starts, size)


def _tags(document: XdmfDocument, grid: ET.Element, count: int) -> np.ndarray | None:
    """Return the cells' tags: Gmsh's physical groups, or else the only cell data if integral."""
    data = [d for d in document.find(grid, "Attribute") if d.get("Center") == "Cell"]
    data = [d for d in data if d.get("Name") == "gmsh:physical"] or data
    if len(data) != 1:
        return None
    (values,) = document.arrays(data[0])
    if values.size % max(count, 1):
        raise ValueError(f"it has {values.size} values for {count} cells")
    try:
        return as_integers(values.ravel()) if values.size == count else None
    except ValueError:
        return None


def _blocks(document: XdmfDocument, grid: ET.Element) -> list[Block]:
    (topology,) = document.find(grid, "Topology")
    if "Order" in topology.attrib:
        raise Unreadable("it lists nodes in an Order of its own. Save it in the usual order.")
    name, _, digits = topology.get("TopologyType", topology.get("Type", "")).lower().partition("_")
    size = int(digits or topology.get("NodesPerElement", "0"))
    element = None if name == "mixed" else _element(name, size)
    (nodes,) = map(as_integers, document.arrays(topology))
    if element is None:
        parts = list(_split_mixed(np.ascontiguousarray(nodes.ravel())))
    else:
        if nodes.ndim > 1 and nodes.shape[-1] > 1:
            element = _element(name, size or nodes.shape[-1])
        nodes = nodes.reshape(-1, len(element.nodes))
        parts = [(element, np.arange(len(nodes)), nodes)]
    count = sum(len(cells) for _, cells, _ in parts)
    if int(topology.get("NumberOfElements", count)) != count:
        raise ValueError(f"it has {count} cells, not {topology.get('NumberOfElements')}")
    tags, base = _tags(document, grid, count), int(topology.get("BaseOffset", 0))
    if tags is None:
        return [Block(element, nodes - base, []) for element, _, nodes in parts]
    return [
        Block(element, nodes[tagged] - base, [tag])
        for element, cells, nodes in parts
        for tag, tagged in group_by(tags[cells])
    ]


def _points(document: XdmfDocument, geometry: ET.Element) -> np.ndarray:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
        raise Unreadable(f"it has a geometry of type {kind}. Save its points as XY or XYZ.")
    arrays = document.arrays(geometry)
    if len(arrays) != kind.count("_") + 1:
        raise ValueError(f"its {kind} geometry has {len(arrays)} data items")
    x = np.column_stack([a.ravel() for a in arrays]) if "_" in kind else arrays[0]
    width = x.shape[1] if x.shape[1:] in ((2,), (3,)) else len(kind)
    return np.pad(x.reshape(-1, width).astype(float), [(0, 0), (0, 3 - width)])


def _read(path: Path) -> tuple[np.ndarray | None, Grids]:
    """Return a file's points and grids. Grids without points are DOLFINx's mesh tags."""
    with parsing("XDMF"):
        document, x = XdmfDocument(path), None
        grids = document.grids()
        geometries = dict.fromkeys(g for grid in grids for g in document.find(grid, "Geometry"))
        for points in (_points(document, geometry) for geometry in geometries):
            if x is not None and not np.array_equal(x, points):
                raise Unreadable(f"it holds {len(geometries)} meshes. Save one mesh to a file.")
            x = points
        return x, [(grid.get("Name", ""), _blocks(document, grid)) for grid in grids]


def _read_tags(path: Path, x: np.ndarray) -> Grids:
    """Read the tagged blocks of a further file, renumbered to refer to the nodes `x`."""
    try:
        own, grids = _read(path)
    except Unreadable as error:
        raise Unreadable(f"its tags in {path} can't be used, since {error}") from error
    rows = np.arange(len(x))
    if own is not None and not np.array_equal(own, x):
        if not (np.isfinite(own).all() and np.isfinite(x).all()):
            raise Unreadable(f"it or {path} has coordinates that aren't finite. Save it again.")
        distances, rows = KDTree(x).query(own)
        rows[distances > 1e-6 * np.ptp(x, axis=0).max()] = -1

    def renumbered(block: Block) -> Block:
        known = (block.nodes >= 0) & (block.nodes < len(rows))
        nodes = np.where(known, rows.take(block.nodes, mode="clip"), -1)
        return block._replace(nodes=nodes, source=str(path))

    if not any(block.groups for _, blocks in grids for block in blocks):
        raise Unreadable(f"{path} has no tags. Save them as its only cell data, in whole numbers.")
    # meshio calls every grid "Grid".
    return [
        (path.stem if name == "Grid" else name, [renumbered(b) for b in blocks if b.groups])
        for name, blocks in grids
    ]


def _with_names(grids: Grids) -> list[Block]:
    """Name each group "grid:tag", and also by its tag if no other grid tags that dimension."""
    tagged = Counter(d for _, blocks in grids for d in {b.element.dim for b in blocks if b.groups})
    return [
        block._replace(
            groups=[f"{name}:{tag}" for tag in block.groups]
            + block.groups * (tagged[block.element.dim] == 1)
        )
        for name, blocks in grids
        for block in blocks
    ]


def read_xdmf(path: Path, tags: Sequence[Path] = ()) -> Contents:
    x, grids = _read(path)
    if x is None or not len(x):
        raise Unreadable("it holds no mesh with points. If it holds tags, pass it as `tags`.")
    return Contents(x, _with_names(grids + [grid for file in tags for grid in _read_tags(file, x)]))
