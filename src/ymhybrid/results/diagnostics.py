"""Energy and charge. Every function here is collective."""

from dataclasses import dataclass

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
    d, bracket = state.discrete, state.field_charge()
    rho = d.assemble(forms.flux_of_D, d.per_cell(1, d.dim), **state.fields)[:, 0] + bracket
    if state.charges is None:
        return CellCharges(rho, None, None)
    return CellCharges(rho, state.charges.outflow() + bracket, state.rho_tilde.copy())


def cell_energies(state: State) -> np.ndarray:
    """The electric and the magnetic energy of each cell."""
    d = state.discrete
    return d.assemble(forms.energies, d.per_cell(1, 2), **state.operands())[:, 0]


def _totals(state: State, columns: np.ndarray) -> np.ndarray:
    """Sums over all cells, to the same last bit on every rank."""
    return np.sum(state.discrete.comm.allgather(np.ones(len(columns)) @ columns), axis=0)


def energy(state: State) -> float:
    return float(_totals(state, cell_energies(state)).sum())


def measure(state: State, t: float) -> np.ndarray:
    """One row of the `History`."""
    charges, volumes = cell_charges(state), state.discrete.cells.volumes

    def squared(charge: np.ndarray) -> np.ndarray:
        return np.einsum("xa,xa->x", charge, charge) / volumes

    columns = [cell_energies(state), squared(charges.rho)]
    if state.charges is None:
        electric, magnetic, rho = _totals(state, np.column_stack(columns))
        return np.array([t, electric + magnetic, electric, magnetic, rho**0.5])
    columns += [squared(charges.rho_hat), charges.rho_hat]
    electric, magnetic, rho, rho_hat, *total = _totals(state, np.column_stack(columns))
    drift = largest(state.discrete.comm, squared(charges.rho_hat - charges.rho_tilde) / volumes)
    norms = np.sqrt([rho, rho_hat, drift])
    return np.array([t, electric + magnetic, electric, magnetic, *norms, *total])
