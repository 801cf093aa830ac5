"""Sampling data for the link family: path-ordered exponentials of A, and values at the points."""

import math
from collections.abc import Iterator

import numpy as np

from ymhybrid.discrete.data import Data, Sampler, Shape, holds_ufl, sample
from ymhybrid.discrete.fields import Field
from ymhybrid.maths.cube import gauss, polynomials
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.runtime.parallel import largest, together
from ymhybrid.scheme.links.discretisation import LinkDiscretisation
from ymhybrid.scheme.links.path_ordering import Connection, from_links, ordered_exponentials

_FIT = 24  # the points on a line through which a polynomial stands for a UFL expression


def at_points(
    d: LinkDiscretisation,
    name: str,
    data: Data,
    shape: tuple[int, ...],
    among: np.ndarray | None = None,
) -> np.ndarray:
    """Return data [cell, point, reference component, a] at the cells' points. Collective.

    With a mask `among`, the other cells get zeros.
    """
    cells, points, is_vector = d.cells, d.grid.inner_points, len(shape) > 1
    values = d.per_cell(len(points), cells.n if is_vector else 1, shape[0])
    chosen = np.arange(cells.count) if among is None else np.flatnonzero(among)
    with together(d.comm):
        sampler = Sampler(name, data, [shape], cells, points)
        for chunk in in_chunks(chosen, 4 * len(points) * math.prod(shape)):
            found = sampler(chunk)
            if is_vector:
                found = found.reshape(len(chunk), -1, cells.gdim) @ cells.maps.chords[chunk]
            values[chunk] = found.reshape(len(chunk), len(points), shape[0], -1).swapaxes(2, 3)
    return values


class CellLines:
    """Some of the cells' lines, by their cell and their place in it."""

    def __init__(self, d: LinkDiscretisation, cell: np.ndarray, place: np.ndarray) -> None:
        grid, chords = d.grid, d.cells.maps.chords[cell]
        self.cell, self.place, self.numbers = cell, place, grid.lines.dofmap[cell, place]
        first = grid.reference_points[grid.on_lines[:, :, 0].ravel()[place]]
        self.starts = d.cells.corners[cell, 0] + np.einsum("lij,lj->li", chords, first)
        self.edges = chords[np.arange(len(cell)), :, place // grid.cell_lines.shape[2]]

    def positions(self, which: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Return the positions [line, point, axis] at parameters s [line, point]."""
        return self.starts[which, None] + s[:, :, None] * self.edges[which, None]


def lines_in_chunks(d: LinkDiscretisation, mask: np.ndarray) -> Iterator[CellLines]:
    """Yield the lines in a mask [cell, line] in chunks, with all of a cell's in the same one."""
    for chunk in d.cells.chunks(4 * _FIT * mask.shape[1] * d.dim):
        cell, place = np.nonzero(mask[chunk])
        if len(cell):
            yield CellLines(d, cell + chunk.start, place)


def _called(name: str, data: Data, shapes: list[Shape], lines: CellLines) -> Connection:
    """Return A along the lines, from a callable or a constant."""

    def A(which: np.ndarray, s: np.ndarray) -> np.ndarray:
        values = sample(name, data, shapes, lines.positions(which, s))
        return np.einsum("lsai,li->lsa", values, lines.edges[which])

    return A


class _Fitted:
    """Gives A along lines as polynomials, for data that can be sampled only at fixed points."""

    def __init__(self, d: LinkDiscretisation, name: str, data: Data, shapes: list[Shape]) -> None:
        x, weights = gauss(data.degree + 1 if isinstance(data, Field) else _FIT)
        self._degree, self._to_modes = len(x) - 1, polynomials(len(x) - 1, x) * weights
        ends = d.grid.reference_points[d.grid.on_lines[:, :, [0, -1]]].reshape(-1, 2, d.cells.n)
        points = np.column_stack([1 - x, x]) @ ends
        self._sampler = Sampler(name, data, shapes, d.cells, points.reshape(-1, d.cells.n))
        self._shape = *points.shape[:2], *shapes[0]

    def __call__(self, lines: CellLines) -> Connection:
        chunk, cell = np.unique(lines.cell, return_inverse=True)
        values = self._sampler(chunk).reshape(len(chunk), *self._shape)[cell, lines.place]
        modes = self._to_modes @ np.einsum("lsai,li->lsa", values, lines.edges)

        def A(which: np.ndarray, s: np.ndarray) -> np.ndarray:
            return polynomials(self._degree, s.ravel()).T.reshape(*s.shape, -1) @ modes[which]

        return A


def _variation(d: LinkDiscretisation, data: Data, shapes: list[Shape]) -> float:
    """Return about the most that A0 varies within a cell. Collective."""
    with together(d.comm):
        values = Sampler("A0", data, shapes, d.cells, d.cells.reference.quadrature(2)[0])
        spreads = [np.ptp(values(chunk), axis=1).max() for chunk in d.cells.chunks(64 * d.dim)]
    return largest(d.comm, np.array(spreads))


def _along(d: LinkDiscretisation, lines: CellLines, A: Connection, variation: float) -> np.ndarray:
    line, steps = d.grid.line, np.diff(d.grid.line.points)

    def on_links(links: np.ndarray, s: np.ndarray) -> np.ndarray:
        which, j = np.divmod(links, line.r)
        return A(which, line.points[j, None] + steps[j, None] * s) * steps[j, None, None]

    lengths = np.outer(np.linalg.norm(lines.edges, axis=1), steps).ravel()
    U = ordered_exponentials(d.group, on_links, len(lengths), variation * lengths)
    return from_links(d.group, U.reshape(-1, line.r, d.group.size), line.base)


def transporters(d: LinkDiscretisation, name: str, data: Data, mask: np.ndarray) -> np.ndarray:
    """Return V [line, moving point, size] on the lines of a mask, and 0 elsewhere. Collective."""
    layout = d.grid.lines.layout
    V = np.zeros((layout.size, d.grid.line.r, d.group.size))
    if isinstance(data, int | float) and data == 0:
        V[d.grid.lines.dofmap[mask]] = d.group.identity
        return layout.combine(V)
    shapes: list[Shape] = [(d.dim, d.cells.gdim)]
    # The whole field sets the scale, so that its far tails aren't followed in detail.
    variation = _variation(d, data, shapes) if name == "A0" else 0.0
    with together(d.comm):
        is_fixed = holds_ufl(data) or isinstance(data, Field)
        fitted = _Fitted(d, name, data, shapes) if is_fixed else None
        for lines in lines_in_chunks(d, mask):
            A = fitted(lines) if fitted else _called(name, data, shapes, lines)
            V[lines.numbers] = _along(d, lines, A, variation)
    return layout.combine(V)
