"""Probes: evaluating fields at arbitrary points. Everything here is collective."""

import hashlib
import weakref
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from ymhybrid.discrete.discretisation import Discretisation, Pair
from ymhybrid.kernels.bases.point_values import PointEvaluator
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.meshes.search.points import Search
from ymhybrid.results import fields
from ymhybrid.runtime import checks
from ymhybrid.runtime.parallel import together
from ymhybrid.scheme.interface import State

_KEPT_NUMBERS, _KEPT_SETS = 2**24, 256  # limits on the cache: basis values, and sets of points
_OUTSIDE = "Point {row} of the probe, x = {x}, is outside the mesh."

_CACHES: weakref.WeakKeyDictionary[Discretisation, dict] = weakref.WeakKeyDictionary()


def positions(d: Discretisation, name: str, points: ArrayLike) -> tuple[np.ndarray, bytes]:
    """Validate a user's points, and return them as [row, axis] with a hash for the cache."""
    gdim = d.cells.gdim
    with together(d.comm):
        x = np.asarray(points)
        if x.shape == (0,):
            x = np.zeros((0, gdim))
        if x.ndim == 2 and x.shape[1] == 3 and not x[:, gdim:].any():
            x = x[:, :gdim]  # DOLFINx gives points of the plane a third coordinate
        if x.shape[1:] != (gdim,) or x.dtype.kind not in "iuf":
            raise ValueError(
                f"{name} must be real numbers of shape (n, {gdim}), with a row for each point, "
                f"not {x.dtype} of shape {x.shape}."
            )
        x = np.ascontiguousarray(x, float)
        if not np.isfinite(x).all():
            row = np.isfinite(x).all(axis=1).argmin()
            raise ValueError(f"{name}[{row}] = {checks.point(x[row])} is not finite.")
    digest = hashlib.sha1(x.data, usedforsecurity=False).digest()
    if len(set(d.comm.allgather(digest))) > 1:
        raise ValueError(f"{name} differ between ranks. Give every rank the same, in one order.")
    return x, digest


def remembered[T](d: Discretisation, key: Any, make: Callable[[], tuple[T, int]]) -> T:
    """Return a value from an LRU cache. `make` returns the value and its global count of points."""
    cache = _CACHES.setdefault(d, {})
    cache[key] = value, _ = cache.pop(key, None) or make()
    most = _KEPT_NUMBERS // (d.cells.reference.mode_count(d.arguments.degree + 1) + 16)
    while len(cache) > _KEPT_SETS or (len(cache) > 1 and sum(n for _, n in cache.values()) > most):
        del cache[next(iter(cache))]
    return value


class Probes:
    """Fixed positions [row, axis], located in the mesh. Bases are tabulated there on first use."""

    def __init__(self, d: Discretisation, x: np.ndarray, complaint: str = _OUTSIDE) -> None:
        self._cells, self._count = d.cells, len(x)
        found = Search(d.cells).shared(x, complaint)
        order = np.argsort(found.cell)  # so that each cell's dofs are fetched once
        self._rows, self._cell, self._points = (column[order] for column in found)
        self._touched, self._place = np.unique(self._cell, return_inverse=True)
        self._bases: dict[str, tuple[PointEvaluator, np.ndarray]] = {}

    def __call__(self, state: State, name: str) -> np.ndarray:
        """Return a field's values [row, a, axis], on every rank."""
        pair = next((pair for pair in state.discrete.pairs if f"{name}0" in pair.data), None)
        nodes = self._cells.reference.mode_count(pair.element.degree) if pair else 0
        dofs = state.coefficients(name) if pair and self._count * nodes <= _KEPT_NUMBERS else None
        if pair and dofs is not None:
            mine = self._from_dofs(pair, dofs)
        else:
            mine = fields.snapshot(state, name).at_each(self._points, self._cell)
        values = np.zeros((self._count, *mine.shape[1:]))
        values[self._rows] = mine
        self._cells.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def _from_dofs(self, pair: Pair, dofs: np.ndarray) -> np.ndarray:
        """Evaluate a field directly from its dofs, reading only the cells that hold a point."""
        cells, element, points = self._cells, pair.element, self._points
        if pair.position not in self._bases:
            sizes = element.components, pair.width
            push = cells.metric_at_each(points, self._cell).push(pair.kind)[:, 0]
            at_points = PointEvaluator(cells.comm, cells.reference, element.degree, points, *sizes)
            self._bases[pair.position] = at_points, push.swapaxes(1, 2).copy()
        at_points, push = self._bases[pair.position]
        if isinstance(element, Polynomials):
            return at_points(dofs, self._cell) @ push
        modes = element.to_modes(dofs[pair.space.dofmap[self._touched]])
        return at_points(modes.transpose(0, 3, 1, 2), self._place) @ push


def probe(state: State, points: ArrayLike, name: str) -> np.ndarray:
    """Evaluate a field at positions [row, axis]. On a facet, either cell may give the value."""
    d = state.discrete
    x, digest = positions(d, "points", points)
    if name == "A":  # the norms of the other fields are right in any gauge
        state.warn_of_gauge(name)
    values = remembered(d, digest, lambda: (Probes(d, x), len(x)))(state, name)
    _, width, axes = values.shape
    return values.reshape(len(x), *fields.shape_of(name, width, (axes,) * (axes > 1)))
