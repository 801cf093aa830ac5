"""Atomic file writes, so that a killed run never leaves a partial file."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def writable(path: str | os.PathLike) -> Path:
    """Create a file's folder, and check that the file can be written there."""
    path = Path(path)
    if path.is_symlink():  # a rename would replace the link, and leave its target stale
        path = path.resolve()
    try:
        if path.is_dir():
            raise IsADirectoryError(0, "It is a folder")
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        blocked = isinstance(error, FileExistsError)
        cause = "Part of its path is a file" if blocked else error.strerror
        raise OSError(f"Cannot write {path}: {cause}. Choose another path.") from error
    return path


def draft_of(path: Path) -> Path:
    """Return the temporary name under which `path` is written. It reuses any leftover draft."""
    return path.with_name(f".draft.{path.name}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block succeeds."""
    draft = draft_of(path)
    try:
        yield draft
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
