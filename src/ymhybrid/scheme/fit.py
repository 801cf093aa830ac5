"""Warnings about initial data that doesn't fit the seams or the walls."""

from ymhybrid.discrete.data import Data, warn
from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.discrete.seams import Part, warn_unless_periodic
from ymhybrid.runtime.parallel import largest


def check_seams(d: Discretisation, name: str, data: Data) -> None:
    """Collective."""
    pair = d.pair_of(name)
    shape = (pair.width, *d.cells.shape(pair.kind))
    part: Part = "tangential part" if pair.element.k else "value"
    warn_unless_periodic(name, data, [shape], d.cells, part)


def wall_slack(d: Discretisation) -> float:
    """A curved wall only approximates the shape that the data was made for. Collective."""
    return max(1e-8, d.cells.precision, largest(d.comm, d.cells.shapes.misalignment()))


def warn_of_walls(name: str, has_boundary_A: bool, outcome: str) -> None:
    part = "it" if name == "pi0" else "its tangential part"
    given = "boundary_A's" if has_boundary_A and name == "A0" else "zero"
    warn(
        f"{name} breaks the boundary condition: {part} is not {given} on the walls, and {outcome}. "
        "Pass natural=True to YangMills to leave it free."
    )
