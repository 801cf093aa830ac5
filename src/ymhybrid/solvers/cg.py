"""Flexible conjugate gradients (CG) on distributed arrays, for nested and warm-started solves.

PETSc's CG doesn't serve here, because callers need each search direction, and a solve of two or
three iterations can't afford to discard its last preconditioned residual.
"""

import math
from collections.abc import Callable, Iterator
from itertools import cycle, islice
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.linalg.blas import daxpy

from ymhybrid.runtime.parallel import Layout, reduced
from ymhybrid.solvers.extrapolation import Predictor, SolveAt
from ymhybrid.solvers.krylov import Apply, SolverError

Map = Callable[[np.ndarray], np.ndarray]
_TOLERANCE = 1e-12  # on the relative error in the energy norm
_MAX_ITERATIONS = 5000
_FAST_RATE = 0.1  # the residual shrinks faster than this if the preconditioner is nearly exact


class Iteration(NamedTuple):
    length: float  # the solution grows by length * direction
    direction: np.ndarray  # the operator's latest argument
    residual: np.ndarray  # after the iteration
    product: float  # r · P r, for the residual r before the iteration and the preconditioner P


def dot(comm: MPI.Comm, u: np.ndarray, v: np.ndarray) -> float:
    return float(reduced(comm, np.vdot(u, v)))


def _axpy(alpha: float, x: np.ndarray, y: np.ndarray) -> None:
    assert y.flags.c_contiguous
    if y.size:  # BLAS needs no temporary array, but refuses an empty one
        daxpy(x.ravel(), y.ravel(), a=alpha)


def iterations(
    comm: MPI.Comm,
    operator: Map,
    preconditioner: Map,
    b: np.ndarray,
    is_done: Callable[[np.ndarray, float], bool] = lambda z, product: False,
    is_flexible: bool = True,
) -> Iterator[Iteration]:
    """Yield CG's iterations from zero, until a breakdown or `is_done(P r, r · P r)`. Collective.

    If `is_flexible`, the preconditioner P may be an inexact solve (Notay's flexible CG, 2000). P's
    result becomes the search direction in place, so P must not reuse that array in its next call.
    """
    residual, last = b.copy(), None
    while True:
        direction = np.ascontiguousarray(preconditioner(residual))
        product = dot(comm, direction, residual)
        if is_done(direction, product) or not product > 0:
            return
        if last:
            previous, image, curvature, before = last
            beta = -dot(comm, direction, image) / curvature if is_flexible else product / before
            _axpy(beta, previous, direction)
        image = operator(direction)
        curvature = dot(comm, direction, image)
        if not 0 < curvature < np.inf:
            return
        _axpy(-product / curvature, image, residual)
        last = direction, image, curvature, product
        yield Iteration(product / curvature, direction, residual, product)


def solve(
    comm: MPI.Comm, operator: Map, preconditioner: Map, b: np.ndarray, reduction: float, most: int
) -> np.ndarray:
    """Return an approximate solution, whose residual the caller must check. Collective.

    CG stops after `most` iterations, or once the residual has shrunk by `reduction`. That is in the
    preconditioner's norm, which sees smooth errors, but in the 2-norm for the latest iteration.
    """
    x, first, before = np.zeros(b.shape), 0.0, dot(comm, b, b)
    for step in islice(iterations(comm, operator, preconditioner, b), most):
        _axpy(step.length, step.direction, x)
        first, after = first or step.product, dot(comm, step.residual, step.residual)
        if step.product / first * (after / before) <= reduction**2:
            break
        before = after
    return x


def _buffered(apply: Apply, buffers: list[np.ndarray]) -> Map:
    """Return `apply` as a function that writes its results into the buffers in turn."""
    turns = cycle(buffers)

    def mapped(x: np.ndarray) -> np.ndarray:
        apply(x, out := next(turns))
        return out

    return mapped


def warm_started_cg(name: str, layout: Layout, dim: int, operator: Apply, P: Apply) -> SolveAt:
    """Return a collective solver for a slowly changing system, with a nearly exact inverse P.

    Its first guess is P b, plus the error of that guess as extrapolated from earlier solves.
    """
    comm, predictor = layout.comm, Predictor()
    rough, error, image, *directions = np.zeros((5, layout.owned, dim))
    multiply, precondition = _buffered(operator, [image]), _buffered(P, directions)

    def improve(b: np.ndarray, x: np.ndarray, goal: float) -> None:
        norm, worst_rate, converged, count = math.inf, 0.0, False, 0

        def is_done(z: np.ndarray, product: float) -> bool:
            nonlocal norm, worst_rate, converged
            before, norm = norm, math.sqrt(abs(product))
            worst_rate = max(worst_rate, norm / before)
            # A last Richardson step, x += P r, is free, and leaves about twice what CG's would.
            if 0 < worst_rate < _FAST_RATE and 2 * worst_rate * norm <= goal:
                _axpy(1.0, z, x)
                converged = True
            else:
                converged = norm <= goal < math.inf
            return converged

        residual = np.subtract(b, multiply(x), out=image)
        steps = iterations(comm, multiply, precondition, residual, is_done, is_flexible=False)
        for step in islice(steps, _MAX_ITERATIONS):
            _axpy(step.length, step.direction, x)
            count += 1
        if not converged:
            raise SolverError(
                f"The {name} solve did not converge: its residual is {norm:.1e} after "
                f"{count} iterations. The field may be too strong for the mesh."
            )

    def solve_at(t: float, b: np.ndarray, x: np.ndarray) -> None:
        P(b, rough)
        if size := dot(comm, b, rough):
            predictor.predict(t, error)
            improve(b, np.add(rough, error, out=x), _TOLERANCE * math.sqrt(abs(size)))
        else:
            x.fill(0)
        predictor.remember(t, np.subtract(x, rough, out=error))

    return solve_at
