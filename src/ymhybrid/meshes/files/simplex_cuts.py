"""Cutting cells into simplices, so that neighbours agree on the faces between them.

A cell is the union of the cones from its lowest vertex to the faces that lack it, and its faces are
cut in the same way. So how a face is cut depends only on the `ranks` of its own vertices.
"""

from collections.abc import Iterator

import numpy as np

from ymhybrid.meshes.cell_nodes import faces, is_simplex, lattice
from ymhybrid.meshes.files.formats.contents import Block

# Some cells, and the vertices of one simplex in each. The centre comes after the last vertex.
Piece = tuple[np.ndarray, list[int]]


def reference_corners(shape: str) -> np.ndarray:
    """The vertices, and then the centre."""
    vertices = lattice(shape, 1)
    return np.vstack([vertices, vertices.mean(axis=0)])


def _blunt_vertices(block: Block, x: np.ndarray) -> Iterator[np.ndarray]:
    """Those where two edges of a quadrilateral are nearly in line, as along a curved boundary."""
    element, reference = block.element, lattice(block.element.shape, 1)
    for face in (face for face in faces(element.shape)[2] if len(face) == 4):
        for i, vertex in enumerate(face):
            near = 0.99 * reference[vertex] + 0.01 * reference[[face[i ^ 1], face[i ^ 2]]]
            tips = block.nodes[:, element.vertices[vertex]]
            a, b = np.moveaxis(element.weights(near) @ (x[block.nodes] - x[tips, None]), 1, 0)
            lengths = np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
            yield tips[np.sum(a * b, axis=1) < np.cos(np.e) * lengths]  # over 156°


def sort_keys(blocks: list[Block], x: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """An order of the nodes by position, so that how a file numbers them changes no cut.

    Periodic partners, of one class, rank alike. Blunt corners come first, so that they are cut.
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
    """From the lowest vertices, by their `ranks[cell, vertex]`."""
    cell, dim = faces(shape)[-1][0], len(faces(shape)) - 1
    return list(_cut(shape, keys, np.arange(len(keys)), cell, dim))


def _quality(shape: str, pieces: list[Piece], corners: np.ndarray) -> np.ndarray:
    """For each cell, its smallest piece over its mean one: negative if a piece is inverted."""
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
    """As `cut`, unless that gives a sliver or a fold. The facets are cut alike in either case.

    Then a quadrilateral takes its other diagonal, and a solid is cut from its centre.
    `corners[cell, vertex, axis]` includes the centre.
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
