"""The mathematics of the scheme. Step numbers are those of section 4 of the paper.

Each form is integrated over one cell K at a time, exactly, with test functions in a broken space.
"""

import numpy as np
import ufl

from ymhybrid.maths import elements, higgs, lagrange
from ymhybrid.maths.calculus import Form, Star, bracket, covariant_d, curvature, d, moment, pair
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.symbols import FacetSymbols, Symbols


def D(s: Symbols) -> Form:
    """D = εE."""
    return s.D if s.method.is_broken else s.epsilon(s.E)


def E(s: Symbols) -> Form:
    """E = ε⁻¹D. The broken family keeps D, and the others E."""
    return s.epsilon_inverse(s.D) if s.method.is_broken else s.E


def H(s: Symbols) -> Form:
    """H = μ⁻¹ F_A."""
    return s.mu_inverse(curvature(s.A))


def H_hat(s: Symbols) -> Form:
    """Ĥ: the part that its facet moments fix, and the part that they leave free."""
    return s.H_moments + s.H_free


def D_hat_dot(s: Symbols, H_hat: Form) -> Form:
    """∂t D̂ = d_A Ĥ - J, with the scalar's current in J if there is one."""
    return covariant_d(s.A, H_hat) - s.J - s.J_scalar


# Step 2, the Galerkin kick: inertia = force, for every conforming v.


def force(s: Symbols) -> ufl.Form:
    """∫ ⟨d_A v ∧ H⟩ - ⟨v ∧ J⟩."""
    m = s.method
    field = integral(s, pair(covariant_d(s.A, s.v), H(s)), s.dx_force)
    current = integral(s, pair(s.v, s.J), s.dx(2 * m.r + 2))
    return field - current + (scalar_force(s) if m.higgs else 0)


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
    m = s.method
    w = s.test(m.H_hat.free)
    dx = s.dx(m.D_hat_degree + max(m.D_hat_degree, m.r + m.mu_degree, m.r + m.epsilon_degree))
    products = inner(s.star_H, H_like, w) + inner(s.star_D, D_like, covariant_d(s.A, w))
    return integral(s, products, dx)


# With [A ∧ H] for [A ∧ Ĥ] in that functional, its operator doesn't depend on A.


def frozen_operator(s: Symbols) -> ufl.Form:
    """(u, w) + ℓ²(du, dw), which is also `normal_operator` at A = 0."""
    u, w = s.H_free, s.test(s.method.H_hat.free)
    products = inner(s.star_H, u, w) + inner(s.star_D, d(u), d(w))
    return integral(s, products, s.dx(2 * s.method.H_hat_degree))


def frozen_load(s: Symbols) -> ufl.Form:
    """(H - Ĥ, w) + ℓ²(Ḋ - dĤ - [A ∧ H] + J, dw), for Ĥ without its free part."""
    m, w = s.method, s.test(s.method.H_hat.free)
    gap = s.epsilon(s.E_dot) - (d(s.H_moments) + bracket(s.A, H(s)) - s.J - s.J_scalar)
    products = inner(s.star_H, H(s) - s.H_moments, w) + inner(s.star_D, gap, d(w))
    against = max(m.H_hat_degree, 3 * m.r + m.mu_degree - 1, m.r + m.epsilon_degree, m.r + 1)
    return integral(s, products, s.dx(m.H_hat_degree + against))


# Step 5.


def D_hat_rate(s: Symbols) -> ufl.Form:
    """The modes of ∂t D̂."""
    return modes(s, D_hat_dot(s, H_hat(s)), s.method.D_hat_degree)


# Steps 7 and 8, and section 5.


def rho(s: Symbols) -> Form:
    """ρ = dD + [A ∧ D]."""
    return covariant_d(s.A, D(s))


def rho_hat(s: Symbols) -> Form:
    """ρ̂ = dD̂ + [A ∧ D]."""
    return d(s.D_hat) + bracket(s.A, D(s))


def parts_of_rho(s: Symbols) -> ufl.Form:
    """∫ dD, and then `field_charge`."""
    flux, own = s.test_modes(0, (2, s.method.algebra.dim, 1))
    outflow = integral(s, np.sum(flux * d(D(s)).values), s.dx(s.method.D_degree))
    return outflow + integral(s, np.sum(own * bracket(s.A, D(s)).values), s.dx_mass)


def field_charge(s: Symbols) -> ufl.Form:
    """∫ [A ∧ D], the charge that the field itself carries, by the mass matrix's rule."""
    return cell_integral(s, bracket(s.A, D(s)), s.dx_mass)


def rho_tilde_rate(s: Symbols) -> ufl.Form:
    """∫ ∂t ρ̃ = -∫ d_A J."""
    return cell_integral(s, -1 * covariant_d(s.A, s.J), s.dx(2 * s.method.r + 2))


def energies(s: Symbols) -> ufl.Form:
    """½ ∫ ⟨E ∧ D⟩, then ½ ∫ ⟨B ∧ H⟩ with the energy of A's jumps, then any scalar's."""
    electric, magnetic, *scalar = s.test_modes(0, (3 if s.method.higgs else 2,))
    potential = 0.5 * pair(curvature(s.A), H(s)) + s.orientation * s.jump_energy
    kinetic = 0.5 * pair(E(s), D(s))
    return (
        integral(s, electric * kinetic, s.dx_mass)
        + integral(s, magnetic * potential, s.dx_force)
        + (scalar_energy(s, *scalar) if scalar else 0)
    )


def normal_jumps(s: Symbols) -> ufl.Form:
    """∮ q D, for each polynomial q on a facet. Its sum over the two sides is D's jump."""
    w = s.test(s.method.facet_modes)
    return integral(s, pair(w, D(s)), s.dx(s.method.r + s.method.D_degree))


def power(s: Symbols) -> ufl.Form:
    """-∫ ⟨E ∧ J⟩, the rate at which the current does work."""
    (one,) = s.test_modes(0, (1,))
    return -integral(s, one * pair(E(s), s.J), s.dx(2 * s.method.r + 2))


# The Higgs field: φ̇ = π, and ★π̇ = d_A σ - 2V'★φ.


def sigma(s: Symbols) -> Form:
    """σ = ★d_A φ."""
    return s.star(covariant_d(s.A, s.phi))


def P(s: Symbols) -> Form:
    """P = ★π."""
    return s.P if s.method.is_broken else s.volume(s.pi)


def pi(s: Symbols) -> Form:
    """The broken family keeps P, and the others π."""
    return s.volume_inverse(s.P) if s.method.is_broken else s.pi


def scalar_current(s: Symbols) -> Form:
    """Jᵃ = -(T_a φ) · σ."""
    return -1 * moment(s.phi, sigma(s))


def V(s: Symbols) -> ufl.core.expr.Expr:
    """★V(|φ|²)."""
    return higgs.V(s.method.higgs, np.sum(s.phi.values**2)) * s.volume.matrix.item()


def V_slope(s: Symbols) -> Form:
    """2V'(|φ|²) ★φ."""
    return s.volume(s.phi).times(2 * higgs.V_prime(s.method.higgs, np.sum(s.phi.values**2)))


def scalar_force(s: Symbols) -> ufl.Form:
    """∫ d_A ψ ∧ σ + 2V' ψ · ★φ - ⟨v ∧ J⟩, which is one energy's gradient by φ and by A."""
    on_phi = pair(covariant_d(s.A, s.psi), sigma(s)) + pair(s.psi, V_slope(s))
    return integral(s, on_phi - pair(s.v, scalar_current(s)), s.dx_force)


def scalar_inertia(s: Symbols) -> ufl.Form:
    """∫ ψ · ★π̇. In each cell, force + inertia = ∮ ψ · σ̂."""
    return integral(s, pair(s.psi, s.volume(s.pi_dot)), s.dx(s.method.scalar_mass_rule))


def scalar_charge(s: Symbols) -> ufl.Form:
    """∫ (T_a φ) · ★π, by the mass matrix's rule."""
    return cell_integral(s, moment(s.phi, P(s)), s.dx(s.method.scalar_mass_rule))


def scalar_flux(s: FacetSymbols) -> Form:
    """(T_a φ) · σ̂, which stands for -J on a facet."""
    return moment(s.A, s.H)


def sigma_moments(s: Symbols) -> ufl.Form:
    """∮ ψ · σ, on each facet."""
    m = s.method
    w = s.scalar_test(elements.lagrange_on_facets(m.n, m.phi_degree))
    return integral(s, pair(w, sigma(s)), s.dx(2 * m.phi_degree))


def scalar_current_dofs(s: Symbols) -> ufl.Form:
    """Those of the scalar's J, projected to the space of a prescribed one."""
    flux = s.method.flux
    products = np.sum(s.test(elements.functionals(flux)).values * scalar_current(s).values)
    return products / s.method.cell.volume * s.dx(2 * flux.degree)


def scalar_energy(s: Symbols, test: ufl.core.expr.Expr) -> ufl.Form:
    """∫ ½ π · ★π + ½ d_A φ ∧ σ + ★V, with the energy of φ's jumps."""
    kinetic = integral(s, test * 0.5 * pair(pi(s), P(s)), s.dx(s.method.scalar_mass_rule))
    potential = 0.5 * pair(covariant_d(s.A, s.phi), sigma(s)) + V(s)
    potential += s.orientation * s.scalar_jump_energy
    return kinetic + integral(s, test * potential, s.dx_force)


# The broken family, our extension. Its step 2 is the hybrid one, with Â and Ĥ given outright:
#
#     B = dA + L(Â - A) + ½ [A ∧ A],    Ḋ = dH + L(Ĥ - H) + [A ∧ H] - J.
#
# H is projected to A's degree, and L lifts from the facets: ∫ L(u) ∧ w = ∮ u ∧ w for every w. Each
# d with its L is linear, and is applied by the basis. In the forms above, d(A) includes its L.
# A scalar follows the same lines, with φ, σ and P for A, H and D.


def A_hat(s: FacetSymbols) -> Form:
    """Â, the mean of A's two traces."""
    return 0.5 * (s.A + s.A_beyond)


def H_hat_share(s: FacetSymbols) -> Form:
    """Ĥ = {H} + (σ/h) μ⁻¹ ★⟦A⟧ is the sum of this over a facet's two sides."""
    return 0.5 * (s.H + s.penalty(s.A_beyond - s.A))


def D_dot_at_points(s: Symbols) -> Form:
    """[A ∧ H], less any scalar's J: the part of Ḋ that needs quadrature."""
    rate = bracket(s.A, H(s))
    return rate - scalar_current(s) if s.method.higgs else rate


def P_dot_at_points(s: Symbols) -> Form:
    """Aᵃ ∧ T_a σ - 2V'★φ."""
    return bracket(s.A, sigma(s)) - V_slope(s)


def D_hat_flux_share(s: FacetSymbols) -> Form:
    """D̂'s rate on a facet is the sum of this over its two sides. It stands for [A ∧ Ĥ]."""
    return moment(s.A_beyond, s.H_share).times(s.outward)


def jump_energy(s: FacetSymbols) -> Form:
    """(σ/2h) μ⁻¹ |⟦A⟧|², of which each side has half."""
    jump = s.A_beyond - s.A
    return jump.like(np.array([[0.25 * s.outward * pair(jump, s.penalty(jump))]]), jump.n)


def normal_jump_squared(s: FacetSymbols) -> Form:
    """|⟦D⟧|², in the reference facet's own metric."""
    jump = s.D_beyond - s.D
    return jump.like(np.sum(jump.values * jump.values, keepdims=True))


# Gauss's law, weakly: gauss + ∫ ⟨ρ, λ⟩ = 0, for every Lagrange field λ that is zero on walls.


def gauss(s: Symbols) -> ufl.Form:
    """∫ ⟨d_A λ ∧ D⟩. A drift leaves it as it is, since [E ∧ εE] = 0."""
    return _against_gradients(s, D(s))


def gauss_of_current(s: Symbols) -> ufl.Form:
    """∫ ⟨d_A λ ∧ J⟩, the rate of ∫ ⟨ρ, λ⟩."""
    return _against_gradients(s, s.J, s.method.r + 2)


def gauss_of_scalar(s: Symbols) -> ufl.Form:
    """∫ λᵃ (T_a φ) · ★π, the scalar's part of ∫ ⟨ρ, λ⟩. A drift leaves it as it is too."""
    rule = s.method.scalar_mass_rule + lagrange.element_of(s.method).degree
    return integral(s, pair(lagrange.test(s), moment(s.phi, P(s))), s.dx(rule))


def covariant_laplacian(s: Symbols) -> ufl.Form:
    """`gauss` for E = d_A λ. It is close to that for the projection of d_A λ to A's space."""
    return _against_gradients(s, s.epsilon(covariant_d(s.A, lagrange.trial(s))))


def constraint_force(s: Symbols) -> ufl.Form:
    """The transpose of `gauss`: the least change to E is the one with this as its inertia."""
    v = _broken_D_test(s) if s.method.is_broken else s.epsilon(s.v)
    return integral(s, pair(covariant_d(s.A, lagrange.trial(s)), v), _dx_gauss(s))


def broken_inertia(s: Symbols) -> ufl.Form:
    """∫ ⟨E ∧ v⟩, for each v in D's space."""
    return integral(s, pair(E(s), _broken_D_test(s)), s.dx_mass)


def gauss_bracket(s: Symbols) -> ufl.Form:
    """-∫ ⟨λ, [A ∧ D]⟩, the part of `gauss` with no derivative of λ."""
    return -integral(s, pair(lagrange.test(s), bracket(s.A, D(s))), _dx_gauss(s))


def _against_gradients(s: Symbols, flux: Form, degree: int = 0) -> ufl.Form:
    return integral(s, pair(covariant_d(s.A, lagrange.test(s)), flux), _dx_gauss(s, degree))


def _broken_D_test(s: Symbols) -> Form:
    m = s.method
    return s.test(Polynomials(m.cell, m.n - 1, m.r))


def _dx_gauss(s: Symbols, flux_degree: int = 0) -> ufl.Measure:
    m = s.method
    return s.dx(m.r + lagrange.element_of(m).degree + (flux_degree or m.D_degree))


# Ways to integrate.


def inner(star: Star, u: Form, w: Form) -> ufl.core.expr.Expr:
    """⟨w ∧ ★u⟩, the pointwise inner product."""
    return pair(w, star(u))


def integral(s: Symbols, top_form: ufl.core.expr.Expr, dx: ufl.Measure) -> ufl.Form:
    """∫_K of an n-form. The reference cell covers K with either orientation."""
    return s.orientation * top_form * dx


def cell_integral(s: Symbols, u: Form, dx: ufl.Measure) -> ufl.Form:
    """∫_K u, for each component of a g-valued n-form."""
    return integral(s, np.sum(u.values * s.test_modes(0, u.values.shape)), dx)


def modes(s: Symbols, u: Form, degree: int) -> ufl.Form:
    """The Legendre modes of a form whose components are polynomials of that degree."""
    products = np.sum(u.values * s.test_modes(degree, u.values.shape))
    return products / s.method.cell.volume * s.dx(2 * degree)
