"""Time-dependent Dirichlet data (`boundary_A`) in the conforming families.

A's dofs on the walls drift like the others, and each kick sets E there so that A follows the data.
The reaction force is part of the kick's residual, so Ĥ and the charges need no special treatment.
"""

import numpy as np

from ymhybrid.discrete.discretisation import Fields
from ymhybrid.discrete.spaces import Space
from ymhybrid.discrete.walls import WallMotion


class MovingWalls:
    """Prescribes Ė on the walls, and measures their work. It does no communication."""

    def __init__(self, space: Space, dim: int) -> None:
        self._fixed, self._E_dot = space.fixed, space.zeros(dim)
        self._slots = np.nonzero(np.isin(space.dofmap, self._fixed))
        self._dofs = space.dofmap[self._slots]

    def E_dot(self, fields: Fields, motion: WallMotion, dt: float) -> np.ndarray:
        """Return Ė on the walls, which also corrects any error in A left by the last step."""
        A, E = fields["A"][self._fixed], fields["E"][self._fixed]
        target = motion.E + (A - motion.A) / motion.horizon
        self._E_dot[self._fixed] = (target - E) / dt if dt else -motion.acceleration
        return self._E_dot

    def work(self, E: np.ndarray, residual: np.ndarray, dt: float) -> float:
        """Return the walls' work during a kick, given E after the kick."""
        mean = E[self._dofs] - dt / 2 * self._E_dot[self._dofs]
        return -dt * float(np.vdot(mean, residual[self._slots]))
