"""Building a distributed DOLFINx mesh, periodic or not, with a layer of ghost cells."""

from collections.abc import Callable

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from ymhybrid.meshes.cell_nodes import lattice
from ymhybrid.runtime.indices import require_local


def _domain(shape: str, order: int, gdim: int) -> ufl.Mesh:
    variant = basix.LagrangeVariant.equispaced if order > 2 else basix.LagrangeVariant.unset
    return ufl.Mesh(basix.ufl.element("P", shape, order, variant, shape=(gdim,)))


def distribute(
    comm: MPI.Comm, shape: str, cells: np.ndarray, x: np.ndarray, order: int = 1
) -> dolfinx.mesh.Mesh:
    """Partition a mesh whose cells and points are numbered in the order of the ranks. Collective.

    A cell's nodes are in Basix's order. Any rank may pass empty arrays.
    """
    return _partitioned(comm, cells, _domain(shape, order, x.shape[1]), x)


def _partitioned(
    comm: MPI.Comm,
    cells: np.ndarray,
    element: ufl.Mesh | dolfinx.fem.CoordinateElement,
    x: np.ndarray,
) -> dolfinx.mesh.Mesh:
    require_local(comm, comm.allreduce(cells.size) // comm.size, "nodes of cells")
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    return dolfinx.mesh.create_mesh(comm, cells, element, x, partitioner)


def distribute_periodic(
    comm: MPI.Comm,
    shape: str,
    cells: np.ndarray,
    positions: Callable[[np.ndarray], np.ndarray],
    order: int = 1,
) -> dolfinx.mesh.Mesh:
    """Partition a periodic mesh, whose topology wraps around and whose geometry is discontinuous.

    `cells` lists only vertices. `positions` returns the nodes [cell, node, axis] of the cells with
    given global numbers, and is called once on every rank. Collective.
    """
    n, size = lattice(shape, order).shape[::-1]
    count = comm.allreduce(int(cells.max(initial=-1)) + 1, op=MPI.MAX)
    unplaced = np.zeros((len(local_part(comm, count)), n))
    straight = dolfinx.fem.coordinate_element(dolfinx.mesh.to_type(shape), 1)  # quicker than UFL's
    topology = _partitioned(comm, cells, straight, unplaced).topology
    index, cell_map = np.asarray(topology.original_cell_index), topology.index_map(n)
    require_local(comm, len(index) * size, "nodes of cells")
    x, nodes = positions(index), np.arange(size)
    domain = _domain(shape, order, x.shape[2])
    node_map = dolfinx.common.IndexMap(
        comm,
        cell_map.size_local * size,
        (cell_map.ghosts[:, None] * size + nodes).ravel(),
        np.repeat(cell_map.owners, size),
        tag=1,
    )
    geometry = dolfinx.mesh.create_geometry(
        node_map,
        np.arange(len(x) * size, dtype=np.int32).reshape(-1, size),
        dolfinx.fem.coordinate_element(domain.ufl_coordinate_element().basix_element),
        x.reshape(-1, x.shape[2]),
        (index[:, None] * size + nodes).ravel(),
    )
    # DOLFINx has no public way to build a mesh from a topology and a geometry.
    joined = dolfinx.cpp.mesh.Mesh_float64(comm, topology._cpp_object, geometry._cpp_object)
    return dolfinx.mesh.Mesh(joined, domain)


def local_part(comm: MPI.Comm, count: int) -> np.ndarray:
    """Return this rank's contiguous part of `range(count)`."""
    return np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
