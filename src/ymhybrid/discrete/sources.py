"""Time-dependent sources: the current J and the boundary data, sampled at each kick's time."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl

from ymhybrid.discrete import data
from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.discrete.periodicity import warn_unless_periodic
from ymhybrid.discrete.walls import WallMotion, wall_motion
from ymhybrid.runtime.parallel import largest

# Discretises a source, given its name and its function of x, into some of the fields of `Drive`.
Sampling = Callable[[str, Callable], dict[str, np.ndarray]]
_PARTS = {"current": "J", "boundary_H": "H_moments", "boundary_A": "wall_A"}


class Drive(NamedTuple):
    """The sources at one time, as the family has discretised them."""

    t: float
    J: np.ndarray = np.zeros((0, 0))
    H_moments: np.ndarray | None = None  # boundary_H, as [natural facet, dof, a]
    J_flux: np.ndarray | None = None  # J's outward fluxes [cell, facet, a], if J lacks them
    wall_A: np.ndarray | None = None
    wall_motion: WallMotion | None = None
    a: float = 1.0  # the scale factor
    slowing: float = 1.0  # the mean of 1/a² over the drift that follows
    damping: float = 0.0  # the rate γ of a uniform friction


def source_shapes(d: Discretisation) -> dict[str, data.Shape]:
    """Return each source's shape at a point."""
    vector, H = (d.dim, d.cells.gdim), (d.dim, *d.cells.shape(d.cells.H_kind))
    return {"current": vector, "boundary_H": H, "boundary_A": vector}


def _validate(d: Discretisation, name: str, source: Callable) -> None:
    if not callable(source) or isinstance(source, ufl.core.expr.Expr):
        raise TypeError(f"{name} must be a callable of (x, t).")
    data.require_arguments(name, source, ("x", "t"))
    if name == "boundary_H" and not d.comm.allreduce(int(d.natural.sum())):
        raise ValueError(
            "boundary_H is given, but no part of the boundary is natural. "
            "Pass natural=True, or a predicate that selects part of the boundary."
        )
    if name == "boundary_A" and not d.has_walls:
        raise ValueError(
            "boundary_A is given, but the mesh has no wall for it: its boundary is natural "
            "or periodic throughout. Leave it out, or make less of the boundary natural."
        )


def _at_time(name: str, source: Callable, t: float) -> tuple[str, Callable]:
    return f"{name}(x, t={t:g})", lambda x: source(x, t)


def _lenient(name: str, source: Callable, shape: data.Shape) -> Callable:
    """Wrap a source to give 0 if it raises or is nowhere finite, as a run may start after t = 0."""

    def lenient(x: np.ndarray, t: float) -> np.ndarray | int:
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                value = source(x, t)
        except Exception:
            return 0
        values = data.broadcast(f"{name}(x, t)", value, [shape], x.shape[1])
        return values if np.isfinite(values).reshape(-1, x.shape[1]).all(axis=0).any() else 0

    return lenient


class Sources:
    """Samples the user's `current`, `boundary_H` and `boundary_A`. All methods are collective."""

    def __init__(
        self,
        d: Discretisation,
        samplings: Mapping[str, Callable[..., Sampling]],
        current: Callable | None,
        boundary_H: Callable | None,
        boundary_A: Callable | None,
        must_rest: str | None = None,
    ) -> None:
        """`must_rest` is the error for a `boundary_A` that moves, if the family refuses one."""
        self._must_rest = must_rest
        self.current, self.boundary_H, self.boundary_A = current, boundary_H, boundary_A
        self._samplings: dict[str, Sampling] = {}
        for name, shape in source_shapes(d).items():
            if (source := getattr(self, name)) is not None:
                _validate(d, name, source)
                self._samplings[name] = samplings[name](d)
                self._sample(name, 0.0, _lenient(name, source, shape))  # refuses a bad one now
        self._cells, self._J_shapes = d.cells, [source_shapes(d)["current"]]
        self._calls, self._has_warned = 0, False

    def _sample(self, name: str, t: float, source: Callable | None = None) -> dict[str, Any]:
        return self._samplings[name](*_at_time(name, source or getattr(self, name), t))

    @property
    def names(self) -> list[str]:
        return list(self._samplings)

    def part(self, name: str, drive: Drive) -> np.ndarray:
        """Return one source's discrete values in a drive."""
        return getattr(drive, _PARTS[name])

    def values(self, name: str, t: float) -> np.ndarray:
        return self._sample(name, t)[_PARTS[name]]

    def walls_at(self, t: float) -> np.ndarray | None:
        return None if self.boundary_A is None else self.values("boundary_A", t)

    def at(self, t: float) -> Drive:
        drive = Drive(t, **{k: v for x in self._samplings for k, v in self._sample(x, t).items()})
        self._calls += 1
        # A current may be switched on late, so check it again at calls 1, 2, 4, 8 and so on.
        if self.current is not None and self._calls.bit_count() == 1 and not self._has_warned:
            J = _at_time("current", self.current, t)
            self._has_warned = warn_unless_periodic(*J, self._J_shapes, self._cells, "normal part")
        return drive

    def over_step(
        self, t: float, dt: float, drifts: Sequence[float], kicks: Sequence[float]
    ) -> list[Drive]:
        """Return the sources at each kick of a step. `drifts` and `kicks` are fractions of dt."""
        drives = list(map(self.at, (t + dt * np.cumsum(drifts[:-1])).tolist()))
        if self.boundary_A is None:
            return drives
        if self._must_rest:
            walls = np.array([self.walls_at(t), *(x.wall_A for x in drives)])
            comm = self._cells.comm
            if largest(comm, walls - walls[0]) > 1e-12 * largest(comm, walls):
                raise ValueError(f"boundary_A moves at t = {t:g}. {self._must_rest}")
            return drives
        motions = wall_motion(self.walls_at, t, dt, drifts, kicks)
        return [x._replace(wall_motion=m) for x, m in zip(drives, motions, strict=True)]
