"""Reading an Exodus II file. meshio's reader loses its side sets and its blocks' names."""

import io
import re
from pathlib import Path

import numpy as np
from scipy.io import netcdf_file

from ymhybrid.meshes.files.formats.cell_sets import EDGES, CellSets
from ymhybrid.meshes.files.formats.child_process import run_script
from ymhybrid.meshes.files.formats.contents import Contents, Unreadable, parsing
from ymhybrid.meshes.files.formats.node_orders import element_in, unsupported
from ymhybrid.meshes.files.formats.text import decoded
from ymhybrid.meshes.groups import Group

_WANTED = r"coord|connect|(eb|ss|ns)_(names|prop1)|(elem|side)_ss|node_ns|ebepecnt|facconn"
# Programs spell the types in many ways, and the format compares only their first three letters.
_SHAPES = {
    **dict.fromkeys(["SPH", "CIR"], "point"),
    **dict.fromkeys(["BAR", "BEA", "TRU", "EDG", "ROD"], "interval"),
    **{"TRI": "triangle", "QUA": "quadrilateral", "SHE": "quadrilateral", "TET": "tetrahedron"},
    **{"HEX": "hexahedron", "WED": "prism", "PYR": "pyramid"},
}
_SIDES = EDGES | {
    "tetrahedron": "013 123 032 021",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
    "prism": "0143 1254 0352 021 345",
    "pyramid": "014 124 234 304 0321",
}


def _variables(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        start = file.read(4)
        if start not in (b"CDF\1", b"CDF\2"):
            kind = "netCDF" if start == b"CDF\5" else "HDF5"
            return run_script("datasets", path, kind, _WANTED)
        # Unlike netCDF4, SciPy notices that a file is cut off. Reading from memory keeps a
        # damaged count from allocating more than the file's size.
        content, found = io.BytesIO(start + file.read()), {}
        for name, variable in netcdf_file(content, mmap=False).variables.items():
            if re.match(_WANTED, name):
                found[name] = variable.data
                found[f"{name}@elem_type"] = np.array(getattr(variable, "elem_type", b""))
        return found


def _groups(variables: dict[str, np.ndarray], kind: str) -> dict[int, list[Group]]:
    """Return the number and name of each block or set of a kind, by its place from 1."""
    groups: dict[int, list[Group]] = {
        i: [int(number)] for i, number in enumerate(variables.get(f"{kind}_prop1", ()), 1)
    }
    for i, letters in enumerate(variables.get(f"{kind}_names", ()), 1):
        if name := decoded(letters.tobytes().partition(b"\0")[0]).strip():
            groups.setdefault(i, []).insert(0, name)
    return groups


def read_exodus(path: Path) -> Contents:
    with parsing("Exodus data"):
        variables, sets, sides = _variables(path), CellSets(), []
        if any(name.startswith(("ebepecnt", "facconn")) for name in variables):
            raise unsupported("polygons or polyhedra")
        separate = [variables[key] for key in ("coordx", "coordy", "coordz") if key in variables]
        axes = variables.get("coord", separate)
        if not len(axes):
            raise Unreadable("it has no coordinates. Save it again, with the mesh.")
        x, groups = np.transpose(axes), _groups(variables, "eb")
        for i in sorted(int(k[7:]) for k in variables if re.fullmatch(r"connect\d+", k)):
            nodes, kind = variables[f"connect{i}"], variables[f"connect{i}@elem_type"].item()
            kind = (decoded(kind) if isinstance(kind, bytes) else kind).upper()
            shape = _SHAPES.get(kind[:3], kind)
            if kind.startswith("SHE") and nodes.shape[1] in (2, 3):
                shape = "interval" if x.shape[1] == 2 else "triangle"
            element = element_in("Exodus", shape, nodes.shape[1])
            sets.add_cells(element, nodes - 1, groups.get(i, []))
            # A shell's first two sides are its front and its back.
            shell = element.dim == 2 and x.shape[1] == 3 and not kind.startswith("QUA")
            face = "012 " if shape == "triangle" else "0123 "
            sides.append(2 * face * shell + _SIDES.get(shape, ""))
        for i, names in _groups(variables, "ss").items():
            if f"elem_ss{i}" in variables:
                cells, numbers = (variables[f"{k}_ss{i}"].astype(int) for k in ("elem", "side"))
                sets.add_side_set(names, cells - 1, numbers, sides)
        for i, names in _groups(variables, "ns").items():
            if f"node_ns{i}" in variables:
                sets.add_node_set(names, variables[f"node_ns{i}"] - 1)
        return sets.contents(x)
