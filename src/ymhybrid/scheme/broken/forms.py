"""The broken family's numerical fluxes Â and Ĥ, which make the paper's step 2 explicit:

    B = dA + L(Â - A) + ½ [A ∧ A],    Ḋ = dH + L(Ĥ - H) + [A ∧ H] - J.

L is the lifting operator of discontinuous Galerkin methods: ∫ L(u) ∧ w = ∮ u ∧ w for every w. The
terms inside a cell come from `forms.force`, in which each d includes its L. A scalar has φ, σ and P
in place of A, H and D. A *share* is the term of a numerical flux that one side of a facet computes.
"""

import numpy as np
import ufl

from ymhybrid.forms import integral
from ymhybrid.maths.calculus import Form, moment, pair
from ymhybrid.scheme.broken.method import BrokenSymbols, FacetSymbols


def A_hat(s: FacetSymbols) -> Form:
    """Â = {A}, the mean of A's two traces."""
    return 0.5 * (s.A + s.A_neighbour)


def H_hat_share(s: FacetSymbols) -> Form:
    """Ĥ = {H} + (σ/h) μ⁻¹ ★⟦A⟧ is the sum of this over a facet's two sides."""
    return 0.5 * (s.H + s.penalty(s.A_neighbour - s.A))


def D_hat_flux_share(s: FacetSymbols) -> Form:
    """D̂'s rate on a facet, which stands for [A ∧ Ĥ], is the sum of this over the two sides."""
    return moment(s.A_neighbour, s.H_share).times(s.outward)


def jump_energy(s: FacetSymbols) -> Form:
    """One side's half of the penalty (σ/2h) μ⁻¹ |⟦A⟧|²."""
    jump = s.A_neighbour - s.A
    return jump.like(np.array([[0.25 * s.outward * pair(jump, s.penalty(jump))]]), jump.n)


def inertia(s: BrokenSymbols) -> ufl.Form:
    """∫ ⟨E ∧ v⟩, for each v in D's space."""
    return integral(s, pair(s.E, s.v_D), s.dx_mass)


def absorbed(D: Form, root: ufl.core.expr.Expr) -> Form:
    """(1 - exp(-γ dt)) D, with γ dt = max(root, 0)². A rational function is quicker than exp."""
    x = 0.25 * (root + abs(root)) ** 2
    return D.times(1 - 1 / (1 + x + 0.5 * x * x))
