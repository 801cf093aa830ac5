"""The table of families by name, and the choice of a family for a mesh."""

from typing import Any

from ymhybrid.maths.cube import Cube
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.runtime import checks
from ymhybrid.scheme.broken.family import Broken
from ymhybrid.scheme.conforming.family import Conforming
from ymhybrid.scheme.links.family import LinkFamily

# The default is the first one that supports the mesh's cells.
FAMILIES: dict[str, Any] = {
    "full": Conforming,
    "trimmed": Conforming,
    "broken": Broken,
    "links": LinkFamily,
}


def family_name(name: str | None, cells: Cells) -> str:
    """Return the name of the family to use, or raise if it doesn't support the mesh's cells."""
    fitting = [k for k, family in FAMILIES.items() if type(cells.reference) in family.cell_types]
    if name is None:
        return fitting[0]
    checks.one_of("family", name, FAMILIES)
    if name not in fitting:
        remedy = (
            "cut them into simplices, as read_mesh does"
            if isinstance(cells.reference, Cube)
            else 'use rectangular cells, as from box with cell_type="quadrilateral" or "hexahedron"'
        )
        raise ValueError(
            f'The mesh has {cells.mesh.topology.cell_name()} cells, which family="{name}" does '
            f'not take. Pass family="{fitting[0]}", or {remedy}.'
        )
    return name
