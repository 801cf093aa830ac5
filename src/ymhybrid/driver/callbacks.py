"""Calling a user's functions during a run, so that an error on one rank never hangs the rest."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from ymhybrid.runtime.parallel import together

_PATIENCE = 20  # seconds that a rank whose callback failed waits for the others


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
