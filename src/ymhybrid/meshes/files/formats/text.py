"""Decoding a mesh file's text, and finding the other files that it names."""

import codecs
import gzip
import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

from ymhybrid.meshes.files.formats.contents import Unreadable


def decoded(content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")


def text_of(path: Path) -> str:
    """Return a file's text, unpacked if need be, with "\\n" for every kind of line ending."""
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", "replace").encode()
    text = decoded(content).replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text)


def companion(path: Path, name: str) -> Path:
    """Return the file that `path` refers to as `name`.

    The name may be a path on the machine that wrote it, Windows included. So if nothing is there,
    ever shorter ends of it are tried beside `path`, and then its last part in any case.
    """
    folder, written = path.parent, PureWindowsPath(name := name.strip())
    parts = written.parts[bool(written.anchor) :]
    for place in (folder / name, *(folder.joinpath(*parts[i:]) for i in range(len(parts)))):
        try:
            if place.is_file():
                return place
        except PermissionError:  # another user's folder
            continue
    alike = [file for file in folder.iterdir() if file.name.lower() == written.name.lower()]
    if len(alike) == 1:
        return alike[0]
    raise Unreadable(
        f"its data file {name} does not exist, and there is no {written.name} in "
        f"{folder.absolute()}. Keep the two together."
    )


def lines_with_includes(path: Path, include: str, within: tuple[Path, ...] = ()) -> Iterator[str]:
    """Yield a file's lines, expanding each match of `include`, whose one group names a file."""
    if path.resolve() in within:
        raise Unreadable(f"{path} includes itself. Remove that line.")
    for i, part in enumerate(re.split(include, text_of(path), flags=re.I | re.M)):
        if i % 2:
            file = companion(path, re.sub(r"\s*\n\s*", "", part).strip("\"' \t"))
            yield from lines_with_includes(file, include, (*within, path.resolve()))
        else:
            yield from part.split("\n")
