"""Gauss's law in UFL: gauss + ∫ ⟨ρ, λ⟩ = 0, for every continuous λ that is zero on the walls."""

import ufl

from ymhybrid.forms import integral
from ymhybrid.maths.calculus import Form, bracket, covariant_d, moment, pair
from ymhybrid.maths.symbols import Symbols


def gauss(s: Symbols) -> ufl.Form:
    """∫ ⟨d_A λ ∧ D⟩. A drift leaves it unchanged, since [E ∧ εE] = 0."""
    return _against_gradients(s, s.D)


def gauss_of_current(s: Symbols) -> ufl.Form:
    """∫ ⟨d_A λ ∧ J⟩, the rate of change of ∫ ⟨ρ, λ⟩."""
    return _against_gradients(s, s.J, s.method.r + 2)


def gauss_of_scalar(s: Symbols) -> ufl.Form:
    """∫ λᵃ (T_a φ) · ★π, the scalar's part of ∫ ⟨ρ, λ⟩. A drift leaves it unchanged too."""
    rule = s.method.scalar_mass_rule + s.method.gauss_element.degree
    return integral(s, pair(_test(s), moment(s.phi, s.P)), s.dx(rule))


def gauss_bracket(s: Symbols) -> ufl.Form:
    """-∫ ⟨λ, [A ∧ D]⟩, the part of `gauss` with no derivative of λ."""
    return -integral(s, pair(_test(s), bracket(s.A, s.D)), _dx(s))


def covariant_laplacian(s: Symbols) -> ufl.Form:
    """∫ ⟨d_A λ' ∧ ε d_A λ⟩, close to `gauss` of the projection of d_A λ to A's space."""
    return _against_gradients(s, s.epsilon(_multiplier_gradient(s)))


def constraint_force(s: Symbols) -> ufl.Form:
    """∫ ⟨d_A λ ∧ εv⟩, the transpose of `gauss`. The least change to E has this load vector."""
    return integral(s, pair(_multiplier_gradient(s), s.v_D), _dx(s))


def _test(s: Symbols) -> Form:
    return s.field("test*", s.method.gauss_element)


def _multiplier_gradient(s: Symbols) -> Form:
    return covariant_d(s.A, s.field("multiplier", s.method.gauss_element))


def _against_gradients(s: Symbols, flux: Form, degree: int = 0) -> ufl.Form:
    return integral(s, pair(covariant_d(s.A, _test(s)), flux), _dx(s, degree))


def _dx(s: Symbols, flux_degree: int = 0) -> ufl.Measure:
    m = s.method
    return s.dx(m.r + m.gauss_element.degree + (flux_degree or m.D_degree))
