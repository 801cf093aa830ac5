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
    """Return the Frobenius norm of V's Hessian at each point, which no gauge changes."""
    phi, comm, masses = links.fields["phi"], links.d.comm, np.ones(len(links.fields["phi"]))
    squares, step = np.zeros(len(phi)), 1e-6 * largest(comm, np.linalg.norm(phi, axis=1)) or 1e-30
    for nudge in step * np.eye(phi.shape[1]):
        change = np.zeros(phi.shape)
        for sign in (1, -1):
            links.potential(phi + sign * nudge, masses, sign / (2 * step), change)
        squares += np.einsum("xm,xm->x", change, change)
    return squares**0.5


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
        squares = np.maximum(squares + links.a**2 * gauge, waves + links.a**2 * own)
    return largest(d.comm, np.nan_to_num(squares, nan=np.inf)) ** 0.5
