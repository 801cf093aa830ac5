"""Running the broken family's passes, with the exchange of ghost values overlapped."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ymhybrid.discrete.discretisation import Fields
from ymhybrid.kernels.jit.linker import Kernel, Operand
from ymhybrid.scheme.broken.discretisation import BrokenDiscretisation
from ymhybrid.scheme.broken.passes import program


class Batches(NamedTuple):
    """An operand that the kernels use in place, with an array from `Sweeps.in_batches`."""

    arrays: list[np.ndarray]
    scale: float = 1.0


Operands = Mapping[str, Operand | Batches]
Run = Callable[[], None]


def row_operands(d: BrokenDiscretisation, fields: Fields) -> dict[str, Operand]:
    named = ((pair.space, x) for pair in d.pairs for x in (pair.position, pair.velocity))
    return {name: Operand(space.by_cell(fields[name])) for space, name in named if name in fields}


class Sweeps:
    """Runs the methods of `Passes`. The first use of each is collective."""

    def __init__(self, discrete: BrokenDiscretisation) -> None:
        self._d = d = discrete
        self._kernels: dict[tuple, list[Kernel]] = {}
        self._turns = Operand(np.zeros(0), d.sides.turns)
        # Each region's cells next to other ranks, which go first, and then each region's others.
        is_outer = d.sides.faces_another_rank
        self._groups = self._selected(is_outer) + self._selected(~is_outer)

    def _selected(self, chosen: np.ndarray) -> list[np.ndarray]:
        return [region.cells[chosen[region.cells]] for region in self._d.assemble.regions]

    def in_batches(self, size: int) -> list[np.ndarray]:
        """Return zeros for `size` numbers in each cell, laid out as the kernels' workspace is."""
        return [self._d.assemble.link.in_batches(len(cells), size) for cells in self._groups]

    def kernels(self, build: Callable, *options: object) -> list[Kernel]:
        """Return the pass's kernel for each region of the mesh."""
        if (key := (build, *options)) not in self._kernels:
            d = self._d
            steps = [program(x.method, d.sides.are_turned, *key) for x in d.assemble.regions]
            self._kernels[key] = list(map(d.assemble.link, steps))
        return self._kernels[key]

    def _on(self, group: int, cells: np.ndarray, kernels: list[Kernel], given: Operands) -> Run:
        index = group % len(kernels)
        kernel, region, operands = kernels[index], self._d.assemble.regions[index], {}
        for name in kernel.program.operands if len(cells) else ():
            x = self._turns if name == "turns" else given.get(name) or region.star(name)
            operands[name] = (
                x if isinstance(x, Operand) else Operand(x.arrays[group], None, x.scale)
            )
        return kernel.bound(cells, operands)

    def among(self, chosen: np.ndarray, build: Callable, operands: Operands) -> None:
        kernels = self.kernels(build)
        for group, cells in enumerate(self._selected(chosen)):
            self._on(group, cells, kernels, operands)()

    def bound(
        self, build: Callable, operands: Operands, sends: Sequence[np.ndarray], *options: object
    ) -> Run:
        """Return a collective run on all cells, which updates the ghost rows of `sends`."""
        kernels, sides = self.kernels(build, *options), self._d.sides
        runs = [self._on(i, cells, kernels, operands) for i, cells in enumerate(self._groups)]
        outer, inner = runs[: len(kernels)], runs[len(kernels) :]

        def sweep() -> None:
            for run in outer:
                run()
            with sides.exchanging(*sends):
                for run in inner:
                    run()

        return sweep

    def __call__(
        self, build: Callable, operands: Operands, sends: Sequence[np.ndarray] = ()
    ) -> None:
        self.bound(build, operands, sends)()
