"""Physical groups: the named sets of cells and facets of a box, or of a mesh from a file."""

import dolfinx
import numpy as np
import ufl

Group = str | int  # a name or a tag
Groups = dict[Group, np.ndarray]


class GroupedMesh(dolfinx.mesh.Mesh):
    """A DOLFINx mesh that remembers its groups."""

    # For each group, the owned cells in it, or the rows (owned cell, DOLFINx's local facet).
    _cell_groups: Groups
    _facet_groups: Groups
    _joined = False  # whether a file's periodic sides were joined


def grouped(plain: dolfinx.mesh.Mesh, cells: Groups, facets: Groups) -> GroupedMesh:
    mesh = GroupedMesh(plain._cpp_object, ufl.Mesh(plain.ufl_domain().ufl_coordinate_element()))
    mesh._cell_groups, mesh._facet_groups = cells, facets
    return mesh


def _members(mesh: dolfinx.mesh.Mesh, what: str, group: Group) -> np.ndarray:
    groups = getattr(mesh, f"_{what}_groups", {})
    if group not in groups:
        known = ", ".join(map(repr, groups)) or "none: groups come from read_mesh or box"
        raise ValueError(f"The mesh has no physical group {group!r} of {what}s. It has {known}.")
    return groups[group]


def cells_in(mesh: dolfinx.mesh.Mesh, group: Group) -> np.ndarray:
    return _members(mesh, "cell", group)


def facets_in(mesh: dolfinx.mesh.Mesh, group: Group) -> np.ndarray:
    return _members(mesh, "facet", group)
