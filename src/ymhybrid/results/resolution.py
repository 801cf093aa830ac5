"""A sign of how well the mesh resolves the field. ρ̂ is none: it is conserved for nonsense too."""

import math

from ymhybrid.scheme.interface import State


def indicator(state: State, energy: float) -> float:
    """The size of D's normal jumps beside that of the whole field, in the energy norm. Collective.

    The whole energy is the measure, as a standing wave's D passes through zero.
    """
    jumps = state.discrete.comm.allreduce(state.D_jumps())
    return math.sqrt(jumps / abs(energy)) if energy else 0.0
