"""Matching each fine side of a hanging facet to its part of the coarse side."""

import numpy as np

from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.facet_sides import trace_permutations
from ymhybrid.meshes.geometry.hanging import Hanging
from ymhybrid.meshes.refinement.exchange import Matching
from ymhybrid.meshes.refinement.leaves import SIDE, Leaves
from ymhybrid.meshes.refinement.root_points import RootPoints
from ymhybrid.runtime.parallel import Layout


def hanging_facets(first: Cells, cells: Cells, leaves: Leaves, mask: np.ndarray) -> Hanging:
    """Match the sides in `mask`, given the `leaves` of the owned `cells`. Collective."""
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

    # Each side stores its global row and its corners under the name of its centre. A side is fine
    # if there is such an entry at the centre of its double.
    posted = np.full((len(matching.numbers), 1 + corners), -1)
    sides = np.flatnonzero(mask)
    address = cells.layouts[-1].start * len(facets) + sides
    posted[points.which[:count, 0]] = np.column_stack([address, numbers[:count, 1:]])
    found = matching.maxima(posted)[points.which[count:, 0]]
    is_fine = (found[:, 0] >= 0) & (levels > 0)
    found = found[is_fine]
    ours, widened = numbers[:count, 1:][is_fine], numbers[count:, 1:][is_fine]

    theirs = found[:, 1:]
    parts = (theirs[:, :, None] == ours[:, None]).any(axis=2).argmax(axis=1)
    c_order = np.arange(corners).reshape((2,) * (cells.n - 1)).T.ravel()
    turned = theirs[:, c_order][:, trace_permutations(cells.n - 1, 0, 1)[0]]
    turns = (turned == widened[:, None, c_order]).all(axis=2).argmax(axis=1)
    return Hanging(mask, sides[is_fine], Layout(first.comm, mask.size, found[:, 0]), parts, turns)
