"""The contents of a parsed mesh file, in any format, and the parsers' errors."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ymhybrid.meshes.files.formats.cell_types import CellKind
from ymhybrid.meshes.groups import Group
from ymhybrid.runtime import checks


class Block(NamedTuple):
    element: CellKind
    nodes: np.ndarray  # [cell, node]
    groups: list[Group]
    source: str = ""  # another file, if the block only tags cells or facets of this one


class PeriodicLink(NamedTuple):
    """A pair of periodic sides, or of their edges or corners."""

    dim: int
    pairs: np.ndarray  # [pair, side] of nodes
    sides: list[np.ndarray]  # all the nodes that are known to lie on each
    matrix: np.ndarray | None  # 4 × 4: the affine map from the second side to the first


@dataclass
class Contents:
    x: np.ndarray
    blocks: list[Block]
    links: list[PeriodicLink] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # worded to follow the file's name


class Unreadable(ValueError):
    """A known fault in a mesh file, worded to follow the file's name."""


def refuse(x: np.ndarray, rows: np.ndarray, bad: np.ndarray, what: str, fix: str) -> None:
    """Raise `Unreadable` if any row of nodes is `bad`, giving the position of the first."""
    if bad.any():
        raise Unreadable(f"it {what}, near {checks.point(x[rows[bad.argmax()]].mean(0))}. {fix}")


@contextlib.contextmanager
def parsing(what: str) -> Iterator[None]:
    """Turn any unexpected exception into `Unreadable`, as a bad file can fail anywhere."""
    try:
        yield
    except (Unreadable, MemoryError):
        raise
    except PermissionError as error:
        raise Unreadable(f"you may not read {error.filename}. Change its permissions.") from error
    except Exception as error:
        cause = error if isinstance(error, ValueError | OSError) else repr(error)
        raise Unreadable(f"its {what} is damaged or cut off ({cause}). Save it again.") from error
