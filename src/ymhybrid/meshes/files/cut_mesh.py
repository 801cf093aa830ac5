"""`CutMesh`: a file's cells, without repeats, cut into cells of one shape and order."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ymhybrid.meshes.cell_nodes import basis_values, faces, lattice, vertex_weights
from ymhybrid.meshes.files import simplex_cuts
from ymhybrid.meshes.files.curved_cuts import simplex_nodes
from ymhybrid.meshes.files.formats.cell_types import CellKind
from ymhybrid.meshes.files.formats.contents import Block, refuse
from ymhybrid.meshes.groups import Group, Groups
from ymhybrid.meshes.numbering import distinct_rows, shared_nodes


def group_rows(members: list[tuple[list[Group], np.ndarray]]) -> Groups:
    """Return the rows of each group, from pairs (groups, rows in those groups)."""
    parts = defaultdict(list)
    for groups, rows in members:
        for group in groups:
            parts[group].append(rows)
    return {group: np.unique(np.concatenate(rows)) for group, rows in parts.items()}


class CutMesh:
    """The cut cells. `x` holds the file's nodes, and then the vertices that cutting may add."""

    def __init__(
        self, blocks: list[Block], x: np.ndarray, keys: np.ndarray, shape: str, order: int
    ) -> None:
        self.x, self.keys, self.shape, self.order = x, keys, shape, order
        self._members: list[tuple[list[Group], np.ndarray]] = []
        parts, count = [], 0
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
            parts += [(count + cells, *rest) for cells, *rest in self._cut(element, nodes[kept])]
            count += len(kept)
        columns = zip(*parts, strict=True)
        self._parents, self.vertices, self._positions = map(np.concatenate, columns)

    def _cut(self, element: CellKind, nodes: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield batches of pieces: their parent cells, their vertices, and any curved nodes."""
        vertices = nodes[:, element.vertices]
        reference = simplex_cuts.reference_corners(element.shape)
        pieces = [(np.arange(len(nodes)), faces(element.shape)[-1][0])]
        if element.shape != self.shape:
            centres = element.weights(reference[-1:]) @ self.x[nodes]
            corners = np.concatenate([self.x[vertices], centres], axis=1)
            pieces = simplex_cuts.cut_robustly(element.shape, self.keys[vertices], corners)
            vertices = np.column_stack([vertices, len(self.x) + np.arange(len(nodes))])
            self.x = np.vstack([self.x, centres[:, 0]])
        weights = vertex_weights(self.shape, self.order)
        weights = weights / weights[0].sum()
        for cells, piece in pieces:
            x = np.zeros((len(cells), 0, 3))
            if self.order > 1:
                x = simplex_nodes(element, self.x[nodes[cells]], reference[piece], weights)
            yield cells, vertices[cells[:, None], piece], x

    def edges(self) -> np.ndarray:
        """Return the vertices [cell, edge, end] of the edges."""
        return self.vertices[:, faces(self.shape)[1]]

    def facets(self) -> np.ndarray:
        """Return the vertices of the facets, with a row for each facet of each cell."""
        sides = faces(self.shape)[-2]
        return self.vertices[:, sides].reshape(-1, len(sides[0]))

    def bisect(self, wanted: np.ndarray) -> None:
        """Bisect simplices at each `wanted[cell, edge]` that is the longest such in its cells."""
        cells, local = np.nonzero(wanted)
        ends = np.sort(self.edges()[wanted], axis=1)
        first, edge = distinct_rows(ends)
        lengths = np.linalg.norm(np.diff(self.x[ends[first]], axis=1), axis=(1, 2))
        by_length = lengths.argsort().argsort()
        best = np.zeros(len(wanted), int)
        np.maximum.at(best, cells, by_length[edge])
        chosen = ~np.isin(edge, edge[by_length[edge] < best[cells]])
        cells, local, middles = cells[chosen], local[chosen], len(self.x) + edge[chosen]
        self.x = np.vstack([self.x, self.x[ends[first]].mean(axis=1)])

        twins = len(wanted) + np.arange(len(cells))
        self._parents, self.vertices, self._positions = (
            np.concatenate([a, a[cells]]) for a in (self._parents, self.vertices, self._positions)
        )
        weights = vertex_weights(self.shape, self.order) / self.order
        for i, pair in enumerate(faces(self.shape)[1]):
            for end, halves in zip(pair, (cells[local == i], twins[local == i]), strict=True):
                self.vertices[halves, end] = middles[local == i]
                if self.order > 1:
                    corners = lattice(self.shape, 1).astype(float)
                    corners[end] = corners[pair].mean(axis=0)
                    table = basis_values(self.shape, self.order, weights @ corners)
                    self._positions[halves] = table @ self._positions[halves]
                    self.x[middles[local == i]] = self._positions[halves, end]

    def groups(self) -> Groups:
        """Return the cut cells of each physical group."""
        order, counts = np.argsort(self._parents, kind="stable"), np.bincount(self._parents)
        ends, groups = np.cumsum(counts), {}
        for group, cells in group_rows(self._members).items():
            sizes = counts[cells]
            offsets = np.repeat(ends[cells] - sizes.cumsum(), sizes)
            groups[group] = order[offsets + np.arange(sizes.sum())]
        return groups

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions of all nodes, and each cell's node numbers [cell, node]."""
        if self.order == 1:
            return self.x, self.vertices
        corners = self.vertices.shape[1]
        weights = vertex_weights(self.shape, self.order)[corners:]
        first, numbers = shared_nodes(self.vertices, weights)
        positions = self._positions[:, corners:]
        x = positions.reshape(-1, 3)[first]
        gaps = np.abs(x[numbers] - positions).max(axis=(1, 2))
        allowed = 1e-6 * np.ptp(positions, axis=1).max(axis=1) + 1e-13 * np.abs(x).max()
        what = "has curved cells that part from their neighbours"
        refuse(self.x, self.vertices, gaps > allowed, what, "Mesh it again, with one order.")
        # DOLFINx can read tags only if vertices keep their rows, so other nodes fill the gaps.
        table = np.vstack([self.x, x])
        rows = np.flatnonzero(np.bincount(self.vertices.ravel(), minlength=len(table)) == 0)
        table[rows[: len(x)]] = x
        return table, np.hstack([self.vertices, rows[numbers]])
