"""Finding parts of a mesh that overlap, or that touch without being joined.

In a conforming mesh, a point within a boundary facet lies in no cell but the facet's own. So
points of the boundary facets are located in the mesh, and any other cell that has one is a fault.
"""

from itertools import product

import numpy as np

from ymhybrid.maths.cube import Cube
from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.maths.simplex import Simplex
from ymhybrid.meshes.cell_nodes import faces, is_simplex
from ymhybrid.meshes.geometry.cell_maps import CellMaps
from ymhybrid.meshes.geometry.metric import oriented_measure
from ymhybrid.meshes.geometry.vertex_order import round_off
from ymhybrid.meshes.search.inverse_map import invert
from ymhybrid.runtime import checks

_TOUCHING = 1e-6  # the widest gap that counts as contact, relative to the cell's height
_INSET = 0.02  # the fraction of the way from a facet's vertex to its centre, where it is sampled
_DEPTH = 1e-3  # the fraction of the way to the cell's centre, where an overlap is looked for


def _samples(
    reference: ReferenceCell, x: np.ndarray, vertices: np.ndarray, facet: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return reference points at the centres of facets and near their `vertices`.

    The first array gives each point's row in `facet`, and the second the points.
    """
    corners = reference.vertices[reference.facets]
    centres = corners.mean(axis=1, keepdims=True)
    points = np.concatenate([centres, corners + _INSET * (centres - corners)], axis=1)
    wanted = np.ones((len(facet), points.shape[1]), bool)
    if reference.n == 3:
        # Of the facets at a vertex, one for each way that they face is enough.
        normals = oriented_measure((x[vertices[:, 1:3]] - x[vertices[:, :1]]).swapaxes(1, 2))
        keys = 3 * vertices + np.abs(normals).argmax(axis=1)[:, None]
        wanted[:, 1:] = False
        wanted[:, 1:].flat[np.unique(keys, return_index=True)[1]] = True
    row, which = np.nonzero(wanted)
    return row, points[facet[row], which]


def _cells_near(points: np.ndarray, x: np.ndarray, nodes: np.ndarray, pad: float) -> np.ndarray:
    """Return the cells whose boxes, grown by `pad` of their size, may hold one of the points.

    A summed-area table counts the points in each box, far faster than a tree would.
    """
    gdim = x.shape[1]
    bins = int(len(nodes) ** (1 / gdim)) + 1
    origin, extent = points.min(axis=0), np.ptp(points, axis=0)
    scale = bins / np.maximum(extent, 1e-6 * extent.max() or 1)
    strides = (bins + 1) ** np.arange(gdim)[::-1]

    def bin_of(coordinates: np.ndarray, axis: int) -> np.ndarray:
        return ((coordinates - origin[axis]) * scale[axis]).clip(0, bins - 1).astype(int)

    ends, filled = [], np.zeros(len(points), int)
    for axis, stride in enumerate(strides):
        coordinates = x[:, axis].take(nodes.T)
        low, high = coordinates.min(axis=0), coordinates.max(axis=0)
        margin = pad * (high - low) + _TOUCHING * extent.max()
        first, last = bin_of(low - margin, axis), bin_of(high + margin, axis)
        ends.append([stride * first, stride * (last + 1)])
        filled += stride * (bin_of(points[:, axis], axis) + 1)
    table = np.bincount(filled, minlength=(bins + 1) ** gdim).reshape([bins + 1] * gdim)
    for axis in range(gdim):
        table = table.cumsum(axis=axis)
    counts = sum(
        (-1) ** sum(corner) * table.take(sum(ends[axis][end] for axis, end in enumerate(corner)))
        for corner in product((0, 1), repeat=gdim)
    )
    return np.flatnonzero(counts)


def _heights(maps: CellMaps) -> np.ndarray:
    """Estimate each cell's least width, from its measure and that of its largest side."""
    chords = maps.chords
    sides = np.linalg.norm(chords, axis=1)
    if maps.reference.n == 3:
        sides = np.linalg.norm(np.cross(chords, np.roll(chords, 1, axis=2), axis=1), axis=1)
    largest = sides.max(axis=1)
    return np.linalg.norm(oriented_measure(chords), axis=1) / np.where(largest > 0, largest, 1)


def _where(points: np.ndarray) -> str:
    """Format the first of the points by position, so that the file's numbering has no effect."""
    return checks.point(points[np.lexsort(points.T[::-1])[0]])


def contact_warnings(
    shape: str, order: int, x: np.ndarray, nodes: np.ndarray, boundary: np.ndarray
) -> list[str]:
    """Return warnings that follow a file's name, for cells [cell, node] with the nodes `x`.

    `boundary` lists the facets that have one cell, as cell · (facets per cell) + local facet.
    """
    if not len(boundary):
        return []
    reference = (Simplex if is_simplex(shape) else Cube)(len(faces(shape)) - 1)
    owner, facet = np.divmod(boundary, len(reference.facets))
    vertices = nodes[owner[:, None], np.array(reference.facets)[facet]]
    row, points = _samples(reference, x, vertices, facet)
    own = CellMaps(reference, order, x[nodes[owner]])
    tolerances = _TOUCHING * _heights(own) + round_off(own.nodes)

    def positions(row: np.ndarray, points: np.ndarray) -> np.ndarray:
        return own.nodes[row, 0] + own.at_each(points, row)[0]

    def in_other_cells(row: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each pair of a sample's index and another cell that contains it."""
        targets = positions(row, points)
        near = _cells_near(targets, x, nodes, pad=0.5 * (order > 1))
        maps = CellMaps(reference, order, x[nodes[near]])
        hits = invert(maps, targets, _TOUCHING * _heights(maps) + round_off(maps.nodes))
        facets, cells = row[hits.row], near[hits.cell]
        other = (cells != owner[facets]) & (hits.miss <= tolerances[facets])
        return hits.row[other], cells[other]

    sample, cell = in_other_cells(row, points)
    if not len(sample):
        return []
    row, points, messages = row[sample], points[sample], []
    # Parts that only touch have no point in common just behind the facet.
    behind = in_other_cells(row, points + _DEPTH * (reference.centroid - points))[0]
    overlaps, places = np.isin(np.arange(len(row)), behind), positions(row, points)
    if overlaps.any():
        messages.append(
            f"has parts that overlap, as near {_where(places[overlaps])}, so each has a field of "
            "its own there. To make one domain of them, use BooleanFragments in Gmsh."
        )
    if overlaps.all():
        return messages
    row, cell, places = row[~overlaps], cell[~overlaps], places[~overlaps]
    ours, theirs = vertices[row, :, None], nodes[cell, None, : len(reference.vertices)]
    coincide = np.linalg.norm(x[ours] - x[theirs], axis=3) <= tolerances[row, None, None]
    doubled = (coincide & (ours != theirs)).any(axis=(1, 2))
    if doubled.any():
        messages.append(
            f"has distinct nodes in the same place, as near {_where(places[doubled])}, so there "
            "are walls between its parts. If they should be joined, use BooleanFragments or "
            "Coherence in Gmsh."
        )
    else:
        messages.append(
            f"has parts that touch without matching nodes, as near {_where(places)}, so there are "
            "walls between them. If they should be joined, use BooleanFragments in Gmsh, and "
            "leave no hanging nodes."
        )
    return messages
