"""Path-ordered exponentials, by adaptive Gauss collocation."""

from collections.abc import Callable

import numpy as np

from ymhybrid.maths.cube import gauss, gauss_tableau, polynomials
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.scheme.links.group import Group

# Gives A · tangent [path, stage, a], for some of the paths, at parameters [path, stage] in [0, 1].
Connection = Callable[[np.ndarray, np.ndarray], np.ndarray]

_STAGES = 6
_POINTS, _WEIGHTS = gauss(_STAGES)
_TABLEAU = np.vstack([gauss_tableau(_STAGES), _WEIGHTS])
_TOP_MODES = (polynomials(_STAGES - 1, _POINTS) * _WEIGHTS)[-2:]
# The error is about the cube of the top modes' relative size, or 1e-13 times the angle to the 13th.
_SMOOTH, _ANGLE = 3e-4, 1.0
_SHORTEST, _MOST_TURNS = 2.0**-10, 1e4


def ordered_exponentials(
    group: Group, A: Connection, count: int, variation: np.ndarray | float = 0.0
) -> np.ndarray:
    """Return V(1) for V' = V A and V(0) = 1, on each of `count` paths. It doesn't communicate.

    A path is halved until A is smooth on it, beside its own `variation` or the one given.
    """
    floor = np.broadcast_to(variation, count)

    def over(paths: np.ndarray, starts: np.ndarray, length: float) -> np.ndarray:
        result = np.empty((len(paths), group.size))
        for rows in in_chunks(np.arange(len(paths)), 16 * _STAGES * group.dim):
            result[rows] = over_chunk(paths[rows], starts[rows], length)
        return result

    def over_chunk(paths: np.ndarray, starts: np.ndarray, length: float) -> np.ndarray:
        values = A(paths, starts[:, None] + length * _POINTS)
        stages = np.ascontiguousarray(values.transpose(1, 2, 0))  # so that reductions are quick
        high, low = stages.max(axis=0), stages.min(axis=0)
        size, spread = np.maximum(high, -low), np.maximum((high - low).max(axis=0), floor[paths])
        tail = np.abs(np.tensordot(_TOP_MODES, stages, 1)).max(axis=(0, 1))
        allowed = _SMOOTH * spread + 1e-12 * size.max(axis=0)
        is_split = (tail > allowed) & (length > _SHORTEST)
        if group.is_abelian:
            result = group.exp(length * np.tensordot(_WEIGHTS, stages, 1).T)
        else:
            angles = length * np.linalg.norm(group.matrix_rates[:, None] * size, axis=0)
            if angles.max() > _MOST_TURNS:
                raise ValueError(
                    f"A turns the group by {angles.max():.1e} radians between adjacent points of "
                    "the mesh, which is too many to follow. Check its units, or change its gauge."
                )
            is_split |= angles > _ANGLE
            result = np.empty((len(paths), group.size))
            result[~is_split] = group.collocate(length * values[~is_split], _TABLEAU)
        if is_split.any():
            halves = np.append(starts[is_split], starts[is_split] + length / 2)
            both = over(np.tile(paths[is_split], 2), halves, length / 2)
            result[is_split] = group.times(*np.split(both, 2))
        return result

    return over(np.arange(count), np.zeros(count), 1.0)


def from_links(group: Group, U: np.ndarray, base: int) -> np.ndarray:
    """Return the moving points' transporters to the base, from the links U [line, link, size]."""
    V = U.copy()
    for j in range(base + 1, U.shape[1]):
        V[:, j] = group.times(V[:, j - 1], U[:, j])
    for j in reversed(range(base)):
        V[:, j] = group.over(V[:, j + 1] if j + 1 < base else group.identity, U[:, j])
    return V
