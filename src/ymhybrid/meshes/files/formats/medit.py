"""Reading a Medit .mesh file. meshio's reader refuses order 2, and many of Mmg's keywords."""

import re
from pathlib import Path

from ymhybrid.meshes.files.formats.cell_sets import CellSets
from ymhybrid.meshes.files.formats.contents import Contents, Unreadable, parsing
from ymhybrid.meshes.files.formats.node_orders import element_in, unsupported
from ymhybrid.meshes.files.formats.streams import Text, group_by
from ymhybrid.meshes.files.formats.text import text_of

_CELLS = {
    **{"edges": ("interval", 2), "edgesp2": ("interval", 3), "triangles": ("triangle", 3)},
    **{"trianglesp2": ("triangle", 6), "quadrilaterals": ("quadrilateral", 4)},
    **{"tetrahedra": ("tetrahedron", 4), "tetrahedrap2": ("tetrahedron", 10)},
    **{"prisms": ("prism", 6), "pentahedra": ("prism", 6), "pyramids": ("pyramid", 5)},
    **{"hexahedra": ("hexahedron", 8), "hexaedra": ("hexahedron", 8)},
}
_OTHER_CELLS = r"(triangles|quadrilaterals|tetrahedra|prisms|pyramids|hexahedra)[pq]\d.*|poly.*"


def read_medit(path: Path) -> Contents:
    with parsing("Medit data"):
        text = re.sub(r'#.*|".*"', "", text_of(path)).lower()
        _, *parts = re.split(r"(?<!\S)([a-z]\w*)", text)
        sections, sets = list(zip(parts[::2], parts[1::2], strict=True)), CellSets()
        if "meshversionformatted" not in (last := dict(sections)):
            raise Unreadable(
                "it is not a Medit file: it has no MeshVersionFormatted. If it is MFEM's, save it "
                "as .vtu."
            )
        if missing := [k for k in ("Dimension", "Vertices", "End") if k.lower() not in last]:
            raise ValueError(f"it has no keyword {missing[0]}")
        if parts[::2].count("vertices") > 1:
            raise Unreadable("it holds several meshes. Save one mesh to a file.")
        for keyword, body in sections:
            if re.fullmatch(_OTHER_CELLS, keyword) and keyword not in _CELLS:
                raise unsupported(f"the cells {keyword}")
            if keyword == "vertices":
                stream = Text(body.encode())
                x, _ = stream.table(stream.row("n")[0], "d" * int(last["dimension"]), "d")
                stream.close()
            elif keyword in _CELLS:
                stream, (shape, size) = Text(body.encode()), _CELLS[keyword]
                nodes, references = stream.table(stream.row("n")[0], "i" * size, "i")
                stream.close()
                for tag, cells in group_by(references.ravel()):
                    sets.add_cells(element_in("VTK", shape, size), nodes[cells] - 1, [tag])
        return sets.contents(x)
