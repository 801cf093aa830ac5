"""How far the gauge of the points is from one that polynomials can follow. All is collective."""

import numpy as np

from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.links import error_estimate
from ymhybrid.scheme.links.frames import Frames
from ymhybrid.scheme.links.links import Links
from ymhybrid.scheme.links.strengths import Strengths


def _defects(frames: Frames, of_scalar: bool) -> np.ndarray:
    """Return how far the interpolant of the frames strays from the group in each cell.

    That is about the relative error of a polynomial through A's transporters, or through φ.
    """
    group, worst = frames.group, np.zeros(len(frames.G))
    points = frames.grid.cells.reference.quadrature(2 * frames.grid.line.r)[0]
    pairs = list(zip(group.factors, group.columns, strict=True))
    for chunk in frames.chunks():
        squares = np.square(frames.entries.at(points, chunk)[..., 0])
        for factor, columns in pairs[-1:] if of_scalar else pairs[: len(group.summands)]:
            if not factor.is_additive:
                defects = np.abs(squares[..., columns].sum(axis=2) / factor.order - 1)
                worst[chunk] = np.maximum(worst[chunk], defects.max(axis=1) / 2)
    return worst


def is_rough(links: Links, name: str) -> bool:
    """Return whether the frames of a field turn too fast for its components to mean anything."""
    of_scalar = name in ("phi", "pi")
    if name == "energy_density" or (links.group.is_abelian and not of_scalar):
        return False
    return largest(links.d.comm, _defects(Frames(links), of_scalar)) * links.line.r**2 > 0.15


def polynomial_error(links: Links) -> float:
    """Return about the relative error of the strengths that polynomials A and φ would have."""
    d, frames = links.d, Frames(links)
    # An interpolant's error oscillates like the Legendre mode r + 1, whose slope is about this.
    slope = (links.line.r + 1) ** 1.5
    slopes, curls = slope / d.grid.lengths.min(axis=1), slope**2 / d.grid.areas.min(axis=1)
    g = d.group.bracket_rates[d.group.bracket_rates > 0].min(initial=np.inf)
    densities = d.reluctivity * (_defects(frames, False) * curls / g) ** 2
    if d.higgs:
        densities += (links.peaks_of_phi() * _defects(frames, True) * slopes) ** 2
    mine = [densities @ d.cells.volumes / 2, Strengths(links).energies[:, :3].sum()]
    error, strength = d.comm.allreduce(np.array(mine))
    noise = d.comm.allreduce(1e8 * error_estimate.noise(links) @ d.cells.volumes)
    return float(np.sqrt(error / (strength + noise))) if error else 0.0
