"""Cutting a polygonal path into segments at the facets that it crosses."""

import numpy as np

from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.search.nearest_point import half_spaces
from ymhybrid.meshes.search.points import Found, Search
from ymhybrid.runtime.parallel import large_message_comm

OUTSIDE = (
    "The loop leaves the mesh at x = {x}. Its sides are straight, so where the domain bends, "
    "give it corners about a cell apart."
)
_MAX_PASSES = 60
_NEGLIGIBLE = 1e-10  # relative to a cell's size
# The fractions at which a piece is sampled. No symmetry of a mesh puts these on a facet.
_MIDDLE, _NEAR_ENDS = [0.4774648], [1e-6, 0.4774648, 1 - 1e-6]


def _exits(cells: Cells, found: Found, chords: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps [point, 2] back and ahead to the linearised cell's boundary, in chords.

    Also return the smallest step that isn't negligible.
    """
    push = cells.metric_at_each(found.point, found.cell).push("line")[:, 0]
    normals, offsets = half_spaces(cells.reference)
    rates = np.einsum("pi,pij->pj", chords, push) @ normals.T
    distances, speed = offsets - found.point @ normals.T, np.abs(rates).max(axis=1, keepdims=True)
    # A path along a facet doesn't leave by it.
    crosses = (np.abs(rates) > _NEGLIGIBLE * speed) & (distances > _NEGLIGIBLE)
    steps = distances / np.where(crosses, rates, 1)
    back = np.where(crosses & (rates < 0), steps, -np.inf).max(axis=1)
    ahead = np.where(crosses & (rates > 0), steps, np.inf).min(axis=1)
    return np.column_stack([back, ahead]), _NEGLIGIBLE / np.maximum(speed, _NEGLIGIBLE)


def cut_at_facets(cells: Cells, corners: np.ndarray) -> np.ndarray:
    """Cut the path through `corners` into pieces [piece, end, axis] within one cell. Collective.

    Each pass locates a point of each new piece, and cuts the piece where it leaves that cell. In
    curved cells, this amounts to Newton's method.
    """
    search, samples = Search(cells), np.array(_MIDDLE if cells.all_affine else _NEAR_ENDS)
    search.shared(corners, "Corner {row} of the loop, x = {x}, is outside the mesh.")
    sides = np.diff(corners, axis=0)

    def position(marks: np.ndarray) -> np.ndarray:
        """Return the points at path parameters: a side's index plus a fraction of that side."""
        side = np.minimum(marks.astype(int), len(sides) - 1)
        return corners[side] + (marks - side)[:, None] * sides[side]

    marks = new = np.arange(len(corners), dtype=float)
    for _ in range(_MAX_PASSES):
        is_new = np.isin(marks, new)
        pieces = np.flatnonzero(is_new[:-1] | is_new[1:])
        starts, spans = marks[pieces], np.diff(marks)[pieces]
        sampled = position((starts[:, None] + spans[:, None] * samples).ravel())
        found = search.shared(sampled, OUTSIDE)
        piece, sample = np.divmod(found.row, len(samples))
        start, span = starts[piece, None], spans[piece, None]
        steps, least = _exits(cells, found, span * sides[start[:, 0].astype(int)])
        parts = samples[sample, None] + steps
        cuts = (start + span * parts)[(parts > least) & (parts < 1 - least)]
        new = np.setdiff1d(np.concatenate(large_message_comm(cells.comm).allgather(cuts)), marks)
        if not len(new):
            break
        marks = np.union1d(marks, new)
    x = position(marks)
    return np.stack([x[:-1], x[1:]], axis=1)
