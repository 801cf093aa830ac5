"""`Simulation`, the public face of a run. It only hands calls on to other modules."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from ymhybrid import leapfrog
from ymhybrid.discrete.data import Data
from ymhybrid.discrete.fields import Field
from ymhybrid.driver import arguments, loop, relax
from ymhybrid.driver.adapt import remeshing
from ymhybrid.driver.adapt.options import Adapt, require_adaptable
from ymhybrid.driver.evolution import Evolution
from ymhybrid.driver.loop import Path
from ymhybrid.driver.transfer import transfer
from ymhybrid.output import checkpoint as checkpoints
from ymhybrid.output.history import History
from ymhybrid.output.run_record import AdaptNotes, Clock, Ledger
from ymhybrid.problem import YangMills
from ymhybrid.results import (
    chern_simons,
    defects,
    diagnostics,
    fields,
    grid_sampling,
    probes,
    spectra,
    wilson,
)
from ymhybrid.results.defects import PointDefects, Strings
from ymhybrid.runtime import checks, logs
from ymhybrid.runtime.machine import one_thread
from ymhybrid.scheme.charges import CellCharges
from ymhybrid.scheme.interface import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _field(name: str, doc: str) -> Any:
    def get(self: Simulation) -> fem.Function:
        state = self._evolution.prepare(name)
        if name == "A":  # the norms of the other fields are right in any gauge
            state.warn_of_gauge(name)
        return self._evolution.functions[name]

    return property(one_thread(get), doc=doc)


class Simulation:
    """Evolves initial data in time. Every method is collective, and so is the first use of a field.

    Args:
        problem: The equations.
        A0: The initial potential, of shape (algebra.dim, gdim) at each point.
        E0: The initial electric field, of the same shape. Zero by default.
        phi0: The initial Higgs field, of shape (m,). It keeps these values on walls.
        pi0: Its rate of change. Both are zero by default.
        dt: The time step. By default, a stable one that shrinks if the field or a source needs it.
        order: The order in time: 2, 4 or 6.
        hybrid: "fields" recovers the hybrid variables Ĥ and D̂. "charges" gives the same cell
            charges without them, for much less. "off" is the plain Galerkin method. The default is
            "fields", but "charges" in the broken and link families, and "off" if constrained.
        hybrid_length: The length ℓ that weighs the least squares for Ĥ. The paper has 1. By default
            it follows the mesh.
        constrained: Whether to use Christiansen and Winther's scheme, which projects each update of
            E so that it keeps the weak form of Gauss's law.
        gauge: "temporal", or "coulomb" to fix the gauge whenever it has strayed. The default is
            "coulomb" with `adapt`, and else "temporal".
        adapt: An `Adapt`, to refine the mesh for the data, and to let it follow the field.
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
        phi0: Data = None,
        pi0: Data = None,
        dt: float | None = None,
        order: int = 2,
        hybrid: str | None = None,
        hybrid_length: float | None = None,
        constrained: bool = False,
        gauge: str | None = None,
        adapt: Adapt | None = None,
        t0: float = 0,
        initial: str = "interpolate",
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        arguments.require_problem(problem)
        checks.one_of("order", order, leapfrog.ORDERS)
        if adapt is not None:
            require_adaptable(problem, adapt, constrained)
        settings = arguments.settings(
            problem, hybrid, hybrid_length, petsc_options, constrained, gauge, bool(adapt)
        )
        t0 = checks.finite("t0", t0)
        step = 0.0 if dt is None else checks.positive("The time step dt", dt)
        ledger = Ledger(int(order), Clock(t0, step, t0=t0, automatic=dt is None))
        data = {"A0": A0, "E0": E0, "phi0": phi0, "pi0": pi0}
        if adapt:
            ledger.adapt = AdaptNotes(adapt.tolerance, adapt.levels, adapt.where is not None)
            problem, state = remeshing.first_state(problem, settings, data, initial, t0, adapt)
        else:
            state = arguments.initial_state(problem, settings, data, initial, t0)
        self._evolution = Evolution(problem, state, ledger, adapt=adapt)

    @classmethod
    def _of(cls, evolution: Evolution) -> Simulation:
        self = cls.__new__(cls)
        self._evolution = evolution
        return self

    @property
    def _state(self) -> State:
        return self._evolution.state

    A = _field("A", "The potential, of shape (algebra.dim, gdim).")
    E = _field("E", "The electric field -Ȧ, shaped like A.")
    D = _field("D", "εE, shaped like A.")
    D_hat = _field("D_hat", "The hybrid D̂, shaped like A. Its normal component is continuous.")
    B = _field("B", "The curvature, of shape (algebra.dim,), or (algebra.dim, 3) in 3D.")
    H = _field("H", "μ⁻¹B, shaped like B.")
    H_hat = _field("H_hat", "The hybrid Ĥ at the latest kick, shaped like B.")
    rho = _field("rho", "div D + [A_i, D_i] inside each cell, of shape (algebra.dim,).")
    rho_hat = _field("rho_hat", 'div D̂ + [A_i, D_i]. With "charges", its cell averages.')
    phi = _field("phi", "The Higgs field, of shape (m,).")
    pi = _field("pi", "The rate of change of the Higgs field.")
    energy_density = _field("energy_density", "A scalar, whose integral is `energy()`.")

    @property
    def problem(self) -> YangMills:
        """The problem as it was given, with the user's own mesh."""
        return self._evolution.problem._original or self._evolution.problem

    @property
    def mesh(self) -> Mesh:
        """The current mesh, on which the fields are given."""
        return self._evolution.problem.mesh

    @property
    def num_dofs(self) -> int:
        """`YangMills.num_dofs` on the current mesh."""
        return self._evolution.problem.num_dofs

    @property
    def t(self) -> float:
        """The time."""
        return self._evolution.clock.t

    @property
    def dt(self) -> float:
        """The time step. Once you set it, it changes only when the mesh adapts."""
        return self._evolution.clock.dt

    @dt.setter
    def dt(self, dt: float) -> None:
        clock = self._evolution.clock
        clock.dt, clock.automatic = checks.positive("The time step dt", dt), False
        if notes := self._evolution.ledger.adapt:
            notes.longest_step = clock.dt

    @property
    def history(self) -> History:
        """What `run` has recorded, also if it was interrupted or blew up."""
        return self._evolution.history()

    @one_thread
    def energy(self) -> float:
        """Return ½ ∫ (E·D + B·H) plus any scalar's energy, the same on every rank."""
        return diagnostics.energy(self._state)

    @one_thread
    def cell_charges(self) -> CellCharges:
        """Return `.rho`, `.rho_hat` and `.rho_tilde`: integrals of shape (owned cells, dim).

        ρ̃ is the charge that should be in a cell, and ρ̂ equals it to round-off.
        """
        return self._state.cell_charges()

    @one_thread
    def cell_errors(self) -> np.ndarray:
        """Return the estimated RMS error of E, B, π and d_A φ in each owned cell.

        It is relative to their largest RMS in a cell of the user's mesh. A pure gauge has no
        strength, so 3% of the initial slopes of A and φ count as strength too.
        """
        return self._evolution.cell_errors()

    @one_thread
    def gauss_residual(self, rho: Data = 0) -> float:
        """Return ‖δE‖/‖E‖ for the change that `enforce_gauss(rho)` would make. Nothing changes."""
        self.problem._discrete.require("enforce_gauss")
        return self._state.gauss_residual(self._evolution.outside_charge(rho))

    @one_thread
    def enforce_gauss(self, rho: Data = 0) -> None:
        """Make the smallest change to E that satisfies the weak form of Gauss's law.

        `rho` is the density of free charge, of shape (algebra.dim,), and any scalar's charge is
        added to it. D̂ starts again, with that charge in every cell.
        """
        self.problem._discrete.require("enforce_gauss")
        rho = self._evolution.outside_charge(rho)
        with logs.stage(self._evolution.comm, "Enforcing Gauss's law"):
            self._state.enforce_gauss(rho)
        self._evolution.restart(is_new=not self._evolution.clock.steps)

    @one_thread
    def fix_gauge(self) -> None:
        """Transform the state to Coulomb gauge, where ∫ A·εA is least. It keeps the gauge on walls.

        What no gauge changes stays as it was: exactly with links, and else to the mesh's accuracy.
        """
        arguments.require_free_gauge(self.problem, self._state.settings)
        with logs.stage(self._evolution.comm, "Fixing the gauge"):
            self._evolution.fix_gauge()

    @one_thread
    def probe(self, points: ArrayLike, name: str = "A") -> np.ndarray:
        """Return a field at points of shape (n, gdim), as an array of shape (n, ...).

        `name` is that of any field, such as "B" or "phi". Every rank passes and gets all points.
        """
        return probes.probe(self._with_field(name), points, name)

    @one_thread
    def sample(self, name: str, counts: int | Sequence[int]) -> np.ndarray:
        """Return a field on a grid over a box, on every rank, with the grid's axes last.

        Its points are at lengths · i/counts from the box's lowest corner, as for `grid_field`.
        """
        return grid_sampling.sample(self._with_field(name), name, counts)

    @one_thread
    def defects(self) -> PointDefects | Strings:
        """Return the zeros of φ, the same in any gauge and on every rank.

        Vortices in 2D and monopoles in 3D have `.points` and `.windings`. Strings in 3D have
        `.points` and `.length`. Of several multiplets, it takes the first that can have them,
        and a charged one before a neutral one.
        """
        return defects.defects(self._state)

    @one_thread
    def wilson_loop(self, corners: ArrayLike, generators: ArrayLike | None = None) -> float:
        """Return tr U / m for the transport U round a polygon, by default in the fundamental.

        The last corner is joined to the first, unless it is a periodic image of it.
        """
        return wilson.wilson_loop(self._state, corners, generators)

    @one_thread
    def chern_simons(self) -> float:
        """Return the Chern–Simons number, in 3D. A gauge transformation adds its winding to it."""
        return chern_simons.chern_simons(self._state)

    @one_thread
    def spectrum(self, name: str = "E") -> spectra.Spectrum:
        """On a periodic box, return `k` and `power` by shells, with Σ power = ∫|field|²."""
        return spectra.spectrum(self._with_field(name), name)

    def _with_field(self, name: str) -> State:
        checks.one_of("name", name, fields.NAMES)
        return self._evolution.prepare(name)

    @one_thread
    def step(self) -> None:
        """Advance by `dt`. Unlike `run`, it records nothing in the history."""
        self._evolution.advance()
        self._evolution.require_bounded()
        self._evolution.refresh()

    @one_thread
    def run(
        self,
        until: float,
        *,
        damping: float = 0,
        record: Mapping[str, Callable[[Simulation], float]] | None = None,
        record_every: float | None = None,
        output: Path | None = None,
        output_every: float | None = None,
        checkpoint: Path | None = None,
        checkpoint_every: float | None = None,
        movie: Path | None = None,
        movie_every: float | None = None,
        callbacks: Iterable[Callable[[Simulation], object]] = (),
        progress: bool = True,
    ) -> History:
        """Step to the time `until`, shortening the last step, and return the history since t0.

        Intervals are in simulated time. Each falls due at the first step to reach a multiple of it,
        so it changes no step. The last state is always recorded, written and saved. SIGTERM or
        Ctrl-C finishes the step and saves, and then raises SystemExit or KeyboardInterrupt on every
        rank.

        Args:
            until: The final time.
            damping: The rate γ of a uniform friction during this call, which adds -γE to Ė and -γπ
                to π̇.
            record: Further columns of the history, as functions of the simulation by name.
            record_every: The interval between rows of the history. By default, every step.
            output: A .pvd file for ParaView. It gets the first and last states at least.
            output_every: The interval between its frames.
            checkpoint: The file to save to, at the end at least.
            checkpoint_every: The interval between saves.
            movie: A .gif, or with ffmpeg an .mp4, of this call. It shows what `plot` does, or |φ|
                and B if there is a Higgs field, on one colour scale throughout.
            movie_every: The interval between its frames. By default there are about a hundred.
            callbacks: Functions to call with the simulation, after each step, on every rank.
            progress: Whether rank 0 shows a progress bar, in a terminal or a notebook.
        """
        paths = {"output": output, "checkpoint": checkpoint, "movie": movie}
        intervals = {"output": output_every, "checkpoint": checkpoint_every, "movie": movie_every}
        intervals["record"] = record_every
        loop.run(
            self._evolution, self, until, damping, record, callbacks, progress, paths, intervals
        )
        return self.history

    @one_thread
    def plot(
        self,
        path: Path | None = None,
        names: Sequence[str] | None = None,
        *,
        z: float | None = None,
    ) -> Figure | None:
        """Draw fields, one row each, with a column for each component of the algebra.

        The default is the paper's Figure 2: D, D̂ and the cell averages of ρ and ρ̂, as far as the
        run keeps them, after |φ| and B if there is a Higgs field. A plane is seen face on, and
        another surface from above, or from the side if it stands upright. A volume is cut at height
        z, or in the middle. The name "mesh" shows the cells.
        With no path, rank 0 gets the figure, and the others None.
        """
        from ymhybrid.output import plots  # Matplotlib is slow to import

        if names is None:
            names = plots.default_names(self._state) + ["mesh"] * bool(self._evolution.adapt)
        names = [names] if isinstance(names, str) else names
        for name in names or [""]:
            checks.one_of("A field to plot", name, (*fields.NAMES, "mesh"))
            if name == "mesh":
                continue
            self._evolution.prepare(name)
            if name not in ("phi", "pi"):  # these are drawn as norms
                self._state.warn_of_gauge(name)
        return plots.draw_fields(path, self._state, names, self.t, z)

    @one_thread
    def relax(
        self, *, tolerance: float = 1e-6, max_iterations: int = 50_000, progress: bool = True
    ) -> float:
        """Minimise the potential energy, set E and π to zero, and return the energy.

        Data on walls is kept, and sources act as they do at this time. It stops when the energy
        still to gain is estimated at under `tolerance` of the whole. If it can't, it raises and
        leaves the fields as they were.
        """
        return relax.relax(self._evolution, tolerance, max_iterations, progress)

    @one_thread
    def copy(self) -> Simulation:
        """Return an independent simulation with the same history, which continues identically."""
        return self._of(self._evolution.copy())

    @one_thread
    def transfer(self, problem: YangMills) -> Simulation:
        """Return a simulation of this state and history on another mesh, degree or family."""
        return self._of(transfer(self._evolution, problem))

    @one_thread
    def save(self, path: Path) -> None:
        """Write the whole state to one file. An older file there stays whole until it is done."""
        loop.save(self._evolution, path)

    @classmethod
    @one_thread
    def load(
        cls,
        path: Path,
        problem: YangMills,
        *,
        petsc_options: Mapping[str, Any] | None = None,
        adapt: Adapt | None = None,
    ) -> Simulation:
        """Resume a saved run of the same problem, on any number of ranks.

        An adaptive run goes on adapting as it did, unless `adapt` says otherwise. `petsc_options`
        aren't saved, so pass them again.
        """
        arguments.require_problem(problem)
        options = arguments.options(problem, petsc_options)
        problem, state, ledger = checkpoints.load(path, problem, options)
        problem, adapt = remeshing.resumed(problem, state.settings, ledger, adapt)
        return cls._of(Evolution(problem, state, ledger, True, adapt))

    def _snapshot(self, name: str) -> tuple[Field, float]:
        """Return a field, and the time that it belongs to."""
        field = fields.snapshot(self._evolution.prepare(name), name)
        kick_time = self._evolution.clock.kick_time if name == "H_hat" else None
        return field, self.t if kick_time is None else kick_time
