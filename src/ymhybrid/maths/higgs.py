"""A Higgs field: a scalar in a representation of the algebra, with its potential."""

from collections.abc import Callable, Iterator
from typing import Any

import basix.ufl
import numpy as np
import ufl
from numpy.typing import ArrayLike
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from ymhybrid.maths.algebra import real_generators

_DOMAIN = ufl.Mesh(basix.ufl.element("P", "interval", 1, shape=(1,)))
_SQUARE = ufl.Coefficient(ufl.FunctionSpace(_DOMAIN, basix.ufl.element("P", "interval", 1)))  # |φ|²
_TINY = 1e-300  # added to |φ|², so that roots and logarithms have a value and a slope at φ = 0

# A template is a potential's expression tree without its numbers. It is "one" for a number,
# "square" for |φ|², or a tuple of a UFL operator and its operands' templates.
Template = str | tuple
SMALL_POWERS = range(2, 7)  # these exponents are compiled as products, so stay in the template


def _expression(potential: Callable) -> Expr:
    advice = "Write it in arithmetic and UFL's functions, as in lambda s: (s - 1) ** 2 / 8."
    try:
        V = ufl.as_ufl(potential(_SQUARE))
    except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
        raise TypeError(f"potential must map the UFL scalar |φ|² to V. {advice}") from error
    if any(isinstance(node, classes.BesselFunction) for node in unique_pre_traversal(V)):
        raise ValueError("potential can't hold a Bessel function. Write it as a series.")
    for leaf in traverse_unique_terminals(V):
        is_number = isinstance(leaf, classes.RealValue) and np.isfinite(float(leaf))
        if V.ufl_shape or not (is_number or leaf is _SQUARE or isinstance(leaf, classes.Zero)):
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


def split_numbers(e: Expr) -> tuple[Template, list[float]]:
    """Return an expression's template and its numbers, of which the first is an overall factor.

    Every operand gets a factor, since UFL drops a factor of 1 and would so change the template.
    """
    if not e.ufl_operands:
        return ("square", [1.0]) if e is _SQUARE else ("one", [float(e)])
    kind, parts = type(e), [split_numbers(operand) for operand in e.ufl_operands]
    if kind in (classes.Sum, classes.Product):  # UFL's order of the operands depends on numbers
        parts.sort(key=lambda part: (part[0] == "one", repr(part[0])))
    (first, (factor, *rest)), (last, (number, *_)) = parts[0], parts[-1]
    if last == "one" and kind in (classes.Product, classes.Division):
        return first, [factor * number if kind is classes.Product else factor / number, *rest]
    if last == "one" and kind is classes.Power and number in SMALL_POWERS:
        return (kind, first, int(number)), [1.0, factor, *rest]
    return (kind, *(template for template, _ in parts)), [1.0, *(x for _, xs in parts for x in xs)]


def _joined(template: Template | int, numbers: Iterator) -> Any:
    """Rebuild an expression from its template, taking UFL symbols from `numbers` in turn."""
    if isinstance(template, int):
        return ufl.as_ufl(template)
    factor = next(numbers)
    if isinstance(template, str):
        return factor * _SQUARE if template == "square" else factor
    e = template[0](*(_joined(operand, numbers) for operand in template[1:]))
    return e if isinstance(e, classes.Condition) else factor * e


def potential_and_slope(template: Template, square: Expr, constants: list) -> tuple[Expr, Expr]:
    """Return V and dV/d|φ|² at |φ|² = `square`. V's numbers are the first of the `constants`."""
    V = _joined(template, iter(constants))
    slope, at = expand_derivatives(ufl.diff(V, _SQUARE)), {_SQUARE: square + _TINY}
    return ufl.replace(V, at), ufl.replace(slope, at)


def potential_at(higgs: Higgs, square: float) -> float:
    """Return V at a given |φ|², or NaN where it isn't defined."""
    try:
        return float(higgs._V((0.0,), {_SQUARE: float(square) + _TINY}))
    except (ArithmeticError, ValueError, TypeError):
        return np.nan
