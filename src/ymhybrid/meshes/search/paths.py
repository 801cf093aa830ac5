"""Cutting a path where it passes from one cell to the next."""

import basix
import numpy as np

from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.search.points import Found, Search
from ymhybrid.runtime.parallel import unlimited

OUTSIDE = (
    "The loop leaves the mesh at x = {x}. Its sides are straight, so where the domain bends, "
    "give it corners about a cell apart."
)
_MAX_PASSES = 60
_NEGLIGIBLE = 1e-10  # of a cell
# Where a piece is looked at. No symmetry of a mesh puts these on a facet.
_MIDDLE, _NEAR_ENDS = [0.4774648], [1e-6, 0.4774648, 1 - 1e-6]


def _exits(cells: Cells, found: Found, chords: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The multiples [point, 2] of its chord that take a point out of its cell, were that affine.

    Also the least multiple that matters.
    """
    push = cells.metric_at_each(found.point, found.cell).push("line")[:, 0]
    # The reference cell is the set where normal · point ≤ offset for every facet.
    normals = basix.cell.facet_outward_normals(cells.reference.cell_type)
    offsets = (cells.reference.vertices @ normals.T).max(axis=0)
    rates = np.einsum("pi,pij->pj", chords, push) @ normals.T
    distances, speed = offsets - found.point @ normals.T, np.abs(rates).max(axis=1, keepdims=True)
    # A path along a facet doesn't leave by it.
    crosses = (np.abs(rates) > _NEGLIGIBLE * speed) & (distances > _NEGLIGIBLE)
    steps = distances / np.where(crosses, rates, 1)
    back = np.where(crosses & (rates < 0), steps, -np.inf).max(axis=1)
    ahead = np.where(crosses & (rates > 0), steps, np.inf).min(axis=1)
    return np.column_stack([back, ahead]), _NEGLIGIBLE / np.maximum(speed, _NEGLIGIBLE)


def cut_at_facets(cells: Cells, corners: np.ndarray) -> np.ndarray:
    """The path through corners, as pieces [piece, end, axis] that each lie in a cell. Collective.

    Each round looks inside the pieces that are new, and cuts them where that cell ends. In curved
    cells, this is Newton's method.
    """
    search, samples = Search(cells), np.array(_MIDDLE if cells.all_affine else _NEAR_ENDS)
    search.shared(corners, "Corner {row} of the loop, x = {x}, is outside the mesh.")
    sides = np.diff(corners, axis=0)

    def position(marks: np.ndarray) -> np.ndarray:
        """A mark is the number of a side, plus the part of it that lies behind."""
        side = np.minimum(marks.astype(int), len(sides) - 1)
        return corners[side] + (marks - side)[:, None] * sides[side]

    marks = new = np.arange(len(corners), dtype=float)
    for _ in range(_MAX_PASSES):
        is_new = np.isin(marks, new)
        pieces = np.flatnonzero(is_new[:-1] | is_new[1:])
        starts, spans = marks[pieces], np.diff(marks)[pieces]
        found = search.shared(
            position((starts[:, None] + spans[:, None] * samples).ravel()), OUTSIDE
        )
        piece, sample = np.divmod(found.row, len(samples))
        start, span = starts[piece, None], spans[piece, None]
        steps, least = _exits(cells, found, span * sides[start[:, 0].astype(int)])
        parts = samples[sample, None] + steps
        cuts = (start + span * parts)[(parts > least) & (parts < 1 - least)]
        new = np.setdiff1d(np.concatenate(unlimited(cells.comm).allgather(cuts)), marks)
        if not len(new):
            break
        marks = np.union1d(marks, new)
    x = position(marks)
    return np.stack([x[:-1], x[1:]], axis=1)
