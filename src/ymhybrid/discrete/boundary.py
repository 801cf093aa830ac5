"""Which part of the boundary is natural."""

import numbers
import warnings
from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from ymhybrid.discrete.data import as_columns, broadcast
from ymhybrid.maths.simplex import Simplex
from ymhybrid.meshes.cells import Cells
from ymhybrid.meshes.groups import Group, facets_in
from ymhybrid.runtime.parallel import together

Natural = bool | Callable | Group | Sequence[Group]


def _where(cells: Cells, predicate: Callable) -> np.ndarray:
    """The boundary facets on all of whose vertices a predicate holds, as in DOLFINx."""
    chosen = cells.on_boundary.copy()
    cell, facet = np.nonzero(chosen)
    if len(cell):
        x = as_columns(cells.corners[cell[:, None], np.array(cells.reference.facets)[facet]])
        holds = broadcast("natural(x)", predicate(x), [()], x.shape[1])
        chosen[cell, facet] = holds.reshape(len(cell), -1).all(axis=1)
    return chosen


def _in_groups(cells: Cells, groups: Sequence[Group]) -> np.ndarray:
    chosen = np.zeros_like(cells.on_boundary)
    for group in groups:
        chosen[tuple(facets_in(cells.mesh, group).T)] = True
    return cells.reordered(cells.n - 1, chosen) & cells.on_boundary


def _chosen(cells: Cells, natural: Natural) -> np.ndarray:
    if isinstance(natural, bool | np.bool_):
        return cells.on_boundary & natural
    with together(cells.comm):
        if callable(natural):
            chosen = _where(cells, natural)
        elif isinstance(natural, str | numbers.Integral):
            chosen = _in_groups(cells, [natural])
        elif isinstance(natural, list | tuple):
            chosen = _in_groups(cells, natural)
        else:
            raise TypeError(
                f"natural must be a bool, a predicate on x or physical groups, not {natural!r}."
            )
    if not cells.comm.allreduce(int(chosen.sum())):
        warnings.warn(
            "natural selects no facet of the boundary. A predicate must hold on all of a facet's "
            "vertices: compare coordinates with np.isclose.",
            stacklevel=5,
        )
    return chosen


def natural_facets(cells: Cells, natural: Natural) -> np.ndarray:
    """A mask [cell, facet] of the natural boundary. Collective."""
    chosen = _chosen(cells, natural)
    if cells.reference == Simplex(3):
        # Where two fans of cells meet only at an edge, no face can carry a flux between them.
        sides = cells.reference.faces(1)
        in_face = [
            [sides.index(list(e)) for e in combinations(f, 2)] for f in cells.reference.facets
        ]
        edges = cells.entities[1][:, in_face]
        pinched = (cells.layouts[1].count(edges[cells.on_boundary]) > 2)[edges].any(axis=2)
        cells.refuse((pinched & chosen).any(axis=1), "a non-manifold edge on its natural boundary")
    return chosen
