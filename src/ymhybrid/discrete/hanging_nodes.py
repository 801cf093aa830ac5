"""Continuous fields on a mesh with hanging facets, where the coarse side sets the fine nodes."""

from mpi4py import MPI

import numpy as np
from scipy import sparse

from ymhybrid.discrete.lobatto import facet_nodes, lobatto, lobatto_nodes, lobatto_space
from ymhybrid.discrete.spaces import Space
from ymhybrid.maths.cube import polynomials
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.hanging import Hanging
from ymhybrid.runtime.parallel import Layout
from ymhybrid.solvers.matrix import sum_blocks
from ymhybrid.solvers.routines import Routines
from ymhybrid.solvers.system import System


def _places(space: Space, degree: int, hanging: Hanging) -> tuple[np.ndarray, np.ndarray]:
    """Return for each dof a coarse side that it hangs on, or -1, and its coordinates there."""
    n, layout = space.cells.n - 1, space.layout
    x = hanging.on_coarse_facets(lobatto_nodes(n, degree))
    cell, facet = np.divmod(hanging.fine, 2 * n + 2)
    side, node = np.nonzero((x % 1).any(axis=2))  # the coarse vertices are shared as usual
    dofs = space.dofmap[cell[side], facet_nodes(n + 1, degree)[facet[side], node]]
    x, coarse = x[side, node], hanging.layout.ghosts[side]
    # A node on an edge may hang on several facets, which other ranks may hold. Any one will do.
    sides, places = np.full(layout.size, -1.0), np.zeros((layout.size, n))
    np.maximum.at(sides, dofs, coarse)
    is_chosen = layout.combine(sides, MPI.MAX)[dofs] == coarse
    places[dofs[is_chosen]] = x[is_chosen]
    return sides.astype(np.int64), layout.combine(places, MPI.MAX)


def _lagrange_weights(degree: int, x: np.ndarray) -> np.ndarray:
    """Return the weights [point, node] that interpolate from the Lobatto points of a facet."""
    to_modes = np.linalg.inv(polynomials(degree, lobatto(degree)[0]).T)
    weights = np.ones((len(x), 1))
    for along in x.T:
        line = polynomials(degree, along).T @ to_modes
        line[np.abs(line) < 1e-12] = 0
        weights = np.repeat(weights, degree + 1, axis=1) * np.tile(line, weights.shape[1])
    return weights


def _as_pairs(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Split a symmetric matrix into 2 × 2 blocks, and return their rows and their entries."""
    upper = sparse.triu(matrix, 1, "coo")
    rows = np.column_stack([upper.row, upper.col]).astype(np.int32)
    shares = matrix.diagonal()[rows] / np.bincount(rows.ravel())[rows]
    return rows, shares[:, :, None] * np.eye(2) + upper.data[:, None, None] * (1 - np.eye(2))


class ConstrainedSpace(Space):
    """A `lobatto_space` whose hanging nodes are interpolated, and hold zero in loads and solutions.

    They depend only on nodes that don't hang, as cells that touch are at most a level apart.
    """

    def __init__(self, space: Space, degree: int, hanging: Hanging) -> None:
        self.cells = cells = space.cells
        self.counts = space.counts
        self.dofmap = space.dofmap
        sides, x = _places(space, degree, hanging)
        self._hanging = np.flatnonzero(sides >= 0)
        sides, which = np.unique(sides[self._hanging], return_inverse=True)
        nodes = space.layout.global_rows()[self.dofmap[:, facet_nodes(cells.n, degree)]]
        found = np.empty((len(sides), nodes.shape[2]))
        own = np.ascontiguousarray(nodes.reshape(-1, nodes.shape[2]), float)
        Layout(cells.comm, len(own), sides).fetch(own, found)
        self.layout, columns = space.layout.extended(found.astype(np.int64))

        weights = _lagrange_weights(degree, x[self._hanging])
        row, node = np.nonzero(weights)
        entries = weights[row, node], (row, columns[which[row], node])
        self._weights = sparse.csr_array(entries, (len(self._hanging), self.layout.size))
        # Where a wall ends on a hanging edge, it holds the coarse side too.
        held = self._weights[np.flatnonzero(np.isin(self._hanging, space.fixed))].indices
        self.fix(np.concatenate([space.fixed, held]))

    @property
    def dependent(self) -> np.ndarray:
        return np.union1d(self.fixed, self._hanging)

    def collect(self, load: np.ndarray) -> np.ndarray:
        load += self._weights.T @ load[self._hanging]
        load[self._hanging] = 0
        return super().collect(load)

    def share(self, field: np.ndarray) -> None:
        super().share(field)
        field[self._hanging] = self._weights @ field

    def system(
        self, routines: Routines, matrices: np.ndarray, dofs: np.ndarray | None = None
    ) -> System:
        dofs, size = self.dofmap if dofs is None else dofs, self.layout.size
        is_free, entries = np.ones(size), self._weights.tocoo()
        is_free[self._hanging] = 0
        where = self._hanging[entries.row], entries.col
        spread = sparse.diags_array(is_free) + sparse.csr_array((entries.data, where), (size, size))
        rows, blocks = _as_pairs(spread.T @ sum_blocks(size, dofs, matrices) @ spread)
        return System(routines, self.layout, rows, self.dependent, blocks)


def continuous_space(cells: Cells, degree: int, walls: np.ndarray) -> Space:
    """Return the `lobatto_space`, with the constraints of any hanging facets. Collective."""
    space = lobatto_space(cells, degree, walls)
    return ConstrainedSpace(space, degree, cells.hanging) if cells.hanging else space
