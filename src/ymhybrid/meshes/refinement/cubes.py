"""Splitting and merging quadrilaterals and hexahedra, with neighbours at most a level apart.

Here a leaf's vertices are in canonical order, so the first is its lowest corner.
"""

from mpi4py import MPI

import numpy as np

from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.refinement.exchange import Matching, anywhere, ranges
from ymhybrid.meshes.refinement.leaves import SIDE, Leaves
from ymhybrid.meshes.refinement.root_points import RootPoints


def adapted(first: Cells, leaves: Leaves, wanted: np.ndarray) -> Leaves:
    """Return the coarsest balanced leaves that have at least the `wanted` levels. Collective.

    They are unique, so they don't depend on the partition.
    """
    leaves, wanted = _merged(first.comm, leaves.canonical(), wanted)
    while True:
        while anywhere(first.comm, wanted > leaves.levels):
            leaves, wanted = _split(*leaves.evened(first.comm, wanted))
        wanted = balanced_levels(first, leaves)
        if not anywhere(first.comm, wanted > leaves.levels):
            return leaves


def balanced_levels(first: Cells, leaves: Leaves) -> np.ndarray:
    """Return levels that are higher where a leaf touches one over a level finer. Collective."""
    # If any such neighbour exists, then one exists at a vertex of the coarse leaf.
    points, levels = RootPoints(first, leaves.roots, leaves.vertices), leaves.levels
    names = points.names()
    finest = np.zeros(len(names), int)
    np.maximum.at(finest, points.which, levels[:, None])
    finest = Matching(first.comm, names).maxima(finest)[points.which].max(axis=1)
    return levels + (finest > levels + 1)


def at_levels(leaves: Leaves, levels: np.ndarray, parts: np.ndarray | int = 0) -> Leaves:
    """Return the cubes of given levels at the leaves' lowest corners, moved by `parts` sides."""
    sides = (SIDE >> levels)[:, None]
    corners = (leaves.vertices[:, 0] // sides + parts)[:, None]
    vertices = (corners + leaves.reference.vertices.astype(int)) * sides[:, None]
    return Leaves(leaves.reference, leaves.roots, vertices)


def _split(leaves: Leaves, wanted: np.ndarray) -> tuple[Leaves, np.ndarray]:
    """Split once each leaf that wants a higher level."""
    splits, corners = wanted > leaves.levels, leaves.reference.vertices.astype(int)
    parent, child = ranges(np.zeros(len(leaves), int), np.where(splits, len(corners), 1))
    levels = (leaves.levels + splits)[parent]
    return at_levels(leaves[parent], levels, corners[child]), wanted[parent]


def _merged(comm: MPI.Comm, leaves: Leaves, wanted: np.ndarray) -> tuple[Leaves, np.ndarray]:
    """Merge siblings that all want a lower level, until there are none."""
    while True:
        levels = leaves.levels
        willing = np.flatnonzero(wanted < levels)
        corners = at_levels(leaves[willing], levels[willing] - 1).vertices[:, 0]
        parents = np.column_stack([leaves.roots[willing], levels[willing], corners])
        siblings = Matching(comm, parents)
        agree = siblings.sums(np.ones_like(willing)) == len(leaves.reference.vertices)
        if not anywhere(comm, agree):
            return leaves, wanted
        # The child at the parent's lowest corner becomes the parent, and the rest are dropped.
        merging, wanted, kept = willing[agree], wanted.copy(), np.ones(len(leaves), bool)
        wanted[merging] = siblings.maxima(wanted[willing])[agree]
        levels[merging] -= 1
        kept[merging] = (leaves.vertices[merging, 0] == corners[agree]).all(axis=1)
        leaves, wanted = at_levels(leaves[kept], levels[kept]), wanted[kept]
