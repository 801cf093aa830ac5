"""The sizes of links that limit the step. They are gauge invariant, so none is the size of A."""

import numpy as np

from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.links.links import Links
from ymhybrid.scheme.links.strengths import Strengths


def _felt_A(links: Links) -> np.ndarray:
    """Return the A in each cell for which g A is the frequency that the strengths add to a wave."""
    d, energies = links.d, Strengths(links).energies
    g = np.abs(d.algebra.structure_constants).max()
    e = max(g, np.abs(d.higgs.generators).max() if d.higgs else 0) or np.inf
    # The RMS of B, if it held the electric energy too.
    B = np.sqrt(2 * energies[:, :2].sum(axis=1) / (d.reluctivity * d.cells.volumes))
    # A charged wave has the mass √(e B). A non-abelian holonomy also winds across the cell, at a
    # rate that is g times A in the cell's axial gauge.
    return np.maximum(np.sqrt(2 * B / e), B * d.grid.lengths.max(axis=1) / 2 * bool(g))


def amplitudes(links: Links) -> np.ndarray:
    """Return `State.amplitudes`. Collective."""
    return np.column_stack([_felt_A(links), *([links.peaks_of_phi()] if links.d.higgs else [])])


def _in_potential(links: Links) -> np.ndarray:
    """Return the largest curvature of V at each point, along φ or across it."""
    phi, count = links.fields["phi"], len(links.fields["phi"])
    size = np.linalg.norm(phi, axis=1)
    # V's slope in |φ|² is taken just off φ = 0, where it may have a finite limit.
    size = np.maximum(size, 1e-6 * (largest(links.d.comm, size) or 1e-30))
    forces = np.zeros((2, *phi.shape))
    for force, part in zip(forces, (1 - 1e-4, 1 + 1e-4), strict=True):
        links.potential(np.outer(part * size, np.eye(phi.shape[1])[0]), np.ones(count), 1.0, force)
    low, high = forces[:, :, 0] / size
    return np.maximum(np.abs(low), np.abs(high - low) / 2e-4)


def bound(links: Links) -> float:
    """Return about the highest frequency: that of the finest cells' waves, with their masses."""
    d, grid = links.d, links.grid
    waves = grid.line.highest * np.sum(grid.lengths**-2, axis=1)
    g, speed = np.abs(d.algebra.structure_constants).max(), d.reluctivity / d.permittivity
    squares = speed * (waves**0.5 + (g * _felt_A(links) if g else 0)) ** 2
    if d.higgs:
        T = d.higgs.generators
        e2 = np.linalg.norm(np.einsum("aij,aik->jk", T, T), 2)
        gauge = e2 * links.peaks_of_phi() ** 2 / d.permittivity
        own = _in_potential(links)[grid.points.dofmap].max(axis=1)
        squares = np.maximum(squares + gauge, waves + own)
    return largest(d.comm, np.nan_to_num(squares, nan=np.inf)) ** 0.5
