"""Gmsh files, through meshio."""

import codecs
import io
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np

from ymhybrid.meshes.formats.blocks import Block, by_tag, parsing


def _physical_tags(section: bytes, binary: bool, size: int) -> dict[tuple[int, int], list[int]]:
    """From a Gmsh 4.1 $Entities section, the groups of each (dimension, entity)."""
    stream, words = io.BytesIO(section), iter([] if binary else section.split())

    def take(dtype: str, count: int) -> list:
        if binary:
            return np.frombuffer(stream.read(count * int(dtype[1:])), dtype).tolist()
        return [(float if dtype == "f8" else int)(next(words)) for _ in range(count)]

    tags = {}
    for dim, count in enumerate(take(f"u{size}", 4)):
        for _ in range(count):
            (entity,) = take("i4", 1)
            take("f8", 6 if dim else 3)
            tags[dim, entity] = [abs(tag) for tag in take("i4", *take(f"u{size}", 1))]
            if dim:
                take("i4", *take(f"u{size}", 1))
    return tags


def _as_gmsh_wrote_it(content: bytes) -> tuple[bytes, bool, int]:
    """Undo what editors do to text. Also returns whether it is binary, and its size_t."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", "replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8).lstrip()
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+([48])", content)
    if header is None:
        raise ValueError("it is cut off, or is not a Gmsh file: it has no $MeshFormat section.")
    if header[1] not in (b"2", b"2.0", b"2.1", b"2.2", b"4.1"):
        version = header[1].decode(errors="replace")
        raise ValueError(f"it has Gmsh format {version}. Save it in format 2.2 or 4.1.")
    binary = header[2] == b"1"
    if not binary:
        content = b"\n".join(filter(None, map(bytes.strip, content.splitlines()))) + b"\n"
    if b"$EndElements" not in content:
        raise ValueError("it is cut off before the end of its elements. Save or copy it again.")
    if b"$PartitionedEntities" in content:
        raise ValueError("it is partitioned. Save it whole: ymhybrid partitions it by itself.")
    if b"$ParametricNodes" in content:
        raise ValueError("it has parametric nodes. Save it with Mesh.SaveParametric = 0.")
    return content, binary, int(header[3])


def _cut(content: bytes, name: bytes) -> tuple[bytes, bytes]:
    """A file without a section, and that section's body."""
    start, end = content.find(b"$%s\n" % name), content.find(b"$End%s\n" % name)
    if not 0 <= start < end:
        return content, b""
    return content[:start] + content[end + len(name) + 5 :], content[start + len(name) + 2 : end]


def _decoded(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("latin-1")


def read_gmsh(path: Path) -> tuple[np.ndarray, list[Block]]:
    import meshio  # slow to import

    content, binary, size = _as_gmsh_wrote_it(path.read_bytes())
    if b"$Periodic" in content:
        warnings.warn(f"The periodic sides of {path} are read as plain boundaries.", stacklevel=4)
    # meshio keeps one group per entity and one dimension per name, and fails if only some
    # entities are in groups. So it gets the nodes and elements alone.
    content, entities = _cut(content, b"Entities")
    content, named = _cut(content, b"PhysicalNames")
    content = content[: content.index(b"$EndElements")] + b"$EndElements\n"
    with parsing("Gmsh"), tempfile.TemporaryDirectory() as folder:
        Path(folder, "mesh.msh").write_bytes(content)
        mesh = meshio.gmsh.read(Path(folder, "mesh.msh"))
        physical = _physical_tags(entities, binary, size) if entities else {}
    entries = re.findall(rb'(\d+)\s+(\d+)\s+"(.*)"', named)
    names = {(int(dim), int(tag)): _decoded(name) for dim, tag, name in entries}

    blocks = []
    labels = mesh.cell_data.get("gmsh:geometrical" if entities else "gmsh:physical")
    for cells, label in zip(mesh.cells, labels or [None] * len(mesh.cells), strict=True):
        for kind, nodes, groups in by_tag(cells.type, cells.data, label):
            tags = [int(tag) for tag in groups if tag]
            if entities:
                tags = [
                    tag for entity in groups for tag in physical.get((cells.dim, int(entity)), [])
                ]
            aliases = [names[cells.dim, tag] for tag in tags if (cells.dim, tag) in names]
            blocks.append(Block(kind, nodes, [*aliases, *tags]))
    return mesh.points, blocks
