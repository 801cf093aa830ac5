"""Python bindings for the routines in sparse.c and multifrontal.c."""

import ctypes
from pathlib import Path

from mpi4py import MPI

import numpy as np
from scipy import LowLevelCallable
from scipy.linalg import cython_blas, cython_lapack

from ymhybrid.kernels.jit.routines import compiled_routines

_SPARSE, _MULTIFRONTAL = (
    Path(__file__).with_name(name).read_text(encoding="utf-8")
    for name in ("sparse.c", "multifrontal.c")
)


class Routines:
    """The routines for arrays [row, component] with `dim` components. Creation is collective."""

    def __init__(self, comm: MPI.Comm, dim: int) -> None:
        self.dim, self.padded = dim, dim if dim < 3 else -(-dim // 4) * 4
        routine = compiled_routines(comm, f"#define DIM {dim}\n{_SPARSE}")
        self.axpy = routine("axpy")
        self.scatter_add = routine("scatter_add")
        self.multiply = routine("multiply")
        self.add_products = routine("add_products")
        self.contract = routine("contract")
        self.forward = routine("forward")
        self.backward = routine("backward")


def _address(module: object, name: str) -> int:
    """Return the address of a routine in SciPy's BLAS or LAPACK."""
    routine = LowLevelCallable.from_cython(module, name)
    signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    unwrap = signature(("PyCapsule_GetPointer", ctypes.pythonapi))
    return unwrap(routine.function, routine.signature.encode())


class Multifrontal:
    """The routines that factor a matrix. Creating them is collective."""

    def __init__(self, comm: MPI.Comm) -> None:
        routine = compiled_routines(comm, _MULTIFRONTAL)
        self.tree = routine("tree")
        self.postorder = routine("postorder")
        self.fronts = routine("fronts")
        self.factorise = routine("factorise")
        dense = (cython_lapack, "dpotrf"), (cython_blas, "dtrsm"), (cython_blas, "dsyrk")
        self.lapack = np.array([_address(*where) for where in dense], np.uintp)
