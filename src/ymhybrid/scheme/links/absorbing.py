"""Absorbing layers with links: friction on the electric flux through each link, and on π.

So the charge changes only at points inside a layer.
"""

import numpy as np

from ymhybrid.discrete.absorbing import Layers
from ymhybrid.maths.cube import along
from ymhybrid.scheme.links.discretisation import LinkDiscretisation
from ymhybrid.scheme.links.links import Links


class Friction:
    """Creating it is collective."""

    def __init__(self, d: LinkDiscretisation, layers: Layers) -> None:
        grid, line = d.grid, d.grid.line
        weights = d.cells.reference.vertex_weights(grid.reference_points)
        roots = grid.point_means((layers.roots @ weights.T)[:, :, None])[:, 0].clip(0)
        self.is_inside = roots > 0  # for each point
        self._points = np.flatnonzero(self.is_inside[: grid.points.layout.owned])
        self._at_points = roots[self._points, None] ** 2
        ends = roots[grid.line_points[: grid.lines.layout.owned]]
        on_links = np.minimum(ends[:, 1:], ends[:, :-1]) ** 2
        self._lines = np.flatnonzero(on_links.any(axis=1))
        self._on_links = (d.reluctivity / d.permittivity) ** 0.5 * on_links[self._lines, :, None]
        # A link's flux is the charge on the side of it away from the base.
        link = np.arange(line.r)[:, None]
        self._to_flux = np.where(link < line.base, line.moving <= link, line.moving > link) * 1.0
        self._from_flux = np.linalg.inv(self._to_flux)

    def __call__(self, links: Links, dt: float) -> float:
        """Damp the owned momenta for a time, and return the energy that this takes from them."""
        d, momenta = links.d, links.by_line(links.fields["p"])
        p = momenta[self._lines]
        loss = along(self._from_flux, -np.expm1(-dt * self._on_links) * along(self._to_flux, p))
        momenta[self._lines] = p - loss
        rates = along(links.line.compliance, p - loss / 2)
        energy = d.inverse_weights[self._lines] @ np.einsum("xja,xja->x", loss, rates)
        if d.higgs:
            P, kept = links.fields["P"][self._points], np.exp(-dt * self._at_points)
            links.fields["P"][self._points] = kept * P
            taken = np.einsum("xm,xm->x", P, (1 - kept**2) * P)
            energy += d.inverse_masses[self._points] @ taken / (2 * links.a**2)
        return float(energy)
