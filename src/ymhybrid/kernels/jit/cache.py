"""The cache on disk, which needs no lock: each entry is a folder of files named by checksum."""

import hashlib
import os
import tempfile
import uuid
import zlib
from contextlib import suppress
from pathlib import Path


def folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(home, "ymhybrid").absolute()


def entry_name(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:32]


def _checksum(contents: bytes) -> str:
    return f"{len(contents)}-{zlib.crc32(contents):08x}"


def intact(entry: Path) -> tuple[Path, bytes] | None:
    """Return the path and contents of an entry's file that matches its checksum, if there is one.

    The check matters because loading a damaged library can crash the process.
    """
    with suppress(OSError):
        for name in sorted(os.listdir(entry)):
            with suppress(OSError):
                path = entry / name
                if name.partition(".")[0] == _checksum(contents := path.read_bytes()):
                    return path, contents
    return None


def store(entry: Path, contents: bytes, suffix: str) -> Path:
    """Return the path of an intact file, and write one atomically if there is none.

    No file is ever replaced, since on NFS that would crash any job that has loaded it.
    """
    if found := intact(entry):
        return found[0]
    entry.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=entry) as drafts:
        draft, path = Path(drafts, "new"), entry / f"{_checksum(contents)}{suffix}"
        draft.write_bytes(contents)
        try:
            os.link(draft, path)  # unlike a rename, this fails if the name is taken
        except OSError:
            if found := intact(entry):
                return found[0]
            # A damaged file has the name, or the disk has no hard links.
            path = draft.rename(path.with_suffix(f".{uuid.uuid4().hex}{suffix}"))
    return path
