"""Widening the regions that want each level, by layers of neighbours."""

from itertools import product

from mpi4py import MPI

import numpy as np

from ymhybrid.maths.cube import Cube
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.refinement.exchange import anywhere
from ymhybrid.runtime.parallel import largest


def widened(cells: Cells, wanted: np.ndarray, distance: float) -> np.ndarray:
    """Raise each cell's wanted level to that of any cell nearer than `distance`. Collective.

    Distance is the sum of the least widths of the cells in between. That is mostly too little, but
    up to √2 times too much round the corner of a coarse cube.
    """
    # Round-off must not decide, when the distance is a whole number of cells.
    distance *= 1 - 1e-9
    widths = _least_widths(cells)[:, None]
    levels = np.arange(1, max(int(largest(cells.comm, wanted)), 1) + 1)
    # For each level, the distance from the cells that want it to each cell's far side.
    far = np.where(wanted[:, None] >= levels, 0, np.inf)
    while True:
        further = _least_around(cells, far) + widths
        if not anywhere(cells.comm, further < np.minimum(far, distance)):
            return np.maximum(wanted, np.sum(_least_around(cells, far) < distance, axis=1))
        far = np.minimum(far, further)


def _least_around(cells: Cells, values: np.ndarray) -> np.ndarray:
    """Return the least of `values[cell, column]` over the cells that touch each. Collective."""
    # Cells that touch share a vertex, even at a hanging facet.
    layout, vertices = cells.layouts[0], cells.entities[0]
    at_vertices = np.full((layout.size, values.shape[1]), np.inf)
    reached = np.isfinite(values).any(axis=1)
    np.minimum.at(at_vertices, vertices[reached], values[reached, None])
    return layout.combine(at_vertices, MPI.MIN)[vertices.T].min(axis=0)


def _least_widths(cells: Cells) -> np.ndarray:
    """Return the least distance between disjoint faces, from Jacobians sampled in each cell."""
    # Each pair of such faces lies in the planes 0 and 1 of one of these reference coordinates.
    if isinstance(cells.reference, Cube):
        gradients = np.eye(cells.n)
    else:
        gradients = np.array(list(product((0.0, 1.0), repeat=cells.n)))
    points, widths = cells.reference.lattice(cells.maps.degree), np.empty(cells.count)
    for chunk in cells.alike_chunks(9 * len(points)):
        jacobians = cells.maps.jacobians(points, chunk)
        inverses = np.linalg.inv(jacobians.swapaxes(2, 3) @ jacobians)
        widths[chunk] = np.sum(gradients @ inverses * gradients, axis=3).max(axis=(1, 2)) ** -0.5
    return widths
