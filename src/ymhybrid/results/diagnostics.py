"""Energy and charge. Every function here is collective."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ymhybrid import forms
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.state import State, not_kept


@dataclass(frozen=True)
class CellCharges:
    """Integrals over each owned cell, as arrays of shape (cells, algebra.dim)."""

    rho: np.ndarray
    _rho_hat: np.ndarray | None
    _rho_tilde: np.ndarray | None

    @property
    def rho_hat(self) -> np.ndarray:
        if self._rho_hat is None:
            raise not_kept("rho_hat", "off")
        return self._rho_hat

    @property
    def rho_tilde(self) -> np.ndarray:
        if self._rho_tilde is None:
            raise not_kept("rho_tilde", "off")
        return self._rho_tilde


def cell_charges(state: State) -> CellCharges:
    """Steps 7 and 8."""
    d = state.discrete
    parts = d.assemble(forms.parts_of_rho, d.per_cell(2, d.dim), **state.fields)
    rho, bracket = parts[:, 0] + parts[:, 1], parts[:, 1]
    if state.charges is None:
        return CellCharges(rho, None, None)
    return CellCharges(
        rho, state.charges.outflow() + bracket, state.rho_tilde + state.scalar_charge()
    )


def cell_energies(state: State) -> np.ndarray:
    """The electric and the magnetic energy of each cell, and any scalar's."""
    d = state.discrete
    return d.assemble(forms.energies, d.per_cell(1, 1 + len(d.pairs)), **state.operands())[:, 0]


def totals(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """Sums over the ranks, to the same last bit on every one."""
    return values if comm.size == 1 else np.sum(comm.allgather(values), axis=0)


def _over_cells(state: State, columns: np.ndarray) -> np.ndarray:
    return totals(state.discrete.comm, np.ones(len(columns)) @ columns)


def energy(state: State) -> float:
    return float(_over_cells(state, cell_energies(state)).sum())


def measure(state: State) -> dict[str, float]:
    """One row of the `History`, by the names of its columns."""
    charges, volumes = cell_charges(state), state.discrete.cells.volumes

    def squared(charge: np.ndarray) -> np.ndarray:
        return np.einsum("xa,xa->x", charge, charge) / volumes

    energies = _over_cells(state, cell_energies(state))
    row = {"energy": energies.sum(), "electric_energy": energies[0], "magnetic_energy": energies[1]}
    later = {"scalar_energy": energies[2]} if state.discrete.method.higgs else {}
    if state.charges is None:
        return row | {"rho": _over_cells(state, squared(charges.rho)[:, None])[0] ** 0.5} | later
    columns = [squared(charges.rho), squared(charges.rho_hat), charges.rho_hat]
    rho, rho_hat, *total = _over_cells(state, np.column_stack(columns))
    drift = largest(state.discrete.comm, squared(charges.rho_hat - charges.rho_tilde) / volumes)
    row |= {"rho": rho**0.5, "rho_hat": rho_hat**0.5, "max_drift": drift**0.5}
    return row | {f"total_charge_{a}": charge for a, charge in enumerate(total)} | later
