"""The Gauss–Lobatto points of a line through a cell, and the matrices that act along it."""

import functools

import numpy as np

from ymhybrid.discrete.lobatto import lobatto
from ymhybrid.maths.cube import polynomials

MAX_DEGREE = 12
_MOST = MAX_DEGREE + 1
_TABLES = 11  # after the weights, in the Rule of lines.h
_RULE = np.dtype(
    [("sizes", "i8", 2), ("weights", "f8", _MOST), ("tables", "f8", (_TABLES, _MOST, _MOST))]
)


def padded(matrix: np.ndarray) -> np.ndarray:
    """Return a table in the shape that the kernels take."""
    table = np.zeros((_MOST, _MOST))
    table[: len(matrix), : matrix.shape[1]] = matrix
    return table


def _mirrored(matrix: np.ndarray) -> list[np.ndarray]:
    """Return the parts of a matrix that act on the sums and differences of opposite points."""
    middle = np.where(2 * np.arange(len(matrix)) + 1 == len(matrix), 4, 2)
    return [(matrix + sign * matrix[:, ::-1]) / middle for sign in (1, -1)]


class Line:
    """The unit interval with r + 1 points. Transporters lead to the `base`, the middle one.

    The other r points are `moving`. They carry the unknowns, and the rates ω = V̇V⁻¹.
    """

    def __init__(self, r: int) -> None:
        self.r, self.base = r, r // 2
        self.points, self.weights = lobatto(r)
        self.moving = np.delete(np.arange(r + 1), self.base)
        self.to_modes = np.linalg.inv(polynomials(r, self.points).T)
        # Entries on a binary grid sum without round-off, so the identity has a slope of exactly 0.
        grid = 2.0 ** np.ceil(np.log2(r * (r + 1)) - 50)
        slope = polynomials(r, self.points, 1).T @ self.to_modes
        self.slope = grid * np.rint((slope - slope[::-1, ::-1]) / 2 / grid)
        self.slope -= np.diag(self.slope.sum(axis=1))
        # The kinetic energy ½ ∫ |ω'|² is ½ ω · K ω, so the momenta are p = K ω.
        K = self.slope.T * self.weights @ self.slope
        self.stiffness = (K + K.T + (K + K.T)[::-1, ::-1]) / 4  # symmetric to the last bit
        compliance = np.linalg.inv(self.stiffness[np.ix_(self.moving, self.moving)])
        self.compliance = (compliance + compliance.T) / 2
        self.to_E = -self.slope[:, self.moving] @ self.compliance  # from p, to values at all points
        self.highest = float(np.linalg.eigvals(self.stiffness / self.weights).real.max())  # ω² h²

        first, last = np.eye(r + 1)[[0, -1]]
        ends = np.array([first, -self.slope[0], last, self.slope[-1], self.to_modes[-1]])
        tables = [x for A in (self.slope, self.slope.T, self.stiffness) for x in _mirrored(A)]
        tables += [self.to_modes[r - 1 :: -1][:4], ends, self.compliance, self.to_E]
        tables += [self.weights[:, None] * self.slope @ self.to_E]
        weights = padded(self.weights[None])[0]
        self.rule = np.array([((r + 1, self.base), weights, list(map(padded, tables)))], _RULE)


line_of_degree = functools.cache(Line)
