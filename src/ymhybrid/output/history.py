"""The history of a run: time series of the energy, the charge and the user's own quantities."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ymhybrid.output.run_record import BOOKS
from ymhybrid.runtime.files import replacing, writable
from ymhybrid.scheme.charges import missing_field_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HYBRID_MODES = ("fields", "charges", "off")  # the values of Simulation's `hybrid`
_BASIC = ("t", "energy", "electric_energy", "magnetic_energy", "rho")
_HYBRID = ("rho_hat", "max_drift")
_OPTIONAL = ("scalar_energy", "error_indicator")  # checkpoints of format version 1 lack these


def first_columns(hybrid: str, dim: int) -> list[str]:
    """Return the names of the columns that every history starts with, for a value of `hybrid`."""
    charges = (*_HYBRID, *(f"total_charge_{a}" for a in range(dim)))
    return [*_BASIC, *(() if hybrid == "off" else charges)]


def is_reserved(name: str) -> bool:
    """Return whether a user's column can't have this name. Newer columns give way instead."""
    return name in _BASIC + _HYBRID + _OPTIONAL or bool(re.fullmatch(r"total_charge(_\d+)?", name))


def _column(name: str, doc: str) -> property:
    def get(self: History) -> np.ndarray:
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(*error.args) from None

    return property(get, doc=doc)


class History:
    """Arrays with one entry for each recorded time, the same on every rank. `run` makes it.

    It holds what all calls of `run` have recorded, across checkpoints. `history["name"]` is any
    column, such as one from `record`, or "num_dofs" in an adaptive run. `list(history)` gives their
    names, and `str(history)` a short summary.

    With `hybrid="off"` it has no `rho_hat`, `free_charge`, `max_drift` or `total_charge`. With no
    Higgs field, `free_charge` is `rho_hat`. A column from `record` replaces a built-in
    `free_charge`, `gauge_energy`, `expansion_work` or `absorbed_energy` of the same name. The last
    three are in the table only if the run has a use for them.
    """

    def __init__(
        self,
        names: Sequence[str],
        table: np.ndarray,
        is_root: bool,
        users: Sequence[str],
        charge_unit: float,
    ) -> None:
        self._user_names, self._charge_unit = list(users), charge_unit
        self._columns, self._is_root = dict(zip(names, table.T, strict=True)), is_root

    def __getitem__(self, name: str) -> np.ndarray:
        """Return a column by its name in the CSV file, or in `run(record=...)`."""
        if name in self._columns:
            return self._columns[name].copy()
        if name in (*_HYBRID, "total_charge", "free_charge") and "rho_hat" not in self:
            raise missing_field_error(name, "off")
        if name == "free_charge" and "scalar_energy" not in self:
            return self["rho_hat"]
        if name in BOOKS:
            return np.zeros_like(self["t"])
        if name == "total_charge":
            parts = [v for n, v in self._columns.items() if n.startswith(name) and is_reserved(n)]
            return np.column_stack(parts)
        raise KeyError(f"The history has no column {name!r}. It has {', '.join(self._columns)}.")

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        """Iterate over the names of the columns."""
        return iter(self._columns)

    t = _column("t", "The times.")
    energy = _column("energy", "The total energy.")
    electric_energy = _column("electric_energy", "½ ∫ E·D.")
    magnetic_energy = _column("magnetic_energy", "½ ∫ B·H.")
    scalar_energy = _column("scalar_energy", "∫ ½|π|² + ½|d_A φ|² + V, with a Higgs field.")
    rho = _column("rho", "The L² norm of ρ's cell averages.")
    rho_hat = _column("rho_hat", "The L² norm of ρ̂'s cell averages.")
    free_charge = _column(
        "free_charge",
        "Like `rho_hat`, less any scalar's charge and any absorbing layer. Gauss's law makes it 0.",
    )
    gauge_energy = _column("gauge_energy", "The energy that fixing the gauge has added so far.")
    expansion_work = _column("expansion_work", "The energy that the scale factor has added so far.")
    absorbed_energy = _column(
        "absorbed_energy", "The energy that absorbing layers and `damping` have taken so far."
    )
    max_drift = _column(
        "max_drift",
        "The largest cell average of |ρ̂ - ρ̃|, where ρ̃ is the charge that should be there.",
    )
    total_charge = _column("total_charge", "∫ ρ̂ over the domain, of shape (times, algebra.dim).")
    error_indicator = _column(
        "error_indicator", "The estimated relative L² error of the field strengths, in space."
    )

    @property
    def _user_columns(self) -> dict[str, np.ndarray]:
        return {name: v for name, v in self._columns.items() if name in self._user_names}

    def _on_gauss_law(self) -> list[str]:
        has_scalar = "scalar_energy" in self
        if has_scalar and ("free_charge" in self._user_names or "free_charge" not in self):
            return []
        free = np.nanmax(
            self["rho_hat" if "free_charge" in self._user_names else "free_charge"], initial=0
        )
        line = f"largest free charge {free:.3e}"
        if free > 1e-6 * self._charge_unit * np.sqrt(np.abs(self["energy"]).max()):
            return [f"{line}: Gauss's law is broken, unless this is an outside charge"]
        return [line] if has_scalar else []

    def __str__(self) -> str:
        lines = [
            f"t = {self['t'][0]:.6g} to {self['t'][-1]:.6g}, in {len(self['t'])} records",
            f"energy              {self['energy'][0]:.8g} -> {self['energy'][-1]:.8g}",
            f"largest |rho|       {self['rho'].max():.3e}",
        ]
        if "rho_hat" in self:
            lines.append(f"largest |rho_hat|   {self['rho_hat'].max():.3e}")
            lines.append(f"worst cell's drift  {self['max_drift'].max():.3e}")
            lines += self._on_gauss_law()
        for name, label in BOOKS.items():
            if name in self and name not in self._user_names:
                lines.append(f"{label:<19} {self[name][-1]:.3e}")
        if not np.isnan(self["error_indicator"]).all():
            lines.append(f"error indicator     {np.nanmax(self['error_indicator']):.2g} at most")
        for name, values in self._user_columns.items():
            if len(known := values[~np.isnan(values)]):
                lines.append(f"{name:<19} {known[0]:.8g} -> {known[-1]:.8g}")
        return "\n".join(lines)

    __repr__ = __str__  # what a notebook shows for a cell that ends with a run

    def to_csv(self, path: str | os.PathLike) -> None:
        """Write a CSV file with a header line. Rank 0 writes, and the others don't wait for it."""
        path, header = writable(path), ",".join(self._columns)
        if self._is_root:
            table = np.column_stack(list(self._columns.values()))
            with replacing(path) as draft:
                np.savetxt(draft, table, "%.17g", ",", header=header, comments="", encoding="utf-8")

    def plot(self, path: str | os.PathLike | None = None) -> Figure | None:
        """Draw ρ and ρ̂ over time, as in the paper's Figure 1, and each recorded column.

        Rank 0 writes, as in `to_csv`. With no path it returns the figure, and other ranks None.
        """
        from ymhybrid.output import plots  # Matplotlib is slow to import

        target = None if path is None else plots.picture_path(path)
        if not self._is_root:
            return None
        rho_hat = self._columns.get("rho_hat")
        return plots.draw_charges(target, self["t"], self["rho"], rho_hat, self._user_columns)
