"""`Adapt`, the user's wishes for an adaptive mesh."""

from collections.abc import Callable
from dataclasses import dataclass

from ymhybrid.discrete.data import require_arguments
from ymhybrid.meshes.refinement.leaves import HIGHEST_LEVEL
from ymhybrid.problem import YangMills
from ymhybrid.runtime import checks


@dataclass(frozen=True)
class Adapt:
    """Refines and coarsens a simulation's mesh, to keep its `cell_errors` under a tolerance.

    Args:
        tolerance: The error that is allowed in each cell.
        levels: How often a cell of the user's mesh may be halved.
        where: A function of (x, t) that gives the least level wanted at points.
    """

    tolerance: float = 1e-3
    levels: int = 3
    where: Callable | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "tolerance", checks.positive("tolerance", self.tolerance))
        object.__setattr__(self, "levels", checks.integer("levels", self.levels, 0))
        if self.levels > HIGHEST_LEVEL:
            raise ValueError(f"levels can be at most {HIGHEST_LEVEL}, not {self.levels}.")
        if self.where is not None:
            if not callable(self.where):
                raise TypeError("where must be a callable of (x, t), which returns levels.")
            require_arguments("where", self.where, ("x", "t"))


def require_adaptable(problem: YangMills, adapt: Adapt, constrained: bool) -> None:
    if not isinstance(adapt, Adapt):
        raise TypeError(f"adapt must be an Adapt(tolerance, levels), not {adapt!r}.")
    problem._discrete.require("adapt")
    if constrained:
        raise ValueError("constrained=True does not combine with adapt. Leave one of them out.")
