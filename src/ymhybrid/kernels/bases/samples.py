"""Matrices [sample, dof] that sample a `Row` of a field: on the facets, or its highest modes."""

import functools

import numpy as np

from ymhybrid.kernels.bases.modal import modal_matrix
from ymhybrid.kernels.codegen.from_ufl import Row
from ymhybrid.kernels.codegen.sparse_tables import drop_round_off
from ymhybrid.maths.cube import Cube, gauss, polynomials
from ymhybrid.maths.polynomials import facet_points
from ymhybrid.maths.reference import ReferenceCell


def _on_a_cube(row: Row, products: list[list[np.ndarray]]) -> np.ndarray:
    """Stack Kronecker products of matrices along each axis, for the components in a row."""
    factors = np.zeros(row.field.element.components)
    for component, derivatives, factor in row.terms:
        assert not derivatives
        factors[component] = factor
    return np.kron(factors, np.vstack([functools.reduce(np.kron, x) for x in products]))


def sample_points(cell: ReferenceCell) -> np.ndarray:
    """Return points [facet · point, axis] that no numbering or rotation of the mesh moves.

    On a simplex, symmetry often makes a jump vanish at the centre, so they lie towards each vertex.
    """
    facet = cell.facet
    points = facet.centroid
    if not isinstance(cell, Cube):
        points = 0.4 * facet.centroid + 0.6 * facet.vertices
    return facet_points(cell, points).reshape(-1, cell.n)


def on_facets(row: Row) -> np.ndarray:
    """Return the matrix that gives the values at the `sample_points`."""
    cell, degree = row.field.element.cell, row.field.element.degree
    points = sample_points(cell)
    if not isinstance(cell, Cube):
        modes = modal_matrix(row.field.element, row.terms)
        return drop_round_off(cell.modes(degree, points).T @ modes)
    x, w = gauss(degree + 1)
    lines = [polynomials(degree, point).T @ polynomials(degree, x) * w for point in points]
    return drop_round_off(_on_a_cube(row, [list(line[:, None]) for line in lines]))


def highest_modes(row: Row, degree: int) -> np.ndarray:
    """Return a matrix whose samples' squares sum to the mean square of the modes of that degree.

    On a cube the degree is per axis, and a mode counts once for each axis in which it has it.
    """
    cell = row.field.element.cell
    if not isinstance(cell, Cube):
        return modal_matrix(row.field.element, row.terms)[cell.mode_count(degree - 1) :]
    x, w = gauss(degree + 1)
    along, across = polynomials(degree, x)[-1:] * w, np.diag(np.sqrt(w))
    axes = range(cell.n)
    return _on_a_cube(row, [[along if i == axis else across for i in axes] for axis in axes])
