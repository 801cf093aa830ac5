"""A run's state apart from its fields: the clock, the step control's memory and the history."""

from dataclasses import dataclass, field

import numpy as np

from ymhybrid.runtime import logs


@dataclass
class Clock:
    """The time and the step. Steps are summed in `elapsed`, so a large t0 adds no round-off."""

    t: float
    dt: float
    steps: int = 0
    kick_time: float | None = None
    t0: float = 0.0
    elapsed: float = 0.0


@dataclass
class Memory:
    """What the control of the step has seen so far. `driver/timestep/control.py` keeps it."""

    automatic: bool = False  # whether the step is ours to shrink
    reference: float | None = None  # the energy less the work, as it should stay
    scale: float = 0.0  # the most energy that the run has rightly held
    swing: float | None = None  # leapfrog's oscillation in energy, when the reference was taken
    explained: float = 0.0  # a change in the balance that was lately found to be such a swing
    lost: float = 0.0  # the drift that came before the step was shrunk, or the worst if it can't be
    squares: dict[str, float] = field(default_factory=dict)  # of each field, at its last record
    bracket: float = 0.0  # the bracket's frequency, when the reference was taken
    amplitude: float = 0.0  # the highest frequency of an A that has outgrown the step
    source_peaks: dict[str, float] = field(default_factory=dict)  # empty if none are followed
    source_times: list[float] = field(default_factory=list)  # those of the latest two samples
    surveyed: int = 0  # the step at which the sources were last surveyed
    next_survey: int = 0
    warned: list[str] = field(default_factory=list)  # the topics of the warnings so far
    noisy: list[str] = field(default_factory=list)  # the sources that no step could follow
    least_step: float = 0.0  # to which the sources may shrink ours

    def warn(self, topic: str, message: str | None) -> None:
        """Once in a run, across checkpoints too."""
        if message and topic not in self.warned:
            self.warned.append(topic)
            logs.warn(message)

    def is_possible(self) -> bool:
        sizes = [self.scale, self.swing or 0, self.explained, self.bracket, self.amplitude]
        sizes += [self.least_step, *self.squares.values(), *self.source_peaks.values()]
        times = self.source_times
        return min(sizes) >= 0 and len(times) <= 2 and times == sorted(set(times))


class Records:
    """The rows of a history. A column may be added at any time, and is NaN in earlier rows."""

    def __init__(self, names: list[str] | None = None, table: np.ndarray | None = None) -> None:
        self.names = list(names or [])
        self._rows = [] if table is None else list(table)

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, t: float) -> bool:
        return bool(self._rows) and self._rows[-1][0] == t

    def value(self, row: int, name: str) -> float:
        column = self.names.index(name) if name in self.names else len(self.names)
        return float(self._rows[row][column]) if column < len(self._rows[row]) else np.nan

    def append(self, values: dict[str, float]) -> None:
        self._rows.append(np.zeros(0))
        self.amend(values)

    def blank(self) -> None:
        """Clear the latest row, except for its time."""
        self._rows[-1] = self._rows[-1][:1]

    def amend(self, values: dict[str, float]) -> None:
        """Set values in the latest row."""
        self.names += [name for name in values if name not in self.names]
        row = dict(zip(self.names, self._rows[-1], strict=False)) | values
        self._rows[-1] = np.array([row.get(name, np.nan) for name in self.names])

    def table(self) -> np.ndarray:
        table = np.full((len(self._rows), len(self.names)), np.nan)
        for whole, row in zip(table, self._rows, strict=True):
            whole[: len(row)] = row
        return table


@dataclass
class Ledger:
    """The bookkeeping of one run. A deep copy shares nothing with the original run."""

    order: int
    clock: Clock
    memory: Memory = field(default_factory=Memory)
    records: Records = field(default_factory=Records)
