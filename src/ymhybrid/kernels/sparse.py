"""Access to the routines in sparse.c."""

import ctypes
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ymhybrid.kernels import compiler
from ymhybrid.maths.algebra import LieAlgebra

_SOURCE = Path(__file__).with_name("sparse.c").read_text(encoding="utf-8")


def _argument(value: np.ndarray | float) -> ctypes.c_void_p | ctypes.c_double | ctypes.c_int64:
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return ctypes.c_void_p(value.ctypes.data)
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(value)


class Routines:
    """The routines compiled for one algebra. Creating them is collective."""

    def __init__(self, comm: MPI.Comm, algebra: LieAlgebra) -> None:
        self.dim = dim = algebra.dim
        self.padded = dim if dim < 3 else -(-dim // 4) * 4
        f = algebra.structure_constants
        terms = (f"sum[{c}] += {f[a, b, c]:.17g} * u[{a}] * v[{b}];" for a, b, c in np.argwhere(f))
        source = f"#define DIM {dim}\n#define BRACKET {' '.join(terms)}\n{_SOURCE}"
        try:
            library = compiler.library(comm, source, lambda: source, compiler.NATIVE)
        except compiler.CompilationError:
            library = compiler.library(comm, source, lambda: source, compiler.PORTABLE)

        def routine(name: str) -> Callable[..., None]:
            function = library[name]
            function.restype = None
            return lambda *arguments: function(*map(_argument, arguments))

        self.axpy = routine("axpy")
        self.scatter_add = routine("scatter_add")
        self.multiply = routine("multiply")
        self.add_brackets = routine("add_brackets")
        self.forward = routine("forward")
        self.backward = routine("backward")
