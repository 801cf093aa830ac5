"""The frequencies that the nonlinear terms give the fields, cell by cell. All is collective."""

import math

from mpi4py import MPI

import numpy as np

from ymhybrid.driver import frequencies
from ymhybrid.maths.higgs import Higgs, potential_at
from ymhybrid.runtime.parallel import largest, reduced
from ymhybrid.scheme.interface import State


def _in_potential(higgs: Higgs, size: float) -> float:
    """Return √|∂²V/∂|φ|²| at |φ| = size, or 0 where V has no value or its round-off hides that."""
    low, middle, high = (potential_at(higgs, (part * size) ** 2) for part in (0.9, 1, 1.1))
    bend = abs(low - 2 * middle + high) - 1e-12 * abs(middle)
    return math.sqrt(bend) / (0.1 * size) if 0 < bend < math.inf else 0.0


def _reach(higgs: Higgs, size: float, density: float) -> float:
    """Return how far |φ| can climb from a size with an energy density, if V ever stops it."""

    def is_beyond(size: float) -> bool:
        return potential_at(higgs, size * size) > density + 1e-9 * abs(density)

    low = size or 1e-40
    while not is_beyond(2 * low):
        if (low := 2 * low) > 1e40:
            return size
    return next((low * k / 16 for k in range(16, 32) if is_beyond(low * k / 16)), 2 * low)


class Masses:
    def __init__(self, state: State) -> None:
        self._state, self._d = state, (d := state.discrete)
        self._g, self._e = frequencies.couplings(d)
        self._epsilon, self._mu_inverse = d.extreme_materials()
        crossings = frequencies.crossing_frequencies(d)
        self._fineness = crossings / largest(d.comm, crossings)

    def now(self, highest: float) -> tuple[float, float]:
        """Return the greatest mass, and the greatest sum of a cell's mass and the frequency of its
        shortest wave, which is `highest` in the finest cell.
        """
        d, e = self._d, self._e
        if not (self._g or d.higgs):
            return 0.0, highest
        A, *phi = self._state.amplitudes().T
        masses = self._g * A * np.sqrt(self._mu_inverse / self._epsilon)
        if d.higgs:
            # A stiff potential holds φ at rest, so its frequency matters less than the others.
            own = _in_potential(d.higgs, largest(d.comm, phi[0])) / 2
            masses = np.maximum(masses.clip(own), e * np.maximum(A, phi[0] / self._epsilon**0.5))
        return largest(d.comm, masses), largest(d.comm, masses + highest * self._fineness)

    def growth_rate(self, energies: np.ndarray) -> float:
        """Return how fast a mass could grow, if all of a cell's energy were in the velocities."""
        speeds = np.sqrt(2 * np.abs(energies).sum(axis=1) / self._d.cells.volumes / self._epsilon)
        couplings = np.maximum(self._g * np.sqrt(self._mu_inverse / self._epsilon), self._e)
        return largest(self._d.comm, couplings * speeds)

    def attainable(self, energies: np.ndarray) -> float:
        """Return about the frequency of the nonlinear terms, once they hold all the energy."""
        d, density = self._d, energies.sum(axis=1) / self._d.cells.volumes
        # The quartic potential ½ g² a⁴/μ has that density at an amplitude where ω² = 6 g² a²/(εμ).
        squares = 6 * self._g * np.sqrt(2 * np.abs(density) * self._mu_inverse) / self._epsilon
        frequency = math.sqrt(largest(d.comm, squares))
        if not d.higgs:
            return frequency
        size = largest(d.comm, self._state.amplitudes()[:, 1])
        densest = reduced(d.comm, density.max(initial=-np.inf), MPI.MAX)
        return max(frequency, _in_potential(d.higgs, _reach(d.higgs, size, float(densest))))
