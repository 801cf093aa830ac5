"""Reading the remaining formats through meshio, and refusing what it would misread."""

import re
from pathlib import Path

import numpy as np

from ymhybrid.meshes.files.formats.cell_sets import CellSets
from ymhybrid.meshes.files.formats.cell_types import CellKind, xdmf_element
from ymhybrid.meshes.files.formats.child_process import run_script
from ymhybrid.meshes.files.formats.contents import Contents, Unreadable, parsing
from ymhybrid.meshes.files.formats.node_orders import element_in, unsupported
from ymhybrid.meshes.files.formats.streams import as_integers, group_by
from ymhybrid.meshes.groups import Group

# meshio's name for each format, by extension.
MESHIO_FORMATS = {
    **{f".{name}": name for name in ("vtu", "vtk", "stl", "obj", "off", "ply", "su2", "ugrid")},
    **{f".{name}": name for name in ("mdpa", "cgns", "h5m", "hmf", "wkt")},
    **{".meshb": "medit", ".avs": "avsucd", ".f3grid": "flac3d", ".xml": "dolfin-xml"},
    **{".node": "tetgen", ".ele": "tetgen", ".dat": "tecplot", ".tec": "tecplot"},
    **{".post": "permas", ".dato": "permas"},
}
_SHAPES = {
    **{"vertex": "point", "line": "interval", "curve": "interval", "quad": "quadrilateral"},
    **{"tetra": "tetrahedron", "wedge": "prism"},
}
_TAGS = ("gmsh:physical", "CellEntityIds", "medit:ref", "su2:tag", "ugrid:ref", "tetgen:ref")
# The warnings that don't mean that a part of the mesh was skipped.
_HARMLESS = r"string type|will be replaced|doesn't know Gmf(?!Poly|\w+[PQ]\d )"
_SU2_MARKER = r"Surface tag\s+(.*?)\s+will be replaced by (\d+)"


def _element(name: str, kind: str, size: int) -> CellKind:
    shape = kind.removeprefix("VTK_LAGRANGE_").lower().rstrip("0123456789")
    shape = _SHAPES.get(shape, shape)
    if shape == "polygon":
        shape = {3: "triangle", 4: "quadrilateral"}.get(size, shape)
    if kind.startswith("VTK_LAGRANGE") or kind == "line4":
        # The order of a Lagrange hexahedron's nodes depends on the version of VTK.
        known = shape not in ("hexahedron", "prism", "pyramid") or size <= 8
        if not known or (element := xdmf_element(shape, size)) is None:
            raise unsupported(f"Lagrange {shape} cells of {size} nodes")
        return element
    element = element_in("VTK", shape, size)
    if element.order > 1 and name not in ("vtu", "vtk", "hmf"):
        raise Unreadable(
            f"it has {kind} cells, and meshio may not list their nodes in the right order. "
            "Save it as .vtu or .msh, or with cells of order 1."
        )
    return element


def _require_whole(path: Path, name: str, data: dict[str, np.ndarray]) -> None:
    """Refuse a file of which meshio has read only a part."""
    for warning in map(str.strip, str(data["warnings"]).split("Warning:")[1:]):
        if not re.search(_HARMLESS, warning):
            raise Unreadable(
                f"meshio can't read all of it ({' '.join(warning.split())}). "
                "Save it as .vtu or .msh, with the usual cells."
            )
    content = path.read_bytes() if name in ("tecplot", "vtk", "stl", "mdpa", "permas") else b""
    count, several = sum(len(data[key]) for key in data if key.startswith("cells/")), False
    if name in ("tecplot", "permas"):
        start = rb"ZONE" if name == "tecplot" else rb"\$COOR"
        several = len(re.findall(rb"(?im)^\s*" + start + rb"\b", content)) > 1
    elif name == "cgns":
        labels = run_script("datasets", path, "HDF5", r"(?!.*/ data$)")
        kinds = [str(v) for key, v in labels.items() if key.endswith("@label")]
        counts = [sum(label in kind for kind in kinds) for label in ("'Zone_t", "Elements_t")]
        several = max(counts) > 1
    elif name == "vtk" and (announced := re.search(rb"(?m)^CELL_TYPES\s+(\d+)", content)):
        if int(announced[1]) != count:
            raise ValueError(f"it has {count} cells, and not {int(announced[1])}")
    elif name == "stl" and len(content) != 84 + 50 * count:
        if b"endsolid" not in content[-500:].lower():
            raise ValueError("it has no endsolid")
    elif name == "mdpa":
        nodes = b"".join(re.findall(rb"(?s)Begin Nodes(.*?)End Nodes", content))
        labels_in_order = [*map(int, re.findall(rb"(?m)^\s*(\d+)", nodes))]
        if labels_in_order != [*range(1, len(data["points"]) + 1)]:
            raise Unreadable("meshio needs its nodes numbered 1, 2, 3 and so on. Renumber them.")
    elif name == "ansys":
        solids = {"tetra", "hexahedron", "wedge", "pyramid"} & {*data["types"]}
        if data["points"].shape[1] == 3 and not solids:
            raise Unreadable("it gives its cells by their faces, as Fluent does. Save it as .vtu.")
    if several:
        raise Unreadable(
            "it has several zones or sections, and meshio reads only one. Save it as .vtu or .msh."
        )


def _tags(data: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the cell data in whole numbers, except those that only number the cells."""
    found = {}
    for key, values in data.items():
        if key.startswith("data/") and not key.startswith("data/vtk"):
            try:
                tags = as_integers(values)
            except ValueError:
                continue
            if len(tags) <= 100 or len(np.unique(tags)) < len(tags):
                found[key.removeprefix("data/")] = tags
    return found


def read_with_meshio(path: Path, name: str) -> Contents:
    with parsing(f"{name} data"):
        data, sets = run_script("meshio_arrays", path, name), CellSets()
        for i, kind in enumerate(data["types"].tolist()):
            if len(nodes := as_integers(data[f"cells/{i}"])):
                if kind == "pixel":
                    kind, nodes = "quad", nodes[:, [0, 1, 3, 2]]
                sets.add_cells(_element(name, kind, nodes.shape[1]), nodes)
        _require_whole(path, name, data)
        # meshio reports the names of SU2's markers only in its warnings.
        markers = re.findall(_SU2_MARKER, str(data["warnings"]))
        tags = _tags(data)
        only = next(iter(tags)) if len(tags) == 1 else ""
        main = next((key for key in _TAGS if key in tags), only)
        for key, values in tags.items():
            for tag, cells in group_by(values):
                groups: list[Group] = [marker for marker, number in markers if int(number) == tag]
                sets.add_cell_set([*groups, f"{key}:{tag}", *[tag] * (key == main)], cells)
        return sets.contents(data["points"])
