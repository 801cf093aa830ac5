"""Parsing the sections of Gmsh's formats 4.0 and 4.1."""

from collections.abc import Callable, Iterator

import numpy as np

from ymhybrid.meshes.files.formats.gmsh2 import Gmsh2Reader, read_links
from ymhybrid.meshes.files.formats.gmsh_model import ElementBlock, Entity, GmshModel, element_of
from ymhybrid.meshes.files.formats.streams import Binary, Stream, Text


class Gmsh4Reader:
    """A reader of sections into a `GmshModel`. A byte order of "" means text, and `legacy` 4.0."""

    def __init__(self, model: GmshModel, byte_order: str, size_t: int, legacy: bool) -> None:
        self.model, self.byte_order, self.size_t, self.legacy = model, byte_order, size_t, legacy
        self.tag = "i" if legacy else "n"
        self.sections: dict[str, Callable[[bytes], None]] = {
            "Entities": self.entities,
            "PartitionedEntities": lambda body: self.entities(body, partitioned=True),
            "Nodes": self.nodes,
            "Elements": self.elements,
            "Periodic": self.periodic,
        }

    def _stream(self, body: bytes, dtype: type = float) -> Stream:
        return Binary(body, self.byte_order, self.size_t) if self.byte_order else Text(body, dtype)

    def entities(self, body: bytes, partitioned: bool = False) -> None:
        stream = self._stream(body)
        if partitioned:
            self.model.partitions, ghosts = stream.row("nn")
            stream.table(ghosts, "ii")
        for dim, count in enumerate(stream.row("nnnn")):
            for _ in range(count):
                entity = (dim, stream.row("i")[0])
                if partitioned:
                    parent_dim, parent = stream.row("ii")
                    self.model.parents[entity] = (parent_dim, parent)
                    self.model.partition_of[entity] = stream.counted()
                stream.row("dddddd" if dim or self.legacy else "ddd")  # its box, or its position
                self.model.physical[entity] = stream.counted()
                if dim:
                    self.model.boundaries[entity] = stream.counted()
        stream.close()

    def _blocks(self, stream: Stream) -> Iterator[tuple[Entity, int, int]]:
        """Yield each block's entity, parametric flag or element type, and number of rows."""
        for _ in range(stream.row("nn" if self.legacy else "nnnn")[0]):
            first, second, kind, count = stream.row("iiin")
            dim, tag = (second, first) if self.legacy else (first, second)
            if not 0 <= dim <= 3:
                raise ValueError(f"an entity has dimension {dim}")
            yield (dim, tag), kind, count

    def nodes(self, body: bytes) -> None:
        stream = self._stream(body)
        for entity, parametric, count in self._blocks(stream):
            coordinates = "d" * (3 + entity[0] * bool(parametric))
            if self.legacy:
                tags, x = stream.table(count, "i", coordinates)
            else:
                tags, x = stream.table(count, "n") + stream.table(count, coordinates)
            self.model.nodes.append((tags[:, 0], x[:, :3], entity))
        stream.close()

    def elements(self, body: bytes) -> None:
        stream = self._stream(body, np.int64)
        for entity, number, count in self._blocks(stream):
            element = element_of(number)
            _, nodes = stream.table(count, self.tag, self.tag * len(element.nodes))
            self.model.elements.append(ElementBlock(element, nodes, entity))
        stream.close()

    def periodic(self, body: bytes) -> None:
        if self.legacy and not self.byte_order:
            return Gmsh2Reader(self.model, "").periodic(body)
        read_links(self.model, self._stream(body), self.legacy)
