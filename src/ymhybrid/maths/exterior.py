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
    """Return the matrices that pull k-forms back along linear maps [..., i, j]: their minors."""
    rows, columns = (
        np.array(axes(n, k), int).reshape(math.comb(n, k), k) for n in jacobian.shape[-2:]
    )
    return np.linalg.det(jacobian[..., rows[None, :, :, None], columns[:, None, None, :]])
