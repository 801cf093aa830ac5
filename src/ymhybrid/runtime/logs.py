"""Warnings, and logging of set-up stages and choices through the logger "ymhybrid"."""

import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

_LOGGER = logging.getLogger("ymhybrid")
_LONG = 2.0  # seconds after which a running stage is announced in a terminal
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str) -> None:
    """Issue a warning that points to the caller's line outside this package."""
    warnings.warn(message, skip_file_prefixes=(_PACKAGE,))


def report(comm: MPI.Comm, message: str) -> None:
    """Log a message on rank 0 only."""
    if comm.rank == 0:
        _LOGGER.info(message)


@contextmanager
def stage(comm: MPI.Comm, what: str) -> Iterator[None]:
    """Log how long a block takes. In a terminal, also announce a slow block while it runs."""
    start, notice = time.perf_counter(), None
    if comm.rank == 0 and sys.stderr is not None and sys.stderr.isatty():
        notice = threading.Timer(_LONG, print, [f"ymhybrid: {what} ..."], {"file": sys.stderr})
        notice.start()
    try:
        yield
    finally:
        if notice:
            notice.cancel()
    report(comm, f"{what}: {time.perf_counter() - start:.2f} s")
