"""The highest frequency on a uniform grid, by Bloch analysis, which is cheaper than Lanczos."""

import functools
from typing import cast

from mpi4py import MPI

import numpy as np

from ymhybrid.maths import cube
from ymhybrid.runtime.parallel import reduced
from ymhybrid.scheme.broken.discretisation import PENALTY, BrokenDiscretisation


@functools.cache
def _along_an_axis(r: int) -> np.ndarray:
    """Return rows (ω², |u'|²) for the two fastest scalar waves u of each phase, on unit cells.

    ω² includes the jump penalty. |u'|² counts only the modes up to degree r - 1, which are those
    that a component of A has along its own axis.
    """
    x, weights = cube.gauss(r + 1)
    weak = -cube.polynomials(r, x, 1) * weights @ cube.polynomials(r, x).T
    low, high = cube.polynomials(r, np.array([0.0, 1.0])).T
    phases = np.exp(1j * np.linspace(0, np.pi, 7))[:, None, None]  # from one cell to the next
    jump, mean = high - phases * low, (high + phases * low) / 2
    slope = weak + jump.conj().swapaxes(1, 2) * mean
    squares, modes = np.linalg.eigh(
        slope.conj().swapaxes(1, 2) @ slope + PENALTY * jump.conj().swapaxes(1, 2) * jump
    )
    parts = np.square(np.abs(slope[:, :r] @ modes)).sum(axis=1)
    return np.column_stack([squares[:, -2:].ravel(), parts[:, -2:].ravel()])


def of_free_waves(d: BrokenDiscretisation) -> float | None:
    """Return the highest frequency of light, or None off a uniform grid. Collective."""
    cells, media = d.cells, (d.epsilon, d.mu_inverse)
    is_rectangular = "epsilon_inverse" in d.method.diagonal_stars and cells.all_affine
    is_isotropic = all(medium.modes.shape[1:] == (1, 1, 1) for medium in media)
    if not (is_rectangular and is_isotropic) or cells.layouts[-1].total < 3**cells.n:
        return None
    # A layer one cell thick has no jumps across it, so its waves can be a third slower.
    ends = np.argsort([axis for axis, _ in cast(cube.Cube, cells.reference).sides]).reshape(-1, 2)
    if reduced(d.comm, cells.on_boundary[:, ends].all(axis=2).any()):
        return None
    sides = np.sort(np.linalg.norm(cells.maps.chords, axis=1))
    sizes = np.column_stack([sides, *(medium.modes[:, 0, 0] for medium in media)])
    most, least = reduced(
        d.comm, [x.max(axis=0, initial=-np.inf) for x in (sizes, -sizes)], MPI.MAX
    )
    if (most + least > 1e-6 * most).any():
        return None
    *sides, epsilon, mu_inverse = most
    # A Rayleigh–Ritz estimate, so up to 6% low. Each component of A is a product of those waves.
    (whole, part), k = _along_an_axis(d.method.r).T[:, :, None, None], 1 / np.array(sides)
    stiffness = np.eye(cells.n) * (whole * (k @ k) - (whole - part) * k**2) - part * np.outer(k, k)
    return float(np.sqrt(np.linalg.eigvalsh(stiffness).max() * mu_inverse / epsilon))
