"""The frequencies that the nonlinear terms give the fields, cell by cell. All is collective."""

import math

from mpi4py import MPI

import numpy as np

from ymhybrid.driver import frequencies
from ymhybrid.maths.higgs import Higgs, potential_at
from ymhybrid.runtime.parallel import largest, reduced
from ymhybrid.scheme.interface import State

_CLIMB = np.outer(2.0 ** np.arange(270), np.arange(16, 32) / 16).ravel()  # factors on a size


def _directions(higgs: Higgs, phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each multiplet's unit vector [multiplet, point, component], and its size."""
    parts = np.zeros((len(higgs._multiplets), *phi.shape))
    for part, own in zip(parts, higgs._multiplets, strict=True):
        part[:, own] = phi[:, own]
    sizes = np.linalg.norm(parts, axis=2, keepdims=True)
    first = np.eye(phi.shape[1])[[own.start for own in higgs._multiplets], None]
    return np.where(sizes > 0, parts / np.where(sizes > 0, sizes, 1), first), sizes


def _in_potential(higgs: Higgs, phi: np.ndarray) -> float:
    """Return the largest √|V''| along any multiplet, at some values φ [point, component].

    It is 0 where V has no value, or where its round-off hides the curvature.
    """
    units, sizes = _directions(higgs, phi)
    steps = 0.1 * np.maximum(sizes, 1e-3 * sizes.max(axis=0))
    low, middle, high = potential_at(higgs, phi + np.multiply.outer([-1, 0, 1], steps * units))
    with np.errstate(all="ignore"):
        squares = (abs(low - 2 * middle + high) - 1e-12 * abs(middle)) / steps[:, :, 0] ** 2
    return math.sqrt(squares[np.isfinite(squares)].max(initial=0))


def _reaches(higgs: Higgs, phi: np.ndarray, density: float) -> np.ndarray:
    """Return how far each multiplet can climb from φ with an energy density, if V ever stops it."""
    units, sizes = _directions(higgs, phi)
    lengths = np.multiply.outer(_CLIMB, np.where(sizes > 0, sizes, 1e-40))
    path = phi + (np.where(lengths < 1e41, lengths, sizes) - sizes) * units
    is_beyond = potential_at(higgs, path) > density + 1e-9 * abs(density)
    ends = np.take_along_axis(path, is_beyond.argmax(axis=0)[None, :, :, None], axis=0)
    return ends.reshape(-1, phi.shape[1])


class Masses:
    """In conformal time, the masses that come from φ grow with the scale factor a."""

    def __init__(self, state: State) -> None:
        self._state, self._d = state, (d := state.discrete)
        self._g, self._e = frequencies.couplings(d)
        self._epsilon, self._mu_inverse = d.extreme_materials()
        crossings = frequencies.crossing_frequencies(d)
        self._fineness = crossings / largest(d.comm, crossings)

    def _extremes(self, higgs: Higgs, sizes: np.ndarray) -> np.ndarray:
        """Return the values of φ at which each multiplet is largest, given the cells' |φ|."""
        comm, width = self._d.comm, self._d.scalar_width
        if higgs._is_radial:
            return largest(comm, sizes) * np.eye(1, width)

        def extremes(phi: np.ndarray) -> np.ndarray:
            return phi[[np.square(phi[:, x]).sum(axis=1).argmax() for x in higgs._multiplets]]

        mine = extremes(np.vstack([np.zeros(width), self._state.scalar_samples()]))
        comm.Allgather(mine, everyone := np.empty((comm.size * len(mine), width)))
        return extremes(everyone)

    def now(self, highest: float) -> tuple[float, float]:
        """Return the greatest mass, and the greatest sum of a cell's mass and the frequency of its
        shortest wave, which is `highest` in the finest cell.
        """
        d, e, a = self._d, self._e, self._state.a
        if not (self._g or d.higgs):
            return 0.0, highest
        A, *phi = self._state.amplitudes().T
        masses = self._g * A * np.sqrt(self._mu_inverse / self._epsilon)
        if d.higgs:
            # A stiff potential holds φ at rest, so its frequency matters less than the others.
            own = a * _in_potential(d.higgs, self._extremes(d.higgs, phi[0])) / 2
            charged = e * np.maximum(A, a * phi[0] / self._epsilon**0.5)
            masses = np.maximum(masses.clip(own), charged)
        return largest(d.comm, masses), largest(d.comm, masses + highest * self._fineness)

    def growth_rate(self, energies: np.ndarray) -> float:
        """Return how fast a mass could grow, if all of a cell's energy were in the velocities."""
        speeds = np.sqrt(2 * np.abs(energies).sum(axis=1) / self._d.cells.volumes / self._epsilon)
        couplings = np.maximum(self._g * np.sqrt(self._mu_inverse / self._epsilon), self._e)
        return largest(self._d.comm, couplings * speeds)

    def attainable(self, energies: np.ndarray) -> float:
        """Return about the frequency of the nonlinear terms, once they hold all the energy."""
        d, a, density = self._d, self._state.a, energies.sum(axis=1) / self._d.cells.volumes
        # The quartic potential ½ g² A⁴/μ has that density at an amplitude where ω² = 6 g² A²/(εμ).
        squares = 6 * self._g * np.sqrt(2 * np.abs(density) * self._mu_inverse) / self._epsilon
        frequency = math.sqrt(largest(d.comm, squares))
        if not d.higgs:
            return frequency
        phi = self._extremes(d.higgs, self._state.amplitudes()[:, 1])
        densest = float(reduced(d.comm, density.max(initial=-np.inf), MPI.MAX)) / a**4
        return max(frequency, a * _in_potential(d.higgs, _reaches(d.higgs, phi, densest)))
