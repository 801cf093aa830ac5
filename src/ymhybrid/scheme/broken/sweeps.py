"""Running the broken family's passes, with the exchange of ghost values overlapped."""

from collections.abc import Callable, Sequence

import numpy as np

from ymhybrid.kernels.jit.linker import Kernel, Operand
from ymhybrid.scheme.broken.discretisation import BrokenDiscretisation
from ymhybrid.scheme.broken.passes import program

Operands = dict[str, Operand]


class Sweeps:
    """Runs the methods of `Passes`. The first use of each is collective."""

    def __init__(self, discrete: BrokenDiscretisation) -> None:
        self._d = d = discrete
        self._kernels: dict[Callable, list[Kernel]] = {}
        self._turns = {"turns": Operand(np.zeros(0), d.sides.turns)}
        self._outer = self._selected(d.sides.faces_another_rank)
        self._inner = self._selected(~d.sides.faces_another_rank)

    def _selected(self, chosen: np.ndarray) -> list[np.ndarray]:
        return [region.cells[chosen[region.cells]] for region in self._d.assemble.regions]

    def kernels(self, build: Callable) -> list[Kernel]:
        """Return the pass's kernel for each region of the mesh."""
        if build not in self._kernels:
            d = self._d
            options = d.sides.are_turned, d.is_orthogonal
            steps = [program(build, region.method, *options) for region in d.assemble.regions]
            self._kernels[build] = list(map(d.assemble.link, steps))
        return self._kernels[build]

    def _on(self, lists: list[np.ndarray], build: Callable, operands: Operands) -> None:
        regions = self._d.assemble.regions
        for kernel, cells, region in zip(self.kernels(build), lists, regions, strict=True):
            if len(cells):
                given = {**self._turns, **operands}
                kernel(cells, {x: given.get(x) or region.star(x) for x in kernel.program.operands})

    def among(self, chosen: np.ndarray, build: Callable, operands: Operands) -> None:
        self._on(self._selected(chosen), build, operands)

    def __call__(
        self, build: Callable, operands: Operands, sends: Sequence[np.ndarray] = ()
    ) -> None:
        """Run a pass on all cells, and update the ghost rows of the arrays `sends`. Collective."""
        self._on(self._outer, build, operands)
        with self._d.sides.exchanging(*sends):
            self._on(self._inner, build, operands)
