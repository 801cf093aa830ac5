"""The broken family's drift and kick, on fields that stay in the kernels' own layout."""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from ymhybrid.discrete.discretisation import Fields
from ymhybrid.kernels.jit.linker import Operand
from ymhybrid.scheme.broken.discretisation import BrokenDiscretisation
from ymhybrid.scheme.broken.facets import Facets, exterior_sides
from ymhybrid.scheme.broken.passes import Ending, Passes
from ymhybrid.scheme.broken.sweeps import Batches, Operands, Run, Sweeps, row_operands

Drift = tuple[float, float]  # its length, and its mean of 1/a²
_MOST_RUNS = 64  # kept ready, which is enough for all the kicks and drifts of a step


class Stepper:
    """Advances fields that the rest of the package reads as `rows` [dof, a]. All is collective.

    The second pass of a kick waits for the drifts that follow, the next step's first included, to
    share a pass over memory with them. The fields go back to their rows only when asked for.
    """

    def __init__(
        self,
        discrete: BrokenDiscretisation,
        sweeps: Sweeps,
        facets: Mapping[str, Facets],
        known: Mapping[str, Operand],
        fluxes: np.ndarray,
        rows: Fields,
    ) -> None:
        self._d, self._sweeps, self._fluxes, self._rows = discrete, sweeps, fluxes, rows
        self._facets, self._known = facets, known
        self.is_batched = False  # if so, the rows are out of date
        self._open_kick: float | None = None  # the length of one that awaits its second pass
        self._drifts: tuple[Drift, ...] = ()  # those not yet taken
        self._is_half_advanced = False  # if so, a second pass was cut short, and can't be repeated
        self._runs: dict[tuple, Run] = {}

    @functools.cached_property
    def _batches(self) -> dict[str, list[np.ndarray]]:
        sizes = ((p.element.size * p.width, (p.position, p.velocity)) for p in self._d.pairs)
        return {name: self._sweeps.in_batches(size) for size, names in sizes for name in names}

    def rows(self) -> Fields:
        """Return the fields, which the caller may change in place."""
        self._catch_up("rows")
        return self._rows

    def batches(self, name: str) -> list[np.ndarray]:
        """Return a field in batches. Spare lanes repeat a batch's last cell."""
        self._catch_up("batches")
        return self._batches[name]

    def drift(self, dt: float, slowing: float) -> None:
        if len(self._drifts) == 2:
            self._catch_up("batches")
        self._drifts += ((dt, slowing),)

    def kick(
        self, dt: float, then_drift: Drift, J: np.ndarray | None, H: np.ndarray | None
    ) -> None:
        """Take a kick's first pass, with any current and boundary_H. The rest waits."""
        self._catch_up("traces")
        with exterior_sides(self._facets, H):
            if J is None:
                self._bound(self._first_pass, dt)()
            else:
                self._first_pass(dt, J=Operand(self._d.space.by_cell(J)))()
        self._open_kick, self._drifts = dt, (then_drift,)

    def apply(self, build: Callable, operands: Callable[[float], Operands], dt: float) -> None:
        """Run another pass on the fields in batches, with further operands that depend on dt."""
        self._catch_up("batches")
        self._bound(self._other_pass, build, operands, dt)()

    def _other_pass(self, build: Callable, operands: Callable[[float], Operands], dt: float) -> Run:
        return self._sweeps.bound(build, {**self._operands(1.0), **operands(dt)}, ())

    def _catch_up(self, ending: Ending) -> None:
        """Finish any kick, take the drifts that wait, and leave the fields as `ending` says."""
        if self._is_half_advanced:
            raise RuntimeError(
                "The end of a step was interrupted, and left the fields unusable. "
                "Start a new Simulation, or load a checkpoint."
            )
        if not self._drifts and ending == ("batches" if self.is_batched else "rows"):
            return
        loads = not self.is_batched
        run = self._bound(self._second_pass, loads, self._open_kick, self._drifts, ending)
        self._is_half_advanced = bool(self._drifts)  # with none, the pass only copies
        run()
        self.is_batched, self._open_kick, self._drifts = ending != "rows", None, ()
        self._is_half_advanced = False

    def _bound(self, bind: Callable[..., Run], *arguments: object) -> Run:
        """Keep passes bound to their operands, as binding costs a small mesh more than running."""
        if arguments not in self._runs:
            if len(self._runs) == _MOST_RUNS:
                self._runs.clear()
            self._runs[arguments] = bind(*arguments)
        return self._runs[arguments]

    def _operands(self, kick: float) -> dict[str, Operand | Batches]:
        batches = {f"{name} batches": Batches(x, kick) for name, x in self._batches.items()}
        return {**self._known, **batches}

    def _first_pass(self, dt: float, **current: Operand) -> Run:
        fluxes = Operand(self._d.sides.own(self._fluxes), None, dt, True)
        operands = {**self._operands(dt), **current, "fluxes": fluxes}
        shares = [x.shares for x in self._facets.values()]
        return self._sweeps.bound(Passes.begin_kick, operands, shares)

    def _second_pass(self, loads: bool, kick: float | None, drifts: tuple, ending: Ending) -> Run:
        operands = self._operands(kick or 0.0)
        operands.update(row_operands(self._d, self._rows))
        # Drifts are added one by one, so that round-off doesn't depend on when the fields are read.
        for q, _, sign, *_ in self._d.pairs:
            for i, (dt, slowing) in enumerate(drifts):
                time = dt if q == "A" else slowing * dt
                operands[f"{q} drift {i}"] = Batches(self._batches[q], sign * time)
        sends = [x.traces for x in self._facets.values() if ending == "traces"]
        options = loads, kick is not None, len(drifts), ending
        return self._sweeps.bound(Passes.advance, operands, sends, *options)
