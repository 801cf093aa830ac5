"""The polynomial map from the reference cell to each physical cell, and its Jacobian."""

import functools
from collections.abc import Iterator

import basix
import dolfinx
import numpy as np
from scipy.special import factorial

from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.meshes.cell_nodes import basis_derivatives, is_simplex, lagrange, lattice
from ymhybrid.meshes.geometry.metric import oriented_measure
from ymhybrid.meshes.geometry.vertex_order import round_off
from ymhybrid.runtime.machine import in_chunks

Which = slice | np.ndarray  # some of the owned cells


def reordered_nodes(
    mesh: dolfinx.mesh.Mesh, reference: ReferenceCell, orders: np.ndarray, order_of: np.ndarray
) -> np.ndarray:
    """Return equispaced nodes [cell, node, axis] for the vertex orders `orders[order_of]`."""
    cmap, shape = mesh.geometry.cmaps[0], reference.cell_type.name
    original = lagrange(shape, cmap.degree, basix.LagrangeVariant(cmap.variant))
    weights = reference.vertex_weights(lagrange(shape, cmap.degree).points)
    nodes = mesh.geometry.x[:, : mesh.geometry.dim][mesh.geometry.dofmaps[0][: len(order_of)]]
    for i, order in enumerate(orders):
        table = original.tabulate(0, weights @ reference.vertices[order])[0, :, :, 0]
        cells = order_of == i
        if np.abs(table - table.round()).max() < 1e-12:
            nodes[cells] = nodes[cells][:, table.argmax(axis=1)]  # a permutation is exact
        else:
            origin = nodes[cells, :1]
            nodes[cells] = origin + table @ (nodes[cells] - origin)
    return nodes


@functools.cache
def _to_bernstein(shape: str, degree: int) -> np.ndarray:
    """Return the matrix from values at the equispaced nodes to Bernstein coefficients."""
    powers = lattice(shape, degree)
    rest = powers.sum(axis=1, keepdims=True) if is_simplex(shape) else powers
    powers = np.hstack([powers, degree - rest])
    basis = ((powers[:, None] / degree) ** powers / factorial(powers)).prod(axis=2)
    return np.linalg.inv(basis / basis.sum(axis=1, keepdims=True))


class CellMaps:
    """The maps of cells with the equispaced `nodes` [cell, node, axis], vertices first."""

    def __init__(self, reference: ReferenceCell, degree: int, nodes: np.ndarray) -> None:
        self.reference, self.degree, self.nodes = reference, degree, nodes
        self.element = lagrange(reference.cell_type.name, degree)
        corners = nodes[:, : len(reference.vertices)]
        derivatives = basis_derivatives(reference.cell_type.name, 1, reference.centroid)[1:, 0]
        # The mean Jacobian [cell, physical, reference] of the straight cell on the same corners.
        self.chords = (derivatives.round(12) @ (corners - corners[:, :1])).swapaxes(1, 2)
        self.is_affine = np.ones(len(nodes), bool)
        if nodes.shape[1] > reference.n + 1:
            bends = nodes - nodes[:, :1] - self.element.points @ self.chords.swapaxes(1, 2)
            shortest = np.linalg.norm(self.chords, axis=1).min(axis=1)
            self.is_affine = np.abs(bends).max(axis=(1, 2)) <= 1e-11 * shortest + round_off(corners)
        self._latest: tuple[np.ndarray, np.ndarray] | None = None

    def _table(self, points: np.ndarray) -> np.ndarray:
        """Tabulate the basis and derivatives [1 + axis, point, node], cached between chunks."""
        if self._latest is None or not np.array_equal(self._latest[0], points):
            points = np.array(points, float, order="C")
            self._latest = points, self.element.tabulate(1, points)[..., 0]
        return self._latest[1]

    def points(self, points: np.ndarray, which: Which) -> np.ndarray:
        """Return the physical positions [cell, point, axis] of reference points."""
        nodes = self.nodes[which]
        if self.degree == 1:
            return self.reference.vertex_weights(points) @ nodes
        return nodes[:, :1] + self._table(points)[0] @ (nodes - nodes[:, :1])

    def jacobians(self, points: np.ndarray, which: Which) -> np.ndarray:
        """Return Jacobians [cell, point, physical, reference], at one point if all are affine."""
        affine, chords = self.is_affine[which], self.chords[which][:, None]
        if affine.all():
            return chords
        nodes = self.nodes[which]
        derivatives = self._table(points)[1:]
        jacobians = np.tensordot(nodes - nodes[:, :1], derivatives, (1, 2)).transpose(0, 3, 1, 2)
        jacobians[affine] = chords[affine]
        return jacobians

    def at_each(self, points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the offset from vertex 0 and the Jacobian at `points[i]` in `cells[i]`."""
        jacobians = self.chords[cells]
        offsets = np.einsum("pij,pj->pi", jacobians, points)
        for chunk in in_chunks(np.flatnonzero(~self.is_affine[cells]), 4 * self.nodes.shape[1]):
            nodes = self.nodes[cells[chunk]]
            table = self.element.tabulate(1, points[chunk])[..., 0]
            values = table.swapaxes(0, 1) @ (nodes - nodes[:, :1])
            offsets[chunk], jacobians[chunk] = values[:, 0], values[:, 1:].swapaxes(1, 2)
        return offsets, jacobians

    def _measures(
        self, points: np.ndarray, cells: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for chunk in in_chunks(cells, 9 * len(points)):
            yield chunk, oriented_measure(self.jacobians(points, chunk))

    @property
    def measure_degree(self) -> int:
        """The quadrature degree for the volume element, which on a surface is no polynomial."""
        n, gdim = self.reference.n, self.nodes.shape[2]
        return n * self.degree + 16 * (gdim > n)

    def volumes(self) -> np.ndarray:
        volumes = np.linalg.norm(oriented_measure(self.chords), axis=1) * self.reference.volume
        points, weights = self.reference.quadrature(self.measure_degree)
        for chunk, measure in self._measures(points, np.flatnonzero(~self.is_affine)):
            volumes[chunk] = np.linalg.norm(measure, axis=2) @ weights
        return volumes

    def control_points(self) -> np.ndarray:
        """Return Bézier control points [cell, point, axis], whose convex hull holds the cell."""
        if self.degree == 1:
            return self.nodes
        matrix = _to_bernstein(self.reference.cell_type.name, self.degree)
        return self.nodes[:, :1] + matrix @ (self.nodes - self.nodes[:, :1])

    def bends(self) -> np.ndarray:
        """Return the nodes' offsets [cell, node, axis] from the cell with straight edges."""
        offsets = self.nodes - self.nodes[:, :1]
        weights = self.reference.vertex_weights(self.element.points)
        return offsets - weights @ offsets[:, : weights.shape[1]]

    def misalignment(self) -> np.ndarray:
        """Overestimate the angle between each curved cell and the shape that it approximates."""
        longest = np.linalg.norm(self.chords, axis=1).max(axis=1)
        turn = 8 * np.linalg.norm(self.bends(), axis=2).max(axis=1) / longest
        return np.where(self.is_affine, 0, np.minimum(turn**self.degree / 4, 0.1))

    def tangled(self) -> np.ndarray:
        """Return a mask of the cells whose Jacobian determinant vanishes or changes sign."""
        doubtful = ~self.is_affine
        # Only where the determinant varies much can a zero hide between the coarser samples.
        for density, floor in ((2, 0.3), (6 if self.reference.n == 3 else 24, 1e-10)):
            if doubtful.any():
                samples = self.reference.lattice(density * self.degree)
                points = np.vstack([self.reference.centroid, samples])
                for chunk, measure in self._measures(points, np.flatnonzero(doubtful)):
                    signed = np.einsum("xpi,xi->xp", measure, measure[:, 0])
                    doubtful[chunk] = signed.min(axis=1) <= floor * signed.max(axis=1)
        return doubtful
