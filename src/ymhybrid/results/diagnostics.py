"""Diagnostics of energy and charge for the history. Every function here is collective."""

from mpi4py import MPI

import numpy as np

from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.interface import State


def totals(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """Sum values over the ranks, with a bitwise identical result on every rank."""
    return values if comm.size == 1 else np.sum(comm.allgather(values), axis=0)


def _over_cells(state: State, columns: np.ndarray) -> np.ndarray:
    return totals(state.discrete.comm, np.ones(len(columns)) @ columns)


def energy(state: State) -> float:
    return float(_over_cells(state, state.cell_energies()).sum())


def charge_unit(state: State) -> float:
    """Return about the L² norm of the charge density in a smooth field of unit energy."""
    d = state.discrete
    length = d.comm.allreduce(d.cells.volumes.sum()) ** (1 / d.cells.n)
    return largest(d.comm, d.epsilon.modes[:, 0]) ** 0.5 / length


def measure(state: State, cell_energies: np.ndarray, indicator: float) -> dict[str, float]:
    """Return one row of the `History`, keyed by the names of its columns."""
    charges, volumes = state.cell_charges(), state.discrete.cells.volumes

    def squared(charge: np.ndarray) -> np.ndarray:
        return np.einsum("xa,xa->x", charge, charge) / volumes

    def norm(charge: np.ndarray) -> float:
        return _over_cells(state, squared(charge)[:, None])[0] ** 0.5

    electric, magnetic, *scalar = energies = _over_cells(state, cell_energies)
    row = {"energy": energies.sum(), "electric_energy": electric, "magnetic_energy": magnetic}
    row["rho"] = norm(charges.rho)
    if is_hybrid := state.settings.hybrid != "off":
        drift = largest(state.discrete.comm, squared(charges.rho_hat - charges.rho_tilde) / volumes)
        row |= {"rho_hat": norm(charges.rho_hat), "max_drift": drift**0.5}
        row |= {f"total_charge_{a}": x for a, x in enumerate(_over_cells(state, charges.rho_hat))}
    if scalar:
        row["scalar_energy"] = sum(scalar)
    row["error_indicator"] = indicator
    if scalar and is_hybrid:
        row["free_charge"] = norm(charges.rho_hat - charges._scalar)
    return row
