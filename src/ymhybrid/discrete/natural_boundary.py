"""Boundary conditions: selecting the natural facets. The other boundary facets are called walls."""

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import dolfinx
import numpy as np

from ymhybrid.discrete.data import as_columns, broadcast, called
from ymhybrid.maths.simplex import Simplex
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.groups import Group, facets_in
from ymhybrid.meshes.tags import has_tags, tagged
from ymhybrid.runtime import checks
from ymhybrid.runtime.logs import warn
from ymhybrid.runtime.parallel import together


class ChosenFacets(NamedTuple):
    """The natural facets [cell, facet] that a refined mesh inherits."""

    mask: np.ndarray


Natural = (
    bool | Callable | Group | Sequence[Group] | tuple[dolfinx.mesh.MeshTags, Any] | ChosenFacets
)


def _by_predicate(cells: Cells, predicate: Callable) -> np.ndarray:
    """Mark the boundary facets whose vertices all satisfy a predicate, as DOLFINx does."""
    chosen = cells.on_boundary.copy()
    cell, facet = np.nonzero(chosen)
    if len(cell):
        x = as_columns(cells.corners[cell[:, None], np.array(cells.reference.facets)[facet]])
        holds = broadcast("natural(x)", called("natural", predicate, x), [()], x.shape[1])
        chosen[cell, facet] = holds.reshape(len(cell), -1).all(axis=1)
    return chosen


def group_facets(cells: Cells, group: Group) -> np.ndarray:
    """Return a mask [cell, facet] of a physical group."""
    chosen = np.zeros_like(cells.on_boundary)
    chosen[tuple(facets_in(cells.mesh, group).T)] = True
    return cells.reordered(cells.n - 1, chosen)


def _selected(cells: Cells, natural: Any) -> dict[str, np.ndarray]:
    """Return a mask [cell, facet] for each group or tag, under the name that warnings give it."""
    match natural:
        case (dolfinx.mesh.MeshTags() as tags, values) if not callable(values):
            listed = values if isinstance(values, Iterable) else [values]
            masks = tagged("natural", cells, tags, cells.n - 1, listed)
            return {f"tag {value}": mask for value, mask in masks.items()}
    if has_tags(natural):
        raise TypeError("Give natural the tags with their natural values, as in (tags, [2, 3]).")
    with together(cells.comm):
        if callable(natural):
            return {"predicate": _by_predicate(cells, natural)}
        groups = [natural] if isinstance(natural, str | int | np.integer) else natural
        if not isinstance(groups, list | tuple):
            raise TypeError(
                f"natural must be a bool, a predicate on x or physical groups, not {natural!r}."
            )
        masks = {}
        for group in groups:
            name = f"group '{group}'" if isinstance(group, str) else f"group {group}"
            masks[name] = group_facets(cells, group)
        return masks


def _first_centre(cells: Cells, mask: np.ndarray) -> list[float] | None:
    """Return the first centre, by position, of any rank's marked facets. Collective."""
    cell, facet = np.nonzero(mask)
    centres = cells.corners[cell[:, None], np.array(cells.reference.facets)[facet]].mean(axis=1)
    first = centres[np.lexsort(centres.T[::-1])[:1]].tolist()
    return min((x for found in cells.comm.allgather(first) for x in found), default=None)


def _warn_of_ignored(cells: Cells, masks: dict[str, np.ndarray]) -> None:
    """Warn of facets that can't be natural, and of choices that select nothing. Collective."""
    counts = {k: cells.comm.allreduce(int((m & cells.on_boundary).sum())) for k, m in masks.items()}
    sentences = []
    for name, mask in masks.items():
        if inside := _first_centre(cells, mask & ~cells.on_boundary):
            sentences.append(
                f"natural's {name} has facets inside the mesh, as at x = {checks.point(inside)}. "
                "They are ignored, since a facet with cells on both sides, as at an interface or "
                "a periodic seam, takes no boundary condition."
            )
        elif not counts[name] and any(counts.values()):
            sentences.append(
                f"natural's {name} selects no facet of the mesh. Check that it lies on the "
                "boundary of the cells that were saved."
            )
    if not any(counts.values()):
        sentences.insert(0, "natural selects no facet of the boundary.")
        if "predicate" in masks:
            sentences.append(
                "A predicate must hold on all of a facet's vertices: compare coordinates with "
                "np.isclose."
            )
    if sentences:
        warn(" ".join(sentences))


def natural_facets(cells: Cells, natural: Natural) -> np.ndarray:
    """Return a mask [cell, facet] of the natural boundary. Collective."""
    if isinstance(natural, ChosenFacets):
        return natural.mask
    if isinstance(natural, bool | np.bool_):
        chosen = cells.on_boundary & natural
    else:
        masks = _selected(cells, natural)
        _warn_of_ignored(cells, masks)
        chosen = cells.on_boundary & np.any(list(masks.values()), axis=0)
    if cells.reference == Simplex(3):
        # If two parts of the mesh touch only along an edge, no face can carry a flux between them.
        sides, facets = cells.reference.faces(1), cells.reference.facets
        in_face = [[sides.index(list(e)) for e in combinations(f, 2)] for f in facets]
        edges = cells.entities[1][:, in_face]
        pinched = (cells.layouts[1].count(edges[cells.on_boundary]) > 2)[edges].any(axis=2)
        cells.refuse((pinched & chosen).any(axis=1), "a non-manifold edge on its natural boundary")
    return chosen
