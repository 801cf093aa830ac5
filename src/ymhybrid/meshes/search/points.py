"""Parallel point location: one cell for each position, across ranks and periodic sides."""

import weakref
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import oriented_measure
from ymhybrid.meshes.geometry.vertex_order import round_off
from ymhybrid.meshes.search.inverse_map import Hits, locate
from ymhybrid.meshes.search.wall_gaps import wall_gaps
from ymhybrid.runtime import checks
from ymhybrid.runtime.parallel import large_message_comm, largest, send_rows, together

INSIDE_SLACK = 1e-9  # how far outside a cell, in cell sizes, a position still counts as inside
MAX_SLACK = 0.75  # the largest such slack that a search allows


class Found(NamedTuple):
    """The positions that were assigned to this rank's cells."""

    row: np.ndarray
    cell: np.ndarray
    point: np.ndarray  # in the reference cell


def _distinct(shifts: np.ndarray) -> np.ndarray:
    """Return the shifts that are distinct up to sign and round-off, shortest first."""
    scale = np.abs(shifts).max(initial=0)
    keys = np.round(shifts / scale, 7) if len(shifts) else shifts
    signs = np.sign(keys[np.arange(len(keys)), (keys != 0).argmax(axis=1)])[:, None]
    keys, first = np.unique(keys * signs + 0.0, axis=0, return_index=True)
    return (shifts * signs)[first[np.argsort(np.sum(keys**2, axis=1).round(6), kind="stable")]]


def _periods(cells: Cells) -> np.ndarray:
    """Return a basis [period, axis] of the periodic translations, possibly empty. Collective."""
    basis, shifts = np.zeros((0, cells.gdim)), _distinct(cells.seams[1])
    for shift in _distinct(np.concatenate(cells.comm.allgather(shifts))):
        more = np.vstack([basis, shift])
        directions = more / np.linalg.norm(more, axis=1, keepdims=True)
        if np.linalg.matrix_rank(directions, 1e-6) > len(basis):
            basis = more
    return basis


class _MeshSummary:
    """The periods, bounding boxes and tolerances of the whole mesh, held on every rank."""

    def __init__(self, cells: Cells) -> None:
        comm, maps = cells.comm, cells.maps
        self.periods, self.numbers = _periods(cells), cells.numbers
        self.size = largest(comm, cells.volumes ** (1 / cells.n))
        self.round_off = largest(comm, round_off(cells.corners))
        hulls = maps.control_points()
        low = hulls.min(axis=(0, 1), initial=np.inf) - self.round_off
        high = hulls.max(axis=(0, 1), initial=-np.inf) + self.round_off
        self.boxes = np.array(comm.allgather((low, high)))  # [rank, end, axis]
        # Curved cells only approximate a smooth shape, and so do the flat cells of a surface.
        self.slack = min(MAX_SLACK, largest(comm, maps.misalignment()) / 4 + _crease_angle(cells))
        self.gaps: np.ndarray | None = None  # this rank's `wall_gaps`, once a search needs them

    def images(self, x: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the row in x and the position of each periodic image that may be in the mesh."""
        if not len(self.periods):
            return np.arange(len(x)), x
        low = self.boxes[:, 0].min(axis=0) - margin
        high = self.boxes[:, 1].max(axis=0) + margin
        dual = np.linalg.pinv(self.periods)
        nearest = np.round((x - (low + high) / 2) @ dual)
        reach = ((high - low) / 2 @ np.abs(dual) + 0.5).astype(int)
        rows, images = [], []
        for step in product(*(range(-most, most + 1) for most in reach)):
            moved = x - (nearest + step) @ self.periods
            rows.append(np.flatnonzero(((moved >= low) & (moved <= high)).all(axis=1)))
            images.append(moved[rows[-1]])
        return np.concatenate(rows), np.concatenate(images)

    def nearest(self, row: np.ndarray, miss: np.ndarray, number: np.ndarray) -> np.ndarray:
        """Return the index of each row's nearest hit, breaking ties by the cells' positions."""
        least = np.full(row.max(initial=-1) + 1, np.inf)
        np.minimum.at(least, row, miss)
        order = np.lexsort((number, miss > least[row] + 8 * self.round_off, row))
        return order[np.diff(row[order], prepend=-1) > 0]


def _crease_angle(cells: Cells) -> float:
    """Estimate the largest angle between neighbouring cells of a surface. Collective."""
    if cells.n == cells.gdim:
        return 0.0
    normals = oriented_measure(cells.maps.chords) * cells.orientation[:, None]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    sums = np.zeros((cells.layouts[1].size, 3))
    np.add.at(sums, cells.facets, normals[:, None])
    turns = cells.layouts[1].combine(sums)[cells.facets] - 2 * normals[:, None]
    return largest(cells.comm, np.linalg.norm(turns, axis=2)[cells.is_joined])


_SUMMARIES: weakref.WeakKeyDictionary[Cells, _MeshSummary] = weakref.WeakKeyDictionary()


class Search:
    """Point location that is independent of the partition and numbering. Calls are collective."""

    def __init__(self, cells: Cells) -> None:
        if cells not in _SUMMARIES:
            _SUMMARIES[cells] = _MeshSummary(cells)
        self._cells, self._summary = cells, _SUMMARIES[cells]
        self.periods = self._summary.periods

    def _allowance(self, slack: float, off_walls: bool) -> tuple[np.ndarray | None, float]:
        """Return the gaps beyond round walls, if wanted, and the furthest that any cell reaches."""
        summary = self._summary
        if not off_walls:
            return None, slack * summary.size
        if summary.gaps is None:
            summary.gaps = self._cells.of_first_mesh(wall_gaps)
        return summary.gaps, max(slack * summary.size, largest(self._cells.comm, summary.gaps))

    def shared(self, x: np.ndarray, message: str) -> Found:
        """Locate positions that are the same on all ranks.

        If one is outside the mesh, raise a `ValueError` that formats `message` with its row and x.
        """
        cells, summary, parts = self._cells, self._summary, []
        left = np.arange(len(x))
        for slack, off_walls in ((INSIDE_SLACK, False), (max(INSIDE_SLACK, summary.slack), True)):
            gaps, margin = self._allowance(slack, off_walls)
            rows, images = summary.images(x[left], margin)
            hits = locate(cells, images, slack=slack, gaps=gaps)
            mine = left[rows[hits.row]], hits.miss, summary.numbers[hits.cell]
            everyone = large_message_comm(cells.comm).allgather(mine)
            row, miss, number = map(np.concatenate, zip(*everyone, strict=True))
            first = sum(len(theirs[0]) for theirs in everyone[: cells.comm.rank])
            won = summary.nearest(row, miss, number) - first
            won = won[(won >= 0) & (won < len(hits.row))]
            parts.append((mine[0][won], hits.cell[won], hits.point[won]))
            if not len(left := left[np.bincount(row, minlength=len(x))[left] == 0]):
                return Found(*map(np.concatenate, zip(*parts, strict=True)))
        raise ValueError(message.format(row=left[0], x=checks.point(x[left[0]])))

    def scattered(
        self,
        x: np.ndarray,
        slack: float,
        values: Callable[[Hits, np.ndarray], np.ndarray],
        off_walls: bool = False,
        cargo: np.ndarray | None = None,
    ) -> np.ndarray:
        """Evaluate `values(hits, cargo)` [hit, i] at each rank's own positions, with NaN outside.

        With `off_walls`, a position may also lie between a round wall and its facets. Each
        position's row of `cargo` travels with it.
        """
        cells, summary, comm = self._cells, self._summary, self._cells.comm
        gaps, margin = self._allowance(slack, off_walls)
        rows, images = summary.images(x, margin)
        boxes = summary.boxes + margin * np.array([[-1], [1]])
        wanted = [np.flatnonzero(((images >= a) & (images <= b)).all(axis=1)) for a, b in boxes]
        ranks, which = np.repeat(range(comm.size), list(map(len, wanted))), np.concatenate(wanted)
        asked = np.column_stack([np.full(len(which), comm.rank), rows[which], images[which]])
        asked = asked if cargo is None else np.hstack([asked, cargo[rows[which]]])
        asked, cargo = np.split(send_rows(comm, ranks, asked), [2 + cells.gdim], axis=1)

        hits = locate(cells, asked[:, 2:], slack=slack, gaps=gaps)
        kept = summary.nearest(hits.row, hits.miss, summary.numbers[hits.cell])
        hits = Hits(*(column[kept] for column in hits))
        with together(comm):
            found = values(hits, cargo[hits.row])
        columns = [asked[hits.row, 1], hits.miss, summary.numbers[hits.cell], found]
        replies = send_rows(comm, asked[hits.row, 0].astype(int), np.column_stack(columns))

        row = replies[:, 0].astype(int)
        won = summary.nearest(row, replies[:, 1], replies[:, 2])
        result = np.full((len(x), replies.shape[1] - 3), np.nan)
        result[row[won]] = replies[won, 3:]
        return result


def require_covered(comm: MPI.Comm, new: Cells, outside: list[list[float]]) -> None:
    """Raise if any rank found positions of a new mesh outside the old one on `comm`. Collective."""
    with together(max(comm, new.comm, key=MPI.Comm.Get_size)):
        if outside:
            raise ValueError(
                f"The new mesh reaches x = {checks.point(outside[0])}, which is outside the old "
                "one. Transfer to a mesh of the same domain, or of a part of it."
            )
