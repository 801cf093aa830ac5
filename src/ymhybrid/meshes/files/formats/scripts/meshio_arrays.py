"""Reads a mesh with meshio 5.3, and works round the faults of its readers."""

import builtins
import codecs
import contextlib
import io
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np


class _StopsAtEnd:
    """Several readers loop for ever on a file that is cut off, asking for its next line."""

    misses = 0

    def readline(self, *size: Any) -> Any:
        line = super().readline(*size)  # type: ignore[misc]
        self.misses = 0 if line else self.misses + 1
        if self.misses > 100:
            raise EOFError("it ends too soon")
        return line


class _Bytes(_StopsAtEnd, io.BufferedReader):
    pass


class _Text(_StopsAtEnd, io.TextIOWrapper):  # type: ignore[misc]
    pass


def _open(file: Any, mode: str = "r", *args: Any, **options: Any) -> Any:
    if mode not in ("r", "rb"):
        return io.open(file, mode, *args, **options)  # noqa: UP020
    stream = _Bytes(io.FileIO(file))
    if stream.peek(3).startswith(codecs.BOM_UTF8):
        stream.read(3)
    return stream if mode == "rb" else _Text(stream, "utf-8", "replace")


def _read_vtu(file: str) -> Any:
    """Read all the pieces, of which meshio keeps the last, and join them where they meet."""
    from meshio.vtu import _vtu

    organize, pieces = _vtu._organize_cells, list[tuple[list, dict]]()

    def every_piece(*by_piece: Any) -> tuple[list, dict]:
        pieces.extend(organize([a], [b], [c]) for a, b, c in zip(*by_piece, strict=True))
        names = [name for name in pieces[0][1] if all(name in data for _, data in pieces)]
        merged = {name: [values for _, data in pieces for values in data[name]] for name in names}
        return [block for blocks, _ in pieces for block in blocks], merged

    _vtu._organize_cells = every_piece
    # meshio refuses version 2, whose changes concern cells that aren't read here.
    version = rb"""(<VTKFile[^>]*\sversion=["'])2\.\d"""
    Path("copy.vtu").write_bytes(re.sub(version, rb"\g<1>1.0", Path(file).read_bytes(), count=1))
    mesh = _vtu.read("copy.vtu")
    if len(pieces) > 1:
        mesh.points, rows = np.unique(mesh.points, axis=0, return_inverse=True)
        for block in mesh.cells:
            block.data = rows.ravel()[block.data.astype(int)]
    return mesh


def _plain_vtk(file: str) -> str:
    """Return a copy without its title, and if it is text, in UTF-8 with Unix line endings."""
    content = Path(file).read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16").encode()
    if re.search(rb"(?i)[\r\n]\s*ASCII\s", content[:1000]):
        content = re.sub(rb"\r\n?", b"\n", content).decode("utf-8", "replace").encode()
    Path("copy.vtk").write_bytes(re.sub(rb"\n.*", b"\nmesh", content, count=1))
    return "copy.vtk"


def arrays(file: str, name: str) -> dict[str, Any]:
    """Return the points, the cells' types, each block's nodes and data, and meshio's warnings."""
    os.environ["COLUMNS"] = "10000"  # so that a warning takes one line
    for colours in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        os.environ.pop(colours, None)
    import meshio

    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3, pixel=2)
    # Unlike `meshio.read`, a format's own reader raises an error that gives the cause.
    read = _read_vtu if name == "vtu" else meshio._helpers.reader_map[name]
    file = _plain_vtk(file) if name == "vtk" else file
    builtins.open = _open
    warnings.simplefilter("ignore")  # NumPy's, which would be taken for meshio's own
    with contextlib.redirect_stderr(io.StringIO()) as printed:
        mesh = read(file)
    found = {"points": mesh.points, "types": [block.type for block in mesh.cells]}
    for i, block in enumerate(mesh.cells):
        found[f"cells/{i}"] = np.zeros((1, 0)) if "polyhedron" in block.type else block.data
    for key, blocks in mesh.cell_data.items():
        if all(np.size(values) == len(values) for values in blocks) and len(blocks):
            values = np.concatenate([np.ravel(values) for values in blocks])
            if values.dtype.kind in "iuf":
                found[f"data/{key}"] = values
    return found | {"warnings": printed.getvalue()}
