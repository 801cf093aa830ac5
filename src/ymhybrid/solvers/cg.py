"""Conjugate gradients that can be nested, on arrays that are spread over the ranks."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]


class Move(NamedTuple):
    length: float
    direction: np.ndarray  # what the operator was last applied to
    residual: np.ndarray  # after the move
    product: float  # of the residual before it, with its preconditioned self


def dot(comm: MPI.Comm, u: np.ndarray, v: np.ndarray) -> float:
    return comm.allreduce(float(np.vdot(u, v)))


def moves(comm: MPI.Comm, operator: Map, preconditioner: Map, b: np.ndarray) -> Iterator[Move]:
    """The moves from zero towards a solution, until none is left to make. Collective.

    Each direction is made conjugate to the last outright, so the preconditioner may be an inexact
    solve. Unlike PETSc's solvers, this leaves it to the caller what to sum and when to stop.
    """
    residual, last = b.copy(), None
    while True:
        direction = preconditioner(residual)
        if last:
            previous, image, curvature = last
            direction = direction - dot(comm, direction, image) / curvature * previous
        product = dot(comm, direction, residual)
        if not product > 0:
            return
        image = operator(direction)
        curvature = dot(comm, direction, image)
        if not 0 < curvature < np.inf:
            return
        residual -= product / curvature * image
        last = direction, image, curvature
        yield Move(product / curvature, direction, residual, product)


def solved(
    comm: MPI.Comm, operator: Map, preconditioner: Map, b: np.ndarray, reduction: float, most: int
) -> np.ndarray:
    """An approximation, whose residual the caller must judge. Collective.

    It stops after `most` moves, or when the residual has shrunk by the `reduction`. That is
    measured with the preconditioner, which sees smooth errors, and the latest move's plain ratio.
    """
    x, first, before = np.zeros_like(b), 0.0, dot(comm, b, b)
    for move in islice(moves(comm, operator, preconditioner, b), most):
        x += move.length * move.direction
        first, after = first or move.product, dot(comm, move.residual, move.residual)
        if move.product / first * (after / before) <= reduction**2:
            break
        before = after
    return x
