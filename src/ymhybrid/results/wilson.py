"""Wilson loops: parallel transport round a polygon, by Gauss collocation. All is collective."""

import numpy as np
from numpy.typing import ArrayLike

from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.maths.algebra import representation
from ymhybrid.maths.cube import Cube, gauss, gauss_tableau
from ymhybrid.meshes.search.paths import OUTSIDE, cut_at_facets
from ymhybrid.meshes.search.points import Search
from ymhybrid.results.probes import Probes, positions, remembered
from ymhybrid.runtime import checks, logs
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.scheme.interface import State

_MAX_PIECES = 10**6
_TOO_FEW = "A loop needs three corners, or two that a period of the mesh joins"


def _transport(rates: np.ndarray) -> np.ndarray:
    """Solve U' = M U from U = 1 over each piece, given M [piece, stage, i, j] at Gauss points."""
    pieces, stages, m, _ = rates.shape
    coupled = np.einsum("st,psij->psitj", gauss_tableau(stages), rates)
    system = np.eye(stages * m) - coupled.reshape(pieces, stages * m, stages * m)
    slopes = np.linalg.solve(system, rates.reshape(pieces, stages * m, m)).reshape(rates.shape)
    return np.eye(m) + np.einsum("s,psij->pij", gauss(stages)[1], slopes)


def _warn_if_ambiguous(corners: np.ndarray, tolerance: float) -> None:
    """Warn if a bent path ends at a periodic image of its start: a polygon may have been meant."""
    chord, offsets = corners[-1] - corners[0], corners - corners[0]
    if np.linalg.norm(chord) <= tolerance:
        return
    if np.abs(offsets - np.outer(offsets @ chord, chord) / (chord @ chord)).max() > tolerance:
        logs.warn(
            f"The loop's last corner {checks.point(corners[-1])} is a periodic image of its first, "
            "so the loop ends there and winds round the mesh. To close it as a polygon instead, "
            "repeat the first corner at the end."
        )


def _closed(d: Discretisation, corners: np.ndarray) -> np.ndarray:
    """Append the first corner, unless the path already ends there or at a periodic image of it."""
    periods, gap = Search(d.cells).periods, corners[-1] - corners[0]
    gap = gap - np.round(gap @ np.linalg.pinv(periods)) @ periods if len(periods) else gap
    if np.linalg.norm(gap) <= (tolerance := 1e-9 * np.ptp(corners, axis=0).max()):
        _warn_if_ambiguous(corners, tolerance)
        return corners
    if len(corners) == 2:
        raise ValueError(f"{_TOO_FEW}, but these two miss by {checks.point(gap)}.")
    return np.vstack([corners, corners[0]])


class _Path:
    """A path of straight pieces [piece, end, axis], with probes at their Gauss points."""

    def __init__(self, d: Discretisation, pieces: np.ndarray) -> None:
        # Along a cube's diagonal, the degrees of all its axes add up.
        degree = d.arguments.degree * (d.cells.n if isinstance(d.cells.reference, Cube) else 1)
        self._stages = degree // 2 + 8
        self.pieces, self._chords = pieces, pieces[:, 1] - pieces[:, 0]
        x = pieces[:, :1] + gauss(self._stages)[0][:, None] * self._chords[:, None]
        self._probes = Probes(d, x.reshape(-1, d.cells.gdim), OUTSIDE)
        self.size = len(pieces) * self._stages

    def tangential_A(self, state: State) -> np.ndarray:
        """Return A · chord at each piece's Gauss points, as [piece, stage, a]."""
        A = self._probes(state, "A")
        return np.einsum("psai,pi->psa", A.reshape(-1, self._stages, *A.shape[1:]), self._chords)


def _subdivided(pieces: np.ndarray, parts: np.ndarray) -> np.ndarray:
    piece = np.repeat(np.arange(len(parts)), parts)
    first = np.arange(len(piece)) - (np.cumsum(parts) - parts)[piece]
    ends = (first[:, None] + [0, 1]) / parts[piece, None]
    return pieces[piece, :1] + ends[:, :, None] * np.diff(pieces, axis=1)[piece]


def wilson_loop(state: State, corners: ArrayLike, generators: ArrayLike | None) -> float:
    """Return tr U / m, where U transports φ round the polygon by dφ + Aᵃ T_a φ = 0."""
    d, algebra = state.discrete, state.discrete.algebra
    T = algebra.fundamental if generators is None else representation(algebra, generators)
    x, digest = positions(d, "corners", corners)
    if len(x) < 2:
        raise ValueError(f"{_TOO_FEW}, but has {len(x)}.")

    def make_path() -> tuple[_Path, int]:
        path = _Path(d, cut_at_facets(d.cells, _closed(d, x)))
        return path, path.size

    path = remembered(d, ("loop", digest), make_path)
    U = state.holonomy(path.pieces, T)
    U = _through_A(state, path, T) if U is None else U
    return float(U.trace() / len(U))


def _through_A(state: State, path: _Path, T: np.ndarray) -> np.ndarray:
    d, A = state.discrete, path.tangential_A(state)
    # Collocation is exact to round-off while a piece rotates φ by no more than about a radian.
    angles = (np.abs(A) @ np.linalg.norm(T, 2, axis=(1, 2))).max(axis=1)
    if not angles.sum() < _MAX_PIECES + len(angles):
        raise ValueError(f"A turns φ by {angles.sum():.1e} radians round this loop: too many.")
    if angles.max() > 2:
        A = _Path(d, _subdivided(path.pieces, 1 + (angles // 2).astype(int))).tangential_A(state)
    U = np.eye(T.shape[1])
    for chunk in in_chunks(np.arange(len(A)), (A.shape[1] * T.shape[1]) ** 2):
        for step in _transport(-np.tensordot(A[chunk], T, 1)):
            U = step @ U
    return U
