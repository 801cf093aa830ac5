"""The current J and the boundary data, at the time of a kick."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import ufl

from ymhybrid.discrete import data
from ymhybrid.discrete.data import applied, moments_of, pulled_back, pulls, sample
from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.discrete.periodicity import CurrentWatch
from ymhybrid.discrete.walls import WallMotion, WallValues, wall_motion
from ymhybrid.maths import elements
from ymhybrid.runtime.parallel import together
from ymhybrid.scheme.broken.family import BrokenDiscretisation
from ymhybrid.scheme.broken.projection import Projection


class Drive(NamedTuple):
    """The sources at one time."""

    t: float
    J: np.ndarray  # its dofs, or none
    H_moments: np.ndarray | None  # [natural facet, moment, a], or its dofs there if A is broken
    J_flux: np.ndarray | None = None  # outward, [cell, facet, a], if A is broken
    wall_A: np.ndarray | None = None  # as `WallValues` gives it
    wall_motion: WallMotion | None = None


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
        self._shape = (d.dim, *cells.shape(cells.H_kind))

    def __call__(self, name: str, boundary_H: Callable) -> np.ndarray:
        moments = np.zeros((len(self._x), self._matrices.shape[1], self._shape[0]))
        with together(self._comm):
            if len(self._x):
                values = sample(name, boundary_H, [self._shape], self._x)
                for f, (matrix, pull) in enumerate(zip(self._matrices, self._pulls, strict=True)):
                    here = self._facet == f
                    moments[here] = applied(matrix, pulled_back(values[here], pull))
        return moments


class _Current:
    """One interpolant serves the kick, D̂ and ρ̃, so that their charges balance exactly."""

    def __init__(self, d: Discretisation) -> None:
        self._d, self._rule = d, d.method.flux.interpolation(2 * d.method.r + 2)
        self._pulls = list(pulls(d.cells, d.dim, "flux", self._rule[0]))

    def __call__(self, name: str, current: Callable) -> dict[str, np.ndarray]:
        d = self._d
        dofs = moments_of(name, current, d.cells, d.dim, "flux", self._rule, self._pulls)
        return {"J": d.flux_space.average(dofs)}


def _broken_current(d: BrokenDiscretisation, name: str, current: Callable) -> dict[str, np.ndarray]:
    r = d.method.r
    J = Projection(d.cells, "flux", d.dim, r, 2 * r + 1).in_cells(name, current)
    return {"J": J, "J_flux": d.outward_fluxes(name, current, 2 * r + 3)}


def _broken_boundary_H(d: BrokenDiscretisation, name: str, boundary_H: Callable) -> np.ndarray:
    projection = Projection(d.cells, d.cells.H_kind, d.dim, d.method.r, 2 * d.method.r + 4)
    return projection.on_facets(name, boundary_H, d.natural)


def _at_time(name: str, source: Callable, t: float) -> tuple[str, Callable]:
    return f"{name}(x, t={t:g})", lambda x: source(x, t)


class Sources:
    """Samples the user's callables. All methods are collective."""

    def __init__(
        self,
        discrete: Discretisation,
        current: Callable | None,
        boundary_H: Callable | None,
        boundary_A: Callable | None,
    ) -> None:
        self.current, self.boundary_H, self.boundary_A = current, boundary_H, boundary_A
        d, cells = discrete, discrete.cells
        broken = d if isinstance(d, BrokenDiscretisation) else None
        if current is not None:
            _require_function_of_time("current", current)
            self._J: Callable = partial(_broken_current, broken) if broken else _Current(d)
            self._watch = CurrentWatch(cells, d.dim, current)
            # So that bad sources are refused now.
            self._J(*_at_time("current", _on_trial("current", current, (d.dim, cells.gdim)), 0.0))
        if boundary_H is not None:
            _require_function_of_time("boundary_H", boundary_H)
            if not cells.comm.allreduce(int(d.natural.sum())):
                raise ValueError(
                    "boundary_H is given, but no part of the boundary is natural. "
                    "Pass natural=True, or a predicate that selects part of the boundary."
                )
            self._H: Callable = (
                partial(_broken_boundary_H, broken) if broken else _BoundaryMoments(d)
            )
            on_trial = _on_trial("boundary_H", boundary_H, (d.dim, *cells.shape(cells.H_kind)))
            self._H(*_at_time("boundary_H", on_trial, 0.0))
        if boundary_A is not None:
            _require_function_of_time("boundary_A", boundary_A)
            if not d.has_walls:
                raise ValueError(
                    "boundary_A is given, but the mesh has no wall for it: its boundary is natural "
                    "or periodic throughout. Leave it out, or make less of the boundary natural."
                )
            self._A = WallValues(d)
            on_trial = _on_trial("boundary_A", boundary_A, (d.dim, cells.gdim))
            self._A(*_at_time("boundary_A", on_trial, 0.0))

    def walls_at(self, t: float) -> np.ndarray | None:
        source = self.boundary_A
        return None if source is None else self._A(*_at_time("boundary_A", source, t))

    def over_step(
        self, t: float, dt: float, drifts: Sequence[float], kicks: Sequence[float]
    ) -> list[Drive]:
        """For each kick of a step that has these fractions."""
        drives = list(map(self.at, (t + dt * np.cumsum(drifts[:-1])).tolist()))
        if (source := self.boundary_A) is None:
            return drives
        motions = wall_motion(
            lambda s: self._A(*_at_time("boundary_A", source, s)), t, dt, drifts, kicks
        )
        return [x._replace(wall_motion=m) for x, m in zip(drives, motions, strict=True)]

    def at(self, t: float) -> Drive:
        drive = Drive(t, np.zeros((0, 0)), None, wall_A=self.walls_at(t))
        if self.current is not None:
            drive = drive._replace(**self._J(*_at_time("current", self.current, t)))
            self._watch(t)
        if self.boundary_H is not None:
            drive = drive._replace(H_moments=self._H(*_at_time("boundary_H", self.boundary_H, t)))
        return drive
