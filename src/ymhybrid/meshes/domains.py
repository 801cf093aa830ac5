"""The built-in domains. Each is made on rank 0, then distributed with a layer of ghost cells."""

import math
from itertools import combinations, permutations, product

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from ymhybrid.maths.simplex import Simplex
from ymhybrid.runtime import checks
from ymhybrid.runtime.machine import require_memory

_BYTES_PER_CELL = 300  # less than DOLFINx needs to build a mesh


def distribute(comm: MPI.Comm, cells: np.ndarray, x: np.ndarray) -> dolfinx.mesh.Mesh:
    """A mesh of rank 0's cells and points. The other ranks pass empty arrays."""
    cell_type = Simplex(cells.shape[1] - 1).cell_type
    domain = ufl.Mesh(basix.ufl.element("P", cell_type, 1, shape=(x.shape[1],)))
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    return dolfinx.mesh.create_mesh(comm, cells, domain, x, partitioner)


def _grid_corners(index: np.ndarray, n: int, dim: int) -> np.ndarray:
    """Integer corners [cell, vertex, axis] of the simplices about each box's main diagonal."""
    steps = np.eye(dim, dtype=int)
    paths = np.array([np.cumsum([0 * steps[0], *p], axis=0) for p in permutations(steps)])
    box, path = np.divmod(index, len(paths))
    return np.column_stack(np.unravel_index(box, (n,) * dim))[:, None] + paths[path]


def _grid(n: int, dim: int, length: float, comm: MPI.Comm, periodic: bool) -> dolfinx.mesh.Mesh:
    spacing = checks.positive("length", length) / n
    count = math.factorial(dim) * n**dim
    require_memory(comm, count * _BYTES_PER_CELL, f"A mesh of {count:,} cells")
    shape, mine = (n if periodic else n + 1,) * dim, comm.rank == 0
    corners = _grid_corners(np.arange(count * mine), n, dim)
    cells = np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), shape, mode="wrap")
    x = np.column_stack(np.unravel_index(np.arange(math.prod(shape) * mine), shape)) * spacing
    mesh = distribute(comm, cells, x)
    if not periodic:
        return mesh

    # The topology wraps around. Each cell gets corners of its own, which don't.
    index = np.asarray(mesh.topology.original_cell_index)
    x = _grid_corners(index, n, dim).reshape(-1, dim) * spacing
    cell_map, vertices = mesh.topology.index_map(dim), np.arange(dim + 1)
    node_map = dolfinx.common.IndexMap(
        comm,
        cell_map.size_local * (dim + 1),
        (cell_map.ghosts[:, None] * (dim + 1) + vertices).ravel(),
        np.repeat(cell_map.owners, dim + 1),
        tag=1,
    )
    geometry = dolfinx.mesh.create_geometry(
        node_map,
        np.arange(len(x), dtype=np.int32).reshape(-1, dim + 1),
        mesh.geometry.cmaps[0],
        x,
        (index[:, None] * (dim + 1) + vertices).ravel(),
    )
    joined = dolfinx.cpp.mesh.Mesh_float64(comm, mesh.topology._cpp_object, geometry._cpp_object)
    return dolfinx.mesh.Mesh(joined, ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element()))


def square(n: int, *, length: float = np.pi, comm: MPI.Comm = MPI.COMM_WORLD) -> dolfinx.mesh.Mesh:
    """[0, length]², as n × n squares cut from lower left to upper right. Collective."""
    return _grid(checks.integer("n", n, 1), 2, length, comm, periodic=False)


def cube(n: int, *, length: float = np.pi, comm: MPI.Comm = MPI.COMM_WORLD) -> dolfinx.mesh.Mesh:
    """[0, length]³, as n × n × n cubes of six tetrahedra each. Collective."""
    return _grid(checks.integer("n", n, 1), 3, length, comm, periodic=False)


def torus(
    n: int, dim: int = 2, *, length: float = np.pi, comm: MPI.Comm = MPI.COMM_WORLD
) -> dolfinx.mesh.Mesh:
    """The square or the cube with its opposite sides joined. Collective."""
    checks.one_of("dim", dim, (2, 3))
    n = checks.integer("n, the number of cells on a side of a torus,", n, 3)
    return _grid(n, dim, length, comm, periodic=True)


def _cut_icosahedron(n: int) -> tuple[np.ndarray, np.ndarray]:
    golden = (1 + 5**0.5) / 2
    signs = product((1, -1), (golden, -golden), range(3))
    vertices = np.array([np.roll([0, a, b], shift) for a, b, shift in signs])
    adjacent = np.isclose(np.linalg.norm(vertices[:, None] - vertices, axis=2), 2)
    faces = np.array([f for f in combinations(range(12), 3) if adjacent[f, np.roll(f, 1)].all()])
    faces = np.where(np.linalg.det(vertices[faces])[:, None] > 0, faces, faces[:, ::-1])

    i, j = np.indices((n, n)).reshape(2, -1)
    origins = np.column_stack([i, j])[:, None]
    upright = origins[i + j < n] + [(0, 0), (1, 0), (0, 1)]
    inverted = origins[i + j < n - 1] + [(1, 0), (1, 1), (0, 1)]
    ij = np.concatenate([upright, inverted]).reshape(-1, 2)
    weights = np.column_stack([n - ij.sum(axis=1), ij])
    # A node's name lists the icosahedron's vertices that it lies between, with their weights.
    names = np.sort((faces[:, None] * (n + 1) + weights) * (weights > 0), axis=2).reshape(-1, 3)
    codes = np.ravel_multi_index(tuple(names.T), (12 * (n + 1),) * 3)
    _, first, cells = np.unique(codes, return_index=True, return_inverse=True)
    vertex, weight = np.divmod(names[first], n + 1)
    x = np.sum(weight[:, :, None] * vertices[vertex], axis=1)
    return cells.reshape(-1, 3), x / np.linalg.norm(x, axis=1, keepdims=True)


def sphere(n: int, *, comm: MPI.Comm = MPI.COMM_WORLD) -> dolfinx.mesh.Mesh:
    """The unit sphere, as 20n² flat triangles: an icosahedron with edges cut in n. Collective."""
    count = 20 * checks.integer("n", n, 1) ** 2
    require_memory(comm, count * _BYTES_PER_CELL, f"A mesh of {count:,} cells")
    if comm.rank == 0:
        return distribute(comm, *_cut_icosahedron(n))
    return distribute(comm, np.zeros((0, 3), np.int64), np.zeros((0, 3)))
