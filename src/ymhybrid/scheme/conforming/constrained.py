"""Christiansen and Winther's constrained scheme: each kick is projected to keep Gauss's law."""

import numpy as np

from ymhybrid import forms
from ymhybrid.discrete.sources import Drive
from ymhybrid.kernels.bases import modal
from ymhybrid.maths import elements
from ymhybrid.scheme.conforming.discretisation import ConformingDiscretisation
from ymhybrid.scheme.conforming.galerkin import GalerkinState
from ymhybrid.scheme.gauss.forms import gauss_of_current
from ymhybrid.scheme.interface import Settings


class _BoundaryRate:
    """∮ ⟨d_A λ ∧ H⟩ over the natural boundary: the rate at which `boundary_H` adds charge.

    The kick has only H's moments against A's trace space, so d_A λ is projected to that space.
    """

    def __init__(self, d: ConformingDiscretisation) -> None:
        m, (cell, facet) = d.method, np.nonzero(d.natural)
        degree = m.gauss_element.degree
        trace = elements.standard(m.n - 1, 1, m.r, m.trimmed)
        multiplier = elements.nodal_lagrange(m.n - 1, degree)
        points, weights = trace.cell.quadrature(2 * m.r + degree)
        dofs = trace.dual @ trace.cell.modes(m.r, points) * weights / trace.cell.volume
        slopes = multiplier.basis[:, 0] @ modal.derivatives(trace.cell, degree).swapaxes(1, 2)
        self._of_slope = np.einsum("icp,cjp->ji", dofs, slopes @ trace.cell.modes(degree, points))
        values = multiplier(points)[:, 0]
        self._of_product = np.einsum("icp,kcp,jp->jki", dofs, trace(points), values)

        self._f = d.algebra.structure_constants
        self._signs = d.cells.facet_signs[cell, facet, None, None]
        self._A_dofs = d.space.dofmap[cell[:, None], m.A.facet_dofs()[facet]]
        self._nodes = cell[:, None], elements.nodal_lagrange(m.n, degree).facet_dofs()[facet]

    def add(self, A: np.ndarray, H_moments: np.ndarray, load: np.ndarray) -> None:
        moments = self._signs * H_moments
        brackets = np.einsum("ska,sib,abc->skic", A[self._A_dofs], moments, self._f, optimize=True)
        rates = self._of_slope @ moments - np.einsum("jki,skic->sjc", self._of_product, brackets)
        np.add.at(load, self._nodes, rates)


class ConstrainedState(GalerkinState):
    """Each kick's Ė gets the least correction such that only the sources change the weak charge.

    A drift conserves that charge too, so the initial fields' charge is kept, whatever it is.
    """

    def __init__(self, discrete: ConformingDiscretisation, settings: Settings) -> None:
        super().__init__(discrete, settings)
        self._law, self._boundary = self._weak_law(), _BoundaryRate(discrete)

    def _kick(self, drive: Drive, dt: float, then_drift: float) -> float:
        """Kick, and return the work with the constraint force's, which no shorter step reduces."""
        d, fields = self.discrete, self.fields
        A, E = fields["A"], fields["E"]
        before = {pair.velocity: fields[pair.velocity].copy() for pair in d.pairs}
        work = super()._kick(drive, dt, 0.0)
        gains = {name: fields[name] - old for name, old in before.items()}
        charge = self._law.multipliers.scalar_charge(fields | gains)
        if d.method.has_current:
            self._law.multipliers.assemble.add(gauss_of_current, charge, dt, A=A, J=drive.J)
        if drive.H_moments is not None:
            self._boundary.add(A, dt * drive.H_moments, charge)
        E += (change := self._law.least_change(A, gains["E"], charge))
        impulse = d.assemble(forms.inertia, np.empty_like(E), E_dot=change)
        self.drift(then_drift, drive.slowing)
        return work + float(np.vdot(impulse, E + before["E"])) / 2
