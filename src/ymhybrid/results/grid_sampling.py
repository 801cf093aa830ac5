"""`Simulation.sample`: a field on a regular grid, on every rank. All is collective."""

import math
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from ymhybrid.discrete.aligned_grid import AlignedGrid, is_aligned
from ymhybrid.maths import cube
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.results import fields
from ymhybrid.results.probes import Probes, remembered
from ymhybrid.runtime import checks
from ymhybrid.runtime.machine import require_memory
from ymhybrid.runtime.parallel import reduced
from ymhybrid.scheme.interface import State

_OUTSIDE = "sample needs a mesh that fills a box, but x = {x} is outside it. Use probe instead."


def _box(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    ends = [x.max(axis=(0, 1), initial=-np.inf) for x in (-cells.corners, cells.corners)]
    low, high = reduced(cells.comm, ends, MPI.MAX)
    return -low, high + low


def _aligned_grid(cells: Cells, counts: np.ndarray) -> tuple[AlignedGrid | None, int]:
    """Return the grid if it suits the cells, and about its weight in points for `remembered`."""
    if is_aligned(cells):
        low, lengths = _box(cells)
        grid = AlignedGrid(cells, counts, low, lengths / counts)
        if reduced(cells.comm, len(grid.rows)) == counts.prod():
            return grid, int(counts.prod()) // 100
    return None, 0


def _on_aligned_grid(state: State, name: str, grid: AlignedGrid) -> np.ndarray:
    """Return this rank's values [point, axis, a], straight from the dofs if the field has any."""
    d = state.discrete
    pair = next((pair for pair in d.pairs if f"{name}0" in pair.data), None)
    if pair and (dofs := state.coefficients(name)) is not None:
        shape = d.cells.count, pair.element.components, -1 if d.cells.count else 1, pair.width
        return grid(dofs.reshape(shape), pair.kind, pair.element.degree, cube.gauss_lagrange)
    return fields.snapshot(state, name).on_grid(grid)


def sample(state: State, name: str, counts: int | Sequence[int]) -> np.ndarray:
    """Return a field on the grid x = lengths · i/counts, with the grid's axes last."""
    d, cells = state.discrete, state.discrete.cells
    if np.shape(counts) not in ((), (cells.gdim,)):
        raise ValueError(
            f"counts must have one entry for each of {cells.gdim} axes, not {counts!r}."
        )
    given = np.broadcast_to(np.array(counts, object), cells.gdim)
    shape = tuple(checks.integer("Each of counts", n, 1) for n in given)
    what = f"A grid of {shape} points on every rank"
    require_memory(d.comm, 24 * d.comm.size * math.prod(shape), what, "smaller counts")
    if name == "A":  # the norms of the other fields are right in any gauge
        state.warn_of_gauge(name)

    def probes() -> tuple[Probes, int]:
        low, lengths = _box(cells)
        x = low + lengths * np.indices(shape).reshape(len(shape), -1).T / shape
        return Probes(d, x, _OUTSIDE), len(x)

    if grid := remembered(d, ("aligned", shape), lambda: _aligned_grid(cells, np.array(shape))):
        mine = _on_aligned_grid(state, name, grid)
        values = np.zeros((math.prod(shape), *mine.shape[1:]))
        values[grid.rows] = mine
        d.comm.Allreduce(MPI.IN_PLACE, values)
        values = values.T
    else:
        values = np.moveaxis(remembered(d, ("grid", shape), probes)(state, name), 0, -1)
    width, axes = values.shape[:2]
    return values.reshape(*fields.shape_of(name, width, (axes,) * (axes > 1)), *shape)
