"""The charge in each cell (ρ, ρ̂ and ρ̃), and the interface to the hybrid flux D̂."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


def missing_field_error(name: str, mode: str) -> RuntimeError:
    """Return the error for a field that a run with this `hybrid` mode doesn't have."""
    if name in ("phi", "pi"):
        return RuntimeError(f"There is no {name} without a Higgs field. Pass higgs to YangMills.")
    needed = '"fields"' if name in ("D_hat", "H_hat") else '"charges" or "fields"'
    return RuntimeError(
        f'A run with hybrid="{mode}" does not keep {name}. '
        f"Create the Simulation with hybrid={needed}."
    )


class Fluxes(Protocol):
    """The hybrid variable D̂, stored as a field or only as its total flux through each facet."""

    def start(self, D_hat: np.ndarray) -> None: ...

    def damp(self, factor: float) -> None: ...

    def outflow(self) -> np.ndarray:
        """Return ∫ dD̂ over each cell."""

    def to_cells(self) -> dict[str, np.ndarray]: ...

    def from_cells(self, arrays: dict[str, np.ndarray]) -> None: ...


@dataclass(frozen=True)
class CellCharges:
    """The charge densities' integrals over each owned cell, as arrays [cell, algebra.dim]."""

    rho: np.ndarray
    _rho_hat: np.ndarray | None
    _rho_tilde: np.ndarray | None
    _scalar: np.ndarray | float = 0.0  # the part of ρ̃ that a Higgs field carries

    @property
    def rho_hat(self) -> np.ndarray:
        if self._rho_hat is None:
            raise missing_field_error("rho_hat", "off")
        return self._rho_hat

    @property
    def rho_tilde(self) -> np.ndarray:
        if self._rho_tilde is None:
            raise missing_field_error("rho_tilde", "off")
        return self._rho_tilde
