"""A state of the Yang–Mills equations, and its time stepping."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from dolfinx import fem

from ymhybrid import leapfrog
from ymhybrid.discrete.data import Data
from ymhybrid.driver.running import Interrupts, Schedule, calling, progress_bar
from ymhybrid.driver.stability import Watch, stable_step
from ymhybrid.output import checkpoint as checkpoints
from ymhybrid.output.history import History
from ymhybrid.output.paraview import Series
from ymhybrid.problem import YangMills
from ymhybrid.results import diagnostics, fields
from ymhybrid.runtime import checks
from ymhybrid.runtime.files import writable
from ymhybrid.runtime.machine import one_thread
from ymhybrid.runtime.parallel import on_root
from ymhybrid.scheme.initial import InitialFields
from ymhybrid.scheme.interface import Settings
from ymhybrid.scheme.state import State
from ymhybrid.solvers.krylov import SolverError

Path = str | os.PathLike


def _field(name: str, doc: str) -> Any:
    def get(self: Simulation) -> fem.Function:
        self._prepare(name)
        return self._functions[name]

    return property(one_thread(get), doc=doc)


class Simulation:
    """Evolves initial data. Every method is collective, and so is the first use of a field.

    Args:
        problem: The equations.
        A0: The initial potential, of shape (algebra.dim, gdim) at each point.
        E0: The initial electric field, of the same shape. Zero by default.
        dt: The time step. By default, a stable one for the mesh and the initial field.
        order: The order in time: 2, 4 or 6.
        hybrid: How much of the post-solve runs: "fields", the default, "charges" or "off".
        hybrid_length: The length ℓ that weighs the least squares. By default it follows the mesh.
        t0: The starting time.
        initial: "interpolate" the data, or "project" it in L².
        petsc_options: Options of the mass solver and, prefixed "hybrid_", of the least squares.
    """

    @one_thread
    def __init__(
        self,
        problem: YangMills,
        A0: Data,
        E0: Data = None,
        *,
        dt: float | None = None,
        order: int = 2,
        hybrid: str | None = None,
        hybrid_length: float | None = None,
        t0: float = 0,
        initial: str = "interpolate",
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        discrete = _checked(problem)._discrete
        checks.one_of("order", order, leapfrog.COMPOSITIONS)
        hybrid = "fields" if hybrid is None else hybrid
        checks.one_of("hybrid", hybrid, ("fields", "charges", "off"))
        if hybrid_length is not None:
            hybrid_length = checks.positive("hybrid_length", hybrid_length)
        t0 = checks.finite("t0", t0)
        checks.one_of("initial", initial, ("interpolate", "project"))
        dt = None if dt is None else checks.positive("The time step dt", dt)
        data = {"A0": A0} if E0 is None else {"A0": A0, "E0": E0}
        convert = InitialFields(discrete)
        dofs = {name: convert.interpolate(name, value) for name, value in data.items()}

        state = State(discrete, _settings(hybrid, hybrid_length, petsc_options))
        if initial == "project":
            dofs = {name: convert.project(name, value) for name, value in data.items()}
        state.fields["A"][:], state.fields["E"][:] = dofs["A0"], dofs.get("E0", 0)
        if E0 is not None:
            state.start_charges(A0, E0)
        self._adopt(problem, state, int(order))
        self._t = t0
        self._dt = dt or stable_step(state, self._composition)

    def _adopt(self, problem: YangMills, state: State, order: int) -> None:
        self._problem, self._state, self._comm = problem, state, state.discrete.comm
        self._order, self._composition = order, leapfrog.COMPOSITIONS[order]
        self._t, self._steps = 0.0, 0
        self._records: list[np.ndarray] = []
        self._functions = fields.Functions(state)
        self._watch = Watch(state, self._composition)
        self._kick_time: float | None = None
        self._failure: str | None = None
        self._is_resumed = False
        self._outputs: set[str] = set()

    A = _field("A", "The potential, of shape (algebra.dim, gdim).")
    E = _field("E", "The electric field -Ȧ, shaped like A.")
    D = _field("D", "εE, shaped like A.")
    D_hat = _field("D_hat", "The hybrid D̂, shaped like A. Its normal component is continuous.")
    B = _field("B", "The curvature, of shape (algebra.dim,), or (algebra.dim, 3) in 3D.")
    H = _field("H", "μ⁻¹B, shaped like B.")
    H_hat = _field("H_hat", "The hybrid Ĥ at the latest kick, shaped like B.")
    rho = _field("rho", "div D + [A_i, D_i] inside each cell, of shape (algebra.dim,).")
    rho_hat = _field("rho_hat", 'div D̂ + [A_i, D_i]. With "charges", its cell averages.')

    @property
    def problem(self) -> YangMills:
        return self._problem

    @property
    def t(self) -> float:
        """The time."""
        return self._t

    @property
    def dt(self) -> float:
        """The time step. It may be set between steps."""
        return self._dt

    @dt.setter
    def dt(self, dt: float) -> None:
        self._dt = checks.positive("The time step dt", dt)

    @property
    def history(self) -> History:
        """What `run` has recorded, also if it was interrupted or blew up."""
        if not self._records:
            raise RuntimeError(
                "Nothing is recorded yet. The history is filled by run(), not step()."
            )
        return History(np.array(self._records), self._comm.rank == 0)

    @one_thread
    def energy(self) -> float:
        """½ ∫ (E·D + B·H), the same on every rank."""
        self._require_sound()
        return diagnostics.energy(self._state)

    @one_thread
    def cell_charges(self) -> diagnostics.CellCharges:
        """`.rho`, `.rho_hat` and `.rho_tilde`, integrated over each owned cell."""
        self._require_sound()
        return diagnostics.cell_charges(self._state)

    @one_thread
    def step(self) -> None:
        """Advance by `dt`."""
        self._advance(self._dt, self._t + self._dt)
        self._functions.refresh()

    @one_thread
    def run(
        self,
        until: float,
        *,
        record_every: float | None = None,
        output: Path | None = None,
        output_every: float | None = None,
        checkpoint: Path | None = None,
        checkpoint_every: float | None = None,
        callbacks: Iterable[Callable[[Simulation], object]] = (),
        progress: bool = True,
    ) -> History:
        """Step to the time `until`, shortening the last step, and return the history since t = 0.

        Intervals are in simulated time. SIGTERM or Ctrl-C finishes the step and saves, and then
        raises SystemExit or KeyboardInterrupt on every rank.

        Args:
            until: The final time.
            record_every: The interval between rows of the history. By default, every step.
            output: A .pvd file for ParaView. It gets the first and last states at least.
            output_every: The interval between its frames.
            checkpoint: The file to save to, at the end at least.
            checkpoint_every: The interval between saves.
            callbacks: Functions to call with the simulation, after each step, on every rank.
            progress: Whether rank 0 shows a progress bar, if it is in a terminal.
        """
        self._require_sound()
        slack = 1e-6 * self._dt
        if checks.finite("until", until) < self._t - slack:
            raise ValueError(f"until={until} is in the past: the run is at t = {self._t}.")
        functions = list(callbacks) if isinstance(callbacks, Iterable) else [callbacks]
        records = Schedule("record", True, record_every, every_step=True)
        frames = Schedule("output", output is not None, output_every)
        saves = Schedule("checkpoint", checkpoint is not None, checkpoint_every)
        if checkpoint is not None:
            if output is not None and os.path.abspath(output) == os.path.abspath(checkpoint):
                raise ValueError(
                    f"output and checkpoint are both {output}. Give each its own path."
                )
            on_root(self._comm, lambda: writable(checkpoint))
        series = None if output is None else self._open_series(output)

        def keep(before: float, last: bool) -> None:
            if last or records.due(before, self._t):
                self._record()
            if series and (last or frames.due(before, self._t)):
                series.write(self._state, self._t)
            if checkpoint is not None and (last or saves.due(before, self._t)):
                self.save(checkpoint)

        with ExitStack() as stack:
            interrupts = stack.enter_context(Interrupts(self._comm))
            bar = stack.enter_context(
                progress_bar(self._t, until, progress and not self._comm.rank)
            )
            call = stack.enter_context(calling(self._comm, functions))
            stack.callback(self._refresh_if_sound)
            self._record()
            if series:
                series.write(self._state, self._t)
            while until - self._t > 1e-6 * slack and not interrupts.received():
                before, remaining = self._t, until - self._t
                if remaining <= self._dt + slack:
                    self._advance(remaining, float(until))
                else:
                    self._advance(self._dt, before + self._dt)
                if functions:
                    self._functions.refresh()
                    call(self)
                if self._t < until:
                    keep(before, last=False)
                bar.update(self._t - before)
            keep(self._t, last=True)
            interrupts.stop_if_received(self._t, checkpoint)
        return self.history

    @one_thread
    def plot(
        self, path: Path, names: Sequence[str] | None = None, *, z: float | None = None
    ) -> None:
        """Draw fields, one row each, with a column for each component of the algebra.

        The default is the paper's Figure 2: D, D̂ and the cell averages of ρ and ρ̂, as far as the
        run keeps them. A surface is seen from above. A volume is cut at height z, or in the middle.
        """
        from ymhybrid.output import plots  # Matplotlib is slow to import

        if names is None:
            names = [n for n in ("D", "D_hat", "rho", "rho_hat") if fields.is_kept(self._state, n)]
        names = [names] if isinstance(names, str) else names
        for name in names or [""]:
            checks.one_of("A field to plot", name, fields.NAMES)
            self._prepare(name)
        plots.draw_fields(path, self._state, names, self._t, z)

    @one_thread
    def save(self, path: Path) -> None:
        """Write the whole state to one file. An older file there stays whole until it is done."""
        self._prepare("H_hat")
        run = checkpoints.Run(
            self._t,
            self._dt,
            self._steps,
            self._order,
            self._state.mode,
            self._kick_time,
            self._state.settings.hybrid_length,
        )
        checkpoints.save(path, self._problem, run, self._state.to_cells(), self._records)

    @classmethod
    @one_thread
    def load(
        cls, path: Path, problem: YangMills, *, petsc_options: Mapping[str, Any] | None = None
    ) -> Simulation:
        """Resume a saved run of the same problem, on any number of ranks."""
        run, arrays, records = checkpoints.load(path, _checked(problem))
        state = State(problem._discrete, _settings(run.hybrid, run.hybrid_length, petsc_options))
        state.from_cells(arrays)
        self = cls.__new__(cls)
        self._adopt(problem, state, run.order)
        self._t, self._dt, self._steps, self._records = run.t, run.dt, run.steps, records
        self._kick_time, self._is_resumed = run.kick_time, True
        return self

    def _advance(self, dt: float, to: float) -> None:
        self._require_sound()
        # The sources come first, so that a bad one leaves the state as it was.
        drives = [self._problem._sources.at(t) for t in self._composition.kick_times(self._t, dt)]
        self._failure = f"The step from t = {self._t:g} failed"
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                self._composition.step(self._state, drives, dt)
        except SolverError:
            self._watch.check(to, dt)  # a blow-up is the likelier cause
            raise
        self._watch.check(to, dt)
        self._t, self._steps, self._failure = to, self._steps + 1, None
        self._kick_time = drives[-1].t

    def _require_sound(self) -> None:
        if self._failure:
            raise RuntimeError(
                f"{self._failure}, and left the fields unusable. "
                "Start a new Simulation, or load a checkpoint."
            )

    def _prepare(self, name: str) -> None:
        """Before the first step, a kick of no length gives Ĥ a value."""
        self._require_sound()
        if name == "H_hat" and self._state.mode == "fields" and self._kick_time is None:
            leapfrog.kick(self._state, self._problem._sources.at(self._t), 0.0)
            self._kick_time = self._t

    def _snapshot(self, name: str) -> tuple[fields.Field, float]:
        """A field, and the time that it belongs to."""
        self._prepare(name)
        kick_time = self._kick_time if name == "H_hat" else None
        return fields.snapshot(self._state, name), self._t if kick_time is None else kick_time

    def _open_series(self, path: Path) -> Series:
        """Frames that are there already stay only if they belong to this run."""
        name = os.path.abspath(path)
        series = Series(self._comm, path, fresh=not (self._is_resumed or name in self._outputs))
        self._outputs.add(name)
        return series

    def _refresh_if_sound(self) -> None:
        if not self._failure:
            self._functions.refresh()

    def _record(self) -> None:
        if not self._records or self._records[-1][0] != self._t:
            self._records.append(diagnostics.measure(self._state, self._t))


def _settings(hybrid: str, length: float | None, options: Mapping[str, Any] | None) -> Settings:
    if not isinstance(options, Mapping | None):
        raise TypeError('petsc_options must be a dict, such as {"ksp_type": "cg"}.')
    return Settings(
        hybrid, length, {key.lstrip("-"): value for key, value in (options or {}).items()}
    )


def _checked(problem: YangMills) -> YangMills:
    if not isinstance(problem, YangMills):
        raise TypeError(f"problem must be a YangMills, not {type(problem).__name__}.")
    return problem
