"""`CellSets`: turning a file's sets of cells, sides and nodes into blocks with groups."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from ymhybrid.meshes.cell_nodes import faces
from ymhybrid.meshes.files.formats.cell_types import CellKind, digits
from ymhybrid.meshes.files.formats.contents import Block, Contents
from ymhybrid.meshes.files.formats.node_orders import element_in
from ymhybrid.meshes.files.formats.streams import group_by
from ymhybrid.meshes.groups import Group
from ymhybrid.meshes.numbering import multiplicity

_SIDE_SHAPES = {2: "interval", 3: "triangle", 4: "quadrilateral"}
EDGES = {"triangle": "01 12 20", "quadrilateral": "01 12 23 30"}


def rows_of(labels: ArrayLike, wanted: ArrayLike, what: str) -> np.ndarray:
    """Return the places of `wanted` among the numbers that a file gives its nodes or cells."""
    labels, wanted = np.asarray(labels, np.int64), np.asarray(wanted, np.int64)
    order = np.argsort(labels)
    if (repeated := np.diff(labels[order]) == 0).any():
        raise ValueError(f"it has two {what}s with the number {labels[order][repeated.argmax()]}")
    if (missing := ~np.isin(wanted, labels)).any():
        raise ValueError(f"it refers to {what} {wanted[missing][0]}, which it doesn't have")
    return order[np.searchsorted(labels[order], wanted)]


def _side_block(vertices: np.ndarray, groups: list[Group]) -> Block:
    size = vertices.shape[1]
    return Block(element_in("VTK", _SIDE_SHAPES[size], size), vertices, groups)


class CellSets:
    """Cells are numbered from 0 in the order in which they are added, whatever their dimension."""

    def __init__(self) -> None:
        self._cells: list[Block] = []
        self._starts = [0]
        self._sets: list[Block] = []  # repeats of cells, and sides of cells
        self._node_sets: list[tuple[list[Group], np.ndarray]] = []

    def add_cells(self, element: CellKind, nodes: np.ndarray, groups: Iterable[Group] = ()) -> None:
        self._cells.append(Block(element, nodes.astype(np.int64), list(groups)))
        self._starts.append(self._starts[-1] + len(nodes))

    def _by_block(self, cells: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each block's index, the places in `cells` of its cells, and their nodes."""
        if len(cells) and not 0 <= cells.min() <= cells.max() < self._starts[-1]:
            raise ValueError("a set refers to cells that it doesn't have")
        for i, places in group_by(np.searchsorted(self._starts, cells, "right") - 1):
            yield i, places, self._cells[i].nodes[cells[places] - self._starts[i]]

    def add_cell_set(self, groups: list[Group], cells: np.ndarray) -> None:
        for i, _, nodes in self._by_block(cells):
            self._sets.append(Block(self._cells[i].element, nodes, groups))

    def add_side_set(
        self, groups: list[Group], cells: np.ndarray, sides: np.ndarray, tables: list[str]
    ) -> None:
        """Add sides by their numbers from 1. `tables` lists their vertices, for each block."""
        for i, places, nodes in self._by_block(cells):
            table = digits(tables[i])
            for side, chosen in group_by(sides[places]) if table else ():
                if not 1 <= side <= len(table):
                    raise ValueError(f"a {self._cells[i].element.shape} has no side {side}")
                self._sets.append(_side_block(nodes[chosen][:, table[side - 1]], groups))

    def add_node_set(self, groups: list[Group], nodes: np.ndarray) -> None:
        """Add the boundary facets whose vertices are all among `nodes`."""
        self._node_sets.append((groups, nodes))

    def _boundary(self, dim: int) -> Iterator[np.ndarray]:
        by_size = defaultdict(list)
        for element, nodes, _, _ in self._cells:
            for side in faces(element.shape)[-2] if element.dim == dim else ():
                around = [side[i] for i in (0, 1, 3, 2)] if len(side) == 4 else side
                by_size[len(side)].append(nodes[:, element.vertices][:, around])
        for facets in map(np.vstack, by_size.values()):
            yield facets[multiplicity(facets) == 1]

    def contents(self, x: np.ndarray, warnings: Iterable[str] = ()) -> Contents:
        blocks = self._cells + self._sets
        dim = max((b.element.dim for b in self._cells if len(b.nodes)), default=0)
        # Nodes only suggest facets, so a set that lists facets keeps its name to itself.
        taken = {group for b in blocks if b.element.dim == dim - 1 for group in b.groups}
        for facets in self._boundary(dim) if self._node_sets and dim > 1 else ():
            for groups, nodes in self._node_sets:
                inside = facets[np.isin(facets, nodes).all(axis=1)]
                blocks.append(_side_block(inside, [g for g in groups if g not in taken]))
        points = np.pad(np.asarray(x, float), [(0, 0), (0, 3 - x.shape[1])])
        return Contents(points, blocks, warnings=list(warnings))
