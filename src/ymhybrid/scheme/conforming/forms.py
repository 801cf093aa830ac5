"""The conforming families' UFL forms, other than the paper's own in `ymhybrid.forms`."""

import numpy as np
import ufl

from ymhybrid import forms, higgs_forms
from ymhybrid.forms import H, inner, integral
from ymhybrid.maths import elements
from ymhybrid.maths.calculus import bracket, d, pair
from ymhybrid.scheme.conforming.method import ConformingSymbols as Symbols


def D_hat_rate(s: Symbols) -> ufl.Form:
    """The Legendre modes of ∂t D̂, for step 5."""
    return forms.modes(s, forms.D_hat_dot(s, forms.H_hat(s)), s.method.D_hat_degree)


# The frozen form of step 3 has [A ∧ H] for [A ∧ Ĥ], so that its operator doesn't depend on A.


def frozen_operator(s: Symbols) -> ufl.Form:
    """(u, w) + ℓ²(du, dw), which is also `normal_operator` at A = 0."""
    products = inner(s.star_H, s.H_free, s.w) + inner(s.star_D, d(s.H_free), d(s.w))
    return integral(s, products, s.dx(2 * s.method.H_hat_degree))


def frozen_load(s: Symbols) -> ufl.Form:
    """(H - Ĥ, w) + ℓ²(Ḋ - dĤ - [A ∧ H] + J, dw), for Ĥ without its free part."""
    m, gap = s.method, s.epsilon(s.E_dot) - (d(s.H_moments) + bracket(s.A, H(s)) - s.J_total)
    products = inner(s.star_H, H(s) - s.H_moments, s.w) + inner(s.star_D, gap, d(s.w))
    against = max(m.H_hat_degree, 3 * m.r + m.mu_degree - 1, m.r + m.epsilon_degree, m.r + 1)
    return integral(s, products, s.dx(m.H_hat_degree + against))


def sigma_moments(s: Symbols) -> ufl.Form:
    """∮ ψ · σ, on each facet."""
    degree = s.method.phi.degree
    w = s.field("test*", elements.lagrange_on_facets(s.method.n, degree), is_scalar=True)
    return integral(s, pair(w, higgs_forms.sigma(s)), s.dx(2 * degree))


def scalar_current_dofs(s: Symbols) -> ufl.Form:
    """The dofs of the scalar's J, projected to the space of a prescribed current."""
    test = s.field("test*", elements.functionals(s.method.flux))
    products = np.sum(test.values * higgs_forms.current(s).values)
    return products / s.cell.volume * s.dx(2 * s.method.flux.degree)
