"""Diagnostics of energy and charge for the history. Every function here is collective."""

import numpy as np

from ymhybrid.runtime.parallel import largest, reduced
from ymhybrid.scheme.interface import State


def energy(state: State) -> float:
    energies = state.cell_energies()
    return float(reduced(state.discrete.comm, np.ones(len(energies)) @ energies).sum())


def charge_unit(state: State) -> float:
    """Return about the L² norm of the charge density in a smooth field of unit energy."""
    d = state.discrete
    length = d.comm.allreduce(d.cells.volumes.sum()) ** (1 / d.cells.n)
    return largest(d.comm, d.epsilon.modes[:, 0]) ** 0.5 / length


def measure(state: State, cell_energies: np.ndarray, indicator: float) -> dict[str, float]:
    """Return one row of the `History`, keyed by the names of its columns."""
    charges, comm, volumes = state.cell_charges(), state.discrete.comm, state.discrete.cells.volumes
    is_hybrid, has_scalar = state.settings.hybrid != "off", bool(state.discrete.higgs)
    layers = state.discrete.layers

    def squared(charge: np.ndarray) -> np.ndarray:
        return np.einsum("xa,xa->x", charge, charge) / volumes

    normed = {"rho": charges.rho} | ({"rho_hat": charges.rho_hat} if is_hybrid else {})
    if is_hybrid and (has_scalar or layers):  # a layer holds charge, as a conductor does
        is_open = ~layers.cells[:, None] if layers else True
        normed["free_charge"] = is_open * (charges.rho_hat - charges._scalar)
    columns = [cell_energies, *map(squared, normed.values())]
    columns += [charges.rho_hat] if is_hybrid else []
    sums = reduced(comm, np.hstack([np.ones(len(volumes)) @ x for x in columns]))
    energies, squares, total = np.split(sums, np.cumsum([cell_energies.shape[1], len(normed)]))
    norms = dict(zip(normed, squares**0.5, strict=True))

    electric, magnetic, *scalar = energies
    row = {"energy": energies.sum(), "electric_energy": electric, "magnetic_energy": magnetic}
    row["rho"] = norms["rho"]
    if is_hybrid:
        drift = largest(comm, squared(charges.rho_hat - charges.rho_tilde) / volumes)
        row |= {"rho_hat": norms["rho_hat"], "max_drift": drift**0.5}
        row |= {f"total_charge_{a}": x for a, x in enumerate(total)}
    if has_scalar:
        row["scalar_energy"] = sum(scalar)
    row["error_indicator"] = indicator
    if "free_charge" in norms:
        row["free_charge"] = norms["free_charge"]
    return row
