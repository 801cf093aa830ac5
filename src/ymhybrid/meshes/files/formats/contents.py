"""What the parsers of mesh files have in common."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ymhybrid.meshes.files.formats.node_orders import CellKind
from ymhybrid.meshes.groups import Group
from ymhybrid.runtime import checks


class Block(NamedTuple):
    element: CellKind
    nodes: np.ndarray  # [cell, node]
    groups: list[Group]
    source: str = ""  # another file, if the block only tags cells or facets of this one


class Link(NamedTuple):
    """Two periodic sides, or two of their edges or corners."""

    dim: int
    pairs: np.ndarray  # [pair, side] of nodes
    sides: list[np.ndarray]  # all the nodes that are known to lie on each
    matrix: np.ndarray | None  # 4 × 4: the affine map from the second side to the first


@dataclass
class Contents:
    x: np.ndarray
    blocks: list[Block]
    links: list[Link] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # each goes after the file's name


class Unreadable(ValueError):
    """A cause that a parser can name, to go after the file's name."""


def refuse(x: np.ndarray, rows: np.ndarray, bad: np.ndarray, what: str, fix: str) -> None:
    """Name the place of the first bad row of nodes."""
    if bad.any():
        raise Unreadable(f"it {what}, near {checks.point(x[rows[bad.argmax()]].mean(0))}. {fix}")


@contextlib.contextmanager
def parsing(what: str) -> Iterator[None]:
    """A bad file may trip a parser anywhere."""
    try:
        yield
    except (Unreadable, MemoryError):
        raise
    except Exception as error:
        cause = error if isinstance(error, ValueError | OSError) else repr(error)
        raise Unreadable(f"its {what} is damaged or cut off ({cause}). Save it again.") from error


def whole(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f" and not np.all(
        (np.abs(values) <= 2**53) & (values == values.round())
    ):
        raise ValueError("a number that should be whole isn't")
    return values.astype(np.int64, copy=False)


def by_value(keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each distinct key, and its places."""
    order = np.argsort(keys, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
        yield int(keys[places[0]]), places


def records(stream: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """The rows of a given length that start at given places."""
    return np.lib.stride_tricks.sliding_window_view(stream, length)[starts]
