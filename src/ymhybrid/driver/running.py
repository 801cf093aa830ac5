"""The chores of a long run: intervals, signals and the progress bar."""

import importlib.util
import math
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

from mpi4py import MPI

from tqdm import tqdm

from ymhybrid.runtime import checks
from ymhybrid.runtime.parallel import together

_PATIENCE = 20  # seconds that a rank whose callback failed waits for the others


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


class Interrupts:
    """Defers SIGTERM and SIGINT, so that all ranks can stop between the same two steps."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._signal = comm, 0
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, _: object) -> None:
        self._signal = number

    def received(self) -> int:
        """The signal that any rank has had, or 0. Collective."""
        return self._comm.allreduce(self._signal, op=MPI.MAX)

    def stop_if_received(self, t: float, checkpoint: str | os.PathLike | None) -> None:
        if number := self.received():
            if self._comm.rank == 0:
                saved = "" if checkpoint is None else f", and saved to {checkpoint}"
                name = signal.Signals(number).name
                print(f"ymhybrid: stopped by {name} at t = {t:g}{saved}.", file=sys.stderr)
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)


@contextmanager
def calling(comm: MPI.Comm, argument: object) -> Iterator[Callable[[Callable], Any]]:
    """Gives a function that calls a user's callback, and raises its errors on all ranks.

    If it fails on some ranks while others wait for those inside it, only an abort can free them.
    """
    aside = comm.Dup()  # so that no message of ours can meet one of the callback's

    def call(callback: Callable) -> Any:
        with together(aside):
            try:
                result = callback(argument)
            except Exception:
                _meet_or_abort(aside)
                raise
            aside.Ibarrier().Wait()
        return result

    try:
        yield call
    finally:
        aside.Free()


def _meet_or_abort(comm: MPI.Comm) -> None:
    meeting, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
    while not meeting.Test():
        if time.monotonic() > deadline:
            traceback.print_exc()
            print(
                "ymhybrid: a callback failed, and other ranks are stuck in it.",
                file=sys.stderr,
                flush=True,
            )
            time.sleep(1)  # for the launcher to pass that on
            comm.Abort(1)
        time.sleep(0.01)


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def progress_bar(
    t0: float, start: float, end: float, wanted: bool, comm: MPI.Comm
) -> Iterator[Callable[[float], None]]:
    """Gives a function that shows the time, on rank 0 in a terminal or a notebook."""
    bar_type: Any = tqdm
    options: dict[str, Any] = {"disable": None}  # which leaves it to terminals
    if not wanted or comm.rank or end <= start:
        options = {"disable": True}
    elif _in_notebook():
        options = {"file": sys.stdout}  # a notebook paints the other stream red
        if importlib.util.find_spec("ipywidgets"):
            bar_type, options = importlib.import_module("tqdm.notebook").tqdm, {}
    layout = "{percentage:3.0f}%|{bar}| {desc} [{elapsed} < {remaining}]"
    # It counts the part that is done, since tqdm takes some absolute sizes for granted.
    done = (start - t0) / (end - t0) if end > start else 0
    with bar_type(
        desc=f"t = {start:.4g}", initial=done, total=1, bar_format=layout, leave=False, **options
    ) as bar:

        def show(t: float) -> None:
            if not bar.disable:
                bar.set_description_str(f"t = {t:.4g}", refresh=False)
                bar.update(min((t - t0) / (end - t0), 1) - bar.n)

        yield show


@contextmanager
def status_line(wanted: bool, comm: MPI.Comm) -> Iterator[Callable[[str], None]]:
    """Gives a function that counts an iteration and shows its text, where a bar would show."""
    options: dict[str, Any] = {"file": sys.stdout} if _in_notebook() else {"disable": None}
    if not wanted or comm.rank:
        options = {"disable": True}
    with tqdm(bar_format="iteration {n}: {desc} [{elapsed}]", leave=False, **options) as line:

        def show(text: str) -> None:
            line.set_description_str(text, refresh=False)
            line.update()

        yield show
