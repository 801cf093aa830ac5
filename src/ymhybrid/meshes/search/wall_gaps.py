"""How far the smooth shape that a mesh approximates may lie beyond each boundary facet."""

from mpi4py import MPI

import numpy as np

from ymhybrid.meshes.geometry.cells import Cells

# A wall that turns by more has a true corner. Gmsh gives a circle at least 7 sides, of 51° each.
_CORNER = np.radians(55)
# A circle lies 1/8 of (turn × facet's width) beyond its chords, and a sphere 1/3 beyond its facets.
_SAGITTA = {2: 0.3, 3: 0.6}


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _gaps_at_vertices(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest gap that the wall's bends imply at each vertex, and a mask of corners."""
    reference, n = cells.reference, cells.n
    # Two facets meet at a ridge, which is a vertex in 2D and an edge in 3D.
    facets, ridges = np.array(reference.facets), np.array(reference.faces(n - 2))
    in_facet = np.array([np.isin(ridges, facet).all(axis=1) for facet in facets])
    cell, facet = np.nonzero(cells.on_boundary)
    row, ridge = np.nonzero(in_facet[facet])
    cell, facet = cell[row], facet[row]

    ends = cells.corners[cell[:, None], ridges[ridge]]
    across = cells.corners[cell[:, None], facets[facet]] - ends[:, :1]
    if n == 3:
        along = _unit(ends[:, 1:] - ends[:, :1])
        across -= (across @ along.swapaxes(1, 2)) * along
    widths = np.linalg.norm(across, axis=2).max(axis=1)
    # The unit vectors from a ridge into its two facets cancel where the wall is flat.
    layout, rows = cells.layouts[n - 2], cells.entities[n - 2][cell, ridge]
    sums = np.zeros((layout.size, cells.gdim))
    np.add.at(sums, rows, _unit(across.sum(axis=1)))
    turns = 2 * np.arcsin(np.minimum(np.linalg.norm(layout.combine(sums)[rows], axis=1) / 2, 1))
    smooth = (turns < _CORNER) & (layout.count(rows)[rows] == 2)

    gaps = np.zeros(cells.layouts[0].size)
    vertices = cells.entities[0][cell[:, None], ridges[ridge]]
    np.maximum.at(gaps, vertices[smooth], (_SAGITTA[n] * turns * widths)[smooth, None])
    return cells.layouts[0].combine(gaps, MPI.MAX), cells.layouts[0].count(vertices[~smooth]) > 0


def wall_gaps(cells: Cells) -> np.ndarray:
    """Return distances [cell, facet], which are zero but on round walls. Collective."""
    cell, facet = np.nonzero(cells.on_boundary)
    vertices = cell[:, None], np.array(cells.reference.facets)[facet]
    gaps = np.zeros(cells.on_boundary.shape)
    if cells.maps.degree > 1:
        diameters = np.linalg.norm(np.ptp(cells.corners[vertices], axis=1), axis=1)
        gaps[cell, facet] = cells.maps.misalignment()[cell] * diameters / 8
        return gaps
    # A facet is round only if the wall bends at all of its vertices, other than at corners.
    bends, at_corner = (a[cells.entities[0][vertices]] for a in _gaps_at_vertices(cells))
    gaps[cell, facet] = np.where(at_corner, bends.max(axis=1, keepdims=True), bends).min(axis=1)
    return gaps
