"""A ball, as a cube at its centre and six curved blocks around it."""

from itertools import permutations, product

from mpi4py import MPI

import dolfinx
import numpy as np

from ymhybrid.meshes.cell_nodes import HIGHEST_ORDER, distinct_rows, lattice
from ymhybrid.meshes.distribution import distribute
from ymhybrid.meshes.domains import CellType
from ymhybrid.runtime import checks

_CORE = 0.3  # half the cube's side, over the radius


def _nodes(n: int, shape: str, order: int) -> np.ndarray:
    """Whole numbers [cell, node, (x, y, z, layer)]. A node of a layer names its foot on the cube.

    Every box is cut about its outward diagonal, so that the blocks agree where they meet.
    """
    inside = lattice(shape, order)[None]
    if shape == "tetrahedron":
        inside = inside @ np.cumsum(list(permutations(np.eye(3, dtype=int))), axis=1)
    boxes = order * np.indices((n, n, n)).reshape(3, -1).T
    grid = (boxes[:, None, None] + inside).reshape(-1, *inside.shape[1:])
    blocks = np.tile(np.pad(grid, ((0, 0), (0, 0), (0, 1))), (4, 1, 1, 1))
    for axis, block in enumerate(blocks[1:]):
        block[..., 3], block[..., axis] = grid[..., axis], n * order
    octants = [blocks * (*signs, 1) for signs in product((1, -1), repeat=3)]
    return np.reshape(octants, (-1, inside.shape[1], 4))


def ball(
    n: int,
    radius: float,
    order: int = 2,
    *,
    cell_type: CellType = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dolfinx.mesh.Mesh:
    """About the origin, with 32n³ hexahedra, or by default six tetrahedra for each. Collective."""
    shape = "tetrahedron" if cell_type is None else getattr(cell_type, "name", str(cell_type))
    checks.one_of("cell_type, in 3D,", shape, ("tetrahedron", "hexahedron"))
    checks.one_of("order", checks.integer("order", order, 1), range(1, HIGHEST_ORDER + 1))
    n = checks.integer("n", n, 1)
    nodes = _nodes(n if comm.rank == 0 else 0, shape, order)
    rows = nodes.reshape(-1, 4)
    first, cells = distinct_rows(rows + n * order)
    foot, height = np.split(rows[first] / (n * order), [3], axis=1)
    lengths = np.maximum(np.linalg.norm(foot, axis=1, keepdims=True), 1)
    x = radius * foot * ((1 - height) * _CORE + height / lengths)
    return distribute(comm, shape, cells.reshape(nodes.shape[:2]), x, order)
