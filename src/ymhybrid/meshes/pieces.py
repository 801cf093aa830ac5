"""A file's cells, listed once and cut into pieces of one shape and order."""

from collections import defaultdict

import numpy as np

from ymhybrid.meshes import splitting
from ymhybrid.meshes.formats.blocks import Block, refuse
from ymhybrid.meshes.formats.elements import Element
from ymhybrid.meshes.groups import Group, Groups
from ymhybrid.meshes.lattices import distinct_rows, faces, shared_nodes, vertex_weights
from ymhybrid.meshes.placing import piece_nodes


def collected(members: list[tuple[list[Group], np.ndarray]]) -> Groups:
    """From the groups of each set of rows, to the rows of each group."""
    parts = defaultdict(list)
    for groups, rows in members:
        for group in groups:
            parts[group].append(rows)
    return {group: np.unique(np.concatenate(rows)) for group, rows in parts.items()}


class Pieces:
    """Its `x` is the file's nodes, and then the centres from which cells may be cut."""

    def __init__(
        self, blocks: list[Block], x: np.ndarray, ranks: np.ndarray, shape: str, order: int
    ) -> None:
        self.x, self.ranks, self.shape, self.order = x, ranks, shape, order
        self._vertices: list[np.ndarray] = []
        self._positions: list[np.ndarray] = []
        self._members: list[tuple[list[Group], np.ndarray]] = []
        parents, count = [], 0
        for element in dict.fromkeys(block.element for block in blocks):
            alike = [block for block in blocks if block.element == element]
            nodes = np.vstack([block.nodes for block in alike])
            # Gmsh 2.2 repeats a cell for each group that it is in.
            vertices = np.sort(nodes[:, element.vertices], axis=1)
            pinched = (vertices[:, 1:] == vertices[:, :-1]).any(axis=1)
            refuse(x, vertices, pinched, "has a cell that repeats a vertex", "Mesh it again.")
            first, which = distinct_rows(vertices)
            kept = np.sort(first)
            rows = count + np.searchsorted(kept, first[which])
            ends = np.cumsum([len(block.nodes) for block in alike])
            self._members += zip((b.groups for b in alike), np.split(rows, ends[:-1]), strict=True)
            parents += [count + cells for cells in self._add(element, nodes[kept])]
            count += len(kept)
        self.vertices = np.concatenate(self._vertices)
        self._parents = np.concatenate(parents)

    def _add(self, element: Element, nodes: np.ndarray) -> list[np.ndarray]:
        vertices, reference = nodes[:, element.vertices], splitting.reference_corners(element.shape)
        pieces = [(np.arange(len(nodes)), faces(element.shape)[-1][0])]
        if element.shape != self.shape:
            centres = element.weights(reference[-1:]) @ self.x[nodes]
            corners = np.concatenate([self.x[vertices], centres], axis=1)
            pieces = splitting.cut_well(element.shape, self.ranks[vertices], corners)
            vertices = np.column_stack([vertices, len(self.x) + np.arange(len(nodes))])
            self.x = np.vstack([self.x, centres[:, 0]])
        weights = vertex_weights(self.shape, self.order)
        weights = weights / weights[0].sum()
        for cells, piece in pieces:
            self._vertices.append(vertices[cells[:, None], piece])
            if self.order > 1:
                x = self.x[nodes[cells]]
                self._positions.append(piece_nodes(element, x, reference[piece], weights))
        return [cells for cells, _ in pieces]

    def groups(self) -> Groups:
        """The pieces of the cells in each."""
        order, counts = np.argsort(self._parents, kind="stable"), np.bincount(self._parents)
        ends, groups = np.cumsum(counts), {}
        for group, cells in collected(self._members).items():
            sizes = counts[cells]
            groups[group] = order[
                np.repeat(ends[cells] - sizes.cumsum(), sizes) + np.arange(sizes.sum())
            ]
        return groups

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """All the positions, and each cell's rows of them."""
        if self.order == 1:
            return self.x, self.vertices
        corners = self.vertices.shape[1]
        first, numbers = shared_nodes(
            self.vertices, vertex_weights(self.shape, self.order)[corners:]
        )
        positions = np.concatenate(self._positions)[:, corners:]
        x = positions.reshape(-1, 3)[first]
        gaps = np.abs(x[numbers] - positions).max(axis=(1, 2))
        allowed = 1e-6 * np.ptp(positions, axis=1).max(axis=1) + 1e-13 * np.abs(x).max()
        what = "has curved cells that part from their neighbours"
        refuse(self.x, self.vertices, gaps > allowed, what, "Mesh it again, with one order.")
        return np.vstack([self.x, x]), np.hstack([self.vertices, len(self.x) + numbers])
