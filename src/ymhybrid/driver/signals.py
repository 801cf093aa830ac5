"""Stopping all ranks cleanly on SIGTERM or Ctrl-C."""

import os
import signal
import sys
import threading
from typing import Any, Self

from mpi4py import MPI

from ymhybrid.runtime.parallel import reduced


class Interrupts:
    """Defers SIGTERM and SIGINT, so that all ranks can stop between the same two steps."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._signal = comm, 0
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, number: int, _: object) -> None:
        self._signal = number

    def received(self) -> int:
        """Return the number of a signal that any rank has received, or 0. Collective."""
        return int(reduced(self._comm, self._signal, MPI.MAX))

    def stop_if_received(self, t: float, checkpoint: str | os.PathLike | None) -> None:
        if number := self.received():
            if self._comm.rank == 0:
                saved = "" if checkpoint is None else f", and saved to {checkpoint}"
                name = signal.Signals(number).name
                print(f"ymhybrid: stopped by {name} at t = {t:g}{saved}.", file=sys.stderr)
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
