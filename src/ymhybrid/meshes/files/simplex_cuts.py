"""Cutting cells into simplices conformingly, by the pulling triangulation.

A cell is the union of the cones from its vertex of least key to the faces that lack that vertex.
Faces are cut in the same way, so a face's cut depends only on the `keys` of its own vertices.
"""

from collections.abc import Iterator

import numpy as np

from ymhybrid.meshes.cell_nodes import faces, is_simplex, lattice
from ymhybrid.meshes.files.formats.contents import Block

# Cells, and the local vertices of one simplex in each. The centre is numbered after the vertices.
Piece = tuple[np.ndarray, list[int]]


def reference_corners(shape: str) -> np.ndarray:
    """Return the reference cell's vertices, and then its centre."""
    vertices = lattice(shape, 1)
    return np.vstack([vertices, vertices.mean(axis=0)])


def _blunt_vertices(block: Block, x: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the vertices where two edges of a quadrilateral are nearly collinear."""
    element, reference = block.element, lattice(block.element.shape, 1)
    for face in (face for face in faces(element.shape)[2] if len(face) == 4):
        for i, vertex in enumerate(face):
            near = 0.99 * reference[vertex] + 0.01 * reference[[face[i ^ 1], face[i ^ 2]]]
            tips = block.nodes[:, element.vertices[vertex]]
            a, b = np.moveaxis(element.weights(near) @ (x[block.nodes] - x[tips, None]), 1, 0)
            lengths = np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
            yield tips[np.sum(a * b, axis=1) < np.cos(np.e) * lengths]  # over 156°


def sort_keys(blocks: list[Block], x: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Return keys that order the nodes by position, so that no cut depends on their numbering.

    Periodic partners, of one class, share a key. Blunt corners come first, so that they are cut.
    """
    lowest, sharp = np.full(len(x), np.inf), np.ones(len(x), bool)
    np.minimum.at(lowest, classes, x @ np.sqrt([1, 1 / np.e, 1 / np.pi**2]))
    for block in blocks:
        if block.element.order > 1 and not is_simplex(block.element.shape):
            for vertices in _blunt_vertices(block, x):
                sharp[classes[vertices]] = False
    return np.lexsort([lowest, sharp]).argsort()[classes]


def _cones(
    shape: str, keys: np.ndarray, cells: np.ndarray, face: list[int], dim: int, tips: np.ndarray
) -> Iterator[Piece]:
    for tip in np.unique(tips).tolist():
        chosen = cells[tips == tip]
        for side in faces(shape)[dim - 1]:
            if tip not in side and set(side) <= set(face):
                for which, base in _cut(shape, keys, chosen, side, dim - 1):
                    yield which, [tip, *base]


def _cut(
    shape: str, keys: np.ndarray, cells: np.ndarray, face: list[int], dim: int
) -> Iterator[Piece]:
    if len(face) == dim + 1:
        yield cells, face
    else:
        lowest = np.array(face)[keys[cells[:, None], face].argmin(axis=1)]
        yield from _cones(shape, keys, cells, face, dim, lowest)


def cut(shape: str, keys: np.ndarray) -> list[Piece]:
    """Cut each cell from its vertex with the least of `keys[cell, vertex]`."""
    cell, dim = faces(shape)[-1][0], len(faces(shape)) - 1
    return list(_cut(shape, keys, np.arange(len(keys)), cell, dim))


def _quality(shape: str, pieces: list[Piece], corners: np.ndarray) -> np.ndarray:
    """Return each cell's ratio of smallest to mean piece, which is negative if one is inverted."""
    reference, sizes = reference_corners(shape), []
    for cells, simplex in pieces:
        first, *edges = np.moveaxis(corners[cells[:, None], simplex], 1, 0)
        size = np.cross(edges[0] - first, edges[1] - first)
        if len(edges) == 3:
            size = np.sum(size * (edges[2] - first), axis=1, keepdims=True)
        sizes.append(size / np.linalg.det(reference[simplex[1:]] - reference[simplex[0]]))
    cells, size = np.concatenate([cells for cells, _ in pieces]), np.concatenate(sizes)
    sums = np.column_stack([np.bincount(cells, column) for column in size.T])
    mean = (sums / np.bincount(cells)[:, None])[cells]
    squares, smallest = np.sum(mean**2, axis=1), np.full(len(corners), np.inf)
    np.minimum.at(smallest, cells, np.sum(size * mean, axis=1) / np.where(squares, squares, 1))
    return smallest


def cut_robustly(shape: str, keys: np.ndarray, corners: np.ndarray) -> list[Piece]:
    """Cut as `cut` does, unless that gives a sliver or an inverted piece.

    Then a quadrilateral takes its other diagonal, and a solid is cut from its centre, which leaves
    the facets' cuts unchanged. `corners[cell, vertex, axis]` includes the centre.
    """
    pieces, dim = cut(shape, keys), len(faces(shape)) - 1
    quality = _quality(shape, pieces, corners)
    # Irrational bounds, so that round-off doesn't decide for a cell of round proportions.
    poor = np.flatnonzero(quality < (np.pi / 6 if dim == 2 else np.pi / 20))
    if not len(poor):
        return pieces
    tips = keys[poor].argmin(axis=1) ^ 1 if dim == 2 else np.full(len(poor), keys.shape[1])
    others = list(_cones(shape, keys[poor], np.arange(len(poor)), faces(shape)[-1][0], dim, tips))
    changed = np.zeros(len(keys), bool)
    changed[poor] = _quality(shape, others, corners[poor]) > quality[poor] + np.pi / 100
    kept = [(cells[~changed[cells]], simplex) for cells, simplex in pieces]
    return kept + [(poor[cells][changed[poor[cells]]], simplex) for cells, simplex in others]
