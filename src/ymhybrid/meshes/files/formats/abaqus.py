"""Reading an Abaqus .inp file, flat or as an assembly of parts.

meshio's reader keeps only the last list of nodes, doesn't move instances, and mixes up sets.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ymhybrid.meshes.files.formats.cell_sets import EDGES, CellSets, rows_of
from ymhybrid.meshes.files.formats.cell_types import POINT, CellKind
from ymhybrid.meshes.files.formats.contents import Contents, Unreadable, parsing
from ymhybrid.meshes.files.formats.node_orders import element_in, shape_with, unsupported
from ymhybrid.meshes.files.formats.text import companion, lines_with_includes, text_of
from ymhybrid.meshes.groups import Group

# The names of types, by dimension. The number that follows counts the nodes.
_TYPES = {
    3: r"(?:[AD]?C3D|DCC3D|EMC3D|COH3D|F?Q?C3D|Q3D|SC|CSS)(\d+)",
    2: r"(?:CP[SE]G?|[AD]?CG?AX|(?:[AD]|DC|EM)C2D|COH2D|(?:SF)?M3D|R3D|D?S|STRI)(\d)",
}
_LINES = r"(?:T[23]D|R2D|RB[23]D|RAX|[AD]C1D)([23])|(?:B|PIPE)[23](\d)|[SM]AX(\d)"
_POINTS = r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|GAP|JOINT|DCOUP"
_SIDES = EDGES | {
    "tetrahedron": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
    "prism": "012 354 0341 1452 2530",
    "pyramid": "0123 041 142 243 340",
}
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")


class _Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    rows: list[list[str]]


def _cards(path: Path) -> Iterator[_Card]:
    include = r"^[ \t]*\*INCLUDE[ \t]*,\s*INPUT[ \t]*=(.*)"
    lines = map(str.strip, lines_with_includes(path, include))
    text = "\n".join(line for line in lines if line and not line.startswith("**"))
    for card in f"\n{text}".split("\n*")[1:]:
        head, *body = card.split("\n")
        while head.endswith(",") and body and re.match(r"[A-Za-z].*=|(?i:GENERATE)", body[0]):
            head += body.pop(0)
        keyword, *pairs = (word.partition("=") for word in re.findall(r'(?:"[^"]*"|[^,])+', head))
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        name = keyword[0].upper().replace(" ", "")
        if name in ("NODE", "ELEMENT") and "INPUT" in options:
            lines = map(str.strip, text_of(companion(path, options["INPUT"])).split("\n"))
            body = [line for line in lines if line and not line.startswith("**")]
        rows = [[word.strip().strip('"') for word in line.rstrip(", ").split(",")] for line in body]
        yield _Card(name, options, rows)


def _elements(kind: str, rows: list[list[str]]) -> tuple[CellKind, np.ndarray]:
    """Return the cell type, and a table with each cell's number and then its nodes."""
    if re.match(_POINTS, kind):
        return POINT, np.array([[row[0], next(filter(None, row[1:]))] for row in rows], int)
    if line := re.match(_LINES, kind):
        # Only the ends matter, and a middle node is listed between them.
        last = 3 if line[1] == "3" or "2" in (line[2], line[3]) else 2
        ends = [[row[0], row[1], row[last]] for row in rows]
        return element_in("Abaqus", "interval", 2), np.array(ends, int)
    for dim, pattern in _TYPES.items():
        if found := re.match(pattern, kind):
            size, ends_at = int(found[1]), np.cumsum([len(row) for row in rows])
            element = element_in("Abaqus", shape_with(dim, size), size)
            if np.sum(ends_at % (size + 1) == 0) * (size + 1) != ends_at[-1]:
                raise ValueError(f"its {kind} cells don't all have {size} nodes")
            return element, np.array([n for row in rows for n in row], int).reshape(-1, size + 1)
    raise unsupported(f"{kind} cells")


def _reals(words: list[str]) -> list[float]:
    return [float(word.upper().replace("D", "E") or 0) for word in words]


@dataclass
class _Part:
    """A part, an instance of one, or the model itself. Each numbers its own nodes and cells."""

    name: str = ""
    labels: list[int] = field(default_factory=list)
    x: list[list[float]] = field(default_factory=list)
    blocks: list[tuple[CellKind, np.ndarray]] = field(default_factory=list)
    # The members of each set, by its keyword and its name in capitals.
    sets: dict[tuple[str, str], list[int]] = field(default_factory=lambda: defaultdict(list))

    def move(self, rows: list[list[str]]) -> None:
        """Translate the nodes, and then rotate them about the axis through two points."""
        x = np.reshape(self.x, (-1, 3))
        for row in map(_reals, rows):
            if len(row) <= 3:
                x = x + np.pad(row, (0, 3 - len(row)))
            else:
                origin, axis = np.array(row[:3]), np.subtract(row[3:6], row[:3])
                turn = Rotation.from_rotvec(np.radians(row[6]) * axis / np.linalg.norm(axis))
                x = origin + turn.apply(x - origin)
        self.x = x.tolist()


class _Model:
    def __init__(self) -> None:
        self.top = self.part = _Part()
        self.parts: dict[str, _Part] = {}
        self.instances: dict[str, _Part] = {}
        self.placement: list[list[str]] = []
        self.spelling: dict[str, str] = {}  # Abaqus ignores the case of names
        self.warnings: list[str] = []

    def _add(self, part: _Part, kind: str, name: str, members: list[int]) -> None:
        self.spelling.setdefault(name.upper(), name)
        part.sets[kind, name.upper()] += members

    def _members(self, part: _Part, kind: str, word: str) -> Iterator[tuple[_Part, list[int]]]:
        """Yield what a number or a set's name stands for. An instance's name may precede it."""
        prefix, _, rest = (word := word.upper()).partition(".")
        if rest and prefix in self.instances:
            part, word = self.instances[prefix], rest
        if word.isdigit():
            yield part, [int(word)]
            return
        # A set of the assembly may have members in several instances.
        owners = [part, *self.instances.values()] if part is self.top else [part]
        if not (owners := [owner for owner in owners if (kind, word) in owner.sets]):
            raise ValueError(f"it refers to the set {word}, which it doesn't have")
        yield from ((owner, list(owner.sets[kind, word])) for owner in owners)

    def _read_set(self, kind: str, options: dict[str, str], rows: list[list[str]]) -> None:
        part = self.instances[options["INSTANCE"].upper()] if "INSTANCE" in options else self.part
        self._add(part, kind, name := options[kind], [])
        if kind == "NSET" and "ELSET" in options:
            for owner, cells in self._members(part, "ELSET", options["ELSET"]):
                for _, table in owner.blocks:
                    self._add(owner, kind, name, [*table[np.isin(table[:, 0], cells), 1:].flat])
        for row in rows:
            if "GENERATE" in options:
                first, last, step = map(int, [*row, "1"][:3])
                if last - first > 10**8 * step:
                    raise ValueError(f"the set {name} is too large")
                self._add(part, kind, name, [*range(first, last + 1, step)])
                continue
            for word in filter(None, row):
                for owner, members in self._members(part, kind, word):
                    self._add(owner, kind, name, members)

    def _read_surface(self, name: str, by_nodes: bool, rows: list[list[str]]) -> None:
        for word, side, *_ in ([*row, ""] for row in rows):
            source = kind = "NSET" if by_nodes else "ELSET"
            if not by_nodes and re.fullmatch(r"[SE]\d", side.upper()):
                kind = side[1]
            elif not by_nodes and side.upper() not in ("SPOS", "SNEG"):
                self.warnings.append(
                    f"doesn't number the faces of the surface {name}, so they are in no group."
                )
                continue
            for owner, members in self._members(self.part, source, word):
                self._add(owner, kind, name, members)

    def read(self, keyword: str, options: dict[str, str], rows: list[list[str]]) -> None:
        part, local = self.part, options.get("SYSTEM", "R").upper() != "R"
        if (
            keyword in _GENERATORS
            or (keyword == "SYSTEM" and rows)
            or (keyword == "NODE" and local)
        ):
            raise Unreadable(
                f"it places nodes or cells with *{keyword}{', SYSTEM' * local}. Save it with all "
                "of them listed, in global coordinates."
            )
        if keyword == "PART":
            self.part = self.parts[options["NAME"].upper()] = _Part()
        elif keyword == "INSTANCE":
            self.part, self.placement = deepcopy(self.parts[options["PART"].upper()]), rows
            self.part.name = options["NAME"]
            self.instances[options["NAME"].upper()] = self.part
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            part.move(self.placement if keyword == "ENDINSTANCE" else [])
            self.part = self.top
        elif keyword == "NODE":
            part.labels += (labels := [int(row[0]) for row in rows])
            part.x += [_reals([*row, "", "", ""][1:4]) for row in rows]
            if "NSET" in options:
                self._add(part, "NSET", options["NSET"], labels)
        elif keyword == "ELEMENT" and rows:
            part.blocks.append(_elements(options["TYPE"].upper(), rows))
            if "ELSET" in options:
                self._add(part, "ELSET", options["ELSET"], part.blocks[-1][1][:, 0].tolist())
        elif keyword in ("NSET", "ELSET"):
            self._read_set(keyword, options, rows)
        elif keyword == "SURFACE" and not {"COMBINE", "CROP"} & options.keys():
            kind = options.get("TYPE", "ELEMENT").upper()
            if kind in ("ELEMENT", "NODE"):
                self._read_surface(options["NAME"], kind == "NODE", rows)

    def contents(self) -> Contents:
        if self.part is not self.top:
            raise ValueError("a part or an instance has no end")
        sets, x, sides, count = CellSets(), list[list[float]](), [], 0
        # A file of parts without an assembly can only mean them where they stand.
        for part in (self.top, *(self.instances or self.parts).values()):
            for element, table in part.blocks:
                # Springs and the like may join nodes of other instances.
                nodes = rows_of(part.labels, table[:, 1:], "node") if element.dim else table[:, :1]
                sets.add_cells(element, len(x) + nodes)
                sides.append(_SIDES.get(element.shape, ""))
            labels = np.concatenate([np.zeros(0, int), *(table[:, 0] for _, table in part.blocks)])
            for (kind, key), members in part.sets.items():
                groups: list[Group] = [self.spelling[key]]
                groups += [f"{part.name}.{groups[0]}"] if part.name else []
                # Abaqus lets a set list numbers that nothing has.
                known = np.isin(part.labels if kind == "NSET" else labels, members).nonzero()[0]
                if kind == "NSET":
                    sets.add_node_set(groups, len(x) + known)
                elif kind == "ELSET":
                    sets.add_cell_set(groups, count + known)
                else:
                    sets.add_side_set(groups, count + known, np.full(len(known), int(kind)), sides)
            x, count = x + part.x, count + len(labels)
        return sets.contents(np.reshape(x, (-1, 3)), dict.fromkeys(self.warnings))


def read_abaqus(path: Path) -> Contents:
    with parsing("Abaqus data"):
        model = _Model()
        for card in _cards(path):
            model.read(*card)
        parts = model.top, *model.parts.values(), *model.instances.values()
        if not any(part.labels for part in parts):
            raise Unreadable("it has no *NODE. If it is an AVS file, end its name in .avs.")
        return model.contents()
