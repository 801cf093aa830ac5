"""Broken (discontinuous) polynomial forms, with their traces and liftings on facets."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ymhybrid.maths import cube
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.exterior import axes, pullback, wedge_table
from ymhybrid.maths.reference import ReferenceCell


@dataclass(frozen=True)
class Polynomials:
    """The discontinuous element of k-forms of a given degree, with dofs [component, node].

    The nodes are the Legendre modes on a simplex, and the values at the Gauss points on a cube.
    Either way the mass matrix of the reference cell is diagonal.
    """

    cell: ReferenceCell
    k: int
    degree: int

    @property
    def components(self) -> int:
        return math.comb(self.cell.n, self.k)

    @property
    def nodes(self) -> int:
        return self.cell.mode_count(self.degree)

    @property
    def size(self) -> int:
        return self.components * self.nodes

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of dofs on one face of each dimension."""
        return (0,) * self.cell.n + (self.size,)

    @property
    def masses(self) -> np.ndarray:
        """The diagonal of the reference mass matrix, for one component."""
        if isinstance(self.cell, Cube):
            return self.cell.quadrature(2 * self.degree)[1]
        return np.full(self.nodes, self.cell.volume)

    @functools.cached_property
    def basis(self) -> np.ndarray:
        """The basis functions' Legendre coefficients [dof, component, mode]."""
        return self.to_modes(np.eye(self.size)[:, :, None])[:, :, 0].transpose(0, 2, 1)

    def values(self, points: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """Evaluate dofs [cell, dof, a] at a few points, to give [cell, point, a, component]."""
        table = self.cell.modes(self.degree, points).T
        if isinstance(self.cell, Cube):  # the nodal basis is orthogonal, with norms `masses`
            nodal = cube.at_gauss_points(self.degree, self.degree + 1).T
            table = self.cell.along_each_axis(nodal, table) * self.masses
        by_component = dofs.reshape(len(dofs), self.components, self.nodes, dofs.shape[2])
        return (table @ by_component).transpose(0, 2, 3, 1)

    def at_quadrature(self, exact_to: int, dofs: np.ndarray) -> np.ndarray:
        """Return `values` at the points of `quadrature(exact_to)`, as a new array."""
        if isinstance(self.cell, Cube) and exact_to // 2 == self.degree:
            shape = len(dofs), self.components, self.nodes, dofs.shape[2]
            return dofs.reshape(shape).transpose(0, 2, 3, 1).copy()
        return self.values(self.cell.quadrature(exact_to)[0], dofs).copy()

    def to_modes(self, dofs: np.ndarray) -> np.ndarray:
        """Convert dofs [cell, dof, a] to Legendre modes [cell, mode, a, component]."""
        shape = len(dofs), self.components, self.nodes, dofs.shape[2]
        values = dofs.reshape(shape).transpose(0, 2, 3, 1)
        if isinstance(self.cell, Cube):
            return self.cell.project(self.degree, 2 * self.degree, values)
        return values.copy()

    def from_modes(self, modes: np.ndarray) -> np.ndarray:
        if isinstance(self.cell, Cube):
            table = cube.at_gauss_points(self.degree, self.degree + 1)
            modes = self.cell.along_each_axis(table.T, modes)
        shape = len(modes), self.size, modes.shape[2]
        return np.ascontiguousarray(modes.transpose(0, 3, 1, 2)).reshape(shape)

    def projected(self, exact_to: int, values: np.ndarray, is_dual: bool) -> np.ndarray:
        """Project values [cell, point, a, component] at `quadrature(exact_to)`, and trim them."""
        cell, r = self.cell, self.degree
        if not isinstance(cell, Cube) or exact_to // 2 != r:
            return self.from_modes(self.trimmed(cell.project(r, exact_to, values), is_dual))
        # The values are at the nodes, so only the trimming is left.
        top = cube.at_gauss_points(r, r + 1)[r]
        trim = np.eye(r + 1) - np.outer(top, top * cube.gauss(r + 1)[1])
        dofs = np.empty((len(values), self.components, self.nodes, values.shape[2]))
        for component, spanned in enumerate(axes(cell.n, self.k)):
            u = np.moveaxis(values[..., component], 2, 0)
            for axis in (i for i in range(cell.n) if (i in spanned) != is_dual):
                later = (r + 1) ** (cell.n - axis - 1)
                u = (
                    trim @ u.reshape(-1, r + 1, later)
                    if later > 1
                    else u.reshape(-1, r + 1) @ trim.T
                )
            for a, part in enumerate(u.reshape(values.shape[2], len(values), self.nodes)):
                dofs[:, component, :, a] = part
        return dofs.reshape(len(values), self.size, values.shape[2])

    def trimmed(self, modes: np.ndarray, is_dual: bool = False) -> np.ndarray:
        """On a cube, zero each component's highest mode along the axes that it spans, in place.

        Without that, spurious waves are slower than the true ones. With `is_dual`, for forms that
        pair with trimmed ones, zero the highest mode along the other axes instead.
        """
        if isinstance(self.cell, Cube):
            n = self.cell.n
            is_top = np.indices((self.degree + 1,) * n).reshape(n, -1) == self.degree
            for component, spanned in enumerate(axes(n, self.k)):
                along = [axis for axis in range(n) if (axis in spanned) != is_dual]
                modes[:, is_top[along].any(axis=0), :, component] = 0
        return modes


def facet_points(cell: ReferenceCell, points: np.ndarray) -> np.ndarray:
    """Map points of the reference facet onto each facet of the cell: [facet, point, axis]."""
    return cell.facet.vertex_weights(points) @ cell.vertices[cell.facets]


@functools.cache
def facet_tangents(cell: ReferenceCell) -> np.ndarray:
    """Return the Jacobians [facet, axis, facet's axis] of `facet_points`."""
    ends = facet_points(cell, np.eye(cell.n, cell.n - 1, -1))
    return (ends[:, 1:] - ends[:, :1]).transpose(0, 2, 1)


@functools.cache
def facet_pullbacks(cell: ReferenceCell, k: int) -> np.ndarray:
    """Return the matrices [facet, trace's component, component] that take a k-form's trace."""
    return np.array([pullback(tangents, k) for tangents in facet_tangents(cell)])


@functools.cache
def facet_fluxes(cell: ReferenceCell, degree: int) -> np.ndarray:
    """Return the outward fluxes [facet, mode, component] of the Legendre (n-1)-forms."""
    points, weights = cell.facet.quadrature(degree)
    integrals = [cell.modes(degree, x) @ weights for x in facet_points(cell, points)]
    traces = facet_pullbacks(cell, cell.n - 1)[:, 0]
    return np.einsum("f,fm,fc->fmc", cell.facet_signs, integrals, traces, order="C")


@functools.cache
def scalar_traces(cell: ReferenceCell, r: int) -> list[np.ndarray]:
    """Return each facet's matrix from a function's modes to those of its trace."""
    points, project = cell.facet.projection(r, 2 * r)
    return [project @ cell.modes(r, x).T for x in facet_points(cell, points)]


def modal_traces(cell: ReferenceCell, r: int, k: int) -> np.ndarray:
    """Return the matrix from a k-form's [component, mode] to traces [facet, component, mode]."""
    return np.vstack(list(map(np.kron, facet_pullbacks(cell, k), scalar_traces(cell, r))))


def facet_liftings(cell: ReferenceCell, k: int) -> np.ndarray:
    """Return the factors [facet, component, trace's component] of `modal_lifting`."""
    n, rest = cell.n, cell.n - k - 1
    inside, on_facet = wedge_table(n, k + 1, rest)[:, :, 0], wedge_table(n - 1, k, rest)[:, :, 0]
    sizes = cell.facet_signs * cell.facet.volume / cell.volume
    return sizes[:, None, None] * inside @ (on_facet @ facet_pullbacks(cell, rest)).swapaxes(1, 2)


def modal_lifting(cell: ReferenceCell, r: int, k: int) -> np.ndarray:
    """Return the lifting matrix L for k-forms c on facets: ∫ L(c) ∧ w = ∮ c ∧ w for all w."""
    parts = zip(facet_liftings(cell, k), scalar_traces(cell, r), strict=True)
    return np.hstack([np.kron(factors, T.T) for factors, T in parts])
