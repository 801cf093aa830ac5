"""Reading a Gmsh .msh file, by passing its sections to the reader for its format version."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from ymhybrid.meshes.files.formats.contents import Contents, Unreadable, parsing
from ymhybrid.meshes.files.formats.gmsh2 import Gmsh2Reader
from ymhybrid.meshes.files.formats.gmsh4 import Gmsh4Reader
from ymhybrid.meshes.files.formats.gmsh_model import Entity, GmshModel
from ymhybrid.meshes.files.formats.text import decoded

_START = re.compile(rb"\$(\w*)[ \t]*(\r\n|\n|\r)?")
_RESULTS = ("NodeData", "ElementData", "ElementNodeData", "InterpolationScheme")


def _sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while start := _START.search(content, position):
        name, closing = start[1].decode(), b"$END" if start[1].isupper() else b"$End"
        end = content.find(closing + start[1], start.end())
        if end < 0 and name in _RESULTS:  # results follow the mesh, so it is complete
            return
        if end < 0 or not name:
            raise Unreadable(f"it is damaged or cut off: ${name[:40]} has no end. Save it again.")
        yield name, content[start.end() : end]
        position = end + 1


def _reader(model: GmshModel, header: bytes) -> Gmsh2Reader | Gmsh4Reader:
    words = re.match(rb"\s*(\d[\d.]*)\s+([01])\s+([48])[ \r]*\n?", header)
    if words is None:
        raise ValueError("it doesn't give a version, 0 or 1, and a size")
    version, byte_order = float(words[1]), ""
    if words[2] == b"1":
        one = header[words.end() :][:4]
        byte_order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}[one]
    if 2 <= version < 3:
        return Gmsh2Reader(model, byte_order)
    if version in (4, 4.1):
        return Gmsh4Reader(model, byte_order, int(words[3]), legacy=version == 4)
    raise Unreadable(f"it has Gmsh format {version:g}. Save it in format 2.2 or 4.1.")


def _names(body: bytes) -> dict[Entity, str]:
    """Parse the physical groups' names. Before format 2.1 they have no dimension, so use -1."""
    entries = re.findall(rb'(?:(\d)[ \t]+)?(-?\d+)[ \t]+"([^\r\n]*)"', body)
    return {(int(dim or -1), abs(int(tag))): decoded(name) for dim, tag, name in entries}


def read_gmsh(path: Path) -> Contents:
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # saved by an editor
        content = content.decode("utf-16", "replace").encode()
    start = re.search(rb"\$(MeshFormat|NOD)\b", content)
    if start is None:
        raise Unreadable(
            "it is cut off, or is not a Gmsh file: it has no $MeshFormat. Save it again."
        )
    model, seen = GmshModel(), set()
    reader: Gmsh2Reader | Gmsh4Reader = Gmsh2Reader(model, "")
    for name, body in _sections(content[start.start() :]):
        with parsing(f"${name} section"):
            if name == "MeshFormat":
                reader = _reader(model, body)
            elif name == "PhysicalNames":
                model.names |= _names(body)
            elif name in reader.sections:
                reader.sections[name](body)
        seen.add(name)
    if not seen & {"Elements", "ELM"}:
        raise Unreadable("it is cut off before its elements, or has none. Save it again.")
    return model.contents()
