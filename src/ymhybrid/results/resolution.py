"""The error indicator for the mesh's resolution. ρ̂ can't serve: it is conserved on any mesh."""

import math

from ymhybrid.scheme.interface import State


def indicator(state: State, energy: float) -> float:
    """Return the size of D's normal jumps relative to the field, in the energy norm. Collective.

    The scale is the total energy, because a standing wave's D passes through zero.
    """
    jumps = state.discrete.comm.allreduce(state.D_jumps())
    return math.sqrt(jumps / abs(energy)) if energy else 0.0
