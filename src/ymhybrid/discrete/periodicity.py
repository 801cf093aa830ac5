"""A warning for data that isn't periodic on a periodic mesh."""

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

# What must be continuous: that of A or E, that of a current, or all of a material.
Part = Literal["tangential part", "normal part", "value"]

_NOTICED = 1e-2  # of the data's size. The tails of a wave packet are let through.


def _probes(reference: ReferenceCell, inset: float) -> np.ndarray:
    """Points [facet, vertex, axis] just inside each facet, one towards each of its vertices."""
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
    """The jump [cell, facet] at the chosen sides, whether data varies there, and its size."""
    reference, layout = cells.reference, cells.layouts[cells.n - 1]
    count = len(reference.facets[0])
    sums, size = np.zeros((layout.size, count + 1)), 0.0
    # Both sides put a facet's probes in the order of its vertices' global numbers.
    names = cells.layouts[0].global_rows()[cells.entities[0]]
    probes = _probes(reference, 0)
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
                if part != "normal part":  # an outward normal has its sign already
                    own = (own.T * cells.facet_signs[which, f]).T
                # One unremarkable mixture stands for all the components.
                width = int(np.prod(own.shape[2:]))
                mixture = 1 + np.arange(width) ** 1.5 * 0.618 % 1
                mixed = own.reshape(len(own), count, width) @ mixture
                mixed = np.take_along_axis(mixed, names[which][:, vertices].argsort(axis=1), axis=1)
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
    points = _probes(cells.reference, max(1e-9, cells.precision)).reshape(-1, cells.n)
    with together(cells.comm):
        sampler = Sampler(name, data, shapes, cells, points)
    jumps, varies, size = _jumps(cells, sampler, part, cells.on_seam)
    jumps *= varies | (part != "value")
    worst = largest(cells.comm, jumps)
    if worst <= _NOTICED * size:
        return False
    inner, _, inner_size = _jumps(cells, sampler, part, ~cells.on_boundary & ~cells.on_seam)
    if worst <= max(_NOTICED * inner_size, 4 * largest(cells.comm, inner)):
        return False
    cell, facet = np.nonzero(jumps == worst)
    centres = cells.corners[cell[:, None], np.array(cells.reference.facets)[facet]].mean(axis=1)
    where = min(x for found in cells.comm.allgather(sorted(centres.tolist())[:1]) for x in found)
    warn(
        f"{name} is not periodic: its {part} jumps where the mesh's sides are joined, as at "
        f"x = {checks.point(where)}. Give it the periods of the mesh."
    )
    return True
