"""Locating points in a rank's own cells, by inverting the cell maps with Newton's method."""

from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ymhybrid.maths.cube import Cube
from ymhybrid.meshes.geometry.cell_maps import CellMaps
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.vertex_order import round_off
from ymhybrid.runtime.machine import in_chunks

_NEWTON_STEPS = 30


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
    found = tree.query_ball_point((centres - least) / unit, (halves / unit).max(axis=1), p=np.inf)
    box = np.repeat(boxes, [len(inside) for inside in found])
    index = np.fromiter(chain.from_iterable(found), int, len(box))
    inside = ((x[index] >= low[box]) & (x[index] <= high[box])).all(axis=1)
    return index[inside], box[inside]


def _clamped(maps: CellMaps, points: np.ndarray) -> np.ndarray:
    points = np.maximum(points, 0)
    if isinstance(maps.reference, Cube):
        return np.minimum(points, 1)
    return points / np.maximum(points.sum(axis=1, keepdims=True), 1)


def _least_squares(jacobians: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    """Solve least-squares systems, returning zero where a surface is seen edge on."""
    matrices = jacobians
    if jacobians.shape[1] > jacobians.shape[2]:
        matrices, rhs = jacobians.swapaxes(1, 2) @ jacobians, jacobians.swapaxes(1, 2) @ rhs
    largest_possible = np.linalg.norm(matrices, axis=1).prod(axis=1)
    regular = np.abs(np.linalg.det(matrices)) > 1e-14 * largest_possible
    solutions = np.zeros(rhs.shape)
    solutions[regular] = np.linalg.solve(matrices[regular], rhs[regular])
    return solutions


def _affine_guesses(
    maps: CellMaps, cells: np.ndarray, targets: np.ndarray, axes: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Invert the cells' affine parts, and flag the targets that curvature could put inside."""
    distinct, which = np.unique(cells, return_inverse=True)
    inverses = _least_squares(axes @ maps.chords[distinct], np.tile(axes, (len(distinct), 1, 1)))
    offsets = maps.nodes[distinct] - maps.nodes[distinct, :1]
    bends = offsets @ inverses.swapaxes(1, 2) - maps.element.points
    leeway = 2 * np.abs(bends).sum(axis=2).max(axis=1)
    leeway += reach[distinct] * np.abs(inverses).sum(axis=(1, 2))
    points = np.einsum("xij,xj->xi", (inverses @ axes.T)[which], targets)
    inside = _clamped(maps, points)
    return inside, np.abs(points - inside).max(axis=1) <= leeway[which]


def _newton(
    maps: CellMaps, cells: np.ndarray, targets: np.ndarray, axes: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Refine `points` in place by projected Newton steps, and return the residuals' norms."""
    if maps.degree > 1:
        # Starting near the nearest node makes Newton's method converge in strongly curved cells.
        curved, centroid = ~maps.is_affine[cells], maps.reference.centroid
        nodes = maps.nodes[cells[curved]]
        gaps = (nodes - nodes[:, :1]) @ axes.T - targets[curved, None]
        nearest = np.einsum("xni,xni->xn", gaps, gaps).argmin(axis=1)
        starts = maps.element.points[nearest]
        points[curved] = centroid + 0.9 * (starts - centroid)
    misses, active = np.full(len(cells), np.inf), np.arange(len(cells))
    settled = 1e-14 * np.linalg.norm(maps.chords[cells], axis=(1, 2))
    for step in range(_NEWTON_STEPS):
        offsets, jacobians = maps.at_each(points[active], cells[active])
        residuals = targets[active] - offsets @ axes.T
        miss = np.linalg.norm(residuals, axis=1)
        # For a position outside the cell, the residual stops falling.
        falling = (miss < 0.8 * misses[active]) | (step < 3)
        falling &= (miss > settled[active]) & ~maps.is_affine[cells[active]]
        misses[active] = miss
        active = active[falling]
        if not len(active) or step == _NEWTON_STEPS - 1:
            break
        moves = _least_squares(axes @ jacobians[falling], residuals[falling, :, None])[:, :, 0]
        points[active] = _clamped(maps, points[active] + moves)
    return misses


def locate(
    cells: Cells, x: np.ndarray, *, axes: np.ndarray | None = None, slack: float = 1e-9
) -> Hits:
    """Find all owned cells that contain the positions x[row, axis], without communicating.

    A position may lie outside a cell by `slack` times the cell's size. With orthonormal `axes`
    [axis, physical], positions are projections onto them, and hit every cell in the line of sight.
    """
    maps, axes = cells.maps, np.eye(cells.gdim) if axes is None else axes
    reach = slack * cells.volumes ** (1 / cells.n) + round_off(cells.corners)
    # Between its nodes, a curved cell bulges by less than it does at them.
    margin = reach[:, None] + np.abs(maps.bends() @ axes.T).max(axis=1) / 2
    nodes = maps.nodes @ axes.T
    index, cell = _candidates(nodes.min(axis=1) - margin, nodes.max(axis=1) + margin, x)
    points, misses = np.empty((len(cell), cells.n)), np.full(len(cell), np.inf)
    for chunk in in_chunks(np.arange(len(cell)), 4 * nodes.shape[1]):
        targets = x[index[chunk]] - nodes[cell[chunk], 0]
        guesses, possible = _affine_guesses(maps, cell[chunk], targets, axes, reach)
        pairs, guesses = chunk[possible], guesses[possible]
        misses[pairs] = _newton(maps, cell[pairs], targets[possible], axes, guesses)
        points[pairs] = guesses
    hit = misses <= reach[cell]
    return Hits(index[hit], cell[hit], points[hit], misses[hit])
