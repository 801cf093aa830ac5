"""Conforming refinement of triangles and tetrahedra, by DOLFINx's `refine` on a straight copy."""

from itertools import combinations_with_replacement

import dolfinx
import numpy as np

from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.refinement.building import leaf_mesh
from ymhybrid.meshes.refinement.exchange import Fetcher, anywhere
from ymhybrid.meshes.refinement.intersections import intersecting
from ymhybrid.meshes.refinement.leaves import Leaves
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.runtime.parallel import together

# `refine` bisects the longest edge first, and leaves ties to round-off and to the partition.
# A slight strain of the straight copy, with irrational entries, settles them beforehand.
_STRAIN = 1e-3 * (np.sqrt([[2, 3, 5], [7, 11, 13], [17, 19, 23]]) % 1)


def adapted(first: Cells, leaves: Leaves, wanted: np.ndarray) -> Leaves:
    """Return conforming leaves with at least the `wanted` levels. Collective.

    They are nested in the given leaves, unless one of those wants a lower level than it has.
    """
    if anywhere(first.comm, wanted < leaves.levels):
        return _from_roots(first, leaves, wanted)
    while anywhere(first.comm, wanted > leaves.levels):
        leaves, wanted = _refined(first, leaves, wanted, wanted)
    return leaves


def _from_roots(first: Cells, old: Leaves, wanted: np.ndarray) -> Leaves:
    """Refine the roots until each leaf has the levels wanted by all old leaves that it meets."""
    leaves, most = Leaves.whole(first), np.full(first.count, np.iinfo(np.int32).max)
    while True:
        # A child wants no more than its parent, so most leaves need no second search.
        unsettled = np.flatnonzero(most > leaves.levels)
        leaf, rows = intersecting(first.comm, leaves[unsettled], old)
        leaf, theirs = unsettled[leaf], Fetcher(first.comm, len(old), rows)(wanted)
        least = most.copy()
        most[unsettled] = 0
        np.maximum.at(most, leaf, theirs)
        np.minimum.at(least, leaf, theirs)
        if not anywhere(first.comm, most > leaves.levels):
            return leaves
        leaves, most = _refined(first, leaves, least, most)


def _refined(
    first: Cells, leaves: Leaves, least: np.ndarray, most: np.ndarray
) -> tuple[Leaves, np.ndarray]:
    """Refine once towards levels that range from `least` to `most` in each leaf. Collective.

    Return the children, and their parents' `most`.
    """
    n, gdim = first.n, first.gdim
    # Halving every edge would overshoot in a leaf that needs less, so that is only bisected.
    halve, bisect = n * least >= leaves.bisections + n, most > leaves.levels
    strain = sum(first.corners[:, :, i, None] * _STRAIN[i, :gdim] for i in range(gdim))
    mesh, to_cells = leaf_mesh(first, leaves, first.corners + strain, 1)
    halve, bisect, most = to_cells(np.column_stack([halve, bisect, most])).T
    leaves = Leaves.from_rows(first.reference, to_cells(leaves.rows()))

    corners, ends = _corners(mesh), np.array(first.reference.faces(1))
    lengths = np.linalg.norm(corners[:, ends[:, 0]] - corners[:, ends[:, 1]], axis=2)
    is_longest = lengths.argmax(axis=1)[:, None] == np.arange(len(ends))
    mesh.topology.create_entities(1)
    mesh.topology.create_connectivity(n, 1)
    edges = mesh.topology.connectivity(n, 1).array.reshape(-1, len(ends))[: len(leaves)]
    marked = np.unique(edges[(halve[:, None] > 0) | (bisect[:, None] > 0) & is_longest])
    # With no partitioner, children stay on their parents' ranks.
    fine, parents, _ = dolfinx.mesh.refine(mesh, marked, None)
    made = np.asarray(fine.topology.original_cell_index) - fine.topology.index_map(n).local_range[0]
    parents = parents[made]
    return _children(first, leaves[parents], corners[parents], _corners(fine)), most[parents]


def _corners(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    return mesh.geometry.x[mesh.geometry.dofmaps[0][:owned]]


def _children(first: Cells, parents: Leaves, theirs: np.ndarray, corners: np.ndarray) -> Leaves:
    """Match each child's `corners` to the vertices and midpoints of its parent's, `theirs`."""
    ends = np.array(list(combinations_with_replacement(range(first.n + 1), 2)))
    doubled = np.empty_like(parents.vertices)
    for chunk in in_chunks(np.arange(len(parents)), corners.shape[1] * len(ends)):
        x, vertices = theirs[chunk], parents.vertices[chunk]
        gaps = 2 * corners[chunk, :, None] - (x[:, ends[:, 0]] + x[:, ends[:, 1]])[:, None]
        pair = ends[np.einsum("cvpi,cvpi->cvp", gaps, gaps).argmin(axis=2)]
        cell = np.arange(len(chunk))[:, None]
        doubled[chunk] = vertices[cell, pair[:, :, 0]] + vertices[cell, pair[:, :, 1]]
    with together(first.comm):
        if (doubled % 2).any():
            raise ValueError("The cells can't be halved so often. Start from a finer mesh.")
    return Leaves(parents.reference, parents.roots, doubled // 2)
