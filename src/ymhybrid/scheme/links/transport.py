"""Parallel transport along straight paths through links, in however rough a gauge.

Within a cell, a path is followed in the cell's axial gauge. Each end is then joined to its nearest
point, on which the cells beside a facet agree. So pieces in different cells can be multiplied.
"""

from mpi4py import MPI

import numpy as np
from scipy.linalg import expm

from ymhybrid.kernels.bases.point_values import PointEvaluator
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.meshes.search.inverse_map import Hits
from ymhybrid.meshes.search.paths import OUTSIDE
from ymhybrid.meshes.search.points import Search
from ymhybrid.runtime.parallel import together
from ymhybrid.scheme.links.frames import Frames
from ymhybrid.scheme.links.group import Group
from ymhybrid.scheme.links.path_ordering import ordered_exponentials

SLACK = 1e-6  # how far outside the mesh a path may lie, in cell sizes
_AHEAD = 1e-6  # the part of a path by which we look ahead for its next cell


class Transport:
    """Transporters between positions, each in the gauge of its nearest point."""

    def __init__(self, frames: Frames) -> None:
        self._frames, self._cells, self._group = frames, frames.grid.cells, frames.group
        A = frames.connection(is_axial=True)
        self._element = Polynomials(self._cells.reference, 1, A.degree)
        self._A = self._element.from_modes(A.modes)
        self._to_reference = np.linalg.pinv(self._cells.maps.chords)

    def _axial(self, cells: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return the transporters from `ends` to `starts`, reference points in the same cells."""
        chords, element = ends - starts, self._element

        def A(paths: np.ndarray, s: np.ndarray) -> np.ndarray:
            points = (starts[paths, None] + s[:, :, None] * chords[paths, None]).reshape(s.size, -1)
            sizes = element.components, self._group.dim
            evaluate = PointEvaluator(MPI.COMM_SELF, element.cell, element.degree, points, *sizes)
            values = evaluate(self._A, np.repeat(cells[paths], s.shape[1]))
            return np.einsum("psai,pi->psa", values.reshape(*s.shape, *sizes[::-1]), chords[paths])

        sizes = np.abs(self._A).max(axis=(1, 2))[cells] * np.linalg.norm(chords, axis=1)
        return ordered_exponentials(self._group, A, len(cells), sizes)

    def to_nearest(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the elements that take the axial gauge at points to their nearest point's."""
        nearest, frames = self._frames.nearest(points), self._frames
        leg = self._axial(cells, frames.grid.reference_points[nearest], points)
        return self._group.under(frames.G[cells, nearest], leg)

    def _within(self, cells: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        there = self._group.times(self.to_nearest(cells, starts), self._axial(cells, starts, ends))
        return self._group.over(there, self.to_nearest(cells, ends))

    def _in_reference(self, cells: np.ndarray, chords: np.ndarray) -> np.ndarray:
        return np.einsum("pij,pj->pi", self._to_reference[cells], chords)

    def holonomy(self, pieces: np.ndarray) -> np.ndarray:
        """Return the product along pieces [piece, end, axis] within one cell each. Collective."""
        row, cells, middles = Search(self._cells).shared(pieces.mean(axis=1), OUTSIDE)
        halves = self._in_reference(cells, pieces[row, 1] - pieces[row, 0]) / 2
        U = np.zeros((len(pieces), self._group.size))
        with together(self._cells.comm):
            U[row] = self._within(cells, middles - halves, middles + halves)
        self._cells.comm.Allreduce(MPI.IN_PLACE, U)
        return self._group.times(self._group.identity, *U)

    def along(self, starts: np.ndarray, chords: np.ndarray) -> np.ndarray:
        """Return the transporters of this rank's own segments, or NaN off the mesh. Collective.

        Each pass follows every unfinished segment through one cell, on the rank that has it.
        """
        group, comm = self._group, self._cells.comm
        U, done = np.tile(group.identity, (len(starts), 1)), np.zeros(len(starts))

        def through_cell(hits: Hits, cargo: np.ndarray) -> np.ndarray:
            rates, left = self._in_reference(hits.cell, cargo[:, :-1]), cargo[:, -1]
            first = hits.point - _AHEAD * rates
            crosses = np.abs(rates) > 1e-7 * np.abs(rates).max(axis=1, keepdims=True)
            exits = np.where(crosses, ((rates > 0) - first) / np.where(crosses, rates, 1), np.inf)
            parts = np.maximum(exits.min(axis=1), 2 * _AHEAD)
            parts = np.where(parts > left - 10 * _AHEAD, left, parts)
            last = first + parts[:, None] * rates
            return np.column_stack([parts, self._within(hits.cell, first, last)])

        while comm.allreduce(len(going := np.flatnonzero(done < 1 - _AHEAD))):
            x = starts[going] + (done[going, None] + _AHEAD) * chords[going]
            cargo = np.column_stack([chords[going], 1 - done[going]])
            found = Search(self._cells).scattered(x, SLACK, through_cell, cargo=cargo)
            done[going] += found[:, 0]
            U[going] = group.times(U[going], found[:, 1:])
        return U


def _random(group: Group, rng: np.random.Generator) -> np.ndarray:
    """Return a member of the non-abelian summands that turns by about a radian."""
    return rng.normal(size=group.dim) / np.where(group.bracket_rates, group.bracket_rates, np.inf)


def _represented(group: Group, g: np.ndarray, T: np.ndarray) -> np.ndarray:
    """Return g's matrix for the generators T, by writing g as a product of exponentials.

    They are the steps of an ascent of Re tr g, which is Newton's method near the identity.
    """
    matrix, rng = np.eye(T.shape[1]), np.random.default_rng(0)
    own = group.is_matrix & (np.arange(group.size) < group.columns[len(group.summands) - 1].stop)
    for count in range(1, 10_000):
        xi, gap = group.tangent(g), np.abs(g - group.identity)[own].max(initial=0)
        if gap > 0.1 and not count % 20:  # it may be near a saddle or another peak, such as -1
            xi = 2 * _random(group, rng)
        matrix, g = matrix @ expm(np.tensordot(xi, T, 1)), group.under(group.exp(xi), g)
        if gap < 1e-6:
            return matrix
    raise ValueError("The links are not finite, or have left the group.")


def in_representation(group: Group, g: np.ndarray, T: np.ndarray) -> np.ndarray:
    """Return g's matrix for the generators T, or raise if the links don't determine it."""
    if any(summand.parts == 1 and not summand.is_additive for summand in group.summands):
        # Real matrices form a group that is not simply connected. A spinor changes sign in it.
        rng = np.random.default_rng(0)
        for xi in (9 * _random(group, rng) for _ in range(24)):
            direct = expm(np.tensordot(xi, T, 1))
            if np.abs(_represented(group, group.exp(xi), T) - direct).max() > 1e-6:
                raise ValueError(
                    'family="links" stores this algebra in its vector or adjoint representation, '
                    "which leaves the sign or phase of a loop open for these generators. Use that "
                    'representation, or family="broken".'
                )
    return _represented(group, g, T)
