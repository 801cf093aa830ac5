"""Continuous fields on quadrilaterals and hexahedra, by their values at Gauss–Lobatto points."""

import functools

import numpy as np

from ymhybrid.discrete.spaces import Space
from ymhybrid.maths import elements
from ymhybrid.maths.cube import Cube, polynomials
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.solvers.routines import Routines
from ymhybrid.solvers.system import System


@functools.cache
def lobatto(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the degree + 1 points and weights of the Gauss–Lobatto rule on [0, 1]."""
    x = np.sort(elements.lagrange_nodes(1, degree)[:, 0])
    return x, np.linalg.inv(polynomials(degree, x).T)[0]


def node_indices(n: int, degree: int) -> np.ndarray:
    """Return the index [node, axis] of each node of a cell's grid, with axis 0 the slowest."""
    return np.indices((degree + 1,) * n).reshape(n, -1).T


def lobatto_nodes(n: int, degree: int) -> np.ndarray:
    """Return the reference coordinates [node, axis] of a cell's grid."""
    return lobatto(degree)[0][node_indices(n, degree)]


def _face_numbering(vertices: np.ndarray, d: int, count: int) -> np.ndarray:
    """Number a face's interior nodes [cell, node], in an order that all its cells agree on.

    The origin is the lowest of `vertices[cell]`, and the first axis runs to its lower neighbour.
    """
    origin = vertices.argmin(axis=1)[:, None]
    neighbours = np.take_along_axis(vertices, origin ^ (1 << np.arange(d)), axis=1)
    strides = count ** neighbours.argsort(axis=1).argsort(axis=1)
    index = np.indices((count,) * d).reshape(d, count**d)
    is_flipped = (origin >> np.arange(d) & 1)[:, :, None]
    return (strides[:, :, None] * np.where(is_flipped, count - 1 - index, index)).sum(axis=1)


def facet_nodes(n: int, degree: int) -> np.ndarray:
    """Return the nodes [facet, node] of a cell's grid that lie on each facet."""
    grid = node_indices(n, degree).T
    return np.array([np.flatnonzero(grid[axis] == degree * end) for axis, end in Cube(n).sides])


def lobatto_space(cells: Cells, degree: int, walls: np.ndarray) -> Space:
    """Return the Lagrange space whose dofmap lists a cell's nodes as a grid, axis 0 slowest."""
    n, cell = cells.n, cells.reference
    space = Space(cells, [(degree - 1) ** d for d in range(n + 1)])
    grid = node_indices(n, degree)
    vertices = cells.layouts[0].global_rows()[cells.entities[0]]
    dofmap, first = np.empty_like(space.dofmap), 0
    for d, size in enumerate(space.counts):
        for face in cell.faces(d) * (size > 0):
            corners = cell.vertices[face]
            spans = np.ptp(corners, axis=0) > 0
            inside = np.where(spans, grid % degree > 0, grid == degree * corners[0]).all(axis=1)
            places = _face_numbering(vertices[:, face], d, degree - 1) if d < n else np.arange(size)
            dofmap[:, inside] = space.dofmap[:, first, None] + places
            first += size
    space.dofmap = dofmap
    space.fix(dofmap[:, facet_nodes(n, degree)][walls])
    return space


class FiniteDifferences:
    """The Laplacian between adjacent points of a `lobatto_space`, which preconditions any degree.

    On the reference cell, its energy is Σ_i metric[cell, i] (∂_i λ)².
    """

    def __init__(self, space: Space, degree: int, metric: np.ndarray) -> None:
        (x, weights), n, size = lobatto(degree), space.cells.n, degree + 1
        grid = node_indices(n, degree).T
        axis, low = np.nonzero(grid < degree)
        self._space, self._pairs = space, np.column_stack([low, low + size ** (n - 1 - axis)])
        masses, step = weights[grid].prod(axis=0), grid[axis, low]
        self._conductances = metric[:, axis] * (masses[low] / weights[step] / np.diff(x)[step])
        self._end_masses = (masses / np.bincount(self._pairs.ravel()))[self._pairs]

    def diagonal(self) -> np.ndarray:
        """Return each cell's part [cell, node] of the matrix's diagonal."""
        diagonal = np.zeros(self._space.dofmap.shape)
        np.add.at(diagonal.T, self._pairs, self._conductances.T[:, None])
        return diagonal

    def system(self, routines: Routines, density: np.ndarray) -> System:
        """Return the Laplacian plus a mass matrix with a density [cell] on the reference cell."""
        space, matrices = self._space, self._conductances[:, :, None, None] * [[1, -1], [-1, 1]]
        matrices += density[:, None, None, None] * self._end_masses[:, :, None] * np.eye(2)
        ends = np.ascontiguousarray(space.dofmap[:, self._pairs].reshape(-1, 2))
        return space.system(routines, matrices.reshape(-1, 2, 2), ends)
