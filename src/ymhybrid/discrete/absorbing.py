"""Absorbing layers: a friction γ that rises from zero towards the boundary.

At the depth s into a layer, in units of its width w, γ = 16 s² c/w for waves of speed c. A wave
that goes in and back keeps exp(-32/3) of its energy. More would reflect the longer waves.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ymhybrid.discrete.natural_boundary import group_facets
from ymhybrid.maths.polynomials import facet_points, facet_tangents
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.groups import Group
from ymhybrid.runtime import checks, logs
from ymhybrid.runtime.parallel import largest, send_rows, together

Absorbing = float | Mapping[Group, float] | None
_STRENGTH = 16.0
_NEAREST = 6  # the samples that a point is compared with, as the nearest may be on another wall


class Layers(NamedTuple):
    """γ = c max(root, 0)², where `roots` [cell, vertex] are interpolated in each cell."""

    roots: np.ndarray

    @property
    def cells(self) -> np.ndarray:
        """A mask of the cells that have any friction."""
        return (self.roots > 0).any(axis=1)


def _discs(cells: Cells, facets: np.ndarray) -> np.ndarray:
    """Return rows (centre, normal, radius) of small discs that cover some facets [cell, facet]."""
    reference, rows = cells.reference, []
    for f, points in enumerate(facet_points(reference, reference.facet.quadrature(7)[0])):
        which, tangents = np.flatnonzero(facets[:, f]), facet_tangents(reference)[f]
        x = cells.points(points, which)
        across = cells.metric(points, which).push("line") @ np.linalg.svd(tangents)[0][:, -1]
        normals = np.broadcast_to(across / np.linalg.norm(across, axis=2, keepdims=True), x.shape)
        corners = cells.corners[which][:, reference.facets[f]]
        radii = np.linalg.norm(np.ptp(corners, axis=1), axis=1)[:, None, None] / 4
        columns = np.concatenate([x, normals, radii + 0 * x[:, :, :1]], axis=2)
        rows.append(columns.reshape(-1, columns.shape[2]))
    return np.vstack(rows)


def _distances(cells: Cells, facets: np.ndarray, reach: float) -> np.ndarray:
    """Return the vertices' distances [cell, vertex] from some facets, up to `reach`. Collective."""
    discs, gdim, x = _discs(cells, facets), cells.gdim, cells.corners.reshape(-1, cells.gdim)
    boxes = cells.comm.allgather((x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)))
    centres, margin = discs[:, :gdim], reach + discs[:, -1:]
    near = [((centres > low - margin) & (centres < high + margin)).all(1) for low, high in boxes]
    ranks, rows = np.nonzero(near)
    if not len(discs := send_rows(cells.comm, ranks, discs[rows])):
        return np.full(cells.corners.shape[:2], reach)
    x, which = np.unique(x, axis=0, return_inverse=True)
    nearest = KDTree(discs[:, :gdim]).query(x, np.arange(min(_NEAREST, len(discs))) + 1)[1]
    centres, normals, radii = np.split(discs[nearest], [gdim, 2 * gdim], axis=2)
    heights = np.sum((offsets := x[:, None] - centres) * normals, axis=2, keepdims=True)
    sideways = np.linalg.norm(offsets - heights * normals, axis=2, keepdims=True) - radii
    # On a round wall the nearest disc is the truest, so another must be clearly nearer to count.
    found = np.hypot(heights, sideways.clip(0))[:, :, 0]
    found = np.where(found < found[:, :1] - radii[:, :, 0] / 8, found, found[:, :1]).min(axis=1)
    return np.minimum(found, reach)[which].reshape(cells.corners.shape[:2])


def layers(cells: Cells, absorbing: Absorbing) -> Layers | None:
    """Return the layers that a user asks for. Collective."""
    if absorbing is None:
        return None
    with together(cells.comm):
        given: Mapping = absorbing if isinstance(absorbing, Mapping) else {None: absorbing}
        widths = {
            x: checks.positive("The width of an absorbing layer", w) for x, w in given.items()
        }
        masks = {x: True if x is None else group_facets(cells, x) for x in widths}
    if not widths:
        return None
    roots = np.full(cells.corners.shape[:2], -np.inf)
    diameter = largest(cells.comm, np.linalg.norm(np.ptp(cells.corners, axis=1), axis=1))
    for group, width in widths.items():
        if not largest(cells.comm, facets := masks[group] & cells.on_boundary):
            raise ValueError(
                f"absorbing needs a boundary, but {'the mesh' if group is None else repr(group)} "
                "has none. Periodic sides and inner facets take no layer."
            )
        distances = _distances(cells, facets, width + diameter)
        if (height := largest(cells.comm, distances[facets.any(axis=1)])) > 4 * width:
            logs.warn(
                f"An absorbing layer is {width:g} wide, but its cells are up to {height:.3g} deep, "
                "so it will absorb little. Make it wider, or the mesh finer."
            )
        depths = 1 - distances / width
        depths[np.abs(depths) < 1e-9] = 0  # a layer may end just at a vertex
        roots = np.maximum(roots, (_STRENGTH / width) ** 0.5 * depths)
    if not largest(cells.comm, roots <= 0):
        logs.warn(
            "The absorbing layers fill the whole mesh. Make them thinner, or the mesh larger."
        )
    return Layers(roots)
