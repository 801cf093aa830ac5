"""Warnings about initial data that isn't periodic, or breaks the boundary condition on walls."""

import warnings
from contextlib import suppress

import numpy as np

from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.discrete.periodicity import Part, warn_unless_periodic
from ymhybrid.discrete.sources import Sources
from ymhybrid.runtime.logs import warn
from ymhybrid.runtime.parallel import largest


def check_seams(d: Discretisation, name: str, data: Data, label: str = "") -> bool:
    """Warn if data such as A0 isn't periodic on a periodic mesh, and return whether it warned."""
    pair = d.pair_of(name)
    shape = (pair.width, *d.cells.shape(pair.kind))
    part: Part = "tangential part" if pair.element.k else "value"
    return warn_unless_periodic(label or name, data, [shape], d.cells, part)


class StartingWalls:
    """The walls (Dirichlet boundary) at the start, with `boundary_A` as `A`. It is collective."""

    def __init__(self, discrete: Discretisation, sources: Sources, t: float) -> None:
        self._d, self._sources, self._t, self.A = discrete, sources, t, sources.walls_at(t)

    @property
    def data(self) -> Data:
        """`boundary_A` as a function of x, or 0."""
        source = self._sources.boundary_A
        return 0 if source is None else lambda x: source(x, self._t)

    def check(self, name: str, gap: float, size: float, outcome: str) -> None:
        """Warn if `gap`, the data's error on the walls, is significant beside the data's `size`."""
        d, is_given = self._d, self.A is not None and name == "A0"
        # A curved wall only approximates the shape that the data was made for.
        slack = max(1e-8, d.cells.precision, largest(d.comm, d.cells.maps.misalignment()))
        if gap <= slack * size or (is_given and gap <= 1e-4 * self._later_size()):
            return
        part = "it" if name == "pi0" else "its tangential part"
        given = "boundary_A's" if is_given else "zero"
        warn(
            f"{name} breaks the boundary condition: {part} is not {given} on the walls, and "
            f"{outcome}. Pass natural=True to YangMills to leave it free."
        )

    def _later_size(self) -> float:
        """Return boundary_A's peak over a few light-crossing times, as a pulse may start faint."""
        d, size = self._d, 0.0
        width = d.comm.allreduce(d.cells.volumes.sum()) ** (1 / d.cells.n)
        epsilon, mu_inverse = (largest(d.comm, x.modes[:, 0]) for x in (d.epsilon, d.mu_inverse))
        # The user's function may be undefined after the run's end.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            for t in self._t + width * (epsilon / mu_inverse) ** 0.5 * np.geomspace(0.01, 4, 40):
                size = max(size, largest(d.comm, np.asarray(self._sources.walls_at(t))))
        return size
