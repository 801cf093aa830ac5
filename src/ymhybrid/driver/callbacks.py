"""Running the user's callbacks so that an error on one rank never deadlocks the others."""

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
def callback_runner(comm: MPI.Comm, argument: object) -> Iterator[Callable[[Callable], Any]]:
    """Yield a function that calls `callback(argument)`, and raises its errors on all ranks.

    If some ranks fail while others wait for them in a collective of the callback, the job aborts.
    """
    private = comm.Dup()  # so that our messages can't match the callback's

    def call(callback: Callable) -> Any:
        with together(private):
            try:
                result = callback(argument)
            except Exception:
                _barrier_or_abort(private)
                raise
            private.Ibarrier().Wait()
        return result

    try:
        yield call
    finally:
        private.Free()


def _barrier_or_abort(comm: MPI.Comm) -> None:
    barrier, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
    while not barrier.Test():
        if time.monotonic() > deadline:
            traceback.print_exc()
            message = "ymhybrid: a callback failed, and other ranks are stuck in it."
            print(message, file=sys.stderr, flush=True)
            time.sleep(1)  # for the launcher to forward the message
            comm.Abort(1)
        time.sleep(0.01)
