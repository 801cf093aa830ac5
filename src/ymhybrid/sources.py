"""The current J and the boundary data, at the time of a kick."""

import inspect
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import ufl

from ymhybrid import elements
from ymhybrid.data import Sampler, moments_of, pulled_back
from ymhybrid.discretisation import Discretisation
from ymhybrid.parallel import together


class Drive(NamedTuple):
    """The sources at one time."""

    t: float
    J: np.ndarray  # dofs in the flux space, or none
    H_moments: np.ndarray | None  # [natural facet, moment, a]


def _require_function_of_time(name: str, source: Callable) -> None:
    problem = TypeError(f"{name} must be a callable of (x, t).")
    if not callable(source) or isinstance(source, ufl.core.expr.Expr):
        raise problem
    try:
        inspect.signature(source).bind(None, None)
    except TypeError:
        raise problem from None
    except ValueError:  # compiled functions may have no signature
        pass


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
            self._pull_J = cells.pull("flux")
        if boundary_H is not None:
            _require_function_of_time("boundary_H", boundary_H)
            if not cells.comm.allreduce(int(discrete.natural.sum())):
                raise ValueError(
                    "boundary_H is given, but no part of the boundary is natural. "
                    "Pass natural=True, or a predicate that selects part of the boundary."
                )
            self._facet_rules = elements.facet_moments(method.A, method.trimmed, 2 * method.r + 4)
        self.at(0.0)  # so that bad sources are refused now

    def at(self, t: float) -> Drive:
        J = np.zeros((0, 0)) if self.current is None else self._J(self.current, t)
        return Drive(t, J, None if self.boundary_H is None else self._H(self.boundary_H, t))

    def _J(self, current: Callable, t: float) -> np.ndarray:
        """One interpolant serves the kick, D̂ and ρ̃, so that their charges balance exactly."""
        d = self._discrete
        name, rule = f"current(x, t={t:g})", self._current_rule
        dofs = moments_of(name, lambda x: current(x, t), d.cells, d.dim, "flux", rule, self._pull_J)
        return d.flux_space.average(dofs)

    def _H(self, boundary_H: Callable, t: float) -> np.ndarray:
        d, cells = self._discrete, self._discrete.cells
        name, shapes = f"boundary_H(x, t={t:g})", [(d.dim, *cells.shape(cells.H_kind))]
        cell, facet = np.nonzero(d.natural)
        moments = np.zeros((len(cell), len(self._facet_rules[0][1]), d.dim))
        with together(d.comm):
            for f in np.unique(facet):
                which, (points, matrix) = cell[facet == f], self._facet_rules[f]
                values = Sampler(name, lambda x: boundary_H(x, t), shapes, cells, points)(which)
                reference = pulled_back(values, cells.pull(cells.H_kind)[which])
                moments[facet == f] = np.einsum("ipc,xpac->xia", matrix, reference)
        return moments
