"""Reading Nastran bulk data, in small, large or free fields.

meshio's reader ignores coordinate systems and included files, and drops cells in large fields.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ymhybrid.meshes.cell_nodes import basis_values
from ymhybrid.meshes.files.formats.cell_sets import CellSets, rows_of
from ymhybrid.meshes.files.formats.cell_types import CellKind, gmsh_element
from ymhybrid.meshes.files.formats.contents import Contents, Unreadable, parsing
from ymhybrid.meshes.files.formats.node_orders import element_in, unsupported
from ymhybrid.meshes.files.formats.streams import group_by
from ymhybrid.meshes.files.formats.text import lines_with_includes

# Each card's shape, and how many of its fields may hold nodes.
_CELLS = {
    **dict.fromkeys(["CBAR", "CBEAM", "CROD", "CTUBE"], ("interval", 2)),
    **dict.fromkeys(["CTRIA3", "CTRIAR"], ("triangle", 3)),
    **dict.fromkeys(["CQUAD4", "CQUADR", "CSHEAR"], ("quadrilateral", 4)),
    **dict.fromkeys(["CQUAD", "CQUAD9"], ("quadrilateral", 9)),
    **dict.fromkeys(["CPYRAM", "CPYRA"], ("pyramid", 13)),
    **{"CTRIA6": ("triangle", 6), "CQUAD8": ("quadrilateral", 8), "CTETRA": ("tetrahedron", 10)},
    **{"CPENTA": ("prism", 15), "CHEXA": ("hexahedron", 20)},
}
_OTHER_CELLS = ("CTRI", "CTRA", "CQUAD", "CQD", "CTET", "CPYR", "CPEN", "CHEX", "CPLST", "CIF")


def _cards(lines: list[str]) -> Iterator[list[str]]:
    """Yield each card as its name and its fields, with its continuation lines."""
    card: list[str] = []
    for line in lines:
        if "," in line:
            head, *fields = line.split(",")
            count = 4 if "*" in head else 8
            if len(fields) > count + 1:  # a whole card on one line
                fields = [field for field in fields if not field.strip().startswith("+")]
                fields += [""] * (-len(fields) % count)
            elif len(fields) <= count or not re.fullmatch(r"\s*\d+\s*", fields[count]):
                fields = (fields + [""] * count)[:count]
        else:
            line = line.expandtabs(8)
            head, width = line[:8], 16 if "*" in line[:8] else 8
            fields = [line[start : start + width] for start in range(8, 72, width)]
        if (head := head.strip()) and head[0] not in "+*":
            if head[0] == "=":
                raise Unreadable("it repeats cards with =. Save it with every card written out.")
            if re.match(r"(GRID|C[A-Z\d]+)\s+\S", head) or head in ("GRI", "GR", "G"):
                raise ValueError(f"the fields of {line.strip()!r} are out of their columns")
            if card:
                yield card
            card = [head.rstrip("* ")]
        card += [field.strip() for field in fields]
    if card:
        yield card


def _real(field: str) -> float:
    """Parse a number whose exponent may lack its letter, as in 1.5-3."""
    return float(re.sub(r"(?<=[\d.])(?=[+-])", "E", field.replace("D", "E")) or 0)


def _pyramid(standard: CellKind, x: np.ndarray) -> CellKind:
    """Return the node order that bends the pyramids `x` least, since Gmsh uses its own."""

    def bend(element: CellKind) -> float:
        flat = basis_values("pyramid", 1, np.array(element.nodes) / 2) @ x[:, element.vertices]
        return np.abs(x - flat).sum()

    return min(standard, gmsh_element(19) or standard, key=bend)


def read_nastran(path: Path) -> Contents:
    with parsing("Nastran data"):
        lines = lines_with_includes(path, r"""^[ \t]*INCLUDE[ \t]+('[^']*'|"[^"]*"|\S+)""")
        text = "\n".join(line.partition("$")[0].upper() for line in lines)
        text = re.split(r"^[ \t]*BEGIN\s+BULK.*", text, maxsplit=1, flags=re.M)[-1]
        text, *after = re.split(r"^[ \t]*ENDDATA", text, maxsplit=1, flags=re.M)
        if re.search(r"^[ \t]*BEGIN\b", text, re.M):
            raise Unreadable("it has superelements or modules. Save it as one model.")
        labels, x, blocks = [], [], defaultdict(list)
        for name, *fields in _cards([line for line in text.split("\n") if line.strip()]):
            if name in ("GRID", "GRDSET") and int(fields[1] or 0):
                raise Unreadable(
                    f"it has nodes in the local coordinate system {fields[1]}. "
                    "Save them in the basic system."
                )
            if name == "GRID":
                labels.append(int(fields[0]))
                x.append([_real(fields[i]) for i in (2, 3, 4)])
            elif name in _CELLS:
                shape, most = _CELLS[name]
                nodes = [int(field or 0) for field in fields[2 : 2 + most]]
                while nodes and not nodes[-1]:
                    nodes.pop()
                if 0 in nodes:
                    raise unsupported(f"{name} cells that lack some of their nodes")
                blocks[shape, len(nodes)].append([int(fields[1] or fields[0]), *nodes])
            elif name.startswith(_OTHER_CELLS):
                raise unsupported(f"{name} cells")
        sets, points = CellSets(), np.reshape(x, (-1, 3))
        for (shape, size), rows in blocks.items():
            table = np.array(rows)
            element = element_in("Nastran", shape, size)
            places = rows_of(labels, table[:, 1:], "node")
            if size == 13:
                element = _pyramid(element, points[places])
            for tag, cells in group_by(table[:, 0]):
                sets.add_cells(element, places[cells], [tag])
        warnings = [] if after else ["has no ENDDATA, so it may be cut off. If not, add that line."]
        return sets.contents(points, warnings)
