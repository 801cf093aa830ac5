"""The history's error indicator, and the warning about an unresolved field. It is collective."""

import bisect
import functools
import math

from ymhybrid.driver.timestep import stability
from ymhybrid.output.run_record import Ledger
from ymhybrid.scheme.interface import State

_UNRESOLVED = 1.0
_SETTLING = 32  # the steps in which a source's first front crosses a few cells


class Resolution:
    def __init__(self, state: State, ledger: Ledger) -> None:
        self._state, self._ledger = state, ledger

    def measure(self, row: dict[str, float]) -> float:
        """Return the size of D's normal jumps relative to the whole field, in the energy norm."""
        # A scalar's energy may be negative, and must not cancel the rest.
        energy = sum(abs(value) for name, value in row.items() if name.endswith("_energy"))
        jumps = self._state.discrete.comm.allreduce(self._state.D_jumps())
        value = math.sqrt(jumps / energy) if energy else 0.0
        return 0.0 if value > 0.1 and stability.is_at_rest(self._state, self._crossing) else value

    @functools.cached_property
    def _crossing(self) -> float:
        return stability.crossing_frequency(self._state.discrete)

    def notice(self) -> str | None:
        """Return a warning if the history's latest row is plainly unresolved."""
        records, clock, memory = self._ledger.records, self._ledger.clock, self._ledger.memory
        value, energy = records.value(-1, "error_indicator"), abs(records.value(-1, "energy"))
        # What is left when the sources have taken the energy back matters little.
        if not value * math.sqrt(energy) > _UNRESOLVED * math.sqrt(max(energy, memory.scale)):
            return None
        # Nor does the faint start of a field that the sources are still raising.
        rows, halfway = range(len(records)), clock.t0 + clock.elapsed / 2
        earlier = bisect.bisect_left(rows, halfway, key=lambda row: records.value(row, "t"))
        if energy > 2 * abs(records.value(0, "energy")) and (
            clock.steps < _SETTLING or energy > 5 * abs(records.value(earlier, "energy"))
        ):
            return None
        return (
            f"At t = {clock.t:.6g} the mesh does not resolve the field: the error indicator reads "
            f"{value:.2g}, so the error is as large as the field, though charge is conserved. "
            "Refine the mesh, or raise the degree."
        )
