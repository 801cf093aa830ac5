"""The cell types of Gmsh and XDMF, and the order in which each format lists their nodes."""

import functools
from dataclasses import dataclass
from itertools import product

import dolfinx
import numpy as np

from ymhybrid.meshes.cell_nodes import basis_values, faces, lattice

Point = tuple[int, ...]


@dataclass(frozen=True)
class CellKind:
    """A Lagrange cell type. An incomplete one has nodes only on its vertices and edges."""

    shape: str
    order: int
    nodes: tuple[Point, ...]  # points of the shape's `lattice`, in the file's order

    @property
    def dim(self) -> int:
        return len(faces(self.shape)) - 1

    @functools.cached_property
    def vertices(self) -> list[int]:
        """The indices of the vertices among the nodes, in Basix's order."""
        return [self.nodes.index(tuple(self.order * v)) for v in lattice(self.shape, 1)]

    def weights(self, points: np.ndarray) -> np.ndarray:
        """Return the nodal basis [point, node] at reference points, exactly 0 or 1 at nodes."""
        at_nodes = self._basis(np.array(self.nodes) / self.order)
        weights = np.linalg.solve(at_nodes.T, self._basis(points).T).T
        return np.where(np.abs(weights - np.rint(weights)) < 1e-10, np.rint(weights), weights)

    def _basis(self, points: np.ndarray) -> np.ndarray:
        if len(self.nodes) == len(lattice(self.shape, self.order)):
            return basis_values(self.shape, self.order, points)
        # Each edge's bulge is blended inward. On a face this depends on the face's own nodes
        # alone, and not on their order, so neighbours of any shapes meet.
        linear, edges = basis_values(self.shape, 1, points).T, faces(self.shape)[1]
        basis = list(linear)
        for a, b in edges:
            mates = [c for c in range(len(linear)) if all(sorted([c, v]) in edges for v in (a, b))]
            total = np.maximum(linear[[a, b, *mates]].sum(axis=0), 1e-9)
            along = (linear[a] - linear[b]) / total
            basis += [linear[a] * linear[b] / total * along**k for k in range(self.order - 1)]
        return np.transpose(basis)


def digits(words: str) -> list[list[int]]:
    return [[int(digit) for digit in word] for word in words.split()]


VERTICES = {
    "interval": "0 1",
    "triangle": "00 10 01",
    "quadrilateral": "00 10 11 01",
    "tetrahedron": "000 100 010 001",
    "hexahedron": "000 100 110 010 001 101 111 011",
    "prism": "000 100 010 001 101 011",
    "pyramid": "000 100 110 010 001",
}
# Edges and then faces, by their vertices, in the order in which their interior nodes are listed.
_GMSH_FACES = {
    "interval": "",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "01 12 20 30 32 31 021 013 032 312",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0321 0154 0473 1265 2376 4567",
    "prism": "01 02 03 12 14 25 34 35 45 021 345 0143 0352 1254",
    "pyramid": "01 03 04 12 14 23 24 34 014 304 124 234 0321",
}
XDMF_FACES = _GMSH_FACES | {
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37",
    "prism": "01 12 20 34 45 53 03 14 25 0143 1254 2035",
    "pyramid": "01 12 23 30 04 14 24 34",
}


def _interior_nodes(shape: str, order: int) -> list[Point]:
    """Return a cell's interior nodes, which Gmsh orders like the nodes of a smaller cell."""
    if shape == "interval":
        return [(i,) for i in range(1, order)]
    if shape == "prism":
        heights = _nodes("interval", order - 2, "")
        return [(*xy, z + 1) for xy, (z,) in product(_interior_nodes("triangle", order), heights)]
    smaller = order - {"triangle": 3, "tetrahedron": 4, "pyramid": 3}.get(shape, 2)
    return [tuple(i + 1 for i in node) for node in _nodes(shape, smaller, _GMSH_FACES[shape])]


def _nodes(shape: str, order: int, sides: str) -> list[Point]:
    vertices = np.array(digits(VERTICES[shape]))
    if order <= 0:
        return [(0,) * vertices.shape[1]] * (order == 0)
    nodes = list(order * vertices)
    for side in digits(sides):
        origin, *others = vertices[side]
        axes = np.array(others if len(side) < 4 else others[::2]) - origin
        inside = _interior_nodes(("interval", "triangle", "quadrilateral")[len(side) - 2], order)
        nodes += [order * origin + point @ axes for point in inside]
    return [tuple(node.tolist()) for node in nodes] + _interior_nodes(shape, order)


# Gmsh's element types: complete cells of orders 1 to 4, and incomplete ones of orders 2 to 4.
_GMSH_TYPES = {
    "interval": ((1, 8, 26, 27), ()),
    "triangle": ((2, 9, 21, 23), (9, 20, 22)),
    "quadrilateral": ((3, 10, 36, 37), (16, 39, 40)),
    "tetrahedron": ((4, 11, 29, 30), (11, 137, 32)),
    "hexahedron": ((5, 12, 92, 93), (17, 99, 100)),
    "prism": ((6, 13, 90, 91), (18, 111, 112)),
    "pyramid": ((7, 14, 118, 119), (19, 125, 126)),
}
POINT = CellKind("point", 1, ((),))


@functools.cache
def gmsh_element(number: int) -> CellKind | None:
    for shape, (complete, incomplete) in _GMSH_TYPES.items():
        for numbers, lowest in ((complete, 1), (incomplete, 2)):
            if number in numbers:
                order = lowest + numbers.index(number)
                on_edges = len(faces(shape)[0]) + (order - 1) * len(faces(shape)[1])
                nodes = tuple(_nodes(shape, order, _GMSH_FACES[shape]))
                return CellKind(shape, order, nodes if number in complete else nodes[:on_edges])
    return POINT if number == 15 else None


# The orders, by the number of nodes.
_XDMF_ORDERS = {
    "interval": {2: 1, 3: 2, 4: 3},
    "triangle": {3: 1, 6: 2, 10: 3, 15: 4},
    "quadrilateral": {4: 1, 8: 2, 9: 2, 16: 3, 25: 4},
    "tetrahedron": {4: 1, 10: 2, 20: 3, 35: 4},
    "hexahedron": {8: 1, 20: 2, 27: 2},
    "prism": {6: 1, 15: 2, 18: 2},
    "pyramid": {5: 1, 13: 2},
}


@functools.cache
def xdmf_element(shape: str, size: int) -> CellKind | None:
    """Return the cell type with `size` nodes in XDMF's order, which is VTK's, or None."""
    if (order := _XDMF_ORDERS.get(shape, {}).get(size)) is None:
        return POINT if shape == "point" and size == 1 else None
    nodes = lattice(shape, order)
    if size < len(nodes) or shape in ("prism", "pyramid"):
        return CellKind(shape, order, tuple(_nodes(shape, order, XDMF_FACES[shape])[:size]))
    places = dolfinx.io.utils.cell_perm_vtk(dolfinx.mesh.CellType[shape], size)
    return CellKind(shape, order, tuple(map(tuple, nodes[np.argsort(places)].tolist())))
