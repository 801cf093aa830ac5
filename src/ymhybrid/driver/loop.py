"""The time loop of `Simulation.run`: steps, callbacks and scheduled output."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import TYPE_CHECKING

from ymhybrid.driver.adapt.remeshing import MeshTooLarge
from ymhybrid.driver.callbacks import callback_runner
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


class Schedule:
    """Output is due at the first step to reach each multiple of an interval, so no step is cut."""

    def __init__(self, name: str, enabled: bool, every: float | None, default: float) -> None:
        if every is not None and not enabled:
            raise ValueError(f"{name}_every is given, but not where to write. Pass {name}=path.")
        self._every = default if every is None else checks.positive(f"{name}_every", every)

    def due(self, before: float | None, now: float) -> bool:
        """Return whether output is due, for times since t0. It always is if `before` is None."""
        if before is None or self._every <= now - before:
            return True
        slack = 1e-6 * min(1, (now - before) / self._every)
        return math.floor(now / self._every + slack) > math.floor(before / self._every + slack)


def save(evolution: Evolution, path: Path) -> None:
    evolution.require_bounded()
    checkpoints.save(path, evolution.problem, evolution.prepare("H_hat"), evolution.ledger)


def _open_series(evolution: Evolution, path: Path) -> Series:
    """Open a ParaView series, and keep its existing frames only if they belong to this run."""
    name = os.path.abspath(path)
    is_continued = evolution.is_resumed or name in evolution.outputs
    series = Series(evolution.comm, path, fresh=not is_continued)
    evolution.outputs.add(name)
    return series


@contextmanager
def _filming(evolution: Evolution, path: Path) -> Iterator["Movie"]:
    """Yield a movie. If a step fails, write the frames so far, since they may show the cause."""
    from ymhybrid.output.movie import Movie  # Matplotlib is slow to import

    with closing(Movie(path, evolution.state, bool(evolution.adapt))) as movie:
        try:
            yield movie
        except (BlowUpError, MeshTooLarge, SolverError):
            with suppress(OSError):  # the step's error matters more
                movie.write()
            raise


@contextmanager
def _saving_if_too_large(evolution: Evolution, path: Path | None) -> Iterator[None]:
    try:
        yield
    except MeshTooLarge as error:
        save(evolution, path := path or f"stopped-at-t-{evolution.clock.t:.6g}.ymh")
        raise MeshTooLarge(
            f"{error} The run is saved in {path}: load it with another Adapt as adapt=."
        ) from None


def _require_distinct(**paths: Path | None) -> None:
    taken: dict[str, str] = {}
    for name, path in paths.items():
        if path is not None and (other := taken.setdefault(os.path.abspath(path), name)) != name:
            raise ValueError(f"{other} and {name} are both {path}. Give each its own path.")


def run(
    evolution: Evolution,
    simulation: object,
    until: float,
    damping: float,
    record: Mapping[str, Callable] | None,
    callbacks: Iterable[Callable],
    progress: bool,
    paths: Mapping[str, Path | None],
    intervals: Mapping[str, float | None],
) -> None:
    """Step to `until`, passing `simulation` to the user's functions. Collective.

    `paths` and `intervals` are by the kind of output: "output", "checkpoint" or "movie".
    """
    evolution.require_sound()
    clock, comm, until = evolution.clock, evolution.comm, checks.finite("until", until)
    if until < clock.t - evolution.slack(until):
        raise ValueError(f"until={until} is in the past: the run is at t = {clock.t}.")
    if checks.finite("damping", damping) < 0:
        raise ValueError(f"damping must not be negative, but it is {damping!r}.")
    functions = list(callbacks) if isinstance(callbacks, Iterable) else [callbacks]
    if not all(map(callable, functions)):
        raise TypeError("callbacks must be functions of the simulation.")
    recorder = Recorder(evolution, record)
    records = Schedule("record", True, intervals["record"], default=0)
    defaults = {"output": math.inf, "checkpoint": math.inf, "movie": (until - clock.t) / 100}
    frames, saves, stills = (
        Schedule(kind, paths[kind] is not None, intervals[kind], x) for kind, x in defaults.items()
    )
    _require_distinct(**paths)
    output, checkpoint, film = map(paths.get, defaults)
    if checkpoint is not None:
        on_root(comm, lambda: writable(checkpoint))

    with ExitStack() as stack:
        movie = None if film is None else stack.enter_context(_filming(evolution, film))
        series = None if output is None else _open_series(evolution, output)
        interrupts = stack.enter_context(Interrupts(comm))
        show = stack.enter_context(progress_bar(clock.t0, clock.t, until, progress, comm))
        call = stack.enter_context(callback_runner(comm, simulation))
        stack.callback(evolution.refresh)
        stack.enter_context(_saving_if_too_large(evolution, checkpoint))

        def write_due(before: float | None, saving: bool = True) -> None:
            """Write the output that is due since `before`, or all of it if that is None."""
            if records.due(before, clock.elapsed):
                recorder.record(call)
            # A launcher may leave little time after its signal, so the save comes early.
            if checkpoint is not None and saving and saves.due(before, clock.elapsed):
                save(evolution, checkpoint)
            if series and frames.due(before, clock.elapsed):
                evolution.require_bounded()
                series.write(evolution.state, clock.t)
            if movie and stills.due(before, clock.elapsed):
                evolution.require_bounded()
                movie.add_frame(evolution.state, clock.t)

        write_due(None, saving=False)
        steps = clock.steps
        while until - clock.t > 1e-12 * clock.dt and not interrupts.received():
            before = clock.elapsed
            evolution.advance(until, damping)
            if functions:
                evolution.require_bounded()
                evolution.refresh()
            for callback in functions:
                call(callback)
            if clock.t < until:
                write_due(before)
            show(clock.t)
        if clock.steps > steps and not interrupts.received():
            evolution.audit(is_last=True)
        write_due(None)
        if movie:
            movie.write()
        interrupts.stop_if_received(clock.t, checkpoint)
