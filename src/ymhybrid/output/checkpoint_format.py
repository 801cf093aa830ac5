"""The checkpoint file format: a JSON header, the history, and one row of numbers per cell.

docs/checkpoints.md specifies the format. Writing and reading are collective.
"""

import itertools
import json
import os
import struct
import zlib
from pathlib import Path
from typing import Any

from mpi4py import MPI

import msgspec
import numpy as np

from ymhybrid.output.checkpoint_validation import Count, Malformed, entry, require
from ymhybrid.output.checksums import crc_term
from ymhybrid.runtime.files import draft_of, writable
from ymhybrid.runtime.parallel import on_root, send_rows, together

VERSION = 3
_MAGIC = b"YMHYBRID"
_CHUNK = 2**24  # bytes that are read back at a time
_BAD_CHECKSUM = "its numbers don't match their checksum"
_PREFIX = struct.Struct("<8sIIQ")  # magic, version, the header's CRC-32, the header's length
Index = tuple[Count, Count, Count]  # an array's rows, width and CRC-32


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
        text = json.dumps(header | index, allow_nan=False).encode()
        prefix = _PREFIX.pack(_MAGIC, VERSION, zlib.crc32(text), len(text))
        return draft.write_bytes(prefix + text + table.tobytes())

    try:
        offset = on_root(comm, write_head) + sum(8 * m * n for m, n, _ in blocks[: comm.rank])
        with together(comm), open(draft, "r+b") as file:
            file.seek(offset)
            file.write(rows.data)
            file.flush()
            os.fsync(file.fileno())
        _read_back(comm, draft)
        on_root(comm, lambda: os.replace(draft, path))
    except OSError as error:
        on_root(comm, lambda: draft.unlink(missing_ok=True))
        raise OSError(f"Cannot write {path}: {error}. An earlier file there is intact.") from error


def _read_back(comm: MPI.Comm, draft: Path) -> None:
    """Verify each block on a distant rank: NFS can lose a write that its own node still sees."""
    try:
        file = Container(comm, draft)
        with together(comm):
            offset, (rows, width, crc) = file.blocks[(comm.rank + comm.size // 2) % comm.size]
            with open(draft, "rb") as stream:
                if hasattr(os, "posix_fadvise"):  # from the disk, and not from this node's cache
                    os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                stream.seek(offset)
                found = 0
                for left in range(8 * rows * width, 0, -_CHUNK):
                    found = zlib.crc32(stream.read(min(left, _CHUNK)), found)
            if found != crc:
                raise damaged(draft, _BAD_CHECKSUM)
    except ValueError as error:
        raise OSError("what was written did not read back. Try another file system") from error


def damaged(path: Path, how: str) -> ValueError:
    return ValueError(f"The checkpoint {path} is damaged: {how}. Use an earlier copy of it.")


def _read_array(path: Path, offset: int, rows: int, width: int, crc: int) -> np.ndarray:
    array = np.fromfile(path, "<f8", rows * width, offset=offset)
    if zlib.crc32(array.data) != crc:
        raise damaged(path, _BAD_CHECKSUM)
    return array.reshape(rows, width)


class Container:
    """A checkpoint file opened for reading. Every rank has its `version`, `header` and `table`."""

    def __init__(self, comm: MPI.Comm, path: str | os.PathLike) -> None:
        self._comm, self.path = comm, Path(path)
        self.version, self.header, self.table, self.blocks = on_root(comm, self._read_head)

    def _read_head(self) -> tuple[int, dict[str, Any], np.ndarray, list[tuple[int, Index]]]:
        path = self.path
        if not path.is_file():
            raise FileNotFoundError(f"The checkpoint {path} does not exist. Check the path.")
        size = path.stat().st_size
        with open(path, "rb") as file:
            prefix = file.read(_PREFIX.size)
            if not _MAGIC.startswith(prefix[:8]):
                raise ValueError(f"{path} is not a ymhybrid checkpoint, or its start is damaged.")
            if len(prefix) < _PREFIX.size:
                raise damaged(path, "it is cut off" if prefix else "it is empty")
            _, version, crc, length = _PREFIX.unpack(prefix)
            if version > VERSION:
                raise ValueError(
                    f"The checkpoint {path} has format version {version}, from a newer ymhybrid. "
                    f"This one reads up to version {VERSION}: upgrade it."
                )
            text = file.read(min(length, size))
        if len(text) < length:
            raise damaged(path, "it is cut off")
        if zlib.crc32(text) != crc or version < 1:
            raise damaged(path, "its header doesn't match its checksum")
        try:
            header = msgspec.json.decode(text, type=dict)  # which refuses NaN and infinities
            table, blocks = entry(header, "table", Index), entry(header, "blocks", list[Index])
            require(all(max(index[:2]) <= size for index in (table, *blocks)), "blocks")
            require(table[1] or not table[0], "table")
        except (msgspec.DecodeError, ValueError, RecursionError, Malformed):
            raise damaged(path, "its header makes no sense") from None
        sizes = [8 * rows * width for rows, width, _ in (table, *blocks)]
        start, *offsets, end = itertools.accumulate([_PREFIX.size + length, *sizes])
        if size != end:
            raise damaged(path, f"it is {'cut off' if size < end else 'too long'} at {size} bytes")
        history = _read_array(path, start, *table)
        return version, header, history, list(zip(offsets, blocks, strict=True))

    def share(self, total: int, width: int) -> np.ndarray:
        """Return this rank's equal share of the `total` rows, and verify all blocks' checksums."""
        shapes = [index[:2] for _, index in self.blocks]
        if sum(m for m, _ in shapes) != total or any(n != width for _, n in shapes):
            raise damaged(self.path, "its rows don't match its header")
        comm, crcs = self._comm, np.zeros(len(self.blocks), np.int64)
        first, last = (total * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        with together(comm):
            start = self.blocks[0][0] + 8 * width * first
            share = np.fromfile(self.path, "<f8", (last - first) * width, offset=start)
            for i, (offset, (rows, _, _)) in enumerate(self.blocks):
                end = offset + 8 * rows * width
                part = share.view(np.uint8)[max(offset - start, 0) : max(end - start, 0)]
                if len(part):
                    crcs[i] = crc_term(part.data, end - max(offset, start) - len(part))
        comm.Allreduce(MPI.IN_PLACE, crcs, MPI.BXOR)
        if crcs.tolist() != [crc for _, (_, _, crc) in self.blocks]:
            raise damaged(self.path, _BAD_CHECKSUM)
        return share.reshape(-1, width)

    def rows(self, cells: np.ndarray, total: int, width: int) -> np.ndarray:
        """Return the rows of the given cells. The file must have one for each of `total` cells."""
        comm, stored = self._comm, self.share(total, width)
        with together(comm):
            if not np.isfinite(stored).all() or np.abs(stored[:, 0]).max(initial=0) > total:
                raise damaged(self.path, "it holds numbers that no run can have")
        # Rendezvous: a cell's row and the request for it both go to rank (cell number mod size).
        stored = send_rows(comm, stored[:, 0].astype(int) % comm.size, stored)
        with together(comm):
            if not np.array_equal(np.sort(stored[:, 0]), np.arange(comm.rank, total, comm.size)):
                raise damaged(self.path, "it lacks some cells")
        requests = np.column_stack([cells, np.full(len(cells), comm.rank)]).astype(np.int64)
        wanted, asker = send_rows(comm, cells % comm.size, requests).T
        stored = send_rows(comm, asker, _select(stored, wanted))
        return _select(stored, cells)


def _select(rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
    order = np.argsort(rows[:, 0])
    return rows[order[np.searchsorted(rows[order, 0], cells)]]
