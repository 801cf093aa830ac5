"""A scalar potential as a UFL expression: its symbols, its values, and a template to compile."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import basix.ufl
import numpy as np
import ufl
from scipy.special import erf
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

_DOMAIN = ufl.Mesh(basix.ufl.element("P", "interval", 1, shape=(1,)))
_SPACE = ufl.FunctionSpace(_DOMAIN, basix.ufl.element("P", "interval", 1))
SQUARE = ufl.Coefficient(_SPACE)  # |φ|²
TINY = 1e-300  # added under roots and logarithms, so that they have a value and a slope at φ = 0

# A template is a potential's expression tree without its numbers. It is "one" for a number,
# "square" for |φ|², "phi i" for a component, or a tuple of a UFL operator and its operands.
Template = str | tuple
SMALL_POWERS = range(2, 7)  # these exponents are compiled as products, so stay in the template

_SINGULAR_AT_ZERO = (classes.Sqrt, classes.Ln, classes.Power)
_SAME_IN_NUMPY = ("Abs", "Sqrt", "Exp", "Cos", "Sin", "Tan", "Cosh", "Sinh", "Tanh", "Power")
_IN_NUMPY: dict[str, Callable] = {
    **{name: getattr(np, name.lower()) for name in _SAME_IN_NUMPY},
    **{"Sum": np.add, "Product": np.multiply, "Division": np.divide, "Ln": np.log, "Erf": erf},
    **{"Acos": np.arccos, "Asin": np.arcsin, "Atan": np.arctan, "Atan2": np.arctan2},
    **{"MinValue": np.fmin, "MaxValue": np.fmax, "Conditional": np.where},
    **{"LT": np.less, "LE": np.less_equal, "GT": np.greater, "GE": np.greater_equal},
    **{"EQ": np.equal, "NE": np.not_equal, "NotCondition": np.logical_not},
    **{"AndCondition": np.logical_and, "OrCondition": np.logical_or},
    "Real": np.real,  # in UFL's slope of abs
}
_INDICES: dict[Expr, int] = {}


@functools.cache
def component(i: int) -> Expr:
    """Return the symbol of one of φ's real components."""
    _INDICES[symbol := ufl.Coefficient(_SPACE)] = i
    return symbol


def is_known(node: Expr) -> bool:
    """Return whether a potential may have this node: a finite number, a symbol or a function."""
    if isinstance(node, classes.RealValue | classes.Zero):
        return not node.ufl_shape and bool(np.isfinite(float(node)))
    return node is SQUARE or node in _INDICES or type(node).__name__ in _IN_NUMPY


def evaluated(e: Expr, phi: np.ndarray) -> np.ndarray:
    """Return an expression's values at φ [..., component], with NaN where it isn't defined."""

    def value(e: Expr) -> np.ndarray:
        if not e.ufl_operands:
            if e is SQUARE:
                return np.square(phi).sum(axis=-1) + TINY
            return phi[..., _INDICES[e]] if e in _INDICES else np.array(float(e))
        first, *rest = map(value, e.ufl_operands)
        first = first + TINY if isinstance(e, _SINGULAR_AT_ZERO) else first
        return _IN_NUMPY[type(e).__name__](first, *rest)

    with np.errstate(all="ignore"):
        return np.broadcast_to(value(e), phi.shape[:-1])


def slope(e: Expr, symbol: Expr) -> Expr:
    return expand_derivatives(ufl.diff(e, symbol))


def split_numbers(e: Expr) -> tuple[Template, list[float]]:
    """Return an expression's template and its numbers, of which the first is an overall factor.

    Every operand gets a factor, since UFL drops a factor of 1 and would so change the template.
    """
    if e is SQUARE or e in _INDICES:
        return "square" if e is SQUARE else f"phi {_INDICES[e]}", [1.0]
    if not e.ufl_operands:
        return "one", [float(e)]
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
        if template == "one":
            return factor
        return factor * (SQUARE if template == "square" else component(int(template.split()[1])))
    kind, *operands = template
    first, *rest = (_joined(operand, numbers) for operand in operands)
    if kind in _SINGULAR_AT_ZERO and not isinstance(operands[-1], int):
        first += TINY
    e = kind(first, *rest)
    return e if isinstance(e, classes.Condition) else factor * e


def value_and_gradient(template: Template, phi: Sequence[Expr], constants: list) -> list[Expr]:
    """Return V, and then ∂V/∂φ_i for each component. V's numbers are the first `constants`."""
    V, symbols = _joined(template, iter(constants)), list(map(component, range(len(phi))))
    at = {SQUARE: sum(x**2 for x in phi) + TINY, **dict(zip(symbols, phi, strict=True))}
    V, radial, *others = (ufl.replace(e, at) for e in (V, *(slope(V, x) for x in at)))
    return [V, *(2 * radial * x + other for x, other in zip(phi, others, strict=True))]
