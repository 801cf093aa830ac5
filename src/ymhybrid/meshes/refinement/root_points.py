"""Points in the first mesh's cells: names on which neighbouring roots agree, and positions."""

import functools

import numpy as np

from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.meshes.cell_nodes import is_simplex, lattice
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.numbering import distinct_rows
from ymhybrid.meshes.refinement.exchange import Fetcher
from ymhybrid.meshes.refinement.leaves import SIDE
from ymhybrid.runtime.machine import in_chunks


def _face_numbers(first: Cells) -> np.ndarray:
    """Number the faces of all dimensions together, as [cell, face] with the vertices first."""
    starts = np.cumsum([0, *(layout.total for layout in first.layouts[:-1])])
    parts = zip(starts, first.layouts, first.entities, strict=True)
    return np.hstack([start + layout.global_rows()[rows] for start, layout, rows in parts])


@functools.cache
def _face_by_vertex_set(reference: ReferenceCell) -> np.ndarray:
    faces = [face for d in range(reference.n + 1) for face in reference.faces(d)]
    table = np.zeros(2 ** len(reference.vertices), int)
    table[[sum(1 << vertex for vertex in face) for face in faces]] = range(len(faces))
    return table


def _barycentric(shape: str, x: np.ndarray, side: int) -> np.ndarray:
    """Return a simplex's barycentric coordinates, or those of each of a cube's axes."""
    return np.hstack([side - (x.sum(axis=1, keepdims=True) if is_simplex(shape) else x), x])


def _basis(shape: str, degree: int, x: np.ndarray, side: int) -> np.ndarray:
    """Return the Lagrange basis [node, point]. Unlike BLAS, it rounds alike on every rank."""
    scaled = degree * _barycentric(shape, x, side).T / side
    terms = [(scaled - k) / (k + 1) for k in range(degree)]
    factors = np.cumprod([np.ones_like(scaled), *terms], axis=0)
    powers = _barycentric(shape, lattice(shape, degree), degree)
    return functools.reduce(np.multiply, (factors[k, i] for i, k in enumerate(powers.T)))


class RootPoints:
    """The distinct points among integer `points[i, j, axis]` in the roots with rows `roots[i]`.

    A root's side is `side`. `which[i, j]` indexes the distinct points. All methods are collective.
    """

    def __init__(
        self, first: Cells, roots: np.ndarray, points: np.ndarray, side: int = SIDE
    ) -> None:
        rows = np.column_stack([np.repeat(roots, points.shape[1]), points.reshape(-1, first.n)])
        distinct, which = distinct_rows(rows)
        self.which = which.reshape(points.shape[:2])
        self.from_roots = Fetcher(first.comm, first.count, rows[distinct, 0])
        self._first, self._x, self._side = first, rows[distinct, 1:], side

    def names(self) -> np.ndarray:
        """Return rows that are equal for the same point, in any root and across seams.

        A name is the smallest face of the first mesh that holds the point, and coordinates in it.
        """
        reference, x, side = self._first.reference, self._x, self._side
        shape, count = reference.cell_type.name, len(reference.vertices)
        faces = self.from_roots.distinct(_face_numbers(self._first))
        root = self.from_roots.which
        if is_simplex(shape):
            # Simplices agree on the order of a shared face's vertices.
            x = _barycentric(shape, x, side)
            in_face, order = x > 0, np.argsort(x == 0, axis=1, kind="stable")[:, 1:]
        else:
            # The face's vertex of least number is its origin, and its neighbours order the axes.
            far, numbers = reference.vertices.astype(int), faces[root, :count]
            in_face, last = (x[:, None] != side * (1 - far)).all(axis=2), np.iinfo(np.int64).max
            origin = np.where(in_face, numbers, last).argmin(axis=1)
            x = np.abs(x - side * far[origin])
            beside = np.take_along_axis(numbers, origin[:, None] ^ 1 << np.arange(reference.n), 1)
            order = np.where(x > 0, beside, last).argsort(axis=1)
        face = _face_by_vertex_set(reference)[in_face @ (1 << np.arange(count))]
        return np.column_stack([faces[root, face], np.take_along_axis(x, order, axis=1)])

    def positions(self, nodes: np.ndarray, degree: int) -> np.ndarray:
        """Return the positions [point, axis], given the first mesh's `nodes` [cell, node, axis]."""
        shape, nodes = self._first.reference.cell_type.name, self.from_roots.distinct(nodes)
        positions = np.empty((len(self._x), nodes.shape[2]))
        for chunk in in_chunks(np.arange(len(self._x)), nodes.shape[1]):
            basis = _basis(shape, degree, self._x[chunk], self._side)
            root = self.from_roots.which[chunk]
            # Offsets from the nearest node keep the root's own nodes, and its flat sides, exact.
            nearest = nodes[root, basis.argmax(axis=0)]
            terms = (w[:, None] * (nodes[root, i] - nearest) for i, w in enumerate(basis))
            positions[chunk] = nearest + functools.reduce(np.add, terms)
        return positions
