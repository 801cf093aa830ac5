"""The `Family` for family="broken", which joins its sources, initial data and state."""

from ymhybrid.scheme.broken.discretisation import BrokenDiscretisation
from ymhybrid.scheme.broken.initial import BrokenData
from ymhybrid.scheme.broken.sources import SAMPLINGS
from ymhybrid.scheme.broken.state import BrokenState
from ymhybrid.scheme.initial_checks import StartingWalls
from ymhybrid.scheme.interface import Settings


class Broken(BrokenDiscretisation):
    samplings = SAMPLINGS

    def initial_data(self, walls: StartingWalls) -> BrokenData:
        return BrokenData(self, walls)

    def zero_state(self, settings: Settings) -> BrokenState:
        return BrokenState(self, settings)
