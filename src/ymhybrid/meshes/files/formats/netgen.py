"""Reading a Netgen .vol file. meshio's reader fails on those that recent versions write."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ymhybrid.meshes.files.formats.cell_sets import CellSets
from ymhybrid.meshes.files.formats.contents import Contents, PeriodicLink, Unreadable, parsing
from ymhybrid.meshes.files.formats.node_orders import element_in, shape_with, unsupported
from ymhybrid.meshes.files.formats.streams import group_by
from ymhybrid.meshes.files.formats.text import text_of

Sections = dict[str, list[str]]
_PERIODIC = "2"  # the other types of identification pair the sides of thin layers


def _sections(text: str) -> Sections:
    """Return the lines under each keyword. The geometry that may follow the mesh is left out."""
    if not re.search(r"^\s*mesh3d\s*$", text, re.M):
        raise Unreadable("it is not a Netgen mesh: it has no line mesh3d. Save it again.")
    text, end, _ = text.partition("endmesh")
    if not end and not re.search(r"^\s*points\s*$", text, re.M):
        raise ValueError("it has no points")
    _, *parts = re.split(r"^[ \t]*([a-z]\w*)[ \t]*$", text, flags=re.M)
    return {
        keyword: [line for line in map(str.strip, body.split("\n")) if line and line[0] != "#"]
        for keyword, body in zip(parts[::2], parts[1::2], strict=True)
    }


def _rows(sections: Sections, keyword: str) -> list[str]:
    count, *rows = sections.get(keyword, ["0"])
    if int(count) != len(rows):
        raise ValueError(f"it has {len(rows)} {keyword}, and not {count}")
    return rows


def _cells(sections: Sections, dimension: int) -> Iterator[tuple[int, int, list[str]]]:
    """Yield each cell's dimension, the number of its material or boundary, and its nodes."""
    for keyword in sections:
        if keyword == "volumeelements" or keyword.startswith("surfaceelements"):
            dim, tag, count = (3, 0, 1) if keyword == "volumeelements" else (2, 1, 4)
            for words in map(str.split, _rows(sections, keyword)):
                nodes = words[count + 1 :][: int(words[count])]
                if len(nodes) != int(words[count]):
                    raise ValueError("a cell has too few nodes")
                yield dim, int(words[tag]), nodes
        elif keyword.startswith("edgesegments") and dimension == 2:
            for words in map(str.split, _rows(sections, keyword)):
                if keyword == "edgesegmentsgi3":
                    yield 1, int(words[6]) + 1, words[:2]
                elif keyword in ("edgesegments", "edgesegmentsgi", "edgesegmentsgi2"):
                    yield 1, int(words[0]), words[2:4]
                else:
                    raise unsupported(keyword)


def _names(sections: Sections, dimension: int) -> dict[tuple[int, int], str]:
    names = {}
    for dim, keyword in ((dimension, "materials"), (dimension - 1, "bcnames")):
        for number, *name in (row.split(maxsplit=1) for row in _rows(sections, keyword)):
            names[dim, int(number)] = "".join(name)
    for edge, row in enumerate(_rows(sections, "edgedescriptors"), 1):
        names[1, edge] = "".join(row.split(maxsplit=8)[8:]) or names.get((1, edge), "")
    return names


def _links(sections: Sections, dimension: int) -> Iterator[PeriodicLink]:
    types = " ".join(sections.get("identificationtypes", [])).split()[1:]
    table = np.array([row.split() for row in _rows(sections, "identifications")], int)
    for number, rows in group_by(table.reshape(-1, 3)[:, 2]):
        if types[number - 1 : number] == [_PERIODIC]:
            pairs = table[rows, :2] - 1
            yield PeriodicLink(dimension - 1, pairs, list(pairs.T), None)


def read_netgen(path: Path) -> Contents:
    with parsing("Netgen data"):
        sections, sets, blocks = _sections(text_of(path)), CellSets(), defaultdict(list)
        dimension = int(sections.get("dimension", ["3"])[0])
        x = np.array([row.split() for row in _rows(sections, "points")], float).reshape(-1, 3)
        for dim, tag, nodes in _cells(sections, dimension):
            blocks[dim, tag, len(nodes)].append(nodes)
        names = _names(sections, dimension)
        for (dim, tag, size), rows in blocks.items():
            element = element_in("Netgen", shape_with(dim, size) if dim > 1 else "interval", size)
            name = names.get((dim, tag))
            sets.add_cells(element, np.array(rows, int) - 1, [name, tag] if name else [tag])
        contents = sets.contents(x)
        contents.links += _links(sections, dimension)
        if any(link.pairs.min() < 0 or link.pairs.max() >= len(x) for link in contents.links):
            raise ValueError("it identifies points that it doesn't have")
        if "curvedelements" in sections:
            contents.warnings.append(
                "has cells that Curve() has bent, which are read as flat. Use SecondOrder()."
            )
        return contents
