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


def measure(state: State) -> dict[str, float]:
    """Return one row of the `History`, keyed by the names of its columns."""
    charges, volumes = state.cell_charges(), state.discrete.cells.volumes

    def squared(charge: np.ndarray) -> np.ndarray:
        return np.einsum("xa,xa->x", charge, charge) / volumes

    energies = _over_cells(state, state.cell_energies())
    row = {"energy": energies.sum(), "electric_energy": energies[0], "magnetic_energy": energies[1]}
    scalar = {"scalar_energy": energies[2]} if state.discrete.higgs else {}
    if state.settings.hybrid == "off":
        return row | {"rho": _over_cells(state, squared(charges.rho)[:, None])[0] ** 0.5} | scalar
    columns = [squared(charges.rho), squared(charges.rho_hat), charges.rho_hat]
    rho, rho_hat, *total = _over_cells(state, np.column_stack(columns))
    drift = largest(state.discrete.comm, squared(charges.rho_hat - charges.rho_tilde) / volumes)
    row |= {"rho": rho**0.5, "rho_hat": rho_hat**0.5, "max_drift": drift**0.5}
    return row | {f"total_charge_{a}": charge for a, charge in enumerate(total)} | scalar
