"""What the integrator asks of a scheme. All of it is collective."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Fields
from ymhybrid.discrete.sources import Drive
from ymhybrid.solvers.krylov import Options


@dataclass(frozen=True)
class Settings:
    """The arguments of `Simulation` that shape its scheme."""

    hybrid: str
    hybrid_length: float | None
    petsc_options: Options
    constrained: bool = False


class Charges(Protocol):
    """The charge that has passed through each facet: D̂, or only its fluxes."""

    def start(self, D_hat: np.ndarray) -> None: ...

    def outflow(self) -> np.ndarray:
        """∫ dD̂ over each cell."""

    def to_cells(self) -> dict[str, np.ndarray]:
        """Arrays [cell, ...] that don't depend on the partition."""

    def from_cells(self, arrays: dict[str, np.ndarray]) -> None: ...


class Scheme(ABC):
    """Gives Ė, and the charge through each facet. It changes the fields in place."""

    charges: Charges | None  # None with hybrid="off"

    @abstractmethod
    def drift(self, fields: Fields, dt: float) -> None:
        """Ȧ = -E."""

    @abstractmethod
    def kick(self, fields: Fields, drive: Drive, dt: float, then_drift: float = 0.0) -> float:
        """Advance D and `charges` together, which balances the charge in each cell.

        It follows a drift, and does the next one too, so that both can share a pass over memory.
        It returns the work that moving walls did on this rank's cells.
        """

    @abstractmethod
    def initial_D_hat(self, A0: Data, E0: Data, field_charge: np.ndarray) -> np.ndarray:
        """What `charges` start from, given ∫ [A ∧ D] of the discrete fields."""

    def place_walls(self, A: np.ndarray | None) -> None:  # noqa: B027
        """Give `boundary_A` between steps, to a scheme whose A doesn't hold it in its dofs."""

    def hold_scalar(self, phi0: Data) -> None:  # noqa: B027
        """Likewise, give the values that φ keeps on walls."""

    def held_scalar(self, modes: np.ndarray) -> np.ndarray:
        """φ's modes [cell, mode, a], changed so as to have those values exactly."""
        return modes

    def to_cells(self) -> Fields:
        """Those values, as arrays [cell, ...]."""
        return {}

    def from_cells(self, arrays: Fields) -> None: ...  # noqa: B027

    def operands(self, fields: Fields) -> Fields:
        """All that the forms need to know about these fields."""
        return fields

    def current(self, drive: Drive) -> Fields:
        """All that the forms need to know about J."""
        return {"J": drive.J}

    def velocities(self, fields: Fields) -> Fields:
        """E and any π, by the names of their positions."""
        return {q: fields[v] for q, v in (("A", "E"), ("phi", "pi")) if v in fields}

    @abstractmethod
    def power(self, fields: Fields, drive: Drive) -> float:
        """The rate at which the sources do work on this rank's cells. It never communicates."""

    @abstractmethod
    def D_jumps(self, fields: Fields) -> float:
        """This rank's share of the energy of D's normal jumps, by `jumps.jump_weights`."""

    @abstractmethod
    def gradient(self, positions: Fields, drive: Drive | None = None) -> Fields:
        """That of the potential energy by each position, as loads [cell, dof, component].

        With a `drive`, the force of the current and of `boundary_H` is in it too.
        """

    @abstractmethod
    def inverse_mass(self, loads: Fields) -> Fields:
        """The fields [dof, component] whose inertia is these loads."""
