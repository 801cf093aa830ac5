"""A run's state apart from its fields: the clock, the history, and what its checks have noted."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated

import msgspec
import numpy as np

from ymhybrid.output.checkpoint_validation import Count
from ymhybrid.runtime import logs

Size = Annotated[float, msgspec.Meta(ge=0)]


@dataclass
class Clock:
    """The time and the step. Steps are summed in `elapsed`, so a large t0 adds no round-off."""

    t: float
    dt: float
    steps: int = 0
    kick_time: float | None = None
    t0: float = 0.0
    elapsed: float = 0.0
    automatic: bool = False  # whether the step is ours to shrink


@dataclass
class SourceNotes:
    """What `SourceWatch` has seen of one source."""

    peak: Size = 0.0
    times: list[float] = field(default_factory=list)  # those of the latest two samples
    steps: Count = 2**20  # since the latest close look
    strikes: Count = 0  # the looks in a row that found it too fast for the step
    is_silent: bool = False
    is_rough: bool = False  # whether the latest look found a jump or noise


@dataclass
class ControlNotes:
    """What the control of the step has seen of the run."""

    balance: float  # the energy less the work, as it should stay
    scale: Size  # the most energy that the run has rightly held
    attainable: Size  # the nonlinear terms' frequency, if they held the starting energy
    highest: Size = 0.0  # the highest frequency at the start
    bound: Size = 0.0  # the cheap bound on it at the start
    mass: Size = 0.0  # the greatest so far
    was_outgrown: bool = False  # whether a mass has shrunk the step
    work: Size = 0.0  # the most that the sources had done at any time
    stride: Annotated[int, msgspec.Meta(ge=1, le=2**20)] = 1  # the steps between glances at masses
    explained: Size = 0.0  # a change in the balance that was found to be leapfrog's swing
    lost: float = 0.0  # the drift that came before the step was shrunk
    a: Size = 1.0  # the scale factor at the latest glance
    least_step: Size = 0.0  # to which the sources may shrink the step
    sources: dict[str, SourceNotes] = field(default_factory=dict)


@dataclass
class ResolutionNotes:
    """What errors are measured against. All but `first_A` and `settled` are energies."""

    floor: Size = 0.0  # the least strength
    floor_density: Size = 0.0
    noise: Size = 0.0  # the density of round-off
    at_rest: Size = 0.0  # what round-off may build up
    first_A: Size = 0.0  # the largest |A| at the start
    first_error: Size | None = None
    peak: Size = 0.0  # the greatest strength so far
    settled: Count = 0  # the step from which that field is judged


@dataclass
class GaugeNotes:
    """What `GaugeControl` knows of the phase across a cell, by which the gauge has strayed."""

    phase: Size | None = None  # a bound on it, or None before the first look
    rate: Size = 0.0  # a bound on its growth
    elapsed: Size = 0.0  # since those were set


@dataclass
class BudgetNotes:
    """The latest sample of what expansion and friction act on, and their amounts since."""

    parts: tuple[float, float] | None = None
    since: tuple[float, float] = (0.0, 0.0)


@dataclass
class AdaptNotes:
    """What a checkpoint keeps of `Adapt`, and the adaptive mesh's own state."""

    tolerance: Annotated[float, msgspec.Meta(gt=0)]
    levels: Annotated[int, msgspec.Meta(ge=0, le=16)]
    has_where: bool
    longest_step: Size = 0.0  # the user's dt, once finer cells may have shortened it
    due: float = 0.0  # the elapsed time of the next look at the errors
    coarsening_due: float = 0.0
    energy: float = 0.0  # what changes of the mesh have added
    work: Size = 0.0  # what the sources had done when they last called for a look
    # The worst error that refining has left behind. It falls when the mesh's worst error does.
    frozen: Size = 0.0


class Records:
    """The rows of a history. A column may be added at any time, and is NaN in earlier rows."""

    def __init__(
        self, names: Iterable[str] = (), rows: Iterable[np.ndarray] = (), users: Iterable[str] = ()
    ) -> None:
        self.names, self._rows = list(names), list(rows)
        self.users = list(users)  # the columns that came from `run(record=...)`

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, t: float) -> bool:
        return bool(self._rows) and self._rows[-1][0] == t

    def append(self, values: dict[str, float]) -> None:
        self._rows.append(np.zeros(0))
        self.amend(values)

    def blank(self) -> None:
        """Clear the latest row, except for its time."""
        self._rows[-1] = self._rows[-1][:1]

    def claim(self, name: str) -> None:
        """Make a column the user's. It replaces a built-in one, which a newer release has added."""
        if name not in self.users:
            self.users.append(name)
            if name in self.names:
                column = self.names.index(name)
                for row in self._rows:
                    row[column : column + 1] = np.nan

    def add_zeros(self, name: str) -> None:
        """Add a column that has been zero so far."""
        if name not in self.names:
            self._rows = [np.append(row, 0.0) for row in self.table()]
            self.names.append(name)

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


# The energies that a `Ledger` adds up, with their labels in the summary. Each becomes a column of
# the history once it may be nonzero.
BOOKS = {
    "gauge_energy": "gauge fixing added",
    "expansion_work": "expansion added",
    "absorbed_energy": "friction absorbed",
}


@dataclass
class Ledger:
    """The bookkeeping of one run. A deep copy shares nothing with the original run."""

    order: int
    clock: Clock
    records: Records = field(default_factory=Records)
    warned: list[str] = field(default_factory=list)  # the topics of the warnings so far
    control: ControlNotes | None = None  # None until the control has started
    resolution: ResolutionNotes = field(default_factory=ResolutionNotes)
    gauge: GaugeNotes = field(default_factory=GaugeNotes)
    gauge_energy: float = 0.0  # what fixing the gauge has added
    adapt: AdaptNotes | None = None
    budget: BudgetNotes = field(default_factory=BudgetNotes)
    expansion_work: float = 0.0  # the energy that the scale factor has added
    absorbed_energy: float = 0.0  # what layers and uniform friction have taken

    def warn(self, topic: str, message: str | None) -> None:
        """Warn once in a run, across checkpoints too."""
        if message and topic not in self.warned:
            self.warned.append(topic)
            logs.warn(message)
