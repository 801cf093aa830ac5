"""`GmshModel`: the data of a Gmsh file in any version, and its conversion to `Contents`."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ymhybrid.meshes.cell_nodes import HIGHEST_ORDER
from ymhybrid.meshes.files.formats.cell_types import CellKind, gmsh_element
from ymhybrid.meshes.files.formats.contents import Block, Contents, PeriodicLink, Unreadable
from ymhybrid.meshes.groups import Group

Entity = tuple[int, int]  # a dimension and a tag
_SAVE_WHOLE = "Save it whole, with Mesh.PartitionSplitMeshFiles = 0."


def element_of(number: int) -> CellKind:
    if (element := gmsh_element(number)) is None:
        raise Unreadable(
            f"it has elements of Gmsh's type {number}. Only Lagrange cells up to order "
            f"{HIGHEST_ORDER} can be read: set Mesh.ElementOrder to at most that."
        )
    return element


class ElementBlock(NamedTuple):
    element: CellKind
    nodes: np.ndarray  # by their tags
    entity: Entity
    physical: list[int] | None = None  # by default, the entity's


class _NodeRows:
    """A map from node tags to rows, whose memory doesn't grow with the tags' values."""

    def __init__(self, tags: np.ndarray) -> None:
        self.tags, self.rows = np.unique(tags, return_index=True)
        self.dense = int(self.tags[-1]) - int(self.tags[0]) == len(self.tags) - 1

    def __call__(self, tags: np.ndarray) -> np.ndarray:
        """Return the rows of the tags, or -1 for an unknown tag."""
        places = tags - self.tags[0] if self.dense else np.searchsorted(self.tags, tags)
        places = places.clip(0, len(self.tags) - 1)
        return np.where(self.tags[places] == tags, self.rows[places], -1)


@dataclass
class GmshModel:
    names: dict[Entity, str] = field(default_factory=dict)  # of physical groups
    physical: dict[Entity, list[int]] = field(default_factory=dict)
    boundaries: dict[Entity, list[int]] = field(default_factory=dict)
    parents: dict[Entity, Entity] = field(default_factory=dict)  # of a partition's entities
    partitions: int = 1
    one_part: bool = False  # whether a format 2 file seems to be one partition of several
    partition_of: dict[Entity, list[int]] = field(default_factory=dict)
    nodes: list[tuple[np.ndarray, np.ndarray, Entity | None]] = field(default_factory=list)
    elements: list[ElementBlock] = field(default_factory=list)
    links: list[tuple[list[Entity], np.ndarray, np.ndarray | None]] = field(default_factory=list)

    def contents(self) -> Contents:
        if not sum(len(tags) for tags, _, _ in self.nodes):
            raise Unreadable("it has no nodes. Generate the mesh before saving it.")
        tags = np.concatenate([tags for tags, _, _ in self.nodes])
        x, rows = np.concatenate([x for _, x, _ in self.nodes]), _NodeRows(tags)
        if len(rows.tags) < len(tags) and not np.array_equal(x, x[rows(tags)], equal_nan=True):
            raise Unreadable("it gives one tag to nodes in different places. Save it again.")
        self.elements = [part for part in self.elements if len(part.nodes)]
        blocks = [Block(e.element, rows(e.nodes), self._groups(e)) for e in self.elements]
        notes = [f"seems to be one part of a partitioned mesh. {_SAVE_WHOLE}"] * int(self.one_part)
        return Contents(x, blocks, self._links(rows), notes + self._missing_cells())

    def _groups(self, elements: ElementBlock) -> list[Group]:
        dim, tags = elements.element.dim, elements.physical
        if tags is None:
            # The interfaces between partitions may bear the tags of the cells on either side.
            own = self.parents.get(elements.entity, elements.entity)[0] == dim
            tags = self.physical.get(elements.entity, []) if own else []
        tags = [abs(tag) for tag in tags if tag]  # a sign tells the orientation
        names = [self.names.get((dim, tag)) or self.names.get((-1, tag)) for tag in tags]
        return [*filter(None, names), *tags]

    def _links(self, rows: _NodeRows) -> list[PeriodicLink]:
        on = defaultdict(list)
        for tags, _, entity in self.nodes:
            on[entity and self.parents.get(entity, entity)].append(tags)
        for _, nodes, entity, _ in self.elements:
            on[self.parents.get(entity, entity)].append(nodes)

        def side(entity: Entity, paired: np.ndarray) -> np.ndarray:
            tags = [paired, *(tags for e in self._closure(entity) for tags in on[e])]
            return rows(np.unique(np.concatenate(tags, axis=None)))

        return [
            PeriodicLink(entities[0][0], rows(pairs), list(map(side, entities, pairs.T)), matrix)
            for entities, pairs, matrix in self.links
        ]

    def _closure(self, entity: Entity) -> set[Entity]:
        """Return an entity and, recursively, the entities on its boundary."""
        below = {(entity[0] - 1, abs(tag)) for tag in self.boundaries.get(entity, [])}
        return {entity}.union(*map(self._closure, below))

    def _missing_cells(self) -> list[str]:
        """Return warnings about cells that Gmsh omitted because no physical group holds them."""
        n = max((part.element.dim for part in self.elements), default=0)
        saved = {part.entity for part in self.elements if part.element.dim == n}
        whole = {e: tags for e, tags in self.physical.items() if e not in self.parents}
        absent = sorted({e for e in whole if e[0] >= n} - {self.parents.get(e, e) for e in saved})
        ungrouped = [e for e in absent if not whole[e]] if any(whole.values()) else []
        present = {p for entity in saved for p in self.partition_of.get(entity, [])}
        owed = any(e[0] == n and e not in saved and self.physical[e] for e in self.partition_of)
        if self.partitions > 1 and len(present) == 1 and (owed or not ungrouped):
            raise Unreadable(f"it holds only one part of a partitioned mesh. {_SAVE_WHOLE}")
        # If all of a solid's surfaces are in the same groups, the user meant to save a shell.
        kinds = {tuple(tags) for (dim, _), tags in whole.items() if dim == n}
        if not ungrouped or (ungrouped[0][0] > n and len(kinds) == 1):
            return []
        dim = ungrouped[-1][0]
        what, tags = ("surface", "volume")[dim > 2], [str(t) for d, t in ungrouped if d == dim]
        return [
            f"lacks the cells of {what} {', '.join(tags[:8])}{' and more' * (len(tags) > 8)}, "
            f"which no physical group holds. To keep them, add a Physical {what.title()} in Gmsh, "
            "or set Mesh.SaveAll = 1."
        ]
