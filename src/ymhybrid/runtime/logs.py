"""Reporting set-up stages and choices, through the logger "ymhybrid"."""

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
_LONG = 2.0  # seconds after which a terminal is told what it is waiting for
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str) -> None:
    """A warning that points to the user's own line."""
    warnings.warn(message, skip_file_prefixes=(_PACKAGE,))


def report(comm: MPI.Comm, message: str) -> None:
    """Log once for all ranks."""
    if comm.rank == 0:
        _LOGGER.info(message)


@contextmanager
def stage(comm: MPI.Comm, what: str) -> Iterator[None]:
    """Log how long a block takes. If that is long, name it in a terminal while it runs."""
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
