"""Physical groups: the named sets of cells and facets of a mesh that was read from a file."""

import dolfinx
import numpy as np

Group = str | int  # a name or a tag


class GroupedMesh(dolfinx.mesh.Mesh):
    """A DOLFINx mesh that remembers its file's groups."""

    # For each group, the owned cells in it, or the rows (owned cell, DOLFINx's local facet).
    _cell_groups: dict[Group, np.ndarray]
    _facet_groups: dict[Group, np.ndarray]


def _members(mesh: dolfinx.mesh.Mesh, what: str, group: Group) -> np.ndarray:
    groups = getattr(mesh, f"_{what}_groups", {})
    if group not in groups:
        known = ", ".join(map(repr, groups)) or "none: groups come from a file given to read_mesh"
        raise ValueError(f"The mesh has no physical group {group!r} of {what}s. It has {known}.")
    return groups[group]


def cells_in(mesh: dolfinx.mesh.Mesh, group: Group) -> np.ndarray:
    return _members(mesh, "cell", group)


def facets_in(mesh: dolfinx.mesh.Mesh, group: Group) -> np.ndarray:
    return _members(mesh, "facet", group)
