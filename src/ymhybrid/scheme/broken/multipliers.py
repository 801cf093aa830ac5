"""The multipliers of Gauss's law on quadrilaterals and hexahedra, with Gauss–Lobatto nodes."""

import numpy as np

from ymhybrid.discrete.discretisation import Fields
from ymhybrid.discrete.spaces import Space
from ymhybrid.maths import cube, elements
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.exterior import wedge_table
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.scheme.gauss import forms
from ymhybrid.scheme.gauss.multipliers import NAME, Multipliers
from ymhybrid.scheme.interface import Family
from ymhybrid.solvers import multigrid
from ymhybrid.solvers.cg import Map
from ymhybrid.solvers.system import System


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


def _continuous_space(cells: Cells, degree: int, walls: np.ndarray) -> Space:
    """Return the Lagrange space whose dofmap lists a cell's nodes as a grid, axis 0 slowest."""
    n, cell = cells.n, cells.reference
    space = Space(cells, [(degree - 1) ** d for d in range(n + 1)])
    grid = np.indices((degree + 1,) * n).reshape(n, -1).T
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
    on_facets = [np.flatnonzero(grid[:, axis] == degree * end) for axis, end in Cube(n).sides]
    space.fix(dofmap[:, on_facets][walls])
    return space


def _along(matrix: np.ndarray, axis: int, values: np.ndarray) -> np.ndarray:
    """Apply a square matrix along one axis of values [cell, node, a]."""
    cells, nodes, dim = values.shape
    size = len(matrix)
    later = nodes * dim // size ** (axis + 1)
    lines = values.reshape(cells * size**axis, size * later)
    if size * later <= 64:  # one wide product is faster than many narrow ones
        return (lines @ np.kron(matrix.T, np.eye(later))).reshape(values.shape)
    return (matrix @ lines.reshape(len(lines), size, later)).reshape(values.shape)


class OnCubes(Multipliers):
    """Tensor-product multipliers, integrated at the Gauss points as the cells' charges are."""

    def __init__(self, d: Family) -> None:
        super().__init__(d)
        r, n = self.degree, d.cells.n
        self.space = _continuous_space(d.cells, r, d.walls)
        x, weights = cube.gauss(r + 1)
        self._nodes = np.sort(elements.lagrange_nodes(1, r)[:, 0])
        self._to_modes = np.linalg.inv(cube.polynomials(r, self._nodes).T)
        self._to_points = cube.polynomials(r, x).T @ self._to_modes
        self._slope = cube.polynomials(r, x, 1).T @ (cube.polynomials(r, x) * weights)
        self._weights = Cube(n).quadrature(2 * r)[1][:, None]

    def _along_all(self, matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
        for axis in range(self.discrete.cells.n):
            values = _along(matrix, axis, values)
        return values

    def gauss(self, fields: Fields) -> np.ndarray:
        d, n, nodes = self.discrete, self.discrete.cells.n, len(self._weights)
        load = self.assemble(forms.gauss_bracket, d.per_cell(nodes, d.dim), **fields)
        load *= self._weights
        D = fields["D"].reshape(d.cells.count, n, nodes, d.dim)
        signs = d.cells.orientation[:, None] * wedge_table(n, 1, n - 1).sum(axis=(1, 2))
        for axis in range(n):
            weighted = signs[:, axis, None, None] * self._weights * D[:, -1 - axis]
            load += _along(self._slope.T, axis, weighted)
        return self._along_all(self._to_points.T, load)

    def operand(self, field: np.ndarray) -> np.ndarray:
        return self._along_all(self._to_points, super().operand(field)[self.space.dofmap])

    def load(self, modes: np.ndarray) -> np.ndarray:
        return self._along_all(self._to_modes.T, modes)

    def scalar_charge(self, fields: Fields) -> np.ndarray:
        return self._along_all(self._to_points.T, self._weights * super().scalar_charge(fields))

    def _links(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a finite difference Laplacian on the nodes, which preconditions any degree.

        The arrays hold the pairs of adjacent nodes, their conductances by cell, and their masses.
        """
        n, size = self.discrete.cells.n, self.degree + 1
        grid, weights = np.indices((size,) * n).reshape(n, -1), self._to_modes[0]
        axis, low = np.nonzero(grid < self.degree)
        pairs = np.column_stack([low, low + size ** (n - 1 - axis)])
        masses, step = weights[grid].prod(axis=0), grid[axis, low]
        conductances = masses[low] / weights[step] / np.diff(self._nodes)[step]
        end_masses = (masses / np.bincount(pairs.ravel()))[pairs]
        return pairs, self.metric[:, axis, axis] * conductances, end_masses

    def stiffness(self) -> np.ndarray:
        pairs, conductances, _ = self._links()
        diagonal = np.zeros(self.space.dofmap.shape)
        np.add.at(diagonal.T, pairs, conductances.T[:, None])
        return diagonal

    def _inverse_laplacian(self, shift: float) -> Map:
        d, space, (pairs, conductances, masses) = self.discrete, self.space, self._links()
        matrices = conductances[:, :, None, None] * [[1, -1], [-1, 1]]
        matrices += shift * self.density[:, None, None, None] * masses[:, :, None] * np.eye(2)
        links = np.ascontiguousarray(space.dofmap[:, pairs].reshape(-1, 2))
        system = System(d.routines, space.layout, links, space.fixed, matrices.reshape(-1, 2, 2))
        return multigrid.approximate_inverse(NAME, system, self._is_stretched)
