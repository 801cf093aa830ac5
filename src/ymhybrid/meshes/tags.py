"""Selecting cells and facets by DOLFINx's `MeshTags`, as an alternative to physical groups."""

import numbers
from collections.abc import Iterable
from typing import Any

import dolfinx
import numpy as np

from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.runtime.parallel import Layout, together


def has_tags(value: Any) -> bool:
    """Return whether an argument holds `MeshTags`, as in a pair (tags, values)."""
    entries = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(entry, dolfinx.mesh.MeshTags) for entry in entries)


def tagged(
    name: str, cells: Cells, tags: dolfinx.mesh.MeshTags, d: int, values: Iterable
) -> dict[Any, np.ndarray]:
    """Return, for each tag value, a mask [cell, face] of the faces of dimension d. Collective.

    A tag counts on whichever rank it was given, even on a ghost.
    """
    topology, what = cells.mesh.topology, "cells" if d == cells.n else "facets"
    with together(cells.comm):
        if tags.dim != d:
            raise ValueError(
                f"{name} needs tags of {what}, of dimension {d}, but these are of dimension "
                f"{tags.dim}."
            )
        # MeshTags.topology is the C++ object, so there is no public way to compare the two.
        if getattr(tags.topology, "_cpp_object", tags.topology) is not topology._cpp_object:
            raise ValueError(f"The tags of {name} belong to another mesh. Make them on this one.")
        index_map = topology.index_map(d)
        size = index_map.size_local + index_map.num_ghosts
        if ((tags.indices < 0) | (tags.indices >= size)).any():
            raise ValueError(f"The tags of {name} name {what} that the mesh doesn't have.")
    known = np.unique(np.concatenate(cells.comm.allgather(np.unique(tags.values)))).tolist()
    layout, masks = Layout(cells.comm, index_map.size_local, index_map.ghosts), {}
    for value in values:
        if not isinstance(value, numbers.Real) or value not in known:
            raise ValueError(f"{name} names the tag {value!r}, but the {what} have only {known}.")
        masks[value] = layout.count(tags.indices[tags.values == value])[cells.entities[d]] > 0
    return masks
