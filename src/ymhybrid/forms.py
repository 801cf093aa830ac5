"""The paper's scheme in UFL. Step numbers are those of its section 4.

Each form is integrated over one cell K at a time, with test functions that need not be continuous.
The symbols `s` hold the fields, with D = εE. The Higgs field's forms are in `higgs_forms.py`.
"""

import numpy as np
import ufl

from ymhybrid.maths.calculus import Form, Star, bracket, covariant_d, curvature, d, moment, pair
from ymhybrid.maths.symbols import Symbols


def B(s: Symbols) -> Form:
    """B = F_A."""
    return curvature(s.A)


def H(s: Symbols) -> Form:
    """H = μ⁻¹B."""
    return s.mu_inverse(B(s))


def H_hat(s: Symbols) -> Form:
    """Ĥ is the part that its facet moments fix, plus the part that they leave free."""
    return s.H_moments + s.H_free


def D_hat_dot(s: Symbols, H_hat: Form) -> Form:
    """∂t D̂ = d_A Ĥ - J."""
    return covariant_d(s.A, H_hat) - s.J_total


# Step 2, the Galerkin kick: inertia = force, for every conforming v.


def force(s: Symbols) -> ufl.Form:
    """∫ ⟨d_A v ∧ H⟩ - ⟨v ∧ J⟩. Every family takes its kick from this form."""
    field = integral(s, pair(covariant_d(s.A, s.v), H(s)), s.dx_force)
    return field - integral(s, pair(s.v, s.J), s.dx(2 * s.method.r + 2))


def inertia(s: Symbols) -> ufl.Form:
    """∫ ⟨v ∧ Ḋ⟩. In each cell, force - inertia = ∮ ⟨v ∧ Ĥ⟩ constrains Ĥ."""
    return integral(s, pair(s.v, s.epsilon(s.E_dot)), s.dx_mass)


# Step 3, the free part of Ĥ minimises ‖Ĥ - H‖² + ℓ²‖∂t D̂ - Ḋ‖²: normal_operator = normal_load.
# The paper has ℓ = 1. Here `star_D` carries the weight ℓ².


def normal_operator(s: Symbols) -> ufl.Form:
    """(u, w) + ℓ²(d_A u, d_A w), for the free part u of Ĥ."""
    return _against_free_forms(s, s.H_free, covariant_d(s.A, s.H_free))


def normal_load(s: Symbols) -> ufl.Form:
    """(H - Ĥ, w) + ℓ²(Ḋ - ∂t D̂, d_A w), for Ĥ without its free part."""
    D_dot = s.epsilon(s.E_dot)
    return _against_free_forms(s, H(s) - s.H_moments, D_dot - D_hat_dot(s, s.H_moments))


def _against_free_forms(s: Symbols, H_like: Form, D_like: Form) -> ufl.Form:
    products = inner(s.star_H, H_like, s.w) + inner(s.star_D, D_like, covariant_d(s.A, s.w))
    return integral(s, products, s.dx_normal)


# Step 5 advances D̂ by `D_hat_dot`. A cell's charge needs only the flux through its facets.


def D_hat_flux_rate(A_dof: Form, H_moment: Form) -> Form:
    """∫_F [A ∧ Ĥ] is the sum of this over A's dofs on the facet F, each with Ĥ's moment for it."""
    return moment(A_dof, H_moment)


# Steps 7 and 8, and section 5.


def rho(s: Symbols) -> Form:
    """ρ = dD + [A ∧ D]."""
    return covariant_d(s.A, s.D)


def rho_hat(s: Symbols) -> Form:
    """ρ̂ = dD̂ + [A ∧ D]."""
    return d(s.D_hat) + bracket(s.A, s.D)


def parts_of_rho(s: Symbols) -> ufl.Form:
    """∫ dD and ∫ [A ∧ D], as two rows."""
    flux, own = s.test_modes(0, (2, len(s.A.values), 1))
    outflow = integral(s, np.sum(flux * d(s.D).values), s.dx(s.method.D_degree))
    return outflow + integral(s, np.sum(own * bracket(s.A, s.D).values), s.dx_mass)


def field_charge(s: Symbols) -> ufl.Form:
    """∫ [A ∧ D], the charge that the field itself carries, by the mass matrix's rule."""
    return cell_integral(s, bracket(s.A, s.D), s.dx_mass)


def rho_tilde_rate(s: Symbols) -> ufl.Form:
    """∫ ∂t ρ̃ = -∫ d_A J."""
    return cell_integral(s, -1 * covariant_d(s.A, s.J), s.dx(2 * s.method.r + 2))


def energies(s: Symbols, electric: ufl.core.expr.Expr, magnetic: ufl.core.expr.Expr) -> ufl.Form:
    """½ ∫ ⟨E ∧ D⟩ and ½ ∫ ⟨B ∧ H⟩, each times its own constant test function."""
    kinetic = integral(s, electric * 0.5 * pair(s.E, s.D), s.dx_mass)
    potential = 0.5 * pair(B(s), H(s)) + s.orientation * s.jump_energy
    return kinetic + integral(s, magnetic * potential, s.dx_force)


def power(s: Symbols) -> ufl.Form:
    """-∫ ⟨E ∧ J⟩, the rate at which the current does work."""
    (one,) = s.test_modes(0, (1,))
    return -integral(s, one * pair(s.E, s.J), s.dx(2 * s.method.r + 2))


# Ways to integrate.


def inner(star: Star, u: Form, w: Form) -> ufl.core.expr.Expr:
    """⟨w ∧ ★u⟩, the pointwise inner product."""
    return pair(w, star(u))


def integral(s: Symbols, top_form: ufl.core.expr.Expr, dx: ufl.Measure) -> ufl.Form:
    """∫_K of an n-form. The reference cell may cover K with either orientation."""
    return s.orientation * top_form * dx


def cell_integral(s: Symbols, u: Form, dx: ufl.Measure) -> ufl.Form:
    """∫_K u, for each component of an n-form with values in the algebra."""
    return integral(s, np.sum(u.values * s.test_modes(0, u.values.shape)), dx)


def modes(s: Symbols, u: Form, degree: int) -> ufl.Form:
    """The Legendre modes of a form whose components are polynomials of that degree."""
    products = np.sum(u.values * s.test_modes(degree, u.values.shape))
    return products / s.cell.volume * s.dx(2 * degree)
