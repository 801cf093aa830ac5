"""Warning of data that isn't periodic: it jumps at a seam, where a mesh's sides are joined."""

import functools
from typing import Literal

from mpi4py import MPI

import numpy as np

from ymhybrid.discrete.data import Data, Sampler, Shape, holds_ufl
from ymhybrid.discrete.fields import Field
from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import Metric
from ymhybrid.runtime import checks
from ymhybrid.runtime.logs import warn
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.runtime.parallel import largest, together

# What must be continuous: the tangential part of A or E, a current's normal part, or a material.
Part = Literal["tangential part", "normal part", "value"]

_TOLERANCE = 1e-2  # on a jump relative to the data's size; lets a wave packet's tails pass


def _facet_points(reference: ReferenceCell, inset: float) -> np.ndarray:
    """Return points [facet, vertex, axis], one towards each vertex, `inset` into the cell."""
    corners = reference.vertices[reference.facets]
    points = corners + 0.5858 * (corners.mean(axis=1, keepdims=True) - corners)
    return points + inset * (reference.centroid - points)


@functools.cache
def _outward(reference: ReferenceCell, facet: int) -> np.ndarray:
    corners = reference.vertices[reference.facets[facet]]
    normal = np.linalg.svd(corners - corners[0])[2][-1]
    return normal * np.sign(normal @ (corners[0] - reference.centroid[0]))


def _vector_part(values: np.ndarray, part: Part, metric: Metric, outward: np.ndarray) -> np.ndarray:
    push = metric.push("line")
    normal = (push @ outward)[..., None]
    normal /= np.linalg.norm(normal, axis=2, keepdims=True)
    if part == "normal part":
        return values @ normal
    return values @ (push @ metric.pull("line") - normal @ normal.swapaxes(2, 3))


def _jumps(
    cells: Cells, sampler: Sampler, part: Part, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the jumps [cell, facet] at `sides`, whether the data varies there, and its size."""
    reference, layout = cells.reference, cells.layouts[cells.n - 1]
    count = len(reference.facets[0])
    sums, size = np.zeros((layout.size, count + 1)), 0.0
    # The two cells of a facet match its points up by the global numbers of its vertices.
    numbers = cells.layouts[0].global_rows()[cells.entities[0]]
    probes = _facet_points(reference, 0)
    with together(cells.comm):
        for chunk in in_chunks(np.flatnonzero(sides.any(axis=1)), 32 * probes.size):
            values = sampler(chunk)
            size = max(size, np.abs(values).max())
            varies = (values != values[:, :1]).reshape(len(chunk), -1).any(axis=1)
            for f, vertices in enumerate(reference.facets):
                which = chunk[here := sides[chunk, f]]
                own = values[here, f * count : (f + 1) * count]
                if part != "value":
                    metric = cells.metric(probes[f], which)
                    own = _vector_part(own, part, metric, _outward(reference, f))
                if part != "normal part":  # the outward normals already have opposite signs
                    own = (own.T * cells.facet_signs[which, f]).T
                # Compare one generic linear combination, instead of every component.
                width = int(np.prod(own.shape[2:]))
                mixture = 1 + np.arange(width) ** 1.5 * 0.618 % 1
                mixed = own.reshape(len(own), count, width) @ mixture
                order = numbers[which][:, vertices].argsort(axis=1)
                mixed = np.take_along_axis(mixed, order, axis=1)
                np.add.at(sums, cells.facets[which, f], np.column_stack([mixed, varies[here]]))
    layout.combine(sums)
    jumps = np.abs(sums[:, :-1]).max(axis=1)[cells.facets] * sides
    return jumps, sums[cells.facets, -1] > 0, cells.comm.allreduce(size, op=MPI.MAX)


def warn_unless_periodic(
    name: str, data: Data, shapes: list[Shape], cells: Cells, part: Part
) -> bool:
    """Warn if data jumps across a seam, by far more than between other cells. Collective.

    A material that is constant on both sides is taken to have an interface there.
    """
    if not (callable(data) or holds_ufl(data) or isinstance(data, Field)) or not cells.is_periodic:
        return False
    points = _facet_points(cells.reference, max(1e-9, cells.precision)).reshape(-1, cells.n)
    with together(cells.comm):
        sampler = Sampler(name, data, shapes, cells, points)
    jumps, varies, size = _jumps(cells, sampler, part, cells.on_seam)
    jumps *= varies | (part != "value")
    worst = largest(cells.comm, jumps)
    if worst <= _TOLERANCE * size:
        return False
    inner, _, inner_size = _jumps(cells, sampler, part, ~cells.on_boundary & ~cells.on_seam)
    if worst <= max(_TOLERANCE * inner_size, 4 * largest(cells.comm, inner)):
        return False
    cell, facet = np.nonzero(jumps == worst)
    centres = cells.corners[cell[:, None], np.array(cells.reference.facets)[facet]].mean(axis=1)
    where = min(x for found in cells.comm.allgather(sorted(centres.tolist())[:1]) for x in found)
    warn(
        f"{name} is not periodic: its {part} jumps where the mesh's sides are joined, as at "
        f"x = {checks.point(where)}. Give it the periods of the mesh."
    )
    return True
