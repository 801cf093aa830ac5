"""Hanging facets, where a quadrilateral or hexahedron meets 2ⁿ⁻¹ cells of the next level."""

from typing import NamedTuple

import numpy as np

from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.facet_sides import trace_permutations
from ymhybrid.meshes.refinement.exchange import Matching
from ymhybrid.meshes.refinement.leaves import SIDE, Leaves
from ymhybrid.meshes.refinement.root_points import RootPoints


class Hanging(NamedTuple):
    """The hanging facets. All but the mask have an entry for each fine side of an owned cell.

    With S the symmetry that `turns` indexes, as in `FacetSides`, the fine facet's point ξ is the
    coarse facet's (b + ½ + S(ξ - ½))/2, where b[i] is bit i of the part.
    """

    mask: np.ndarray  # [cell, facet]: the fine sides and the coarse ones
    cells: np.ndarray
    facets: np.ndarray
    coarse_cells: np.ndarray  # global rows of `Cells.layouts[-1]`
    coarse_facets: np.ndarray
    parts: np.ndarray  # the vertex of the coarse facet that the fine one touches
    turns: np.ndarray


def hanging_facets(first: Cells, cells: Cells, leaves: Leaves, mask: np.ndarray) -> Hanging:
    """Match the sides in `mask`, given the `leaves` of the owned `cells`. Collective."""
    if leaves.are_simplices:
        return Hanging(mask, *np.zeros((6, 0), int))
    (cell, facet), facets = np.nonzero(mask), np.array(cells.reference.facets)
    own, levels = leaves.vertices[cell[:, None], facets[facet]], leaves.levels[cell]
    # Were a side fine, the coarse side would be this: twice as wide, and with the same axes.
    low, wide = own.min(axis=1, keepdims=True), (SIDE >> np.maximum(levels - 1, 0))[:, None, None]
    is_tangent = own.max(axis=1, keepdims=True) > low
    doubled = np.where(is_tangent, (low // wide + (own > low)) * wide, own)

    # Number the centre and then the corners, of each side and then of its double.
    count, corners = own.shape[:2]
    both = np.concatenate([own, doubled])
    both = np.concatenate([both.sum(axis=1, keepdims=True) // corners, both], axis=1)
    points = RootPoints(first, np.tile(leaves.roots[cell], 2), both)
    matching = Matching(first.comm, points.names())
    numbers = matching.numbers[points.which]

    # Each side leaves its address and corners at its centre, where its fine sides look for them.
    posted = np.full((len(matching.numbers), 2 + corners), -1)
    address = [cells.layouts[-1].start + cell, facet]
    posted[points.which[:count, 0]] = np.column_stack([*address, numbers[:count, 1:]])
    found = matching.maxima(posted)[points.which[count:, 0]]
    is_fine = (found[:, 0] >= 0) & (levels > 0)
    found, ours, widened = (
        found[is_fine],
        numbers[:count, 1:][is_fine],
        numbers[count:, 1:][is_fine],
    )

    theirs = found[:, 2:]
    parts = (theirs[:, :, None] == ours[:, None]).any(axis=2).argmax(axis=1)
    c_order = np.arange(corners).reshape((2,) * (cells.n - 1)).T.ravel()
    turned = theirs[:, c_order][:, trace_permutations(cells.n - 1, 0, 1)[0]]
    turns = (turned == widened[:, None, c_order]).all(axis=2).argmax(axis=1)
    return Hanging(mask, cell[is_fine], facet[is_fine], found[:, 0], found[:, 1], parts, turns)
