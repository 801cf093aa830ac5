"""Parsing the sections of Gmsh's formats 1 and 2.

Their records vary in length, so a Python loop finds where each starts, and NumPy does the rest.
"""

import contextlib
import functools
from array import array
from collections.abc import Sequence

import numpy as np

from ymhybrid.meshes.files.formats.gmsh_model import ElementBlock, GmshModel, element_of
from ymhybrid.meshes.files.formats.streams import Binary, Stream, Text, group_by, records


@functools.cache
def _node_count(number: int) -> int:
    return len(element_of(number).nodes)


class Gmsh2Reader:
    """A reader of sections into a `GmshModel`. A byte order of "" means text."""

    def __init__(self, model: GmshModel, byte_order: str) -> None:
        self.model, self.byte_order = model, byte_order
        self.sections = {
            "Entities": self.entities,
            "Nodes": self.nodes,
            "NOD": self.nodes,
            "ParametricNodes": self.parametric_nodes,
            "Elements": self.elements,
            "ELM": self.format_1_elements,
            "Periodic": self.periodic,
        }

    def _counted(self, body: bytes, dtype: type = float) -> tuple[int, Stream]:
        """Return a section's count, which is text even in a binary file, and its data."""
        if self.byte_order:
            count, _, data = body.partition(b"\n")
            return int(count), Binary(data, self.byte_order, 4)
        stream = Text(body, dtype)
        return stream.row("n")[0], stream

    def entities(self, body: bytes) -> None:
        """Read the entities if possible: their layout varies, and only a warning needs them."""
        with contextlib.suppress(ValueError):
            stream, physical = Text(body), {}
            for dim, count in enumerate(stream.row("nnnn")):
                for _ in range(count):
                    (tag,) = stream.row("i")
                    if dim:
                        stream.counted()
                    physical[dim, tag] = stream.counted()
            stream.close()
            self.model.physical = physical

    def nodes(self, body: bytes) -> None:
        count, stream = self._counted(body)
        tags, x = stream.table(count, "i", "ddd")
        stream.close()
        self.model.nodes.append((tags[:, 0], x, None))

    def parametric_nodes(self, body: bytes) -> None:
        """Read records of a tag, a position, an entity's dimension and tag, and parameters."""
        count, stream = self._counted(body)
        while count > 0:
            start = stream.position
            dim, entity = stream.row("idddii")[-2:]
            if not 0 <= dim <= 3:
                raise ValueError(f"a node is on an entity of dimension {dim}")
            # Gmsh lists an entity's nodes together.
            layout, run = "idddii" + "d" * (dim % 3), 1
            stream.row(layout[6:])
            with contextlib.suppress(ValueError):
                while run < count and stream.row(layout)[4:6] == [dim, entity]:
                    run += 1
            stream.position, count = start, count - run
            tags, x, *_ = stream.table(run, *filter(None, ["i", "ddd", "ii", layout[6:]]))
            self.model.nodes.append((tags[:, 0], x, (dim, entity)))
        stream.close()

    def elements(self, body: bytes) -> None:
        count, stream = self._counted(body, np.int64)
        found = array("q")  # each element's type, number of tags, and where its tags start
        if isinstance(stream, Binary):
            values = np.frombuffer(stream.data, self.byte_order + "i4", stream.size // 4)
            values = values.astype(np.int64)
            view, at = memoryview(values), 0
            while count > 0:
                number, run, tags = view[at : at + 3]
                length = 1 + tags + _node_count(number)
                if run < 1 or tags < 0 or at + 3 + run * length > len(view):
                    raise ValueError("it has fewer numbers than it announces")
                for start in range(at + 4, at := at + 3 + run * length, length):
                    found.extend((number, tags, start))
                count -= run
            stream.position = 4 * at
        else:
            assert isinstance(stream, Text)
            values, at = stream.values, 1
            view = memoryview(values)
            for _ in range(count):
                if at + 3 > len(view) or view[at + 2] < 0:
                    raise ValueError("it has fewer numbers than it announces")
                number, tags = view[at + 1], view[at + 2]
                found.extend((number, tags, at + 3))
                at += 3 + tags + _node_count(number)
            stream.position = at
        stream.close()
        self._add(values, found)

    def format_1_elements(self, body: bytes) -> None:
        """Read records of a number, a type, a group, an entity, a node count and the nodes."""
        stream, found, at = Text(body, np.int64), [], 1
        for _ in range(*stream.row("n")):
            found.append((number := int(stream.values[at + 1]), 3, at + 2))
            at += 5 + _node_count(number)
        stream.position = at
        stream.close()
        self._add(stream.values, found)

    def _add(self, values: np.ndarray, found: Sequence) -> None:
        """Add elements, whose tags are a group, an entity, a count and the partitions."""
        numbers, tags, starts = np.array(found, np.int64).reshape(-1, 3).T

        def tag(i: int) -> np.ndarray:
            return np.where(tags > i, values.take(starts + i, mode="clip"), 0)

        physical, entities, parts = tag(0), tag(1), np.unique(tag(3)[(tags > 3) & (tag(2) > 0)])
        # All in partition 1, with no neighbours, is also how some programs write a whole mesh.
        self.model.one_part = len(parts) == 1 and (parts[0] > 1 or tag(4).min() < 0)
        for number, alike in group_by(numbers):
            element = element_of(number)
            for entity, on_it in group_by(entities[alike]):
                for group, in_it in group_by(physical[alike[on_it]]):
                    which = alike[on_it[in_it]]
                    nodes = records(values, starts[which] + tags[which], len(element.nodes))
                    part = ElementBlock(element, nodes, (element.dim, entity), [group])
                    self.model.elements.append(part)

    def periodic(self, body: bytes) -> None:
        """Read the periodic links, which are text even in a binary file."""
        read_links(self.model, Text(body.replace(b"Affine", b"-1")), legacy=True)


def read_links(model: GmshModel, stream: Stream, legacy: bool) -> None:
    """Read periodic links. A marker precedes a link's matrix if `legacy`, and otherwise a size."""
    tag = "i" if legacy else "n"
    for _ in range(*stream.row(tag)):
        dim, first, second, count = stream.row("iiin")
        matrix = None
        if count < 0 or not legacy:
            (values,) = stream.table(16 if legacy else count, "d")
            matrix = values.reshape(4, 4) if len(values) == 16 else None
            (count,) = stream.row("n")
        (pairs,) = stream.table(count, 2 * tag)
        model.links.append(([(dim, first), (dim, second)], pairs, matrix))
    stream.close()
