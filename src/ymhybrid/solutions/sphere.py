"""The exact hedgehog solution on the sphere."""

import numpy as np

from ymhybrid.meshes import domains
from ymhybrid.solutions.solution import Solution


def hedgehog() -> Solution:
    """Return A = (w - 1) x × dx on the unit sphere, with w = √2 sech t."""

    def w(t: float) -> float:
        return 2**0.5 / np.cosh(t)

    def cross_dx(x: np.ndarray) -> np.ndarray:
        """Return n × dn for n = x/|x|, which extends x × dx off the sphere to the cells."""
        return np.array([np.cross(axis, x, axisb=0).T for axis in np.eye(3)]) / np.sum(x**2, axis=0)

    return Solution(
        domains.sphere,
        3,
        lambda x, t: (w(t) - 1) * cross_dx(x),
        lambda x, t: w(t) * np.tanh(t) * cross_dx(x),
        lambda x, t: (w(t) ** 2 - 1) * x / np.linalg.norm(x, axis=0),
    )
