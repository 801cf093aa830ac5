"""The fields of a run, and the scheme that advances them."""

import numpy as np
from petsc4py import PETSc

from ymhybrid import forms
from ymhybrid.discrete.broken import BrokenDiscretisation
from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Discretisation, Fields
from ymhybrid.scheme.broken.explicit import Explicit
from ymhybrid.scheme.galerkin import Galerkin
from ymhybrid.scheme.interface import Scheme, Settings


def not_kept(name: str, mode: str) -> RuntimeError:
    needed = '"fields"' if name in ("D_hat", "H_hat") else '"charges" or "fields"'
    return RuntimeError(
        f'A run with hybrid="{mode}" does not keep {name}. '
        f"Create the Simulation with hybrid={needed}."
    )


class State:
    """The `fields` of each pair, and the charges of the hybrid mode. Its methods are collective."""

    def __init__(self, discrete: Discretisation, settings: Settings) -> None:
        self.discrete, self.settings = d, _ = discrete, settings
        self.mode = settings.hybrid
        PETSc.garbage_cleanup(d.comm)  # the solvers of earlier runs
        self.fields = {name: p.zeros() for p in d.pairs for name in (p.position, p.velocity)}
        self.scheme: Scheme = (
            Explicit(d, settings) if isinstance(d, BrokenDiscretisation) else Galerkin(d, settings)
        )
        self.charges = self.scheme.charges
        self.rho_tilde = d.per_cell(d.dim)
        self.work = 0.0  # what the sources have done on this rank's cells

    @property
    def positions(self) -> Fields:
        return {pair.position: self.fields[pair.position] for pair in self.discrete.pairs}

    def operands(self) -> Fields:
        """For the forms that take dA."""
        return self.scheme.operands(self.fields)

    def start_charges(self, A0: Data, E0: Data) -> None:
        if self.charges is not None:
            field_charge = self.field_charge()
            self.charges.start(self.scheme.initial_D_hat(A0, E0, field_charge))
            self.rho_tilde[:] = self.charges.outflow() + field_charge

    def field_charge(self) -> np.ndarray:
        """∫ [A ∧ D] over each cell."""
        d = self.discrete
        return d.assemble(forms.field_charge, d.per_cell(1, d.dim), **self.fields)[:, 0]

    def to_cells(self) -> dict[str, np.ndarray]:
        """The whole state as arrays [cell, ...], which don't depend on the partition."""
        arrays = {
            name: pair.element.to_modes(pair.space.by_cell(self.fields[name]))
            for pair in self.discrete.pairs
            for name in (pair.position, pair.velocity)
        }
        if self.charges is not None:
            arrays |= {"rho_tilde": self.rho_tilde, **self.charges.to_cells()}
        return arrays

    def from_cells(self, arrays: dict[str, np.ndarray]) -> None:
        for pair in self.discrete.pairs:
            for name in (pair.position, pair.velocity):
                self.fields[name][:] = pair.space.average(pair.element.from_modes(arrays[name]))
                pair.space.share(self.fields[name])
        if self.charges is not None:
            self.rho_tilde[:] = arrays["rho_tilde"]
            self.charges.from_cells(arrays)
