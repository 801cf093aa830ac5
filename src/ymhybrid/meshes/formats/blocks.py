"""What the parsers of mesh files have in common. They run on one rank."""

import contextlib
import io
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ymhybrid.meshes.groups import Group


class Block(NamedTuple):
    kind: str  # as meshio names it
    nodes: np.ndarray
    groups: list[Group]


@contextlib.contextmanager
def parsing(what: str) -> Iterator[None]:
    """Parsers raise all manner of errors on a bad file, and meshio prints as well."""
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            yield
    except Exception as error:
        raise ValueError(
            f"it is damaged, cut off or unsupported {what} ({type(error).__name__}: {error}). "
            "Save it again, with the default options."
        ) from error


def by_tag(kind: str, nodes: np.ndarray, tags: np.ndarray | None) -> list[Block]:
    if tags is None:
        return [Block(kind, nodes, [])]
    return [Block(kind, nodes[tags.ravel() == tag], [int(tag)]) for tag in np.unique(tags)]
