"""Warning of data that isn't periodic: it jumps at a seam, where a mesh's sides are joined."""

import math
from collections.abc import Iterator
from typing import Literal

from mpi4py import MPI

import numpy as np

from ymhybrid.discrete.data import Data, Sampler, Shape, holds_ufl
from ymhybrid.discrete.fields import Field
from ymhybrid.maths.reference import ReferenceCell, shared
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import Metric
from ymhybrid.runtime import checks
from ymhybrid.runtime.logs import warn
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.runtime.parallel import largest, reduced, together

# What must be continuous: the tangential part of A or E, a current's normal part, or a material.
Part = Literal["tangential part", "normal part", "value"]

_TOLERANCE = 1e-2  # on a jump relative to the data's variation; lets a wave packet's tails pass
# The noise in data, relative to its size. A computed field also holds the errors of linear solves.
_ROUND_OFF, _SOLVER_ERROR = 1e-13, 1e-9


def _facet_points(reference: ReferenceCell, inset: float) -> np.ndarray:
    """Return points [facet, vertex, axis], one towards each vertex, `inset` into the cell."""
    corners = reference.vertices[reference.facets]
    points = corners + 0.5858 * (corners.mean(axis=1, keepdims=True) - corners)
    return points + inset * (reference.centroid - points)


@shared
def _outward(reference: ReferenceCell) -> np.ndarray:
    """Return the outward normals [point, axis, 1] at the `_facet_points`."""
    corners = reference.vertices[reference.facets]
    normals = np.linalg.svd(corners - corners[:, :1])[2][:, -1]
    normals *= np.sign(np.sum(normals * (corners[:, 0] - reference.centroid), 1, keepdims=True))
    return np.repeat(normals, corners.shape[1], axis=0)[:, :, None]


def _vector_part(values: np.ndarray, part: Part, metric: Metric, outward: np.ndarray) -> np.ndarray:
    push = metric.push("line")
    normal = push @ outward
    normal /= np.linalg.norm(normal, axis=2, keepdims=True)
    if part == "normal part":
        return values @ normal
    return values @ (push @ metric.pull("line") - normal @ normal.swapaxes(2, 3))


def _chunks(cells: Cells, sides: np.ndarray) -> Iterator[np.ndarray]:
    return in_chunks(np.flatnonzero(sides.any(axis=1)), 32 * _facet_points(cells.reference, 0).size)


def _spread(
    cells: Cells, sampler: Sampler, sides: np.ndarray, size: int
) -> tuple[np.ndarray, float]:
    """Return the data's mean in the cells at `sides`, and its largest deviation from that.

    The mean is flat, and padded with zeros to `size` entries.
    """
    sums, ends = np.zeros(size + 1), np.full((2, size), -np.inf)
    with together(cells.comm):
        for chunk in _chunks(cells, sides):
            values = sampler(chunk)
            total, high, low = (f(values, (0, 1)).ravel() for f in (np.sum, np.max, np.min))
            sums[: len(total)] += total
            sums[-1] += math.prod(values.shape[:2])
            ends[:, : len(total)] = np.maximum(ends[:, : len(total)], [high, -low])
    sums, ends = reduced(cells.comm, sums), reduced(cells.comm, ends, MPI.MAX)
    mean = sums[:-1] / max(sums[-1], 1)
    return mean, float((ends - [mean, -mean]).max(initial=0))


def _jumps(
    cells: Cells, sampler: Sampler, part: Part, sides: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the jumps [cell, facet] at `sides`, and whether the data varies there."""
    reference, layout = cells.reference, cells.layouts[cells.n - 1]
    count = len(reference.facets[0])
    sums = np.zeros((layout.size, count + 1))
    # The two cells of a facet match its points up by the global numbers of its vertices.
    numbers = cells.layouts[0].global_rows()[cells.entities[0]]
    probes = _facet_points(reference, 0).reshape(-1, cells.n)
    with together(cells.comm):
        for chunk in _chunks(cells, sides):
            # A large constant would seem to jump where two sides match only to a tolerance.
            values = sampler(chunk)
            values = values - mean[: values[0, 0].size].reshape(values.shape[2:])
            varies = (values != values[:, :1]).reshape(len(chunk), -1).any(axis=1)
            if part != "value":
                metric = cells.metric(probes, chunk)
                values = _vector_part(values, part, metric, _outward(reference))
            # Compare one generic linear combination, instead of every component.
            values = values.reshape(len(chunk), len(reference.facets), count, -1)
            mixed = values @ (1 + np.arange(values.shape[3]) ** 1.5 * 0.618 % 1)
            if part != "normal part":  # the outward normals already have opposite signs
                mixed *= cells.facet_signs[chunk, :, None]
            mixed = np.take_along_axis(mixed, numbers[chunk][:, reference.facets].argsort(), axis=2)
            cell, facet = np.nonzero(sides[chunk])
            rows = np.column_stack([mixed[cell, facet], varies[cell]])
            np.add.at(sums, cells.facets[chunk][cell, facet], rows)
    layout.combine(sums)
    jumps = np.abs(sums[:, :-1]).max(axis=1)[cells.facets] * sides
    return jumps, sums[cells.facets, -1] > 0


def warn_unless_periodic(
    name: str, data: Data, shapes: list[Shape], cells: Cells, part: Part
) -> bool:
    """Warn if data jumps across a seam, by far more than between other cells. Collective.

    The jump is measured against the data's variation, so adding a constant hides nothing.
    A material that is constant on both sides is taken to have an interface there.
    """
    if not (callable(data) or holds_ufl(data) or isinstance(data, Field)) or not cells.is_periodic:
        return False
    points = _facet_points(cells.reference, max(1e-9, cells.precision)).reshape(-1, cells.n)
    with together(cells.comm):
        sampler = Sampler(name, data, shapes, cells, points)
    size = max(map(math.prod, shapes))
    seam = cells.is_joined & cells.on_seam
    mean, variation = _spread(cells, sampler, seam, size)
    jumps, varies = _jumps(cells, sampler, part, seam, mean)
    jumps *= varies | (part != "value")
    worst = largest(cells.comm, jumps)
    noise = max(_SOLVER_ERROR if isinstance(data, Field) else _ROUND_OFF, cells.precision)
    if worst <= max(_TOLERANCE * variation, noise * np.abs(mean).max()):
        return False
    inner = cells.is_joined & ~cells.on_seam
    variation = _spread(cells, sampler, inner, size)[1]
    inner_jumps = _jumps(cells, sampler, part, inner, mean)[0]
    if worst <= max(_TOLERANCE * variation, 4 * largest(cells.comm, inner_jumps)):
        return False
    cell, facet = np.nonzero(jumps == worst)
    centres = cells.corners[cell[:, None], np.array(cells.reference.facets)[facet]].mean(axis=1)
    where = min(x for found in cells.comm.allgather(sorted(centres.tolist())[:1]) for x in found)
    warn(
        f"{name} is not periodic: its {part} jumps where the mesh's sides are joined, as at "
        f"x = {checks.point(where)}. Give it the periods of the mesh."
    )
    return True
