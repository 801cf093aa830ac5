"""Checking a parsed mesh file, and converting it to arrays of cells of one shape and order."""

from dataclasses import dataclass

import numpy as np

from ymhybrid.meshes.cell_nodes import faces, is_simplex
from ymhybrid.meshes.files import simplex_cuts
from ymhybrid.meshes.files.contacts import contact_warnings
from ymhybrid.meshes.files.cut_mesh import CutMesh, group_rows
from ymhybrid.meshes.files.formats.contents import Block, Contents, refuse
from ymhybrid.meshes.files.periodic_sides import PeriodicSides
from ymhybrid.meshes.groups import Groups
from ymhybrid.meshes.numbering import find_rows, multiplicity


@dataclass
class MeshArrays:
    shape: str
    order: int
    x: np.ndarray  # the file's nodes keep their rows, by which DOLFINx reads mesh tags
    nodes: np.ndarray  # [cell, node], the vertices first
    joined: np.ndarray | None  # [cell, vertex], if there are periodic sides
    cell_groups: Groups
    facet_groups: Groups  # as cell · (facets per cell) + DOLFINx's local facet

    def without_cells(self) -> "MeshArrays":
        """Return a copy without cells or nodes, to broadcast the shape and the groups' names."""
        joined = None if self.joined is None else self.joined[:0]
        cells = {group: rows[:0] for group, rows in self.cell_groups.items()}
        facets = {group: rows[:0] for group, rows in self.facet_groups.items()}
        return MeshArrays(self.shape, self.order, self.x[:0], self.nodes[:0], joined, cells, facets)


def _require_found(block: Block, rows: np.ndarray) -> None:
    if block.source and (rows < 0).any():
        raise ValueError(
            f"{block.source} tags cells or facets that it doesn't have. Save both from one mesh."
        )


def _find_groups(blocks: list[Block], table: np.ndarray, keys: np.ndarray, split: bool) -> Groups:
    """Return, for each group of these blocks, its rows in a table of cells or facets."""
    parts = []
    for block in blocks:
        shape, vertices = block.element.shape, block.nodes[:, block.element.vertices]
        if split and not is_simplex(shape):
            pieces = simplex_cuts.cut(shape, keys[vertices])
            vertices = np.vstack([vertices[cells[:, None], piece] for cells, piece in pieces])
        parts.append(vertices if vertices.shape[1] == table.shape[1] else table[:0])
    if not parts:
        return {}
    ends = np.cumsum([len(part) for part in parts])
    found = np.split(find_rows(table, np.vstack(parts)), ends[:-1])
    for block, rows in zip(blocks, found, strict=True):
        _require_found(block, rows if len(rows) else np.array([-1]))
    return group_rows([(b.groups, rows[rows >= 0]) for b, rows in zip(blocks, found, strict=True)])


def _target_shape(blocks: list[Block], split: bool) -> str:
    shapes = sorted({block.element.shape for block in blocks})
    if split:
        return ("triangle", "tetrahedron")[blocks[0].element.dim - 2]
    if len(shapes) > 1 or shapes[0] in ("prism", "pyramid"):
        raise ValueError(
            f"it has {' and '.join(shapes)} cells, and split=False needs triangles, "
            "quadrilaterals, tetrahedra or hexahedra alone. Read it with split=True."
        )
    return shapes[0]


def _require_whole_faces(
    blocks: list[Block], x: np.ndarray, keys: np.ndarray, boundary: np.ndarray
) -> None:
    """Refuse a quadrilateral face that meets two triangles, if it is cut on the other diagonal."""
    if {block.element.shape for block in blocks} <= {"hexahedron", "triangle", "quadrilateral"}:
        return
    parts = [np.zeros((0, 4), int)]
    for element, nodes, _, _ in blocks:
        if sides := [side for side in faces(element.shape)[2] if len(side) == 4]:
            parts.append(nodes[:, element.vertices][:, sides].reshape(-1, 4))
    quadrilaterals = np.vstack(parts)
    lowest = keys[quadrilaterals].argmin(axis=1)[:, None]
    across = np.take_along_axis(quadrilaterals, lowest ^ [0, 1, 2], axis=1)
    what = "has a quadrilateral face that meets two triangles"
    refuse(x, across, find_rows(boundary, across) >= 0, what, "Put a pyramid there.")


def _planar(x: np.ndarray) -> bool:
    """Return whether z is only round-off, without flattening a surface far from the origin."""
    size, reach = np.ptp(x, axis=0).max(), np.abs(x).max()
    return np.abs(x[:, 2]).max() <= max(1e-12 * min(reach, 1e3 * size), 1e-15 * reach)


def _checked_cells(contents: Contents) -> tuple[list[Block], np.ndarray, np.ndarray]:
    """Return the blocks of the highest dimension, the nodes, and a mask of the nodes in use."""
    blocks = [block for block in contents.blocks if len(block.nodes)]
    n = max((block.element.dim for block in blocks if not block.source), default=0)
    if n < 2:
        raise ValueError(
            "it has no cells of two or three dimensions. If there are physical groups, Gmsh saves "
            "only their cells: add one for the surface or volume."
        )
    top, used = [b for b in blocks if b.element.dim == n], np.zeros(len(contents.x), bool)
    for block in blocks:
        _require_found(block, block.nodes)
        known = 0 <= block.nodes.min() <= block.nodes.max() < len(used)
        if block.element.dim >= n - 1 and not known:
            raise ValueError("its cells refer to nodes that it doesn't have. Save it again.")
    # Cells that a second file tags count as repeats of the mesh's own.
    own, foreign = [b for b in top if not b.source], [b for b in top if b.source]
    for block in foreign:
        alike = [b.nodes for b in own if b.element == block.element] or [block.nodes[:0]]
        _require_found(block, find_rows(np.vstack(alike), block.nodes))
    for block in top:
        used[block.nodes] = True
    x = np.where(used[:, None], contents.x, 0)
    if not np.all(np.abs(x) < 1e50):  # beyond that, the squares of volumes overflow
        raise ValueError("it has coordinates that aren't finite, or are absurd. Save it again.")
    return own + foreign, x, used


def convert(contents: Contents, periodic: bool, split: bool) -> MeshArrays:
    """Cut and join the cells, adding to `contents.warnings`. Errors follow the file's name."""
    top, x, used = _checked_cells(contents)
    n, shape = top[0].element.dim, _target_shape(top, split)
    pairing = PeriodicSides(contents.links if periodic else [], x, used, n)
    keys = simplex_cuts.sort_keys(top, x, pairing.classes)
    cells = CutMesh(top, x, keys, shape, order=max(b.element.order for b in top))

    facets = cells.facets()
    # DOLFINx can't partition such a mesh, so this check can't wait for `Cells`.
    neighbours = multiplicity(facets)
    what = "is non-manifold: three or more cells share a facet"
    refuse(cells.x, facets, neighbours > 2, what, "Repair it.")
    boundary, numbers, joined = facets[neighbours == 1], np.arange(len(cells.x)), None
    if split:
        _require_whole_faces(top, x, keys, boundary)
    tagged = [b for b in contents.blocks if b.element.dim == n - 1 and b.groups and len(b.nodes)]
    facet_groups = _find_groups(tagged, facets, keys, split)
    if periodic and contents.links:
        grouped = np.vstack([facets[:0], *(facets[rows] for rows in facet_groups.values())])
        numbers = pairing.join(cells, boundary, grouped)
        if cells.vertices.shape[0] * len(faces(shape)[-2]) > len(facets):  # some were bisected
            facets = cells.facets()
            facet_groups = _find_groups(tagged, facets, keys, split)
            neighbours = multiplicity(facets)
        if numbers.max() + 1 < len(numbers):
            joined = numbers[cells.vertices]
        else:
            contents.warnings.append("has periodic points or curves, but no sides to join.")
    positions, nodes = cells.nodes()
    positions = positions[:, :2] if n == 2 and _planar(x[used]) else positions
    outer = np.flatnonzero(neighbours == 1)
    if joined is not None:
        outer = outer[multiplicity(numbers[facets[outer]]) == 1]
    contents.warnings += contact_warnings(shape, cells.order, positions, nodes, outer)
    return MeshArrays(shape, cells.order, positions, nodes, joined, cells.groups(), facet_groups)
