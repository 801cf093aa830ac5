"""Running a pass over a rank's cells, while what it leaves on facets travels to other ranks."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ymhybrid.discrete.broken import BrokenDiscretisation
from ymhybrid.kernels.program import Kernel, Operand
from ymhybrid.maths.method import Method
from ymhybrid.scheme.broken.programs import program


class Sweeps:
    """Runs the methods of `Passes`. The first use of each is collective."""

    def __init__(self, discrete: BrokenDiscretisation) -> None:
        self._d = d = discrete
        self._kernels: dict[tuple[Callable, Method], Kernel] = {}
        self._turns = {"turns": Operand(np.zeros(0), d.sides.turns)}
        self._outer, self._inner = (
            self._selected(d.sides.faces_another_rank == side) for side in (True, False)
        )

    def _selected(self, chosen: np.ndarray) -> list[np.ndarray]:
        return [region.cells[chosen[region.cells]] for region in self._d.assemble.regions]

    def kernel(self, build: Callable, method: Method) -> Kernel:
        if (build, method) not in self._kernels:
            d = self._d
            steps = program(build, method, d.sides.are_turned, d.is_orthogonal)
            self._kernels[build, method] = d.assemble.link(steps)
        return self._kernels[build, method]

    def _on(
        self, lists: list[np.ndarray], build: Callable, operands: Mapping[str, Operand]
    ) -> None:
        for cells, region in zip(lists, self._d.assemble.regions, strict=True):
            self.kernel(build, region.method)(cells, {**self._turns, **region.stars, **operands})

    def among(self, chosen: np.ndarray, build: Callable, operands: Mapping[str, Operand]) -> None:
        self._on(self._selected(chosen), build, operands)

    def __call__(
        self, build: Callable, operands: Mapping[str, Operand], sends: Sequence[np.ndarray] = ()
    ) -> None:
        """Run on all cells, and complete the arrays by side that it `sends`. Collective."""
        self._on(self._outer, build, operands)
        with self._d.sides.exchanging(*sends):
            self._on(self._inner, build, operands)
