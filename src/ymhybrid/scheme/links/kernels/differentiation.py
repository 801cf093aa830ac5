"""Translating an energy ½|u|² from UFL into matrix operations, and differentiating it in reverse.

The operations don't depend on the size of the matrices, nor on whether their entries are real,
complex or quaternions. The transpose stands for the adjoint.
"""

import functools
import inspect
from collections.abc import Callable
from typing import NamedTuple

import basix.ufl
import ufl
from ufl import classes
from ufl.core.expr import Expr

from ymhybrid.kernels.codegen.from_ufl import UnsupportedForm

MATRIX, COLUMN, NUMBER = (2, 2), (2,), ()  # UFL's shapes of the symbols


class Variable(NamedTuple):
    name: str
    is_column: bool
    is_adjoint: bool = False

    @property
    def T(self) -> "Variable":
        return self._replace(is_adjoint=not self.is_adjoint)

    @property
    def gradient(self) -> "Variable":
        """The energy's derivative by this variable."""
        return self._replace(name=f"d{self.name}")


class Operation(NamedTuple):
    """One of these assignments to `result`, or additions to it if `adds`.

    "product": the two operands' product. "multiple": `number` times the operand.
    "slope": the operand's derivative along axis `number`. "slope adjoint": the transpose of that.
    "slope stiffness": the slope, times the quadrature weight, and then its transpose.
    "square": the operand itself, while half its weighted square is added to the energy.
    """

    kind: str
    result: Variable
    operands: tuple[Variable, ...]
    number: float = 1
    adds: bool = False


class _Translation:
    def __init__(self, inputs: dict[Expr, str]) -> None:
        self.operations: list[Operation] = []
        self._known = {e: Variable(name, e.ufl_shape == COLUMN) for e, name in inputs.items()}

    def variable(self, e: Expr) -> Variable:
        if e not in self._known:
            self._known[e] = self._translated(e)
        return self._known[e]

    def _translated(self, e: Expr) -> Variable:
        first, *others = e.ufl_operands or (None,)
        match e:
            case classes.Transposed():
                return self.variable(first).T
            case classes.ComponentTensor() if isinstance(first, classes.Indexed):
                return self.variable(first)
            case classes.Indexed() if isinstance(first, classes.Grad):
                parts = [("slope", first.ufl_operands, int(others[0][-1]))]
            case classes.Dot():
                parts = [("product", e.ufl_operands, 1)]
            case classes.Sum():
                parts = [("multiple", (term,), 1) for term in e.ufl_operands]
            case classes.Product() if isinstance(first, classes.RealValue):
                parts = [("multiple", tuple(others), first.value())]
            case _:
                raise UnsupportedForm(f"UFL's {type(e).__name__} in the energy of links")
        operands = [tuple(map(self.variable, expressions)) for _, expressions, _ in parts]
        if parts[0][0] != "product" and any(x.is_adjoint for (x,) in operands):
            raise UnsupportedForm("a transpose outside a product, in the energy of links")
        result = Variable(f"t{len(self.operations)}", operands[0][-1].is_column)
        for i, (kind, _, number) in enumerate(parts):
            self.operations.append(Operation(kind, result, operands[i], number, adds=i > 0))
        return result


def _strength(energy: Expr) -> Expr:
    """Return the u of an energy ½ inner(u, u), or ½ u u."""

    def factors(e: Expr) -> list[Expr]:
        is_product = isinstance(e, classes.Product | classes.Inner)
        return [x for part in e.ufl_operands for x in factors(part)] if is_product else [e]

    match sorted(factors(energy), key=lambda e: not isinstance(e, classes.RealValue)):
        case [half, u, v] if half == 0.5 and u is v:
            return u
    raise UnsupportedForm("an energy of links that is not ½ inner(u, u)")


def _pulled_back(operation: Operation) -> list[Operation]:
    """Return the chain rule's terms for the gradients by an operation's operands."""
    kind, result, operands, number, _ = operation
    if kind != "product":
        kind = "slope adjoint" if kind == "slope" else kind
        return [Operation(kind, operands[0].gradient, (result.gradient,), number)]
    (a, b), dc = operands, result.gradient
    terms = [(a.gradient, dc, b.T), (b.gradient, a.T, dc)]
    return [
        Operation(kind, x.T, (v.T, u.T)) if x.is_adjoint else Operation(kind, x, (u, v))
        for x, u, v in terms
    ]


@functools.cache
def operations(
    energy: Callable[..., Expr], shapes: tuple[tuple[int, ...], ...], shared: tuple[str, ...] = ()
) -> tuple[list[Operation], list[Operation]]:
    """Return the operations that evaluate an energy, and those that find its gradient.

    The first leave u in the variable "strength". The second put the gradient by each argument X of
    `energy` in the variable dX, by adding to it if X is `shared` by several points.
    """
    domain = ufl.Mesh(basix.ufl.element("P", "quadrilateral", 1, shape=(2,)))
    elements = [basix.ufl.element("P", "quadrilateral", 1, shape=x or None) for x in shapes]
    symbols = [ufl.Coefficient(ufl.FunctionSpace(domain, element)) for element in elements]
    names = list(inspect.signature(energy).parameters)
    translation = _Translation(dict(zip(symbols, names, strict=True)))
    u, forward = translation.variable(_strength(energy(*symbols))), translation.operations

    if not forward or forward[-1].kind != "slope":
        raise UnsupportedForm("an energy of links that is not the square of a slope")
    *inner, (_, _, (v,), axis, _) = forward
    backward = [Operation("slope stiffness", v.gradient, (v,), axis)]
    started = {f"d{name}" for name in shared}
    for term in (term for operation in reversed(inner) for term in _pulled_back(operation)):
        backward.append(term._replace(adds=term.result.name in started))
        started.add(term.result.name)
    return [*forward, Operation("square", u._replace(name="strength"), (u,))], inner + backward
