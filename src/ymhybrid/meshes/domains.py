"""Meshes of the built-in domains: square, cube, torus, box, sphere, disk and ball."""

import math
from collections.abc import Sequence
from itertools import combinations, permutations, product

from mpi4py import MPI

import dolfinx
import numpy as np

from ymhybrid.meshes.cell_nodes import HIGHEST_ORDER, faces, is_simplex, lattice, vertex_weights
from ymhybrid.meshes.distribution import distribute, distribute_periodic, local_part
from ymhybrid.meshes.groups import GroupedMesh, Groups
from ymhybrid.meshes.numbering import Nodes, merged_nodes, node_names
from ymhybrid.runtime import checks
from ymhybrid.runtime.machine import require_memory

type CellType = str | dolfinx.mesh.CellType | None

_BYTES_PER_CELL = 300  # a lower bound on what DOLFINx needs to build a mesh
_SHAPES = {2: ("triangle", "quadrilateral"), 3: ("tetrahedron", "hexahedron")}
# DOLFINx identifies an edge by its vertices. With fewer cells, two edges would have the same ones.
_MIN_PERIODIC_CELLS = 3
_CORE = 0.3  # the half-width of the cube at a ball's centre, relative to the radius


def _checked_shape(cell_type: CellType, dim: int) -> str:
    shape = _SHAPES[dim][0] if cell_type is None else getattr(cell_type, "name", str(cell_type))
    checks.one_of(f"cell_type, in {dim}D,", shape, _SHAPES[dim])
    return shape


def _check_order(order: int) -> None:
    checks.one_of("order", checks.integer("order", order, 1), range(1, HIGHEST_ORDER + 1))


def _check_memory(comm: MPI.Comm, cells: int) -> None:
    require_memory(comm, cells * _BYTES_PER_CELL, f"A mesh of {cells:,} cells")


def _cells_of_box(shape: str) -> np.ndarray:
    """Return the vertices [cell, vertex, axis] of the unit box, or of its Kuhn triangulation."""
    if not is_simplex(shape):
        return lattice(shape, 1)[None]
    steps = lattice(shape, 1)[1:]
    return np.cumsum([[0 * steps[0], *path] for path in permutations(steps)], axis=1)


class _Grid:
    """A structured grid of equal boxes, each kept whole or cut into simplices."""

    def __init__(self, counts: list[int], periodic: list[bool], cell_type: CellType) -> None:
        self.counts, self.shape = tuple(counts), _checked_shape(cell_type, len(counts))
        self.periodic, self.box_cells = periodic, _cells_of_box(self.shape)

    def corners(self, cells: np.ndarray) -> np.ndarray:
        """Return the integer grid coordinates [cell, vertex, axis] of cells, by global number."""
        box, cell = np.divmod(cells, len(self.box_cells))
        return np.column_stack(np.unravel_index(box, self.counts))[:, None] + self.box_cells[cell]

    def mesh(self, comm: MPI.Comm, lengths: Sequence[float]) -> dolfinx.mesh.Mesh:
        """Build the mesh, with each rank generating only a part of it. Collective."""
        count = len(self.box_cells) * math.prod(self.counts)
        _check_memory(comm, count)
        spacing = np.divide(lengths, self.counts)
        points = [n + (not joined) for n, joined in zip(self.counts, self.periodic, strict=True)]
        corners = np.moveaxis(self.corners(local_part(comm, count)), 2, 0)
        cells = np.ravel_multi_index(tuple(corners), points, mode="wrap")
        if any(self.periodic):
            return distribute_periodic(comm, self.shape, cells, lambda i: self.corners(i) * spacing)
        x = np.column_stack(np.unravel_index(local_part(comm, math.prod(points)), points)) * spacing
        return distribute(comm, self.shape, cells, x)

    def sides(self, mesh: dolfinx.mesh.Mesh) -> Groups:
        owned = mesh.topology.index_map(len(self.counts)).size_local
        corners = self.corners(np.asarray(mesh.topology.original_cell_index)[:owned])
        facets = faces(self.shape)[-2]
        return {
            "xyz"[axis] + sign: np.argwhere((corners[:, :, axis] == end)[:, facets].all(axis=2))
            for axis, n in enumerate(self.counts)
            for sign, end in (("-", 0), ("+", n))
            if not self.periodic[axis]
        }


def _equal_sides(
    n: int, dim: int, length: float, cell_type: CellType, comm: MPI.Comm, periodic: bool = False
) -> dolfinx.mesh.Mesh:
    lengths = [checks.positive("length", length)] * dim
    return _Grid([n] * dim, [periodic] * dim, cell_type).mesh(comm, lengths)


def square(
    n: int, *, length: float = np.pi, cell_type: CellType = None, comm: MPI.Comm = MPI.COMM_WORLD
) -> dolfinx.mesh.Mesh:
    """Mesh the square [0, length]² with n × n smaller squares. Collective.

    By default each of them is cut into two triangles, along its rising diagonal. For sides that
    have names, use `box`.

    Args:
        n: The number of squares along each side.
        length: The length of a side, π by default.
        cell_type: `"triangle"`, the default, or `"quadrilateral"`. DOLFINx's `CellType` serves too.
        comm: The MPI ranks that share the mesh.

    Returns:
        A DOLFINx mesh with ghost cells.
    """
    return _equal_sides(checks.integer("n", n, 1), 2, length, cell_type, comm)


def cube(
    n: int, *, length: float = np.pi, cell_type: CellType = None, comm: MPI.Comm = MPI.COMM_WORLD
) -> dolfinx.mesh.Mesh:
    """Mesh the cube [0, length]³ with n × n × n smaller cubes. Collective.

    By default each of them is cut into six tetrahedra, around its rising diagonal. For sides that
    have names, use `box`.

    Args:
        n: The number of cubes along each side.
        length: The length of a side, π by default.
        cell_type: `"tetrahedron"`, the default, or `"hexahedron"`. DOLFINx's `CellType` serves too.
        comm: The MPI ranks that share the mesh.

    Returns:
        A DOLFINx mesh with ghost cells.
    """
    return _equal_sides(checks.integer("n", n, 1), 3, length, cell_type, comm)


def torus(
    n: int,
    dim: int = 2,
    *,
    length: float = np.pi,
    cell_type: CellType = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dolfinx.mesh.Mesh:
    """Mesh a square or a cube whose opposite sides are joined periodically. Collective.

    The cells are those of `square` or `cube`, but the mesh has no boundary.

    Args:
        n: The number of squares or cubes along each side, which must be at least 3.
        dim: 2 for a square, or 3 for a cube.
        length: The length of a side, π by default.
        cell_type: By default the cells are triangles or tetrahedra, cut along the rising diagonal.
            `"quadrilateral"` or `"hexahedron"` leaves them whole. DOLFINx's `CellType` serves too.
        comm: The MPI ranks that share the mesh.

    Returns:
        A DOLFINx mesh with ghost cells.
    """
    checks.one_of("dim", dim, (2, 3))
    n = checks.integer("n, the number of cells on a side of a torus,", n, _MIN_PERIODIC_CELLS)
    return _equal_sides(n, dim, length, cell_type, comm, periodic=True)


def box(
    cells: Sequence[int],
    lengths: Sequence[float],
    periodic: bool | Sequence[bool] = False,
    *,
    cell_type: CellType = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dolfinx.mesh.Mesh:
    """Mesh the rectangle or cuboid [0, lengths[0]] × [0, lengths[1]] × ... Collective.

    The sides that aren't periodic form the groups of facets `"x-"`, `"x+"`, `"y-"` and so on, where
    `"x-"` is the side at x = 0. The `natural` argument of `YangMills` takes these names.

    Args:
        cells: The number of equal divisions of each axis: two numbers in 2D, or three in 3D.
        lengths: The length of each axis.
        periodic: Whether opposite sides are joined, as one flag or as one for each axis. A periodic
            axis needs at least 3 divisions.
        cell_type: By default the cells are triangles or tetrahedra, cut along the rising diagonal.
            `"quadrilateral"` or `"hexahedron"` leaves them whole. DOLFINx's `CellType` serves too.
        comm: The MPI ranks that share the mesh.

    Returns:
        A DOLFINx mesh with ghost cells.
    """
    if np.shape(cells) not in ((2,), (3,)) or np.shape(lengths) != np.shape(cells):
        raise ValueError(
            f"cells and lengths must both have 2 entries or both 3, not {cells!r} and {lengths!r}."
        )
    flags = np.asarray(periodic)
    if flags.dtype != bool or flags.shape not in ((), (len(cells),)):
        raise ValueError(
            f"periodic must be True, False or {len(cells)} such flags, not {periodic!r}."
        )
    joined = np.broadcast_to(flags, len(cells)).tolist()
    counts = [
        checks.integer(f"cells[{i}], on a periodic axis,", n, _MIN_PERIODIC_CELLS)
        if joined[i]
        else checks.integer(f"cells[{i}]", n, 1)
        for i, n in enumerate(cells)
    ]
    grid = _Grid(counts, joined, cell_type)
    mesh = grid.mesh(comm, [checks.positive("Each of lengths", a) for a in lengths])
    return GroupedMesh(mesh, {}, grid.sides(mesh))


def _on_sphere(
    comm: MPI.Comm, triangles: np.ndarray, corners: np.ndarray, weights: np.ndarray
) -> Nodes:
    """Return the radial projections of points with `weights[triangle, point, vertex]`."""
    x = np.sum(weights[..., None] * corners[:, None], axis=2).reshape(-1, 3)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    return merged_nodes(comm, node_names(triangles, weights), x)


def _icosahedron() -> tuple[np.ndarray, np.ndarray]:
    golden = (1 + 5**0.5) / 2
    signs = product((1, -1), (golden, -golden), range(3))
    vertices = np.array([np.roll([0, a, b], shift) for a, b, shift in signs])
    adjacent = np.isclose(np.linalg.norm(vertices[:, None] - vertices, axis=2), 2)
    sides = np.array([f for f in combinations(range(12), 3) if adjacent[f, np.roll(f, 1)].all()])
    is_outward = np.linalg.det(vertices[sides])[:, None] > 0
    return np.where(is_outward, sides, sides[:, ::-1]), vertices


def _small_triangles(n: int, which: np.ndarray) -> np.ndarray:
    """Return integer weights [triangle, corner, vertex] for some of a triangle's n² parts."""
    # Row i has n - i upright triangles. The inverted ones come after all of those.
    lengths = np.append(np.arange(n, 0, -1), np.arange(n - 1, 0, -1))
    starts = np.cumsum(lengths) - lengths
    row = np.searchsorted(starts, which, side="right") - 1
    shapes = np.array([[(0, 0), (1, 0), (0, 1)], [(1, 0), (1, 1), (0, 1)]])
    ij = np.column_stack([row % n, which - starts[row]])[:, None] + shapes[row // n]
    return np.concatenate([n - ij.sum(axis=2, keepdims=True), ij], axis=2)


def sphere(n: int, order: int = 1, *, comm: MPI.Comm = MPI.COMM_WORLD) -> dolfinx.mesh.Mesh:
    """Mesh the surface of the unit sphere with 20n² triangles. Collective.

    The mesh is a subdivided icosahedron, with all its nodes on the sphere.

    Args:
        n: The number of parts into which each edge of the icosahedron is cut.
        order: The polynomial degree of the triangles' shape. 1 is flat, and 2 to 4 are curved.
        comm: The MPI ranks that share the mesh.

    Returns:
        A DOLFINx mesh with ghost cells.
    """
    count = 20 * checks.integer("n", n, 1) ** 2
    _check_order(order)
    _check_memory(comm, count)
    side, part = np.divmod(local_part(comm, count), n**2)
    sides, vertices = _icosahedron()
    nodes = _on_sphere(comm, sides[side], vertices[sides[side]], _small_triangles(n, part))
    weights = vertex_weights("triangle", order)
    if order > 1:
        nodes = _on_sphere(comm, nodes.numbers.reshape(-1, 3), nodes.x.reshape(-1, 3, 3), weights)
    return distribute(comm, "triangle", nodes.numbers.reshape(-1, len(weights)), nodes.held, order)


def _ball_nodes(n: int, dim: int, shape: str, order: int, cells: np.ndarray) -> np.ndarray:
    """Return integer nodes [cell, node, (*axes, layer)] in a cube and a block on each of its sides.

    For a node in a block, the axes give the point of the cube's surface beneath it. Every box is
    cut along its outward diagonal, so that the blocks conform where they meet.
    """
    inside = lattice(shape, order)[None]
    if is_simplex(shape):
        inside = inside @ _cells_of_box(shape)[:, 1:]
    orthant, block, *box, part = np.unravel_index(cells, (2**dim, dim + 1, *[n] * dim, len(inside)))
    nodes = np.pad(order * np.column_stack(box)[:, None] + inside[part], ((0, 0), (0, 0), (0, 1)))
    for axis in range(dim):
        outer = block == axis + 1
        nodes[outer, :, dim], nodes[outer, :, axis] = nodes[outer, :, axis], n * order
    return nodes * np.array([(*signs, 1) for signs in product((1, -1), repeat=dim)])[orthant, None]


def _ball(
    n: int, dim: int, radius: float, order: int, cell_type: CellType, comm: MPI.Comm
) -> dolfinx.mesh.Mesh:
    shape, radius = _checked_shape(cell_type, dim), checks.positive("radius", radius)
    _check_order(order)
    n = checks.integer("n", n, 1)
    count = (dim + 1) * (2 * n) ** dim * len(_cells_of_box(shape))
    _check_memory(comm, count)
    grid = _ball_nodes(n, dim, shape, order, local_part(comm, count))
    rows = grid.reshape(-1, dim + 1)
    foot, height = np.split(rows / (n * order), [dim], axis=1)
    lengths = np.maximum(np.linalg.norm(foot, axis=1, keepdims=True), 1)
    x = radius * foot * ((1 - height) * _CORE + height / lengths)
    nodes = merged_nodes(comm, rows + n * order, x)
    return distribute(comm, shape, nodes.numbers.reshape(grid.shape[:2]), nodes.held, order)


def disk(
    n: int,
    radius: float = 1.0,
    order: int = 2,
    *,
    cell_type: CellType = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dolfinx.mesh.Mesh:
    """Mesh a disk about the origin with 12n² quadrilaterals. Collective.

    By default each of them is cut into two triangles.

    Args:
        n: The resolution. A radius crosses 2n cells.
        radius: The radius of the disk.
        order: The polynomial degree of the cells' shape. 1 is straight, and 2 to 4 are curved.
        cell_type: `"triangle"`, the default, or `"quadrilateral"`. DOLFINx's `CellType` serves too.
        comm: The MPI ranks that share the mesh.

    Returns:
        A DOLFINx mesh with ghost cells.
    """
    return _ball(n, 2, radius, order, cell_type, comm)


def ball(
    n: int,
    radius: float = 1.0,
    order: int = 2,
    *,
    cell_type: CellType = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dolfinx.mesh.Mesh:
    """Mesh a ball about the origin with 32n³ hexahedra. Collective.

    By default each of them is cut into six tetrahedra.

    Args:
        n: The resolution. A radius crosses 2n cells.
        radius: The radius of the ball.
        order: The polynomial degree of the cells' shape. 1 is straight, and 2 to 4 are curved.
        cell_type: `"tetrahedron"`, the default, or `"hexahedron"`. DOLFINx's `CellType` serves too.
        comm: The MPI ranks that share the mesh.

    Returns:
        A DOLFINx mesh with ghost cells.
    """
    return _ball(n, 3, radius, order, cell_type, comm)
