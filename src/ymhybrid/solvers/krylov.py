"""PETSc's solvers, on arrays [owned row, a]."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from ymhybrid.runtime.parallel import Layout

Apply = Callable[[np.ndarray, np.ndarray], None]  # sets its second argument from its first
Options = Mapping[str, Any]

# CG must reach round-off: what it leaves of the residual appears as drift in ρ̂.
TIGHT_CG = {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_rtol": 1e-15, "ksp_max_it": 5000}

_prefixes = (f"ymhybrid{i}_" for i in itertools.count())


class SolverError(RuntimeError):
    """A linear solve did not converge."""


class _Shell:
    """A function of arrays, as a PETSc matrix or preconditioner."""

    def __init__(self, function: Apply, dim: int) -> None:
        self._function, self._dim = function, dim

    def apply(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._function(x.array_r.reshape(-1, self._dim), y.array_w.reshape(-1, self._dim))

    mult = apply


def _configured(name: str, ksp: PETSc.KSP, options: Options, required: Options) -> PETSc.KSP:
    """Set a solver up. PETSc ignores options that it doesn't know, so check the `required`."""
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
    return ksp


def _check(name: str, ksp: PETSc.KSP) -> None:
    if (reason := ksp.getConvergedReason()) < 0:
        words = next(k for k, v in vars(PETSc.KSP.ConvergedReason).items() if v == reason)
        raise SolverError(
            f"The {name} solve did not converge: {words} after {ksp.getIterationNumber()} "
            "iterations. Allow more iterations, or choose another solver, in petsc_options."
        )


class BlockSolver:
    """One PETSc solve for all components, with the operator and preconditioner as functions."""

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
        matrix = PETSc.Mat().createPython((size, size), _Shell(operator, dim), layout.comm)
        matrix.setUp()
        ksp = PETSc.KSP().create(layout.comm)
        ksp.setOperators(matrix)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_Shell(preconditioner, dim))
        self.ksp = _configured(name, ksp, {**options, **user_options}, user_options)
        self._b, self._x = matrix.createVecs()

    def __call__(self, b: np.ndarray, x: np.ndarray) -> None:
        self._b.placeArray(b.reshape(-1))
        self._x.placeArray(x.reshape(-1))
        try:
            self.ksp.solve(self._b, self._x)
        finally:
            self._b.resetArray()
            self._x.resetArray()
        _check(self._name, self.ksp)


class ScalarSolver:
    """Any PETSc solver for an assembled matrix, set up once and used for each component."""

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
        elif method not in (None, "cg"):
            del options["ksp_norm_type"]
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        ksp = PETSc.KSP().create(matrix.comm)
        ksp.setOperators(matrix)
        self.ksp = _configured(name, ksp, {**options, **user_options}, user_options)
        self._b, self._x = matrix.createVecs()

    def __call__(self, b: np.ndarray, x: np.ndarray) -> None:
        for a in range(b.shape[1]):
            self._b.array_w[:], self._x.array_w[:] = b[:, a], x[:, a]
            self.ksp.solve(self._b, self._x)
            _check(self._name, self.ksp)
            x[:, a] = self._x.array_r
