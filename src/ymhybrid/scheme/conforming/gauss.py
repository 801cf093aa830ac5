"""The paper's families' part in Gauss's law: how a multiplier λ changes E."""

import numpy as np

from ymhybrid.scheme.conforming.discretisation import ConformingDiscretisation
from ymhybrid.scheme.gauss import forms
from ymhybrid.scheme.gauss.law import WeakLaw
from ymhybrid.scheme.gauss.multipliers import OnSimplices
from ymhybrid.solvers.krylov import Apply


def weak_law(d: ConformingDiscretisation, inverse_mass: Apply) -> WeakLaw:
    """Return the law, given the solver from a load [cell, dof, a] to E. Collective."""
    m = OnSimplices(d)

    def change(A: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
        load, E = d.per_cell(d.method.A.size, d.dim), d.space.zeros(d.dim)
        m.assemble(forms.constraint_force, load, A=A, multiplier=m.operand(multiplier))
        inverse_mass(load, E)
        return E

    def laplacian(A: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
        field = m.operand(multiplier)
        image = m.assemble(forms.covariant_laplacian, np.empty_like(field), A=A, multiplier=field)
        return m.space.collect(image)

    return WeakLaw(d, m, change, laplacian)
