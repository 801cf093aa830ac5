"""Finding the pairs of leaves whose interiors meet, in exact arithmetic."""

from collections.abc import Iterator
from itertools import product

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ymhybrid.meshes.numbering import distinct_rows
from ymhybrid.meshes.refinement.exchange import ranges
from ymhybrid.meshes.refinement.leaves import SIDE, Leaves
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.runtime.parallel import Layout, send_rows


def intersecting(
    comm: MPI.Comm, ours: Leaves, theirs: Leaves, disjoint: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each pair that meets, the index in `ours` and the global row in `theirs`.

    `disjoint` promises that no leaves overlap within either set. Collective.
    """
    # With the roots laid end to end, each rank searches one slab. So ranks share a crowded root.
    starts = np.sort(np.concatenate([_span(ours)[0], _span(theirs)[0]]))
    stride = max(1, comm.allreduce(len(starts)) // (32 * comm.size))
    samples = np.sort(np.concatenate([[0], *comm.allgather(starts[::stride])]))
    cuts = samples[len(samples) * np.arange(1, comm.size) // comm.size]
    layout = Layout(comm, len(ours))
    our_rows, ours = _in_slab(layout, ours, cuts)
    their_rows, theirs = _in_slab(Layout(comm, len(theirs)), theirs, cuts)

    i, j = np.hstack([np.zeros((2, 0), int), *_pairs(ours, theirs, disjoint)])
    # Several slabs may find a pair. The first of them reports it.
    start = np.maximum(_span(ours)[0][i], _span(theirs)[0][j])
    reports = np.searchsorted(cuts, start, side="right") == comm.rank
    pairs = np.column_stack([our_rows[i], their_rows[j]])[reports]
    pairs = send_rows(comm, layout.owner(pairs[:, 0]), pairs)
    return pairs[:, 0] - layout.start, pairs[:, 1]


def _span(leaves: Leaves) -> tuple[np.ndarray, np.ndarray]:
    """Return each leaf's first and last unit along a line through all the roots."""
    x = SIDE * leaves.roots[:, None] + leaves.vertices[:, :, 0]
    return x.min(axis=1), x.max(axis=1) - 1


def _in_slab(layout: Layout, leaves: Leaves, cuts: np.ndarray) -> tuple[np.ndarray, Leaves]:
    """Return the global rows and the leaves that reach into this rank's slab. Collective."""
    low, high = np.searchsorted(cuts, _span(leaves), side="right")
    leaf, ranks = ranges(low, high - low + 1)
    rows = np.column_stack([layout.global_rows(), leaves.canonical().rows()])
    rows = send_rows(layout.comm, ranks, rows[leaf])
    return rows[:, 0], Leaves.from_rows(leaves.reference, rows[:, 1:])


def _pairs(a: Leaves, b: Leaves, disjoint: bool) -> Iterator[np.ndarray]:
    """Yield the indices [2, pair] of leaves that meet."""
    left_a, left_b = np.arange(len(a)), np.arange(len(b))
    if disjoint:
        # A leaf that is in both sets meets nothing else, and most are.
        first, which = distinct_rows(np.vstack([a.rows(), b.rows()]))
        twin = first[which[len(a) :]]
        is_twin = twin < len(a)
        yield np.array([twin[is_twin], left_b[is_twin]])
        left_a, left_b = np.setdiff1d(left_a, twin), left_b[~is_twin]
    for i, j in _with_overlapping_boxes(a[left_a], b[left_b]):
        pairs = np.array([left_a[i], left_b[j]])
        yield pairs[:, _simplices_meet(a[pairs[0]], b[pairs[1]])] if a.are_simplices else pairs


def _with_overlapping_boxes(a: Leaves, b: Leaves) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the indices of pairs in the same root whose bounding boxes overlap."""
    (low_a, high_a), (low_b, high_b) = ((x.vertices.min(1), x.vertices.max(1)) for x in (a, b))
    trees_a, trees_b = _trees(a.roots, low_a, high_a, 32), _trees(b.roots, low_b, high_b, 1)
    for (size_a, in_a, tree_a), (size_b, in_b, tree_b) in product(trees_a, trees_b):
        reach = (size_a + size_b) / 2 - 0.25  # boxes that only touch are left out
        near = tree_a.sparse_distance_matrix(tree_b, reach, np.inf, output_type="ndarray")
        i, j = in_a[near["i"]], in_b[near["j"]]
        overlap = np.flatnonzero(((low_a[i] < high_b[j]) & (low_b[j] < high_a[i])).all(axis=1))
        for chunk in in_chunks(overlap, 16):
            yield i[chunk], j[chunk]


def _trees(
    roots: np.ndarray, low: np.ndarray, high: np.ndarray, per_box: int
) -> Iterator[tuple[float, np.ndarray, KDTree]]:
    """Yield a size, some boxes up to that size, and a tree of their centres."""
    sizes = 2 ** np.ceil(np.log2((high - low).max(axis=1)))
    centres = np.column_stack([2.0 * SIDE * roots, (low + high) / 2])
    for size in np.unique(sizes):
        for boxes in in_chunks(np.flatnonzero(sizes == size), per_box):
            yield size, boxes, KDTree(centres[boxes])


def _simplices_meet(a: Leaves, b: Leaves) -> np.ndarray:
    """Return whether no plane separates a[i] from b[i], by the separating axis theorem."""
    meet = np.ones(len(a), bool)

    def try_normals(pairs: np.ndarray, normals: np.ndarray) -> None:
        x, y = (leaves.vertices[pairs].swapaxes(0, 1) for leaves in (a, b))
        x, y = (np.einsum("vpi,pki->vpk", v, normals, order="C") for v in (x, y))
        apart = (x.max(axis=0) <= y.min(axis=0)) | (y.max(axis=0) <= x.min(axis=0))
        meet[pairs] = ~(apart & normals.any(axis=2)).any(axis=1)

    for leaves in (a, b):
        normals = leaves[pairs := np.flatnonzero(meet)].adjugates
        try_normals(pairs, np.concatenate([normals, normals.sum(axis=1, keepdims=True)], axis=1))
    if a.reference.n == 3:
        # A plane may also be parallel to an edge of each.
        pairs = np.flatnonzero(meet)
        pairs = pairs[~(a[pairs].contain(b[pairs]) | b[pairs].contain(a[pairs]))]
        ends = a.reference.faces(1)
        u, v = (np.diff(leaves.vertices[pairs][:, ends], axis=2) for leaves in (a, b))
        try_normals(pairs, np.cross(u, v.swapaxes(1, 2)).reshape(-1, len(ends) ** 2, 3))
    return meet
