"""Physical groups: the named sets of cells and facets of a box, or of a mesh from a file."""

import dolfinx
import numpy as np
import ufl

Group = str | int  # a name or a tag
Groups = dict[Group, np.ndarray]


class GroupedMesh(dolfinx.mesh.Mesh):
    """A mesh with groups of owned cells, and of facets as rows (cell, DOLFINx's local facet)."""

    def __init__(
        self, mesh: dolfinx.mesh.Mesh, cells: Groups, facets: Groups, joined: bool = False
    ) -> None:
        # DOLFINx has no public way to wrap an existing mesh in a subclass.
        super().__init__(mesh._cpp_object, ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element()))
        self._cell_groups, self._facet_groups = cells, facets
        self._joined = joined  # whether a file's periodic sides were joined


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
