"""Wrappers of PETSc's linear solvers (KSP), for arrays [owned dof, Lie algebra component]."""

import itertools
import math
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from ymhybrid.runtime.indices import require_petsc_rows
from ymhybrid.runtime.lifetimes import free_petsc_garbage
from ymhybrid.runtime.parallel import Layout

Apply = Callable[[np.ndarray, np.ndarray], None]  # apply(x, y) writes its result into y
Options = Mapping[str, Any]

# CG must reach round-off: any residual that remains appears as drift in ρ̂.
TIGHT_CG = {
    "ksp_type": "cg",
    "ksp_norm_type": "natural",
    "ksp_rtol": 1e-15,
    "ksp_atol": 0,  # an absolute tolerance would depend on the units
    "ksp_divtol": 1e100,  # a first guess may be far larger than a solution that passes through 0
    "ksp_max_it": 5000,
}

_WITHOUT_GUESS = ("preonly", "none")
_prefixes = (f"ymhybrid{i}_" for i in itertools.count())


class SolverError(RuntimeError):
    """A linear solve did not converge."""


class _Function:
    """Holds any callable, even a bound method, in an object that can be referred to weakly."""

    def __init__(self, apply: Apply) -> None:
        self.apply = apply


class _Shell:
    """Wraps a symmetric operator on arrays as a matrix-free PETSc matrix or preconditioner.

    PETSc keeps the shell until `free_petsc_garbage`, so the shell must not keep the operator alive.
    """

    def __init__(self, function: _Function, dim: int) -> None:
        self._function, self._dim = weakref.proxy(function), dim

    def apply(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._function.apply(x.array_r.reshape(-1, self._dim), y.array_w.reshape(-1, self._dim))

    mult = multTranspose = applyTranspose = apply


def _configure(name: str, ksp: PETSc.KSP, defaults: Options, required: Options) -> None:
    """Set up a KSP, and raise if a `required` option goes unused, which PETSc would ignore."""
    options = dict(defaults)
    method = required.get("ksp_type", defaults["ksp_type"])
    if method != "cg":
        options.pop("ksp_norm_type", None)  # each method has norms of its own
    if method in _WITHOUT_GUESS:
        options.pop("ksp_initial_guess_nonzero", None)
    options |= required
    prefix = next(_prefixes)
    database = PETSc.Options(prefix)
    ksp.setOptionsPrefix(prefix)
    try:
        for key, value in options.items():
            database[key] = value
        ksp.setFromOptions()
        ksp.setUp()
        ksp.getPC().setUpOnBlocks()
        unused = [key for key in required if not PETSc.Options().used(prefix + key)]
    except PETSc.Error as error:
        raise ValueError(f"PETSc refused the {name} options {dict(required)}:\n{error}") from error
    finally:
        for key in options:
            del database[key]
    if unused:
        raise ValueError(
            f"The {name} solver has no use for the PETSc options {unused}. Check their spelling, "
            "and that they suit its ksp_type and pc_type."
        )


def reason_name(solver: PETSc.KSP | PETSc.TAO, reason: int) -> str:
    return next(name for name, value in vars(solver.ConvergedReason).items() if value == reason)


def _solve(name: str, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
    try:
        ksp.solve(b, x)
    except PETSc.Error as error:
        raise SolverError(
            f"The {name} solve failed with ksp_type {ksp.getType()}. Choose another solver in "
            f"petsc_options. PETSc says:\n{error}"
        ) from error
    if (reason := ksp.getConvergedReason()) < 0:
        raise SolverError(
            f"The {name} solve did not converge: {reason_name(ksp, reason)} after "
            f"{ksp.getIterationNumber()} iterations. Allow more iterations, or choose another "
            "solver, in petsc_options."
        )


class BlockSolver:
    """Solves for all components together, with a matrix-free operator and preconditioner."""

    def __init__(
        self,
        name: str,
        layout: Layout,
        dim: int,
        operator: Apply,
        preconditioner: Apply,
        options: Options,
        user_options: Options,
    ) -> None:
        self._name = name
        size = (layout.owned * dim, layout.total * dim)
        require_petsc_rows(size[1], f"The {name} solve")
        free_petsc_garbage(layout.comm)
        self._functions = _Function(operator), _Function(preconditioner)
        multiply, precondition = (_Shell(function, dim) for function in self._functions)
        matrix = PETSc.Mat().createPython((size, size), multiply, layout.comm)
        matrix.setUp()
        self._ksp = ksp = PETSc.KSP().create(layout.comm)
        ksp.setOperators(matrix)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(precondition)
        _configure(name, ksp, options, user_options)
        self._b, self._x = matrix.createVecs()

    def __call__(self, b: np.ndarray, x: np.ndarray) -> None:
        self._b.placeArray(b.reshape(-1))
        self._x.placeArray(x.reshape(-1))
        try:
            _solve(self._name, self._ksp, self._b, self._x)
        finally:
            self._b.resetArray()
            self._x.resetArray()


class ScalarSolver:
    """Solves for each component in turn, with any PETSc solver for an assembled matrix."""

    def __init__(self, name: str, matrix: PETSc.Mat, user_options: Options) -> None:
        self._name = name
        method = user_options.get("ksp_type")
        options: dict[str, Any] = {**TIGHT_CG, "pc_type": "jacobi"}
        if method == "preonly" or user_options.get("pc_type") in ("lu", "cholesky"):
            options = {"ksp_type": "preonly", "pc_type": "cholesky"}
            if matrix.comm.size > 1:
                options["pc_factor_mat_solver_type"] = "mumps"
            else:
                options["pc_factor_mat_ordering_type"] = "nd"
        # PETSc's test for a zero pivot is absolute, so rescale extreme units by a power of 2.
        exponent = math.frexp(matrix.norm(PETSc.NormType.INFINITY))[1]
        self._scale = 2.0**-exponent if abs(exponent) > 16 else 1.0
        matrix.scale(self._scale)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp = ksp = PETSc.KSP().create(matrix.comm)
        ksp.setOperators(matrix)
        _configure(name, ksp, options, user_options)
        self._b, self._x = matrix.createVecs()

    def __call__(self, b: np.ndarray, x: np.ndarray) -> None:
        for a in range(b.shape[1]):
            self._b.array_w[:], self._x.array_w[:] = self._scale * b[:, a], x[:, a]
            _solve(self._name, self._ksp, self._b, self._x)
            x[:, a] = self._x.array_r
