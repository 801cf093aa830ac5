"""Energy and charge over the course of a run."""

import os

import numpy as np

from ymhybrid.runtime.files import replacing, writable
from ymhybrid.scheme.state import not_kept

COLUMNS = ("t", "energy", "electric_energy", "magnetic_energy", "rho", "rho_hat", "max_drift")


class History:
    """Arrays with one entry for each recorded time, the same on every rank. `run` makes it."""

    def __init__(self, table: np.ndarray, is_root: bool) -> None:
        self._table, self._is_root = table, is_root

    def _column(self, name: str) -> np.ndarray:
        if COLUMNS.index(name) >= self._table.shape[1]:
            raise not_kept(name, "off")
        return self._table[:, COLUMNS.index(name)].copy()

    @property
    def _is_hybrid(self) -> bool:
        return self._table.shape[1] > len(COLUMNS)

    @property
    def t(self) -> np.ndarray:
        return self._column("t")

    @property
    def energy(self) -> np.ndarray:
        return self._column("energy")

    @property
    def electric_energy(self) -> np.ndarray:
        """½ ∫ E·D."""
        return self._column("electric_energy")

    @property
    def magnetic_energy(self) -> np.ndarray:
        """½ ∫ B·H."""
        return self._column("magnetic_energy")

    @property
    def rho(self) -> np.ndarray:
        """The L² norm of ρ's cell averages."""
        return self._column("rho")

    @property
    def rho_hat(self) -> np.ndarray:
        """The L² norm of ρ̂'s cell averages."""
        return self._column("rho_hat")

    @property
    def max_drift(self) -> np.ndarray:
        """The largest |ρ̂ - ρ̃|, averaged over a cell. With no current, ρ̃ is ρ̂ at t = 0."""
        return self._column("max_drift")

    @property
    def total_charge(self) -> np.ndarray:
        """∫ ρ̂ over the domain, of shape (times, algebra.dim)."""
        if not self._is_hybrid:
            raise not_kept("total_charge", "off")
        return self._table[:, len(COLUMNS) :].copy()

    def __str__(self) -> str:
        lines = [
            f"t = {self.t[0]:.6g} to {self.t[-1]:.6g}, in {len(self.t)} records",
            f"energy              {self.energy[0]:.8g} -> {self.energy[-1]:.8g}",
            f"largest |rho|       {self.rho.max():.3e}",
        ]
        if self._is_hybrid:
            lines.append(f"largest |rho_hat|   {self.rho_hat.max():.3e}")
            lines.append(f"worst cell's drift  {self.max_drift.max():.3e}")
        return "\n".join(lines)

    def to_csv(self, path: str | os.PathLike) -> None:
        """Write a table with a header line. Rank 0 writes, and ranks don't wait for each other."""
        path, width = writable(path), self._table.shape[1]
        names = [*COLUMNS, *(f"total_charge_{a}" for a in range(width))][:width]
        if self._is_root:
            with replacing(path) as draft:
                np.savetxt(draft, self._table, "%.17g", ",", header=",".join(names), comments="")

    def plot(self, path: str | os.PathLike) -> None:
        """Draw ρ and ρ̂ over time, as in the paper's Figure 1. Rank 0 writes, as in `to_csv`."""
        from ymhybrid.output import plots  # Matplotlib is slow to import

        path = plots.picture_path(path)
        if self._is_root:
            plots.draw_charges(path, self.t, self.rho, self.rho_hat if self._is_hybrid else None)
