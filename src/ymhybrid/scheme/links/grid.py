"""The points, lines and planes of a mesh of rectangular cells, and their weights."""

import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy import sparse

from ymhybrid.discrete.lobatto import lobatto_space, node_indices
from ymhybrid.discrete.spaces import Space
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.exterior import axes
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.facet_sides import FacetSides
from ymhybrid.meshes.geometry.vertex_order import round_off
from ymhybrid.scheme.links.lines import Line

_OTHER_CELLS = 'Use family="broken", which takes any cells, or a mesh from box, square or torus.'


def require_rectangular(cells: Cells) -> None:
    """Raise unless the cells are rectangular, and agree on the axes of their facets. Collective."""
    edges, nodes = cells.maps.chords, cells.maps.nodes
    lengths = np.linalg.norm(edges, axis=1)
    # A mesher leaves errors of about 1e-12 in a grid's coordinates, and a file may round them.
    slack = 1e-8 * lengths.min(axis=1) + round_off(cells.corners)
    bends = nodes - nodes[:, :1] - cells.maps.element.points @ edges.swapaxes(1, 2)
    slants = edges.swapaxes(1, 2) @ edges * (1 - np.eye(cells.n)) / lengths.max(1)[:, None, None]
    is_other = np.maximum(*(np.abs(x).max(axis=(1, 2)) for x in (bends, slants))) > slack
    shape = "rectangle" if cells.n == 2 else "rectangular box"
    cells.refuse(is_other, f'a cell that is not a {shape}, as family="links" needs', _OTHER_CELLS)
    is_turned = FacetSides(cells).turns.any(axis=1)
    cells.refuse(is_turned, 'sides joined with a turn, which family="links" refuses', _OTHER_CELLS)


class Sums(NamedTuple):
    """The weights with which points, lines or planes count in the cells' integrals."""

    by_cell: sparse.csr_array  # [cell, item]
    local: np.ndarray  # each item's weight in this rank's cells


def _sums(items: np.ndarray, weights: np.ndarray, count: int) -> Sums:
    """Take the items [cell, ...] of each cell, and their weights there."""
    per_cell = math.prod(items.shape[1:])
    flat, starts = np.broadcast_to(weights, items.shape).ravel(), np.arange(len(items) + 1)
    by_cell = sparse.csr_array((flat, items.ravel(), per_cell * starts), (len(items), count))
    return Sums(by_cell, np.bincount(items.ravel(), flat, count).astype(float))


def _line_space(cells: Cells, r: int, per_line: int) -> Space:
    """Return a space with dofs on each line, whose dofmap is [cell, axis · line · dof]."""
    n, cell = cells.n, cells.reference
    space = Space(cells, [0, *(per_line * d * (r - 1) ** (d - 1) for d in range(1, n + 1))])
    grid = node_indices(n, r)
    # A line lies in the face that spans its own axis, and those on which it is not at an end.
    places = []
    for corners in (cell.vertices[face] for d in range(1, n + 1) for face in cell.faces(d)):
        spans = np.ptp(corners, axis=0) > 0
        matches = np.where(spans, grid % r > 0, grid == r * corners[0])
        for axis in np.flatnonzero(spans):
            inside = np.delete(matches, axis, 1).all(axis=1)[grid[:, axis] == 0]
            places.append(axis * len(inside) + np.flatnonzero(inside))
    columns = per_line * np.argsort(np.concatenate(places))[:, None] + np.arange(per_line)
    space.dofmap = np.ascontiguousarray(space.dofmap[:, columns.ravel()])
    return space


class Grid:
    """Each cell's (r + 1)ⁿ points, with the lines and planes through them. It is collective.

    Neighbouring cells share those on their facets. Unknowns are arrays [line · r, ...], over the
    moving points of each line. A cell's points are in C order, at the `index` [axis, point].
    """

    def __init__(self, cells: Cells, line: Line, walls: np.ndarray) -> None:
        self.cells, self.line = cells, line
        n, r, count = cells.n, line.r, cells.count
        self.lengths = np.linalg.norm(cells.maps.chords, axis=1)  # [cell, axis]
        self.index = index = node_indices(n, r).T
        self.reference_points = line.points[index.T]
        # Data is sampled just inside each cell, since it may jump between cells.
        self.inner_points = self.reference_points.clip(1e-13, 1 - 1e-13)
        self.points = lobatto_space(cells, r, walls)
        self.lines, self.links = _line_space(cells, r, 1), _line_space(cells, r, r)
        self.cell_lines = self.lines.dofmap.reshape(count, n, (r + 1) ** (n - 1))

        # `on_lines` [axis, line, j] lists a cell's points by line. `line_at` is its inverse.
        numbers = np.arange(index.shape[1]).reshape((r + 1,) * n)
        self.on_lines = np.array([np.moveaxis(numbers, i, -1).reshape(-1, r + 1) for i in range(n)])
        self.line_at = np.argsort(self.on_lines.reshape(n, -1)) // (r + 1)
        self.line_points = np.zeros((self.lines.layout.size, r + 1), np.int32)
        self.line_points[self.cell_lines] = self.points.dofmap[:, self.on_lines]

        # on_facets[facet, point] says whether a cell's point lies on that facet.
        self.on_facets = np.array([index[axis] == r * end for axis, end in Cube(n).sides])
        lies_in = self.on_facets[:, self.on_lines].all(axis=3).reshape(2 * n, -1)
        self.lines.fix(self.lines.dofmap[walls @ lies_in])
        self.links.fixed = (r * self.lines.fixed[:, None] + np.arange(r)).ravel()

        weights, volumes = line.weights[index].prod(axis=0), cells.volumes[:, None]
        self.point_sums = _sums(self.points.dofmap, volumes * weights, self.points.layout.size)
        # Along a line, lengths are in units of the line's own. So |d_A φ|² and |E|² get a 1/h².
        self.across = (volumes / self.lengths**2)[:, :, None] * weights[self.on_lines].sum(axis=2)
        self.line_sums = _sums(self.cell_lines, self.across, self.lines.layout.size)
        self.masses = self.points.layout.combine(self.point_sums.local.copy())
        self.line_weights = self.lines.layout.combine(self.line_sums.local.copy())
        self._find_planes()

    def _find_planes(self) -> None:
        """List each plane of this rank's cells once, by its lines along x and then along y."""
        n, size, count = self.cells.n, self.line.r + 1, self.cells.count
        self.pairs = np.array(axes(n, 2))
        numbers, layers = np.arange(size**n).reshape((size,) * n), size ** (n - 2)
        columns, self.plane_at = [], np.zeros((len(self.pairs), size**n), int)
        # `on_planes` [pair, layer, x, y] lists a cell's points by plane.
        planes = [np.moveaxis(numbers, tuple(pair), (-2, -1)) for pair in self.pairs]
        self.on_planes = np.reshape(planes, (len(planes), layers, size, size))
        for pair, ((i, j), points) in enumerate(zip(self.pairs, self.on_planes, strict=True)):
            self.plane_at[pair, points] = np.arange(layers)[:, None, None]
            X, Y = self.line_at[i, points[:, 0]], self.line_at[j, points[:, :, 0]]
            columns.append(np.hstack([X + i * size * layers, Y + j * size * layers]))
        lines = self.lines.dofmap[:, np.vstack(columns)].reshape(-1, 2 * size)
        keys = lines[:, 0].astype(np.int64) * self.lines.layout.size + lines[:, size]
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(first)  # by cell, which keeps their lines in cache
        self.plane_lines = np.ascontiguousarray(lines[first[order]])
        self.cell_planes = np.argsort(order)[which].reshape(count, len(self.pairs), layers)
        self.areas = self.lengths[:, self.pairs].prod(axis=2)  # [cell, pair]
        weights = (self.cells.volumes[:, None] / self.areas**2)[:, :, None]
        weights = weights * (self.line.weights if n == 3 else 1)
        self.plane_sums = _sums(self.cell_planes, weights, len(first))

    def inverted_weights(self, space: Space) -> np.ndarray:
        """Return 1 over the weight of each of the `points` or `lines`, or 0 for one in a wall."""
        weights = self.masses if space is self.points else self.line_weights
        inverse = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
        inverse[space.fixed] = 0
        return inverse

    def homes(self, space: Space) -> np.ndarray:
        """Return a mask [cell, dof] of one home cell for each dof, whatever the partition."""
        numbers = self.cells.numbers[:, None].astype(float)
        first = np.full(space.layout.size, np.inf)
        np.minimum.at(first, space.dofmap, numbers)
        return space.layout.combine(first, MPI.MIN)[space.dofmap] == numbers

    def modes(self, values: np.ndarray) -> np.ndarray:
        """Return a `Field`'s modes from values [cell, reference component, point, a]."""
        parts = values.reshape(math.prod(values.shape[:2]), *values.shape[2:])
        modes = Cube(self.cells.n).along_each_axis(self.line.to_modes, parts)
        return modes.reshape(values.shape).transpose(0, 2, 3, 1)

    def point_means(self, values: np.ndarray) -> np.ndarray:
        """Return the mass-weighted mean at each point of values [cell, point, a]. Collective."""
        sums = totals(self.points, self.point_sums.by_cell.data[:, None] * _rows(values))
        return sums / np.where(self.masses > 0, self.masses, 1)[:, None]


def _rows(values: np.ndarray) -> np.ndarray:
    return values.reshape(math.prod(values.shape[:-1]), values.shape[-1])


def totals(space: Space, loads: np.ndarray) -> np.ndarray:
    """Sum loads [cell, dof, a] at each dof, those of ghosts and walls included. Collective."""
    rows, size = space.dofmap.ravel(), space.layout.size
    sums = np.column_stack([np.bincount(rows, column, size) for column in _rows(loads).T])
    return space.layout.combine(sums.astype(float))
