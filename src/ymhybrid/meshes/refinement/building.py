"""Building the distributed DOLFINx mesh of some leaves, with the first mesh's groups."""

import dolfinx
import numpy as np

from ymhybrid.meshes.cell_nodes import lattice
from ymhybrid.meshes.distribution import distribute, distribute_periodic
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.groups import GroupedMesh
from ymhybrid.meshes.refinement.exchange import Fetcher, Matching
from ymhybrid.meshes.refinement.leaves import SIDE, Leaves
from ymhybrid.meshes.refinement.root_points import RootPoints


def leaf_mesh(
    first: Cells, leaves: Leaves, nodes: np.ndarray, degree: int
) -> tuple[dolfinx.mesh.Mesh, Fetcher]:
    """Partition the leaves, placed by maps with the roots' `nodes` [cell, node, axis]. Collective.

    Also return a `Fetcher` that takes arrays on the given leaves to the mesh's owned cells. A
    node's position is bitwise the same on any number of ranks, which matters because `Cells`
    orders vertices and cells by position.
    """
    comm, shape, corners = first.comm, first.reference.cell_type.name, first.corners.shape[1]
    inside = degree * leaves.vertices[:, :1] + lattice(shape, degree) @ leaves.axes.swapaxes(1, 2)
    points = RootPoints(first, leaves.roots, inside, degree * SIDE)
    x, names, which = points.positions(nodes, degree), points.names(), points.which

    if first.is_periodic:
        vertices = Matching(comm, names[which[:, :corners].ravel()]).numbers.reshape(-1, corners)
        mesh = distribute_periodic(
            comm, shape, vertices, lambda rows: Fetcher(comm, len(leaves), rows)(x[which]), degree
        )
    else:
        # On a hanging facet, nodes of different edges or faces coincide. DOLFINx needs them apart.
        kinds = np.zeros_like(which)
        kinds[:, corners:] = 1 if leaves.are_simplices else 1 + leaves.levels[:, None]
        base = int(kinds.max(initial=0)) + 1
        used, node = np.unique((which * base + kinds).ravel(), return_inverse=True)
        point, kind = np.divmod(used, base)
        matching = Matching(comm, np.column_stack([names[point], kind]))
        # Roots round a shared node differently, so the one of highest number places it.
        root = points.from_roots(first.numbers)[point]
        places = (matching.maxima(root) == root)[:, None]
        held = matching.held_maxima(np.where(places, x[point], -np.inf))
        mesh = distribute(comm, shape, matching.numbers[node].reshape(which.shape), held, degree)

    owned = mesh.topology.index_map(first.n).size_local
    return mesh, Fetcher(comm, len(leaves), np.asarray(mesh.topology.original_cell_index)[:owned])


def on_facets(values: np.ndarray, root_facets: np.ndarray) -> np.ndarray:
    """Take values [leaf, root's facet, ...] to the leaves' facets, with 0 inside a root."""
    result = values[np.arange(len(values))[:, None], root_facets]
    result[root_facets < 0] = 0
    return result


def with_groups(mesh: dolfinx.mesh.Mesh, first: Cells, leaves: Leaves) -> GroupedMesh:
    """Add the first mesh's groups. `leaves` are the cells, in DOLFINx's order. Collective."""
    from_roots = Fetcher(first.comm, first.count, leaves.roots)
    cells, facets, root_facets = {}, {}, leaves.root_facets()
    for group, members in getattr(first.mesh, "_cell_groups", {}).items():
        cells[group] = np.flatnonzero(from_roots(np.isin(np.arange(first.count), members)))
    for group, members in getattr(first.mesh, "_facet_groups", {}).items():
        mask = np.zeros(first.facets.shape, bool)
        mask[members[:, 0], members[:, 1]] = True
        mask = from_roots(first.reordered(first.n - 1, mask))
        facets[group] = np.argwhere(on_facets(mask, root_facets))
    return GroupedMesh(mesh, cells, facets, getattr(first.mesh, "_joined", False))
