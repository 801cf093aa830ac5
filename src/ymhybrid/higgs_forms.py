"""The Higgs field's forms: φ̇ = π, and ★π̇ = d_A σ - 2V'★φ. It adds its current to A's equation."""

import numpy as np
import ufl

from ymhybrid import forms
from ymhybrid.forms import cell_integral, integral
from ymhybrid.maths.calculus import Form, covariant_d, moment, pair
from ymhybrid.maths.higgs import potential_and_slope
from ymhybrid.maths.symbols import Symbols


def d_A_phi(s: Symbols) -> Form:
    """d_A φ = dφ + Aᵃ T_a φ."""
    return covariant_d(s.A, s.phi)


def sigma(s: Symbols) -> Form:
    """σ = ★d_A φ."""
    return s.star(d_A_phi(s))


def current(s: Symbols) -> Form:
    """Jᵃ = -(T_a φ) · σ."""
    return -1 * moment(s.phi, sigma(s))


def _potential(s: Symbols) -> tuple[ufl.core.expr.Expr, ufl.core.expr.Expr]:
    assert s.method.couplings.potential
    return potential_and_slope(s.method.couplings.potential, np.sum(s.phi.values**2), s.constants)


def V(s: Symbols) -> Form:
    """★V(|φ|²)."""
    return s.volume(s.form(0, np.array([[_potential(s)[0]]])))


def V_slope(s: Symbols) -> Form:
    """2V'(|φ|²) ★φ."""
    return s.volume(s.phi).times(2 * _potential(s)[1])


def force(s: Symbols) -> ufl.Form:
    """∫ d_A ψ ∧ σ + 2V' ψ · ★φ - ⟨v ∧ J⟩, the gradient of the scalar's energy by φ and by A."""
    on_phi = pair(covariant_d(s.A, s.psi), sigma(s)) + pair(s.psi, V_slope(s))
    return integral(s, on_phi - pair(s.v, current(s)), s.dx_force)


def inertia(s: Symbols) -> ufl.Form:
    """∫ ψ · ★π̇. In each cell, force + inertia = ∮ ψ · σ̂."""
    return integral(s, pair(s.psi, s.volume(s.pi_dot)), s.dx(s.method.scalar_mass_rule))


def charge(s: Symbols) -> ufl.Form:
    """∫ (T_a φ) · ★π, by the mass matrix's rule."""
    return cell_integral(s, moment(s.phi, s.P), s.dx(s.method.scalar_mass_rule))


def energies(s: Symbols, strengths: ufl.core.expr.Expr, potential: ufl.core.expr.Expr) -> ufl.Form:
    """∫ ½ π · ★π + ½ d_A φ ∧ σ, and ∫ ★V, each times its own constant test function."""
    kinetic = integral(s, strengths * 0.5 * pair(s.pi, s.P), s.dx(s.method.scalar_mass_rule))
    gradient = 0.5 * pair(d_A_phi(s), sigma(s)) + s.orientation * s.scalar_jump_energy
    return kinetic + integral(s, strengths * gradient + potential * V(s).values.item(), s.dx_force)


# The whole theory: the paper's forms, plus those above if there is a Higgs field.


def total_force(s: Symbols) -> ufl.Form:
    return forms.force(s) + (force(s) if s.method.couplings.potential else 0)


def total_energies(s: Symbols) -> ufl.Form:
    """The electric energy, the magnetic energy, and the two of any Higgs field."""
    electric, magnetic, *scalar = s.test_modes(0, (4 if s.method.couplings.potential else 2,))
    return forms.energies(s, electric, magnetic) + (energies(s, *scalar) if scalar else 0)
