"""Walls that move, in the conforming families.

A's dofs there drift like the others, and each kick gives E the value that the drifts need. The
force that this takes is in the kick's residual, so Ĥ and the charges follow by themselves.
"""

import numpy as np

from ymhybrid.discrete.discretisation import Fields
from ymhybrid.discrete.spaces import Space
from ymhybrid.discrete.walls import WallMotion


class MovingWalls:
    """Nothing here communicates."""

    def __init__(self, space: Space, dim: int) -> None:
        self._fixed, self._E_dot = space.fixed, space.zeros(dim)
        self._slots = np.nonzero(np.isin(space.dofmap, self._fixed))
        self._dofs = space.dofmap[self._slots]

    def E_dot(self, fields: Fields, motion: WallMotion, dt: float) -> np.ndarray:
        """The part of Ė on the walls. What one step leaves A short of, the next makes up."""
        A, E = fields["A"][self._fixed], fields["E"][self._fixed]
        target = motion.E + (A - motion.A) / motion.horizon
        self._E_dot[self._fixed] = (target - E) / dt if dt else -motion.acceleration
        return self._E_dot

    def work(self, E: np.ndarray, residual: np.ndarray, dt: float) -> float:
        """That of a kick, given E after it."""
        mean = E[self._dofs] - dt / 2 * self._E_dot[self._dofs]
        return -dt * float(np.vdot(mean, residual[self._slots]))
