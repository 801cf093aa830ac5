"""Reading a MED file of version 3 or 4. meshio's reader fails on several cells of order 2."""

import re
from pathlib import Path

import numpy as np

from ymhybrid.meshes.files.formats.cell_sets import CellSets
from ymhybrid.meshes.files.formats.child_process import run_script
from ymhybrid.meshes.files.formats.contents import Contents, Unreadable, parsing
from ymhybrid.meshes.files.formats.node_orders import element_in, shape_with, unsupported
from ymhybrid.meshes.files.formats.streams import group_by
from ymhybrid.meshes.files.formats.text import decoded
from ymhybrid.meshes.groups import Group

_DIMENSIONS = {"PO1": 0, "SE2": 1, "SE3": 1}
_DIMENSIONS |= dict.fromkeys(["TR3", "TR6", "TR7", "QU4", "QU8", "QU9"], 2)
_DIMENSIONS |= dict.fromkeys(["TE4", "T10", "PY5", "P13", "PE6", "P15", "P18", "HE8", "H20"], 3)
_DIMENSIONS["H27"] = 3


def _families(data: dict[str, np.ndarray]) -> dict[int, list[Group]]:
    """Return the groups of each family. A family is all the cells or nodes in the same groups."""
    return {
        int(data[key.removesuffix("/GRO/NOM") + "@NUM"]): [
            decoded(name.tobytes().partition(b"\0")[0]).strip() for name in names.reshape(-1, 80)
        ]
        for key, names in data.items()
        if key.endswith("/GRO/NOM")
    }


def read_med(path: Path) -> Contents:
    with parsing("MED data"):
        data, sets = run_script("datasets", path, "HDF5", "ENS_MAA|FAS"), CellSets()
        meshes = [key.removesuffix("/NOE/COO") for key in data if key.endswith("/NOE/COO")]
        if len(meshes) != 1:
            raise Unreadable(
                f"it holds {len(meshes)} unstructured meshes or time steps. Save one to a file."
            )
        (mesh,), families = meshes, _families(data)
        if data.get("/".join(mesh.split("/")[:2]) + "@REP", 0):
            raise Unreadable("its coordinates aren't Cartesian. Convert them.")
        x = data[f"{mesh}/NOE/COO"].reshape(-1, int(data[f"{mesh}/NOE/COO@NBR"])).T
        for key in data:
            if not (found := re.fullmatch(re.escape(mesh) + r"/MAI/(\w+)/(NOD|DES)", key)):
                continue
            if found[1] not in _DIMENSIONS or f"{key[:-3]}NOD" not in data:
                how = " given by their faces" if found[2] == "DES" else ""
                raise unsupported(f"{found[1]} cells{how}")
            if found[2] == "DES" or not data[key].size:
                continue
            nodes, dim = data[key].reshape(-1, int(data[f"{key}@NBR"])).T - 1, _DIMENSIONS[found[1]]
            shape = shape_with(dim, nodes.shape[1]) if dim > 1 else ("point", "interval")[dim]
            element = element_in("MED", shape, nodes.shape[1])
            numbers = data.get(f"{key[:-3]}FAM", np.zeros(len(nodes), int)).reshape(len(nodes))
            for family, cells in group_by(numbers):
                tag: list[Group] = [family] if family else []
                sets.add_cells(element, nodes[cells], families.get(family, []) + tag)
        numbers = data.get(f"{mesh}/NOE/FAM", np.zeros(0, int))
        for name in dict.fromkeys(g for f in np.unique(numbers) for g in families.get(f, [])):
            members = [family for family, names in families.items() if name in names]
            sets.add_node_set([name], np.flatnonzero(np.isin(numbers, members)))
        return sets.contents(x)
