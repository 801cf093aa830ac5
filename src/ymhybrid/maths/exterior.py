"""Exterior algebra at a point: wedge products and pullbacks of real forms.

A k-form in n dimensions has one component for each ascending k-tuple of axes.
"""

import functools
import math
from itertools import combinations

import numpy as np


def axes(n: int, k: int) -> list[tuple[int, ...]]:
    return list(combinations(range(n), k))


@functools.cache
def wedge_table(n: int, k: int, l: int) -> np.ndarray:
    """Return W with (u ∧ v)[m] = Σ W[i, j, m] u[i] v[j], for a k-form u and an l-form v."""
    table = np.zeros((math.comb(n, k), math.comb(n, l), math.comb(n, k + l)))
    for i, left in enumerate(axes(n, k)):
        for j, right in enumerate(axes(n, l)):
            if not set(left) & set(right):
                swaps = sum(a > b for a in left for b in right)
                table[i, j, axes(n, k + l).index(tuple(sorted(left + right)))] = (-1) ** swaps
    return table


def pullback(jacobian: np.ndarray, k: int) -> np.ndarray:
    """Return the matrix that pulls k-forms back along a linear map: the map's k × k minors."""
    target, source = jacobian.shape
    return np.array(
        [[np.linalg.det(jacobian[np.ix_(i, j)]) for i in axes(target, k)] for j in axes(source, k)]
    )
