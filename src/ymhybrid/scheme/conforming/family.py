"""The `Family` for "full" and "trimmed", which joins their sources, initial data and state."""

from ymhybrid.scheme.conforming.constrained import ConstrainedState
from ymhybrid.scheme.conforming.discretisation import ConformingDiscretisation
from ymhybrid.scheme.conforming.galerkin import GalerkinState
from ymhybrid.scheme.conforming.initial import ConformingData
from ymhybrid.scheme.conforming.sources import SAMPLINGS
from ymhybrid.scheme.initial_checks import StartingWalls
from ymhybrid.scheme.interface import Settings


class Conforming(ConformingDiscretisation):
    samplings = SAMPLINGS

    def initial_data(self, walls: StartingWalls) -> ConformingData:
        return ConformingData(self, walls)

    def zero_state(self, settings: Settings) -> GalerkinState:
        return (ConstrainedState if settings.constrained else GalerkinState)(self, settings)
