"""A scalar field in a representation of the algebra."""

from collections.abc import Callable

import basix.ufl
import numpy as np
import ufl
from numpy.typing import ArrayLike
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from ymhybrid.maths.algebra import real_generators

_DOMAIN = ufl.Mesh(basix.ufl.element("P", "interval", 1, shape=(1,)))
_SQUARE = ufl.Coefficient(ufl.FunctionSpace(_DOMAIN, basix.ufl.element("P", "interval", 1)))  # |φ|²
_TINY = 1e-300  # added to it, so that roots and logarithms have a value and a slope at φ = 0


def _expression(potential: Callable) -> ufl.core.expr.Expr:
    advice = "Write it in arithmetic and UFL's functions, as in lambda s: (s - 1) ** 2 / 8."
    try:
        V = ufl.as_ufl(potential(_SQUARE))
    except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
        raise TypeError(f"potential must map the UFL scalar |φ|² to V. {advice}") from error
    if any(isinstance(node, ufl.classes.BesselFunction) for node in unique_pre_traversal(V)):
        raise ValueError("potential can't hold a Bessel function. Write it as a series.")
    for leaf in traverse_unique_terminals(V):
        is_number = isinstance(leaf, ufl.classes.RealValue) and np.isfinite(float(leaf))
        if V.ufl_shape or not (is_number or leaf is _SQUARE or isinstance(leaf, ufl.classes.Zero)):
            raise ValueError(
                f"potential must be a real, finite scalar that depends on |φ|² alone. {advice}"
            )
    return V


class Higgs:
    """A scalar field φ, with d_A φ = dφ + Aᵃ T_a φ and the energy ½|π|² + ½|d_A φ|² + V(|φ|²).

    Args:
        generators: T_a, for each basis element of the algebra: real and antisymmetric, or complex
            and anti-Hermitian. A complex φ is stored as its real parts, then its imaginary parts.
        potential: Maps the UFL scalar |φ|² to V.
    """

    def __init__(self, generators: ArrayLike, potential: Callable) -> None:
        self._T, self._V = real_generators(generators), _expression(potential)
        self._slope = expand_derivatives(ufl.diff(self._V, _SQUARE))
        self._key = self._T.shape, self._T.tobytes(), repr(self._V)

    @property
    def generators(self) -> np.ndarray:
        """The real T_a, of shape (algebra.dim, m, m)."""
        return self._T

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Higgs) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<Higgs field of {self._T.shape[1]} real components>"


def V(higgs: Higgs | None, square: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    assert higgs
    return ufl.replace(higgs._V, {_SQUARE: square + _TINY})


def V_prime(higgs: Higgs | None, square: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """The derivative by |φ|²."""
    assert higgs
    return ufl.replace(higgs._slope, {_SQUARE: square + _TINY})


def potential_at(higgs: Higgs, square: float) -> float:
    """V for a number, or NaN where it isn't defined."""
    try:
        return float(higgs._V((0.0,), {_SQUARE: float(square) + _TINY}))
    except (ArithmeticError, ValueError, TypeError):
        return np.nan
