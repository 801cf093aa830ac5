"""The run loop: steps, and what falls due between them."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ymhybrid.driver.callbacks import calling
from ymhybrid.driver.evolution import Evolution
from ymhybrid.driver.progress import progress_bar
from ymhybrid.driver.recording import Recorder
from ymhybrid.driver.signals import Interrupts
from ymhybrid.driver.timestep.control import BlowUpError
from ymhybrid.output import checkpoint as checkpoints
from ymhybrid.output.paraview import Series
from ymhybrid.runtime import checks
from ymhybrid.runtime.files import writable
from ymhybrid.runtime.parallel import on_root
from ymhybrid.solvers.krylov import SolverError

if TYPE_CHECKING:
    from ymhybrid.output.movie import Movie

Path = str | os.PathLike
_SHOTS = 100  # the frames of a movie, by default


@dataclass(frozen=True)
class RunOptions:
    """The arguments of `Simulation.run`."""

    until: float
    record: Mapping[str, Callable] | None
    record_every: float | None
    output: Path | None
    output_every: float | None
    checkpoint: Path | None
    checkpoint_every: float | None
    movie: Path | None
    movie_every: float | None
    callbacks: Iterable[Callable]
    progress: bool


class Schedule:
    """Falls due at the first step to reach each multiple of an interval, so it alters no step."""

    def __init__(
        self, name: str, has_target: bool, interval: float | None, by_default: float = math.inf
    ) -> None:
        if interval is not None and not has_target:
            raise ValueError(f"{name}_every is given, but not where to write. Pass {name}=path.")
        self._interval = (
            by_default if interval is None else checks.positive(f"{name}_every", interval)
        )

    def due(self, before: float | None, now: float) -> bool:
        """Times count from t0. With no time `before`, at either end of a run, it is always due."""
        if before is None or self._interval <= now - before:
            return True
        slack = 1e-6 * min(1, (now - before) / self._interval)
        return math.floor(now / self._interval + slack) > math.floor(
            before / self._interval + slack
        )


def save(evolution: Evolution, path: Path) -> None:
    checkpoints.save(path, evolution.problem, evolution.prepare("H_hat"), evolution.ledger)


def _open_series(evolution: Evolution, path: Path) -> Series:
    """Frames that are there already stay only if they belong to this run."""
    name = os.path.abspath(path)
    series = Series(
        evolution.comm, path, fresh=not (evolution.is_resumed or name in evolution.outputs)
    )
    evolution.outputs.add(name)
    return series


@contextmanager
def _filming(evolution: Evolution, path: Path) -> Iterator["Movie"]:
    """The frames before a failed step are written too, as they may show its cause."""
    from ymhybrid.output.movie import Movie  # Matplotlib is slow to import

    with closing(Movie(path, evolution.state)) as movie:
        try:
            yield movie
        except (BlowUpError, SolverError):
            with suppress(OSError):  # the step's error matters more
                movie.write()
            raise


def _require_apart(**paths: Path | None) -> None:
    taken: dict[str, str] = {}
    for name, path in paths.items():
        if path is not None and (other := taken.setdefault(os.path.abspath(path), name)) != name:
            raise ValueError(f"{other} and {name} are both {path}. Give each its own path.")


def run(evolution: Evolution, plan: RunOptions, simulation: object) -> None:
    """Collective. The user's functions are called with `simulation`."""
    evolution.require_sound()
    clock, comm, until = evolution.clock, evolution.comm, checks.finite("until", plan.until)
    if until < clock.t - evolution.slack(until):
        raise ValueError(f"until={until} is in the past: the run is at t = {clock.t}.")
    callbacks = list(plan.callbacks) if isinstance(plan.callbacks, Iterable) else [plan.callbacks]
    if not all(map(callable, callbacks)):
        raise TypeError("callbacks must be functions of the simulation.")
    recorder = Recorder(evolution, plan.record)
    records = Schedule("record", True, plan.record_every, by_default=0)
    frames = Schedule("output", plan.output is not None, plan.output_every)
    saves = Schedule("checkpoint", plan.checkpoint is not None, plan.checkpoint_every)
    shots = Schedule("movie", plan.movie is not None, plan.movie_every, (until - clock.t) / _SHOTS)
    _require_apart(output=plan.output, checkpoint=plan.checkpoint, movie=plan.movie)
    if (checkpoint := plan.checkpoint) is not None:
        on_root(comm, lambda: writable(checkpoint))

    with ExitStack() as stack:
        movie = None if plan.movie is None else stack.enter_context(_filming(evolution, plan.movie))
        series = None if plan.output is None else _open_series(evolution, plan.output)
        interrupts = stack.enter_context(Interrupts(comm))
        show = stack.enter_context(progress_bar(clock.t0, clock.t, until, plan.progress, comm))
        call = stack.enter_context(calling(comm, simulation))
        stack.callback(evolution.refresh)

        def keep(before: float | None, saving: bool = True) -> None:
            """Do what has fallen due since an earlier time, or everything."""
            if records.due(before, clock.elapsed):
                recorder.record(call)
            # A launcher may leave little time after its signal, so the save comes early.
            if checkpoint is not None and saving and saves.due(before, clock.elapsed):
                save(evolution, checkpoint)
            if series and frames.due(before, clock.elapsed):
                series.write(evolution.state, clock.t)
            if movie and shots.due(before, clock.elapsed):
                movie.shoot(clock.t)

        keep(None, saving=False)
        steps = clock.steps
        while until - clock.t > 1e-12 * clock.dt and not interrupts.received():
            before = clock.elapsed
            evolution.advance(until)
            if callbacks:
                evolution.refresh()
            for callback in callbacks:
                call(callback)
            if clock.t < until:
                keep(before)
            show(clock.t)
        if clock.steps > steps and not interrupts.received():
            evolution.conclude()
        keep(None)
        if movie:
            movie.write()
        interrupts.stop_if_received(clock.t, checkpoint)
