"""Locating points in a rank's own cells, by inverting the cell maps with Newton's method."""

from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ymhybrid.meshes.geometry.cell_maps import CellMaps
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import oriented_measure
from ymhybrid.meshes.geometry.vertex_order import round_off
from ymhybrid.meshes.search.nearest_point import half_spaces, nearest_inside, pseudo_inverses
from ymhybrid.runtime.machine import in_chunks

_NEWTON_STEPS = 30
_SETTLED = 1e-14  # a distance, relative to the cell's length, that is only round-off


class Hits(NamedTuple):
    """One entry for each pair of a position and an owned cell that contains it."""

    row: np.ndarray  # the position's index
    cell: np.ndarray
    point: np.ndarray  # in the reference cell
    miss: np.ndarray  # the distance from that point's image to the position


def _candidates(low: np.ndarray, high: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of each pair of a position and a bounding box that contains it."""
    least, greatest = x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)
    boxes = np.flatnonzero(((low <= greatest) & (high >= least)).all(axis=1))
    if not len(boxes):
        return boxes, boxes
    # In these units the boxes are nearly cubes, which a k-d tree finds in the maximum norm.
    centres, halves = (high + low)[boxes] / 2, (high - low)[boxes] / 2
    unit = halves.mean(axis=0)
    tree = KDTree((x - least) / unit, balanced_tree=False)
    radii = (halves / unit).max(axis=1)
    found = tree.query_ball_point((centres - least) / unit, radii, p=np.inf, return_sorted=False)
    box = np.repeat(boxes, [len(inside) for inside in found])
    index = np.fromiter(chain.from_iterable(found), int, len(box))
    inside = ((x[index] >= low[box]) & (x[index] <= high[box])).all(axis=1)
    return index[inside], box[inside]


def _affine_guesses(
    maps: CellMaps,
    cells: np.ndarray,
    targets: np.ndarray,
    axes: np.ndarray,
    hulls: np.ndarray,
    reach: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Invert the cells' affine parts, and flag the targets that may be within reach of the cell."""
    distinct, which = np.unique(cells, return_inverse=True)
    inverses = pseudo_inverses(axes @ maps.chords[distinct])
    # Along the normal of each facet, a cell reaches no further than its control points.
    normals = half_spaces(maps.reference)[0]
    gradients = normals @ inverses
    limits = ((hulls[distinct] - hulls[distinct, :1]) @ gradients.swapaxes(1, 2)).max(axis=1)
    limits += reach[distinct, None] * np.linalg.norm(gradients, axis=2)
    points = np.einsum("xij,xj->xi", inverses[which], targets)
    return points, (points @ normals.T <= limits[which]).all(axis=1)


def _starts(maps: CellMaps, cells: np.ndarray, targets: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return points near the nearest nodes, from which Newton's method converges in bent cells."""
    nodes, centroid = maps.nodes[cells], maps.reference.centroid
    gaps = (nodes - nodes[:, :1]) @ axes.T - targets[:, None]
    nearest = np.einsum("xni,xni->xn", gaps, gaps).argmin(axis=1)
    return centroid + 0.9 * (maps.element.points[nearest] - centroid)


def _newton(
    maps: CellMaps,
    cells: np.ndarray,
    targets: np.ndarray,
    axes: np.ndarray,
    points: np.ndarray,
    reach: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise the distances to the targets from `points`, and return the points and distances.

    Each Gauss–Newton step goes to the nearest point of the linearised cell. So it stays where the
    map is invertible, and gains along a thin cell even while it overshoots across it.
    """
    settled = _SETTLED * np.linalg.norm(maps.chords[cells], axis=(1, 2))
    best, misses, active = points.copy(), np.full(len(cells), np.inf), np.arange(len(cells))
    for _ in range(_NEWTON_STEPS):
        if not len(active):
            break
        offsets, jacobians = maps.at_each(points, cells[active])
        residuals, jacobians = targets[active] - offsets @ axes.T, axes @ jacobians
        miss = np.linalg.norm(residuals, axis=1)
        better = miss < misses[active]
        best[active[better]], misses[active[better]] = points[better], miss[better]
        free = points + np.einsum("xij,xj->xi", pseudo_inverses(jacobians), residuals)
        ahead = nearest_inside(maps.reference, jacobians, free, settled[active])
        move = np.linalg.norm(np.einsum("xij,xj->xi", jacobians, ahead - points), axis=1)
        # Outside the cell the steps vanish and the residual doesn't. Out of reach, stop early.
        enough = np.where(miss > 2 * reach[active], 0.05, 1e-6) * miss
        moving = move > np.maximum(enough, settled[active])
        active, points = active[moving], ahead[moving]
    return best, misses


def _is_twisted(maps: CellMaps, cells: np.ndarray) -> np.ndarray:
    """Flag the cells of a surface whose normal turns by over 45° from that at their centroid."""
    distinct, which = np.unique(cells, return_inverse=True)
    points = np.vstack([maps.reference.centroid, maps.reference.lattice(2 * maps.degree)])
    normals = oriented_measure(maps.jacobians(points, distinct))
    lengths = np.linalg.norm(normals, axis=2)
    products = np.einsum("xpi,xi->xp", normals, normals[:, 0])
    return (products < 0.7 * lengths * lengths[:, :1]).any(axis=1)[which]


def _nearest(
    maps: CellMaps,
    cells: np.ndarray,
    targets: np.ndarray,
    axes: np.ndarray,
    guesses: np.ndarray,
    reach: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the reference points whose images are nearest to the targets, and the distances."""
    chords, curved = axes @ maps.chords[cells], np.flatnonzero(~maps.is_affine[cells])
    guesses[curved] = 0  # these are of no use in a thin curved cell
    settled = _SETTLED * np.sqrt(np.einsum("xij,xij->x", chords, chords))
    points = nearest_inside(maps.reference, chords, guesses, settled)
    misses = np.linalg.norm(targets - np.einsum("xij,xj->xi", chords, points), axis=1)
    if not len(curved):
        return points, misses

    def improve(rows: np.ndarray, starts: np.ndarray) -> None:
        found, miss = _newton(maps, cells[rows], targets[rows], axes, starts, reach[rows])
        better = miss < misses[rows]
        points[rows[better]], misses[rows[better]] = found[better], miss[better]

    misses[curved] = np.inf
    improve(curved, _starts(maps, cells[curved], targets[curved], axes))
    if len(axes) > maps.reference.n:
        # The distance to a twisted cell of a surface has several local minima.
        rows = curved[misses[curved] > reach[curved]]
        rows = rows[_is_twisted(maps, cells[rows])]
        for start in maps.reference.lattice(4) if len(rows) else ():
            rows = rows[misses[rows] > reach[rows]]
            improve(rows, np.tile(start, (len(rows), 1)))
    return points, misses


def invert(
    maps: CellMaps, x: np.ndarray, reach: np.ndarray, axes: np.ndarray | None = None
) -> Hits:
    """Find the nearest point of each cell that is within `reach[cell]` of a position x[row]."""
    axes = np.eye(maps.nodes.shape[2]) if axes is None else axes
    hulls = maps.control_points() @ axes.T
    low, high = (reduce(bound, hulls.swapaxes(0, 1)) for bound in (np.minimum, np.maximum))
    index, cell = _candidates(low - reach[:, None], high + reach[:, None], x)
    points, misses = np.empty((len(cell), maps.reference.n)), np.full(len(cell), np.inf)
    for chunk in in_chunks(np.arange(len(cell)), 4 * hulls.shape[1]):
        targets = x[index[chunk]] - hulls[cell[chunk], 0]
        guesses, possible = _affine_guesses(maps, cell[chunk], targets, axes, hulls, reach)
        pairs = chunk[possible]
        points[pairs], misses[pairs] = _nearest(
            maps, cell[pairs], targets[possible], axes, guesses[possible], reach[cell[pairs]]
        )
    hit = misses <= reach[cell]
    return Hits(index[hit], cell[hit], points[hit], misses[hit])


def locate(
    cells: Cells,
    x: np.ndarray,
    *,
    axes: np.ndarray | None = None,
    slack: float = 1e-9,
    gaps: np.ndarray | None = None,
) -> Hits:
    """Find all owned cells that contain the positions x[row, axis], without communicating.

    A position may lie outside a cell by `slack` times the cell's size, or beyond a facet by
    `gaps[cell, facet]`. With orthonormal `axes` [axis, physical], positions are projections onto
    them, and hit every cell in the line of sight.
    """
    reach = slack * cells.volumes ** (1 / cells.n) + round_off(cells.corners)
    if gaps is None:
        return invert(cells.maps, x, reach, axes)
    hits = invert(cells.maps, x, np.maximum(reach, gaps.max(axis=1)), axes)
    normals, offsets = half_spaces(cells.reference)
    on_facet = hits.point @ normals.T > offsets - 1e-9
    allowed = np.maximum(reach[hits.cell], (gaps[hits.cell] * on_facet).max(axis=1))
    return Hits(*(column[hits.miss <= allowed] for column in hits))
