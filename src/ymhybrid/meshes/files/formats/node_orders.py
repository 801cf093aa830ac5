"""The order in which formats other than Gmsh's and XDMF list the nodes of a cell."""

import functools

import numpy as np

from ymhybrid.meshes.cell_nodes import faces
from ymhybrid.meshes.files.formats.cell_types import POINT, VERTICES, XDMF_FACES, CellKind, digits
from ymhybrid.meshes.files.formats.contents import Unreadable

_HEX_EDGES = XDMF_FACES["hexahedron"]
# The nodes of second order, each by the vertices that it is the centre of. A cell has all of
# them, those on its edges, or none.
_VTK = {
    "interval": "01",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30 0123",
    "tetrahedron": "01 12 20 03 13 23",
    "hexahedron": _HEX_EDGES + " 0374 1265 0154 3267 0123 4567 01234567",
    "prism": XDMF_FACES["prism"],
    "pyramid": XDMF_FACES["pyramid"] + " 0123",
}
_EXODUS = _VTK | {
    "hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0374 1265 0154 3267",
    "prism": "01 12 20 03 14 25 34 45 53 0143 1254 2035",
}
_CENTRES = {
    "VTK": _VTK,
    "Exodus": _EXODUS,
    "Nastran": _EXODUS,
    "Abaqus": _VTK | {"hexahedron": _HEX_EDGES + " 01234567 0123 4567 0154 1265 2376 3047"},
    "MED": _VTK | {"hexahedron": _HEX_EDGES + " 0123 0154 1265 2376 3047 4567 01234567"},
    "Netgen": {
        "interval": "01",
        "triangle": "12 02 01",
        "quadrilateral": "01 32 03 12",
        "tetrahedron": "01 02 03 12 13 23",
        "hexahedron": "01 23 30 12 45 67 74 56 04 15 26 37",
        "prism": "01 02 12 03 14 25 34 35 45",
        "pyramid": "01 32 30 12 04 14 24 34",
    },
}


@functools.cache
def element_in(convention: str, shape: str, size: int) -> CellKind:
    """Return the cell type of order 1 or 2 with `size` nodes, in a format's order."""
    if shape == "point":
        return POINT
    if shape in VERTICES:
        vertices, centres = np.array(digits(VERTICES[shape])), _CENTRES[convention][shape]
        if size == len(vertices):
            return CellKind(shape, 1, tuple(map(tuple, vertices.tolist())))
        nodes = [*2 * vertices, *(2 * vertices[v].sum(axis=0) // len(v) for v in digits(centres))]
        if size in (len(vertices) + len(faces(shape)[1]), len(nodes)):
            return CellKind(shape, 2, tuple(tuple(node.tolist()) for node in nodes[:size]))
    raise unsupported(f"{shape} cells of {size} nodes")


def shape_with(dim: int, size: int) -> str:
    """Return the shape of a cell of order 1 or 2, for formats that only count its nodes."""
    sizes: dict[int, dict[str, tuple[int, ...]]] = {
        2: {"triangle": (3, 6, 7), "quadrilateral": (4, 8, 9)},
        3: {
            "tetrahedron": (4, 10),
            "pyramid": (5, 13),
            "prism": (6, 12, 15, 18),
            "hexahedron": (8, 20, 27),
        },
    }
    return next((shape for shape, known in sizes[dim].items() if size in known), f"{dim}D")


def unsupported(cells: str) -> ValueError:
    return Unreadable(
        f"it has {cells}, which aren't supported. Save it with the usual cells of order 1, "
        "or in Gmsh's format."
    )
