"""The `Family` for family="links", which joins its walls, initial data and state."""

import numpy as np

from ymhybrid.discrete.sources import Sampling
from ymhybrid.discrete.walls import WallTraces
from ymhybrid.scheme.initial_checks import StartingWalls
from ymhybrid.scheme.interface import Settings
from ymhybrid.scheme.links.discretisation import LinkDiscretisation
from ymhybrid.scheme.links.initial import LinkData
from ymhybrid.scheme.links.state import LinkState


def _boundary_A(d: LinkDiscretisation) -> Sampling:
    """Sample the walls at a few points of each facet, only to notice if they move."""
    points = d.method.cell.facet.quadrature(2)[0]
    size = points.size
    traces = WallTraces(d, points, np.eye(size).reshape(size, *points.shape))
    return lambda name, A: {"wall_A": traces(name, A)}


class LinkFamily(LinkDiscretisation):
    samplings = {"boundary_A": _boundary_A}  # noqa: RUF012

    def initial_data(self, walls: StartingWalls) -> LinkData:
        return LinkData(self, walls)

    def zero_state(self, settings: Settings) -> LinkState:
        return LinkState(self, settings)
