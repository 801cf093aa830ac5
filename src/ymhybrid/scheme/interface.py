"""The abstract interface of a family: its set-up, initial data and state, all collective."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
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


@dataclass(frozen=True)
class Settings:
    """The arguments of `Simulation` that its state depends on."""

    hybrid: str
    hybrid_length: float | None
    petsc_options: Options
    constrained: bool = False


class Family(Discretisation, ABC):
    """A spatial discretisation, set up for one problem. It is immutable once built."""

    cell_types: ClassVar[tuple[type, ...]]  # the reference cells that it supports
    hybrid_modes: ClassVar[tuple[str, ...]]  # the first is the default
    compositions: ClassVar[Mapping[int, str]] = {2: "leapfrog", 4: "S6", 6: "S10"}  # by order
    lanczos_steps: ClassVar[int] = 20  # to find the highest frequency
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


def refusing(variant: str, advice: Mapping[str, str]) -> dict[str, str]:
    """Return a family's `refusals`, given the advice to show for each unsupported option."""
    return {k: f"{variant} does not combine with {k}. {fix}." for k, fix in advice.items()}


class InitialData(ABC):
    """Turns the data called A0, E0, phi0 or pi0 into the arrays of `State.fields`."""

    resampling_degree: int  # the degree at which `transfer` needs another run's fields

    @abstractmethod
    def interpolate(self, name: str, data: Data) -> np.ndarray: ...

    @abstractmethod
    def project(self, name: str, data: Data) -> np.ndarray: ...

    @abstractmethod
    def transfer(self, state: State, data: Mapping[str, Field], old_has_walls: bool) -> None:
        """Fill a state from another run's fields. "phi_walls" gives φ's Dirichlet values."""


class State(ABC):
    """The unknowns of a run. Only its family knows what the arrays in `fields` mean."""

    discrete: Family
    settings: Settings
    fields: Fields
    work = 0.0  # the work that the sources have done on this rank's cells

    # Time stepping.

    @abstractmethod
    def drift(self, dt: float) -> None:
        """Advance A and φ by their rates."""

    @abstractmethod
    def kick(self, drive: Drive, dt: float, then_drift: float = 0.0) -> None:
        """Advance the rates by the force, along with the charges and `work`, and then drift.

        A kick must follow a drift. The next drift is fused with it, to save a pass over memory.
        """

    def place_walls(self, A: np.ndarray | None) -> None:  # noqa: B027
        """Set `boundary_A` between steps, in a family that imposes it weakly."""

    def hold_scalar(self, phi0: Data) -> None:  # noqa: B027
        """Set φ's Dirichlet values on the walls, in a family that imposes them weakly."""

    # Results.

    @abstractmethod
    def snapshot(self, name: str) -> Field:
        """Return a field by its public name, or "d_A_phi", "V" or "phi_walls"."""

    @abstractmethod
    def cell_energies(self) -> np.ndarray:
        """Return each cell's electric and magnetic energy, then any scalar's without V, and ∫ V."""

    @abstractmethod
    def energies_and_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return `cell_energies`, and the estimated energy of the field strengths' error."""

    @abstractmethod
    def amplitudes(self) -> np.ndarray:
        """Return about the largest |A| and any |φ| in each cell, as [cell, pair]."""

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
        return {pair.position: self.fields[pair.position] for pair in self.discrete.pairs}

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
