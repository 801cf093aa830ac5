"""The file that holds a checkpoint: a header, a table, and one row of numbers per cell.

docs/checkpoints.md specifies the format. Both functions are collective.
"""

import json
import os
import struct
import zlib
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ymhybrid.runtime.files import draft_of, writable
from ymhybrid.runtime.parallel import on_root, send_rows, together

VERSION = 1
_MAGIC = b"YMHYBRID"
_PREFIX = struct.Struct("<8sIIQ")  # magic, version, the header's CRC-32, the header's length


def write(
    comm: MPI.Comm,
    path: str | os.PathLike,
    header: dict[str, Any],
    table: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Write rank 0's header and table, then each rank's rows, which start with a cell's number."""
    path = on_root(comm, lambda: writable(path))
    draft = draft_of(path)
    table, rows = (np.ascontiguousarray(array, "<f8") for array in (table, rows))
    blocks = comm.allgather([*rows.shape, zlib.crc32(rows.data)])

    def write_head() -> int:
        index = {"table": [*table.shape, zlib.crc32(table.data)], "blocks": blocks}
        text = json.dumps(header | index).encode()
        prefix = _PREFIX.pack(_MAGIC, VERSION, zlib.crc32(text), len(text))
        return draft.write_bytes(prefix + text + table.tobytes())

    try:
        offset = on_root(comm, write_head) + sum(8 * m * n for m, n, _ in blocks[: comm.rank])
        with together(comm), open(draft, "r+b") as file:
            file.seek(offset)
            file.write(rows.data)
            file.flush()
            os.fsync(file.fileno())
        on_root(comm, lambda: os.replace(draft, path))
    except OSError as error:
        on_root(comm, lambda: draft.unlink(missing_ok=True))
        raise OSError(f"Cannot write {path}: {error}. An earlier file there is intact.") from error


def _damaged(path: Path, how: str) -> ValueError:
    return ValueError(f"The checkpoint {path} is damaged: {how}. Use an earlier copy of it.")


def _read_array(path: Path, offset: int, rows: int, width: int, crc: int) -> np.ndarray:
    array = np.fromfile(path, "<f8", rows * width, offset=offset)
    if zlib.crc32(array.data) != crc:
        raise _damaged(path, "its numbers don't match their checksum")
    return array.reshape(rows, width)


class Container:
    """An opened file, with its `header` and `table` on every rank."""

    def __init__(self, comm: MPI.Comm, path: str | os.PathLike) -> None:
        self._comm, self._path = comm, Path(path)
        self.header, self.table, self._offsets = on_root(comm, self._read_head)

    def _read_head(self) -> tuple[dict[str, Any], np.ndarray, list[int]]:
        path = self._path
        if not path.is_file():
            raise FileNotFoundError(f"The checkpoint {path} does not exist. Check the path.")
        size = path.stat().st_size
        with open(path, "rb") as file:
            prefix = file.read(_PREFIX.size)
            if not _MAGIC.startswith(prefix[:8]):
                raise ValueError(f"{path} is not a ymhybrid checkpoint, or its start is damaged.")
            if len(prefix) < _PREFIX.size:
                raise _damaged(path, "it is cut off" if prefix else "it is empty")
            _, version, crc, length = _PREFIX.unpack(prefix)
            if version > VERSION:
                raise ValueError(
                    f"The checkpoint {path} has format version {version}, from a newer ymhybrid. "
                    f"This one reads up to version {VERSION}: upgrade it."
                )
            text = file.read(min(length, size))
        if len(text) < length:
            raise _damaged(path, "it is cut off")
        if zlib.crc32(text) != crc or version < 1:
            raise _damaged(path, "its header doesn't match its checksum")
        header = json.loads(text)
        sizes = [8 * rows * width for rows, width, _ in (header["table"], *header["blocks"])]
        start, *offsets, end = np.cumsum([_PREFIX.size + length, *sizes]).tolist()
        if size != end:
            raise _damaged(path, f"it is {'cut off' if size < end else 'too long'} at {size} bytes")
        return header, _read_array(path, start, *header["table"]), offsets

    def rows(self, cells: np.ndarray) -> np.ndarray:
        """The rows of the given cell numbers."""
        comm, blocks = self._comm, self.header["blocks"]
        with together(comm):
            mine = list(zip(self._offsets, blocks, strict=True))[comm.rank :: comm.size]
            parts = [_read_array(self._path, offset, *block) for offset, block in mine]
        stored = np.concatenate([np.zeros((0, blocks[0][1])), *parts])
        # A cell's row and the request for it meet on the rank that its number names.
        stored = send_rows(comm, stored[:, 0].astype(int) % comm.size, stored)
        requests = np.column_stack([cells, np.full(len(cells), comm.rank)]).astype(np.int64)
        wanted, asker = send_rows(comm, cells % comm.size, requests).T
        return _select(send_rows(comm, asker, _select(stored, wanted)), cells)


def _select(rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
    order = np.argsort(rows[:, 0])
    return rows[order[np.searchsorted(rows[order, 0], cells)]]
