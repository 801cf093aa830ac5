"""Recording rows of the history, with the user's own columns from `run(record=...)`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ymhybrid.driver.evolution import Evolution
from ymhybrid.output.history import is_reserved
from ymhybrid.runtime.parallel import reduced


def _evaluate(name: str, function: Callable, simulation: object) -> float:
    result = function(simulation)
    value = np.asarray(result)
    if value.size != 1 or value.dtype.kind not in "biuf":
        found = f"an array of shape {value.shape}" if value.size != 1 else repr(result)
        raise TypeError(
            f"record[{name!r}] must return one real number, not {found}. "
            "Record each component under a name of its own."
        )
    return float(value.item())


class Recorder:
    """Adds rows to the history during one call of `run`."""

    def __init__(self, evolution: Evolution, functions: Mapping[str, Callable] | None) -> None:
        functions = {} if functions is None else functions
        if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
            raise TypeError('record must map names to functions of the simulation: {"name": f}.')
        for name in functions:
            if not (isinstance(name, str) and name.isidentifier()):
                raise ValueError(
                    f"The name {name!r} in record must be an identifier: letters, digits and "
                    "underscores, with no digit first."
                )
            if is_reserved(name):
                raise ValueError(f"The history has a column {name!r} of its own. Rename yours.")
        self._evolution, self._functions = evolution, functions
        self._recorded_at: float | None = None

    def record(self, call: Callable[[Callable], Any]) -> None:
        """Record the current time once. `call` runs a user's function on all ranks. Collective."""
        evolution, values = self._evolution, {}
        if self._recorded_at == evolution.clock.t:
            return
        if self._functions:
            evolution.require_bounded()
            evolution.refresh()
            mine = np.array([call(partial(_evaluate, *item)) for item in self._functions.items()])
            evolution.comm.Bcast(first := mine.copy())
            differs = ~np.isclose(mine, first, rtol=1e-9, atol=0, equal_nan=True)
            values = dict(zip(self._functions, first.tolist(), strict=True))
            for name, count in zip(self._functions, reduced(evolution.comm, differs), strict=True):
                if count:
                    evolution.ledger.warn(
                        f"record {name}",
                        f"record[{name!r}] differs between ranks, and the history keeps rank 0's "
                        "value. Sum an integral over the ranks, with comm.allreduce.",
                    )
        evolution.record(values)
        self._recorded_at = evolution.clock.t
