"""The Higgs field's forms: φ̇ = π, and ★π̇ = d_A σ - ★∇V. It adds its current to A's equation.

With a scale factor a, the symbols `pi` and `P` = ★`pi` stand for a²π, so that the charge has no a.
"""

import numpy as np
import ufl

from ymhybrid import forms
from ymhybrid.forms import cell_integral, integral
from ymhybrid.maths.calculus import Form, covariant_d, moment, pair
from ymhybrid.maths.potentials import value_and_gradient
from ymhybrid.maths.symbols import Symbols


def d_A_phi(s: Symbols) -> Form:
    """d_A φ = dφ + Aᵃ T_a φ."""
    return covariant_d(s.A, s.phi)


def sigma(s: Symbols) -> Form:
    """σ = a² ★d_A φ."""
    return s.star(d_A_phi(s)).times(s.a**2)


def current(s: Symbols) -> Form:
    """Jᵃ = -(T_a φ) · σ."""
    return -1 * moment(s.phi, sigma(s))


def _potential(s: Symbols) -> np.ndarray:
    """a⁴V, and then its gradient."""
    assert s.method.couplings.potential
    terms = value_and_gradient(s.method.couplings.potential, list(s.phi.values[:, 0]), s.constants)
    return np.fromiter((s.a**4 * term for term in terms), object)[:, None]


def V(s: Symbols) -> Form:
    """a⁴ ★V."""
    return s.volume(s.form(0, _potential(s)[:1]))


def V_slope(s: Symbols) -> Form:
    """a⁴ ★∇V."""
    return s.volume(s.phi.like(_potential(s)[1:]))


def force(s: Symbols) -> ufl.Form:
    """∫ d_A ψ ∧ σ + ψ · ★∇V - ⟨v ∧ J⟩, the gradient of the scalar's energy by φ and by A."""
    on_phi = pair(covariant_d(s.A, s.psi), sigma(s)) + pair(s.psi, V_slope(s))
    return integral(s, on_phi - pair(s.v, current(s)), s.dx_force)


def inertia(s: Symbols) -> ufl.Form:
    """∫ ψ · ★π̇. In each cell, force + inertia = ∮ ψ · σ̂."""
    return integral(s, pair(s.psi, s.volume(s.pi_dot)), s.dx(s.method.scalar_mass_rule))


def charge(s: Symbols) -> ufl.Form:
    """∫ (T_a φ) · ★π, by the mass matrix's rule."""
    return cell_integral(s, moment(s.phi, s.P), s.dx(s.method.scalar_mass_rule))


def kinetic_energy(s: Symbols, test: ufl.core.expr.Expr | None = None) -> ufl.Form:
    """∫ ½ a² π · ★π, times a constant test function."""
    test = s.test_modes(0, (1,))[0] if test is None else test
    return integral(s, test * (0.5 / s.a**2) * pair(s.pi, s.P), s.dx(s.method.scalar_mass_rule))


def energies(s: Symbols, strengths: ufl.core.expr.Expr, potential: ufl.core.expr.Expr) -> ufl.Form:
    """The kinetic energy plus ∫ ½ d_A φ ∧ σ, and ∫ ★V, each times its own test function."""
    kinetic = kinetic_energy(s, strengths)
    gradient = 0.5 * pair(d_A_phi(s), sigma(s)) + s.orientation * s.scalar_jump_energy
    return kinetic + integral(s, strengths * gradient + potential * V(s).values.item(), s.dx_force)


# The whole theory: the paper's forms, plus those above if there is a Higgs field.


def total_force(s: Symbols) -> ufl.Form:
    return forms.force(s) + (force(s) if s.method.couplings.potential else 0)


def total_energies(s: Symbols) -> ufl.Form:
    """The electric energy, the magnetic energy, and the two of any Higgs field."""
    electric, magnetic, *scalar = s.test_modes(0, (4 if s.method.couplings.potential else 2,))
    return forms.energies(s, electric, magnetic) + (energies(s, *scalar) if scalar else 0)
