"""The abstract interface of a family: its set-up, initial data and state, all collective."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Discretisation, Fields
from ymhybrid.discrete.fields import Field
from ymhybrid.discrete.sources import Drive, Sampling
from ymhybrid.maths.method import Method
from ymhybrid.scheme.charges import CellCharges
from ymhybrid.scheme.initial_checks import StartingWalls
from ymhybrid.solvers.krylov import Options

GAUGES = ("temporal", "coulomb")


@dataclass(frozen=True)
class Settings:
    """The arguments of `Simulation` that its state depends on."""

    hybrid: str
    hybrid_length: float | None
    petsc_options: Options
    constrained: bool = False
    gauge: str = "temporal"


class Family(Discretisation, ABC):
    """A spatial discretisation, set up for one problem. It is immutable once built."""

    cell_types: ClassVar[tuple[type, ...]]  # the reference cells that it supports
    hybrid_modes: ClassVar[tuple[str, ...]]  # the first is the default
    compositions: ClassVar[Mapping[int, str]] = {2: "leapfrog", 4: "S6", 6: "S10"}  # by order
    lanczos_steps: ClassVar[int] = 20  # to find the highest frequency
    is_gauge_invariant: ClassVar[bool] = False  # exactly, so that no gauge can spoil a run
    samplings: ClassVar[Mapping[str, Callable[..., Sampling]]]  # each source's, from the family
    method: Method
    multiplier_degree: int  # the degree of Ĥ that checkpoints record
    refusals: Mapping[str, str]  # the error message for each unsupported option

    def require(self, *options: str) -> None:
        """Raise a ValueError for the first of these options that the family doesn't support."""
        for option in options:
            if option in self.refusals:
                raise ValueError(self.refusals[option])

    @abstractmethod
    def initial_data(self, walls: StartingWalls) -> InitialData: ...

    @abstractmethod
    def zero_state(self, settings: Settings) -> State: ...


def with_friction(damping: float, dt: float) -> tuple[float, float]:
    """Return the factors on p and on F that solve ṗ = F - γp over a kick."""
    return math.exp(-damping * dt), -math.expm1(-damping * dt) / damping if damping else dt


def refusing(variant: str, advice: Mapping[str, str]) -> dict[str, str]:
    """Return a family's `refusals`, given the advice to show for each unsupported option."""
    return {k: f"{variant} does not combine with {k}. {fix}." for k, fix in advice.items()}


class InitialData(ABC):
    """Turns the data called A0, E0, phi0 or pi0 into arrays, and fills a state from them."""

    resampling_degree: int  # the degree at which `transfer` needs another run's fields

    @abstractmethod
    def interpolate(self, name: str, data: Data) -> np.ndarray: ...

    @abstractmethod
    def project(self, name: str, data: Data) -> np.ndarray: ...

    def fill(self, state: State, arrays: Mapping[str, np.ndarray]) -> None:
        """Set a new state's fields from those arrays that were given."""
        for pair in state.discrete.pairs:
            for name, field in zip(pair.data, (pair.position, pair.velocity), strict=True):
                state.fields[field][:] = arrays.get(name, 0)

    def take_over(self, state: State, old: State, a: float) -> bool:
        """Fill a state at the scale factor a from another run's own unknowns, if that can be."""
        return False

    @abstractmethod
    def transfer(self, state: State, data: Mapping[str, Field], old_has_walls: bool) -> None:
        """Fill a state from another run's fields. "phi_walls" gives φ's Dirichlet values."""


class State(ABC):
    """The unknowns of a run. Only its family knows what the arrays in `fields` mean."""

    discrete: Family
    settings: Settings
    fields: Fields
    work = 0.0  # the work that the sources have done on this rank's cells
    a = 1.0  # the scale factor

    # Time stepping.

    @abstractmethod
    def drift(self, dt: float, slowing: float = 1.0) -> None:
        """Advance A and φ by their rates. `slowing` is the mean of 1/a² over that time."""

    @abstractmethod
    def kick(self, drive: Drive, dt: float, then_drift: float = 0.0) -> None:
        """Advance the rates by the force, along with the charges and `work`, and then drift.

        A kick must follow a drift. The next drift is fused with it, to save a pass over memory.
        """

    @abstractmethod
    def set_scale(self, a: float) -> None:
        """Set the scale factor. The scalar's momentum P = a²π stays as it is."""

    def start_at_scale(self, a: float) -> None:
        """Set the scale factor of a new state, whose π stays as it is."""
        if a != self.a:
            self.fields[self.discrete.pairs[1].velocity][:] *= (a / self.a) ** 2
            self.set_scale(a)

    def absorb(self, dt: float) -> float:
        """Apply the friction of the absorbing layers, and return this rank's loss of energy."""
        raise NotImplementedError

    def place_walls(self, A: np.ndarray | None) -> None:  # noqa: B027
        """Set `boundary_A` between steps, in a family that imposes it weakly."""

    def hold_scalar(self, phi0: Data) -> None:  # noqa: B027
        """Set φ's Dirichlet values on the walls, in a family that imposes them weakly."""

    # Results.

    @abstractmethod
    def snapshot(self, name: str) -> Field:
        """Return a field by its public name, or "d_A_phi", "V" or "phi_walls"."""

    def snapshots(self, names: Sequence[str]) -> list[Field]:
        return [self.snapshot(name) for name in names]

    def jump_corrections(self) -> dict[str, Field]:
        """Return what makes A, E, φ and π nearly continuous, if the family lets them jump."""
        return {}

    @abstractmethod
    def cell_energies(self) -> np.ndarray:
        """Return each cell's electric and magnetic energy, then any scalar's without V, and ∫ V."""

    @abstractmethod
    def scalar_kinetic_energy(self) -> float:
        """Return this rank's part of ½ ∫ a² |π|²."""

    @abstractmethod
    def energies_and_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return `cell_energies`, and the estimated energy of the field strengths' error."""

    @abstractmethod
    def error_floors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return two energy densities [cell]: the least that counts as strength, and round-off."""

    @abstractmethod
    def amplitudes(self) -> np.ndarray:
        """Return about the largest |A| that the step feels, and any |φ|, as [cell, pair]."""

    @abstractmethod
    def scalar_samples(self) -> np.ndarray:
        """Return φ [point, component] at a few points of each cell."""

    def squared_speeds(self) -> list[float]:
        """Return about the sum of squares of each pair's rates on this rank, to spot a blow-up."""
        owned = (self.fields[p.velocity][: p.space.layout.owned] for p in self.discrete.pairs)
        return [float(np.vdot(x, x)) for x in owned]

    @abstractmethod
    def cell_charges(self) -> CellCharges: ...

    @abstractmethod
    def scalar_charge(self) -> np.ndarray:
        """Return ∫ (T_a φ) · π over each cell."""

    @abstractmethod
    def integrate(self, statement: Callable, out: np.ndarray) -> np.ndarray:
        """Assemble a form of the fields into `out[cell, ...]`."""

    def jump_energy(self) -> float:
        """Return this rank's part of any penalty energy on the jumps of A and φ."""
        return 0.0

    def coefficients(self, name: str) -> np.ndarray | None:
        """Return the finite element dofs of A, E, phi or pi, or None if the family has none."""
        return None

    def holonomy(self, pieces: np.ndarray, T: np.ndarray) -> np.ndarray | None:
        """Return the transport along pieces [piece, end, axis], or None if it follows from A."""
        return None

    # The gauge.

    @abstractmethod
    def fix_gauge(self, slack: float = 0.0) -> tuple[float, bool]:
        """Transform to Coulomb gauge. Return how far off it is left, and whether anything changed.

        That is the largest phase across a cell, in radians. With a `slack`, nothing changes if the
        phase is under it, and a few sweeps will do otherwise. An error leaves the state as it was.
        """

    def in_smooth_gauge(self) -> State:
        """Return this state, or a copy in a gauge where polynomials can follow A and φ."""
        return self

    def warn_of_gauge(self, name: str) -> None:  # noqa: B027
        """Warn if the gauge is so rough that the components of this field mean nothing."""

    # Checkpoints.

    @abstractmethod
    def to_cells(self) -> Fields:
        """Return the whole state as arrays [cell, ...] that don't depend on the partition."""

    @abstractmethod
    def from_cells(self, arrays: Fields) -> None: ...

    # Gauss's law.

    @abstractmethod
    def start_charges(self, A0: Data, E0: Data, phi0: Data = 0, pi0: Data = None) -> None:
        """Start ρ̂ and ρ̃ at the charge of the initial data."""

    @abstractmethod
    def restart_charges(self, charges: np.ndarray) -> None:
        """Start ρ̂ and ρ̃ again, at these integrals [cell, a]."""

    @abstractmethod
    def enforce_gauss(self, rho: Data) -> None:
        """Make the least change to E that gives the charge density `rho`, or none on an error."""

    @abstractmethod
    def gauss_residual(self, rho: Data) -> float:
        """Return ‖δE‖/‖E‖, in the energy norm, for the change that `enforce_gauss` would make."""

    # The potential energy near the state, for `relax` and the choice of a step.

    @property
    def positions(self) -> Fields:
        """The state's coordinates [dof, a], in a chart that may be centred on it."""
        return {pair.position: self.fields[pair.position] for pair in self.discrete.pairs}

    def moved(self, positions: Fields) -> State:
        """Return a state at other positions, which shares the rest with this one."""
        other = copy.copy(self)
        other.fields = self.fields | positions
        return other

    def is_far(self, positions: Fields) -> bool:
        """Return whether these positions call for a chart that is centred on them."""
        return False

    def _slowed(self, rates: Fields) -> Fields:
        """Divide φ's rate by a², which multiplies its mass."""
        return rates if self.a == 1 else rates | {"phi": rates["phi"] / self.a**2}

    def frequency_bound(self) -> float | None:
        """Return about the highest frequency, or None if it must be found by iteration."""
        return None

    @abstractmethod
    def velocities(self) -> Fields:
        """Return E and any π, under the names of their positions."""

    @abstractmethod
    def gradient(self, positions: Fields, drive: Drive | None = None) -> Fields:
        """Return the potential energy's gradient by each position, as load vectors [cell, dof, a].

        With a `drive`, the force of the current and of `boundary_H` is included.
        """

    @abstractmethod
    def inverse_mass(self, loads: Fields) -> Fields:
        """Apply the inverse mass matrix to load vectors, and return the rates [dof, a]."""
