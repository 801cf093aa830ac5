"""Sampling data for the link family: path-ordered exponentials of A, and values at the points."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ymhybrid.discrete.data import Data, Sampler, Shape, holds_ufl, sample
from ymhybrid.discrete.fields import Field
from ymhybrid.maths.cube import gauss, polynomials
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.runtime.parallel import largest, together
from ymhybrid.scheme.links import path_ordering
from ymhybrid.scheme.links.discretisation import LinkDiscretisation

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
        grid, self._d, self.cell, self.place = d.grid, d, cell, place
        self.numbers = grid.lines.dofmap[cell, place]
        axis, first = place // grid.cell_lines.shape[2], grid.on_lines[:, :, 0].ravel()[place]
        chords = d.cells.maps.chords[cell]
        self.edges = chords[np.arange(len(cell)), :, axis]
        self.starts = d.cells.corners[cell, 0] + np.einsum(
            "lij,lj->li", chords, grid.reference_points[first]
        )

    def positions(self, lines: np.ndarray, s: np.ndarray) -> np.ndarray:
        return self.starts[lines, None] + s[:, :, None] * self.edges[lines, None]


def home_lines(d: LinkDiscretisation, mask: np.ndarray) -> Iterator[CellLines]:
    """Yield the lines in a mask [cell, line] in chunks, with all of a cell's in the same one."""
    for chunk in d.cells.chunks(4 * _FIT * mask.shape[1] * d.dim):
        cell, place = np.nonzero(mask[chunk])
        if len(cell):
            yield CellLines(d, cell + chunk.start, place)


def _connections(
    d: LinkDiscretisation, name: str, data: Data
) -> Callable[[CellLines], path_ordering.Connection]:
    """Return the map from lines to the data's A along them."""
    shapes: list[Shape] = [(d.dim, d.cells.gdim)]
    grid = d.grid
    if not (holds_ufl(data) or isinstance(data, Field)):
        return lambda lines: (
            lambda which, s: np.einsum(
                "lsai,li->lsa",
                sample(name, data, shapes, lines.positions(which, s)),
                lines.edges[which],
            )
        )
    x, weights = gauss(data.degree + 1 if isinstance(data, Field) else _FIT)
    first, last = (grid.reference_points[grid.on_lines[:, :, j].ravel(), None] for j in (0, -1))
    sampler = Sampler(
        name, data, shapes, d.cells, (first + x[:, None] * (last - first)).reshape(-1, d.cells.n)
    )

    def fitted(lines: CellLines) -> path_ordering.Connection:
        chunk, cell = np.unique(lines.cell, return_inverse=True)
        values = sampler(chunk).reshape(len(chunk), len(first), len(x), *shapes[0])[
            cell, lines.place
        ]
        modes = (
            polynomials(len(x) - 1, x) * weights @ np.einsum("lsai,li->lsa", values, lines.edges)
        )
        return lambda which, s: (
            polynomials(len(x) - 1, s.ravel()).T.reshape(*s.shape, -1) @ modes[which]
        )

    return fitted


def transporters(d: LinkDiscretisation, name: str, data: Data, mask: np.ndarray) -> np.ndarray:
    """Return V [line, moving point, size] on the lines of a mask, and 0 elsewhere. Collective."""
    line, group, cells = d.grid.line, d.group, d.cells
    V, steps = np.zeros((d.grid.lines.layout.size, line.r, group.size)), np.diff(line.points)
    if isinstance(data, int | float) and data == 0:
        V[d.grid.lines.dofmap[mask]] = group.identity
        return d.grid.lines.layout.combine(V)
    # The whole field's variation sets the scale, so that its far tails aren't followed in detail.
    with together(d.comm):
        rough = Sampler(name, data, [(d.dim, cells.gdim)], cells, cells.reference.quadrature(2)[0])
        spreads = (
            [np.ptp(rough(chunk), axis=1).max() for chunk in cells.chunks(64 * d.dim)]
            if name == "A0"
            else []
        )
    variation = largest(d.comm, np.array(spreads))
    with together(d.comm):
        connection_on = _connections(d, name, data)
        for lines in home_lines(d, mask):
            A = connection_on(lines)

            def on_links(
                links: np.ndarray, s: np.ndarray, A: path_ordering.Connection = A
            ) -> np.ndarray:
                which, j = np.divmod(links, line.r)
                return A(which, line.points[j, None] + steps[j, None] * s) * steps[j, None, None]

            lengths = np.outer(np.linalg.norm(lines.edges, axis=1), steps).ravel()
            U = path_ordering.ordered_exponentials(
                group, on_links, len(lengths), variation * lengths
            )
            V[lines.numbers] = path_ordering.from_links(
                group, U.reshape(-1, line.r, group.size), line.base
            )
    return d.grid.lines.layout.combine(V)
