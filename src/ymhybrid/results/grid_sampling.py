"""`Simulation.sample`: a field on a regular grid, on every rank. All is collective."""

import math
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ymhybrid.discrete.fields import Field
from ymhybrid.kernels.jit.routines import compiled_routines
from ymhybrid.maths import cube
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import Kind
from ymhybrid.meshes.refinement.exchange import ranges
from ymhybrid.results import fields
from ymhybrid.results.probes import Probes, remembered
from ymhybrid.runtime import checks
from ymhybrid.runtime.machine import require_memory
from ymhybrid.runtime.parallel import reduced
from ymhybrid.scheme.interface import State

_SOURCE = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
_OUTSIDE = "sample needs a mesh that fills a box, but x = {x} is outside it. Use probe instead."


class _AlignedGrid:
    """The grid's points in cells that are boxes along its axes. They form a product in each."""

    def __init__(self, cells: Cells, counts: np.ndarray, low: np.ndarray, step: np.ndarray) -> None:
        self._cells, self._counts, self._axes = cells, counts, np.abs(cells.maps.chords).argmax(1)
        starts = np.take_along_axis((cells.corners[:, 0] - low) / step, self._axes, axis=1)
        ends = np.take_along_axis((cells.corners[:, -1] - low) / step, self._axes, axis=1)
        # A point on a facet goes to the upper cell.
        first, last = np.sort(np.ceil(np.array([starts, ends]) - 1e-7).astype(int), axis=0)
        which, index = ranges(first.ravel(), (sizes := last - first).ravel())
        self._points = (index - starts.ravel()[which]) / (ends - starts).ravel()[which]
        strides = (counts.prod() // np.cumprod(counts))[self._axes]
        self._first = (first * strides).sum(axis=1)
        rows = 1 + np.cumsum(sizes).reshape(sizes.shape) - sizes  # row 0 is the dummy axis's
        self._spans = np.tile([0, 1, 0], (cells.count, 3, 1))
        self._spans[:, -cells.n :] = np.stack([rows, sizes, strides], axis=2)
        self.covers = reduced(cells.comm, sizes.prod(axis=1).sum()) == counts.prod()
        self._bases: dict[tuple, tuple] = {}

    def __call__(self, values: np.ndarray, kind: Kind, degree: int, is_nodal: bool) -> np.ndarray:
        """Take values [cell, component, node or mode, a] to this rank's [a, axis, point]."""
        cells, (_, parts, _, width), total = self._cells, values.shape, int(self._counts.prod())
        if (key := (kind, degree, is_nodal, width)) not in self._bases:
            x, weights = cube.gauss(degree + 1)
            table = cube.polynomials(degree, self._points).T
            table = table @ (cube.polynomials(degree, x) * weights) if is_nodal else table
            push = cells.metric(cells.reference.centroid).push(kind)[:, 0]
            axes = np.abs(push).argmax(axis=1)
            factors = np.take_along_axis(push, axes[:, None], axis=1)[:, 0].copy()
            sizes = {"N": degree + 1, "N0": degree * (cells.n - 2) + 1}
            sizes |= {"PARTS": parts, "WIDTH": width}
            header = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
            routine = compiled_routines(cells.comm, header + _SOURCE)("on_grid")
            tables = np.vstack([np.ones(degree + 1), table]).copy()
            self._bases[key] = routine, tables, self._first[:, None] + total * axes, factors
        routine, *arrays = self._bases[key]
        out, values = np.zeros((width, parts, total)), np.ascontiguousarray(values)
        routine(cells.count, self._spans, *arrays, parts * total, values, out)
        return out


def _box(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    ends = [x.max(axis=(0, 1), initial=-np.inf) for x in (-cells.corners, cells.corners)]
    low, high = reduced(cells.comm, ends, MPI.MAX)
    return -low, high + low


def _aligned_grid(cells: Cells, counts: np.ndarray) -> _AlignedGrid | None:
    if not isinstance(cells.reference, cube.Cube) or not cells.all_affine or cells.gdim > cells.n:
        return None
    chords = np.sort(np.abs(cells.maps.chords), axis=1)
    if reduced(cells.comm, (chords[:, -2] > 1e-11 * chords[:, -1]).any()):
        return None
    low, lengths = _box(cells)
    grid = _AlignedGrid(cells, counts, low, lengths / counts)
    return grid if grid.covers else None


def _by_products(state: State, name: str, grid: _AlignedGrid) -> np.ndarray | None:
    d = state.discrete
    pair = next((pair for pair in d.pairs if f"{name}0" in pair.data), None)
    if pair and (dofs := state.coefficients(name)) is not None:
        shape = d.cells.count, pair.element.components, -1 if d.cells.count else 1, pair.width
        return grid(dofs.reshape(shape), pair.kind, pair.element.degree, is_nodal=True)
    if type(field := fields.snapshot(state, name)) is not Field:
        return None  # its values are turned from point to point
    return grid(field.modes.transpose(0, 3, 1, 2), field.kind, field.degree, is_nodal=False)


def sample(state: State, name: str, counts: int | Sequence[int]) -> np.ndarray:
    """Return a field on the grid x = lengths · i/counts, with the grid's axes last."""
    d, cells = state.discrete, state.discrete.cells
    if np.shape(counts) not in ((), (cells.gdim,)):
        raise ValueError(
            f"counts must have one entry for each of {cells.gdim} axes, not {counts!r}."
        )
    given = np.broadcast_to(np.array(counts, object), cells.gdim)
    shape = tuple(checks.integer("Each of counts", n, 1) for n in given)
    require_memory(d.comm, 24 * d.comm.size * math.prod(shape), f"A grid of {shape} points")
    if name == "A":  # the norms of the other fields are right in any gauge
        state.warn_of_gauge(name)

    def probes() -> tuple[Probes, int]:
        low, lengths = _box(cells)
        x = low + lengths * np.indices(shape).reshape(len(shape), -1).T / shape
        return Probes(d, x, _OUTSIDE), len(x)

    grid = remembered(d, ("aligned", shape), lambda: (_aligned_grid(cells, np.array(shape)), 0))
    if grid and (values := _by_products(state, name, grid)) is not None:
        d.comm.Allreduce(MPI.IN_PLACE, values)
    else:
        values = np.moveaxis(remembered(d, ("grid", shape), probes)(state, name), 0, -1)
    width, axes = values.shape[:2]
    return values.reshape(*fields.shape_of(name, width, (axes,) * (axes > 1)), *shape)
