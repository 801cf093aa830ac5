"""The current J and the boundary data, at the time of a kick."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import ufl

from ymhybrid.discrete import data
from ymhybrid.discrete.data import applied, moments_of, pulled_back, pulls, sample
from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.discrete.seams import CurrentWatch
from ymhybrid.maths import elements
from ymhybrid.runtime.parallel import together


class Drive(NamedTuple):
    """The sources at one time."""

    t: float
    J: np.ndarray  # dofs in the flux space, or none
    H_moments: np.ndarray | None  # [natural facet, moment, a]


def _require_function_of_time(name: str, source: Callable) -> None:
    if not callable(source) or isinstance(source, ufl.core.expr.Expr):
        raise TypeError(f"{name} must be a callable of (x, t).")
    data.require_arguments(name, source, ("x", "t"))


def _on_trial(name: str, source: Callable, shape: data.Shape) -> Callable:
    """The source, but zero where it fails as a whole: a run may start after t = 0."""

    def lenient(x: np.ndarray, t: float) -> np.ndarray | int:
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                value = source(x, t)
        except Exception:
            return 0
        values = data.broadcast(f"{name}(x, t)", value, [shape], x.shape[1])
        return values if np.isfinite(values).reshape(-1, x.shape[1]).all(axis=0).any() else 0

    return lenient


class _BoundaryMoments:
    """Takes `boundary_H` to Ĥ's moments [natural facet, moment, a]. Calls are collective."""

    def __init__(self, d: Discretisation) -> None:
        self._comm, cells, method = d.comm, d.cells, d.method
        cell, self._facet = np.nonzero(d.natural)
        points, self._matrices = elements.facet_moments(method.A, method.trimmed, 2 * method.r + 4)
        self._x = np.empty((len(cell), points.shape[1], cells.gdim))
        self._pulls = []
        for f, on_facet in enumerate(points):
            which = cell[self._facet == f]
            self._x[self._facet == f] = cells.points(on_facet, which)
            self._pulls.append(cells.metric(on_facet, which).pull(cells.H_kind))
        self.shape = (d.dim, *cells.shape(cells.H_kind))

    def __call__(self, boundary_H: Callable, t: float) -> np.ndarray:
        name = f"boundary_H(x, t={t:g})"
        moments = np.zeros((len(self._x), self._matrices.shape[1], self.shape[0]))
        with together(self._comm):
            if len(self._x):
                values = sample(name, lambda x: boundary_H(x, t), [self.shape], self._x)
                for f, (matrix, pull) in enumerate(zip(self._matrices, self._pulls, strict=True)):
                    here = self._facet == f
                    moments[here] = applied(matrix, pulled_back(values[here], pull))
        return moments


class Sources:
    """Samples the user's callables. All methods are collective."""

    def __init__(
        self, discrete: Discretisation, current: Callable | None, boundary_H: Callable | None
    ) -> None:
        self._discrete, self.current, self.boundary_H = discrete, current, boundary_H
        cells, method = discrete.cells, discrete.method
        if current is not None:
            _require_function_of_time("current", current)
            self._current_rule = method.flux.interpolation(2 * method.r + 2)
            self._pull_J = list(pulls(cells, discrete.dim, "flux", self._current_rule[0]))
            self._watch = CurrentWatch(cells, discrete.dim, current)
            # So that bad sources are refused now.
            self._J(_on_trial("current", current, (discrete.dim, cells.gdim)), 0.0)
        if boundary_H is not None:
            _require_function_of_time("boundary_H", boundary_H)
            if not cells.comm.allreduce(int(discrete.natural.sum())):
                raise ValueError(
                    "boundary_H is given, but no part of the boundary is natural. "
                    "Pass natural=True, or a predicate that selects part of the boundary."
                )
            self._H = _BoundaryMoments(discrete)
            self._H(_on_trial("boundary_H", boundary_H, self._H.shape), 0.0)

    def at(self, t: float) -> Drive:
        J = np.zeros((0, 0))
        if self.current is not None:
            J = self._J(self.current, t)
            self._watch(t)
        return Drive(t, J, None if self.boundary_H is None else self._H(self.boundary_H, t))

    def _J(self, current: Callable, t: float) -> np.ndarray:
        """One interpolant serves the kick, D̂ and ρ̃, so that their charges balance exactly."""
        d = self._discrete
        name, rule = f"current(x, t={t:g})", self._current_rule
        dofs = moments_of(name, lambda x: current(x, t), d.cells, d.dim, "flux", rule, self._pull_J)
        return d.flux_space.average(dofs)
