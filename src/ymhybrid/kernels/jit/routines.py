"""Python wrappers for compiled C functions that take arrays and numbers."""

import ctypes
from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np

from ymhybrid.kernels.jit import compiler, toolchain


def _argument(value: np.ndarray | float) -> ctypes.c_void_p | ctypes.c_double | ctypes.c_int64:
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return ctypes.c_void_p(value.ctypes.data)
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(value)


def compiled_routines(
    comm: MPI.Comm, source: str, choices: Sequence[Sequence[str]] = toolchain.CHOICES
) -> Callable[[str], Callable[..., None]]:
    """Compile C source, and return a function that looks up its routines by name. Collective."""
    library, _ = compiler.best_library(comm, source, choices)

    def routine(name: str) -> Callable[..., None]:
        function = library[name]
        function.restype = None
        return lambda *arguments: function(*map(_argument, arguments))

    return routine
