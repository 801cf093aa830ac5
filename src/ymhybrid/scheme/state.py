"""The fields of a run, and the scheme that advances them."""

import numpy as np
from petsc4py import PETSc

from ymhybrid import forms
from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Discretisation, Fields
from ymhybrid.scheme.broken.explicit import Explicit
from ymhybrid.scheme.broken.family import BrokenDiscretisation
from ymhybrid.scheme.conforming.constrained import Constrained
from ymhybrid.scheme.conforming.galerkin import Galerkin
from ymhybrid.scheme.conforming.hybrid.least_squares import HybridFields
from ymhybrid.scheme.initial_charge import scalar_charge_of_data
from ymhybrid.scheme.interface import Scheme, Settings


def not_kept(name: str, mode: str) -> RuntimeError:
    if name in ("phi", "pi"):
        return RuntimeError(f"There is no {name} without a Higgs field. Pass higgs to YangMills.")
    needed = '"fields"' if name in ("D_hat", "H_hat") else '"charges" or "fields"'
    return RuntimeError(
        f'A run with hybrid="{mode}" does not keep {name}. '
        f"Create the Simulation with hybrid={needed}."
    )


def _scheme(d: Discretisation, settings: Settings) -> Scheme:
    if settings.constrained:
        return Constrained(d, settings)
    return Explicit(d, settings) if isinstance(d, BrokenDiscretisation) else Galerkin(d, settings)


class State:
    """The `fields` of each pair, and the charges of the hybrid mode. Its methods are collective."""

    def __init__(self, discrete: Discretisation, settings: Settings) -> None:
        self.discrete, self.settings = d, _ = discrete, settings
        self.mode = settings.hybrid
        PETSc.garbage_cleanup(d.comm)  # the solvers of earlier runs
        self.fields = {name: p.zeros() for p in d.pairs for name in (p.position, p.velocity)}
        self.scheme = _scheme(d, settings)
        self.charges = self.scheme.charges
        self.rho_tilde = d.per_cell(d.dim)  # but for the scalar's charge
        self.work = 0.0  # what the sources have done on this rank's cells

    @property
    def positions(self) -> Fields:
        return {pair.position: self.fields[pair.position] for pair in self.discrete.pairs}

    def operands(self) -> Fields:
        """For the forms that take dA."""
        return self.scheme.operands(self.fields)

    def start_charges(self, A0: Data, E0: Data, phi0: Data = 0, pi0: Data = None) -> None:
        """Such that ρ̂ is the data's charge, with the discrete scalar's in place of the exact."""
        if self.charges is not None:
            carried = self.field_charge()
            if pi0 is not None:
                carried += scalar_charge_of_data(self.discrete, phi0, pi0) - self.scalar_charge()
            self.restart_charges(self.scheme.initial_D_hat(A0, E0, carried))

    def restart_charges(self, D_hat: np.ndarray) -> None:
        """ρ̃ starts at ρ̂."""
        assert self.charges is not None
        if isinstance(self.charges, HybridFields):
            self.charges.D_hat.fill(0)  # a start sets only its lower modes
        self.charges.start(D_hat)
        self.rho_tilde[:] = self.charges.outflow() + self.field_charge() - self.scalar_charge()

    def scalar_charge(self) -> np.ndarray:
        """∫ (T_a φ) · π over each cell."""
        d, charge = self.discrete, self.discrete.per_cell(1, self.discrete.dim)
        if d.method.higgs:
            d.assemble(forms.scalar_charge, charge, **self.fields)
        return charge[:, 0]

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
        return arrays | self.scheme.to_cells()

    def from_cells(self, arrays: dict[str, np.ndarray]) -> None:
        for pair in self.discrete.pairs:
            for name in (pair.position, pair.velocity):
                self.fields[name][:] = pair.space.average(pair.element.from_modes(arrays[name]))
        self.scheme.from_cells(arrays)
        if self.charges is not None:
            self.rho_tilde[:] = arrays["rho_tilde"]
            self.charges.from_cells(arrays)
