"""Translating scalar UFL expressions into a graph of arithmetic, with common subexpressions merged.

This module decides which subset of UFL the kernels accept. docs/developing.md lists it.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import ufl
from ufl import classes

from ymhybrid.maths.potentials import SMALL_POWERS
from ymhybrid.maths.reference import Rule
from ymhybrid.maths.symbols import Placeholder


class UnsupportedForm(NotImplementedError):
    def __init__(self, what: str) -> None:
        super().__init__(f"The kernels can't evaluate {what}. See docs/developing.md.")


class Row(NamedTuple):
    """A linear combination of a field's components or derivatives, such as a component of dA."""

    field: Placeholder
    terms: tuple[tuple[int, tuple[int, ...], float], ...]  # component, derivatives, factor


Sum = dict[int, float]  # a linear combination, as a factor for each node
ONE = 0  # the node whose value is 1

_TRIGONOMETRIC = ("Cos", "Sin", "Tan", "Cosh", "Sinh", "Tanh", "Acos", "Asin", "Atan")
_FUNCTIONS = ("Sqrt", "Exp", "Erf", *_TRIGONOMETRIC)  # C has the same names, in lower case
_COMPARISONS = {"EQ": "==", "NE": "!=", "LE": "<=", "GE": ">=", "LT": "<", "GT": ">"}
_FORMULAS = {
    classes.Division: "{} / {}",
    classes.Power: "pow({}, {})",
    classes.Abs: "fabs({})",
    classes.Ln: "log({})",
    classes.Atan2: "atan2({}, {})",
    classes.MinValue: "fmin({}, {})",
    classes.MaxValue: "fmax({}, {})",
    classes.Conditional: "{} ? {} : {}",
    classes.NotCondition: "!{}",
    classes.AndCondition: "{} && {}",
    classes.OrCondition: "{} || {}",
    **{getattr(classes, name): f"{name.lower()}({{}})" for name in _FUNCTIONS},
    **{getattr(classes, name): f"{{}} {sign} {{}}" for name, sign in _COMPARISONS.items()},
}


def _total(*parts: tuple[float, Sum]) -> Sum:
    total: Sum = defaultdict(float)
    for scale, part in parts:
        for node, factor in part.items():
            total[node] += scale * factor
    return {node: factor for node, factor in total.items() if factor}


class Graph:
    """An expression graph, as a list of nodes in topological order. Equal nodes are shared.

    A node is ("row", Row, a), ("constant", index), ("sum", (node, factor), ...),
    ("product", node, node), or ("formula", C text, node, ...). Here a indexes the algebra's basis,
    or φ's components, and a node is referred to by its place in the list.
    """

    def __init__(self) -> None:
        self.nodes: list[tuple] = [("one",)]
        self._numbers: dict[tuple, int] = {}
        self._known: dict[int, tuple[ufl.core.expr.Expr, Sum]] = {}

    def _node(self, *node: object) -> int:
        if self._numbers.setdefault(node, len(self.nodes)) == len(self.nodes):
            self.nodes.append(node)
        return self._numbers[node]

    def operands(self, number: int) -> tuple[int, ...]:
        kind, *rest = self.nodes[number]
        if kind == "sum":
            return tuple(node for node, _ in rest)
        return tuple({"product": rest, "formula": rest[1:]}.get(kind, ()))

    def _with_joined_derivatives(self, value: Sum) -> Sum:
        """Merge a field's derivatives in a sum into one row, which halves the work for a curl."""
        others: Sum = {}
        groups: dict[tuple, list] = defaultdict(list)
        for node, factor in value.items():
            match self.nodes[node]:
                case ("row", Row(field, terms), a) if terms[0][1]:
                    groups[field, a] += [(c, axes, factor * f) for c, axes, f in terms]
                case _:
                    others[node] = factor
        for (field, a), group in groups.items():
            lead = min(group)[2]
            row = Row(field, tuple((c, axes, f / lead) for c, axes, f in sorted(group)))
            others[self._node("row", row, a)] = lead
        return others

    def _factored(self, value: Sum) -> tuple[float, int]:
        terms = sorted(self._with_joined_derivatives(value).items())
        if len(terms) < 2:
            return (terms[0][1], terms[0][0]) if terms else (0.0, ONE)
        lead = terms[0][1]
        if any(abs(factor) != abs(lead) for _, factor in terms):
            lead = 1.0 if lead > 0 else -1.0
        return lead, self._node("sum", *((node, factor / lead) for node, factor in terms))

    def node(self, value: Sum) -> int:
        factor, node = self._factored(value)
        return node if factor == 1 else self._node("sum", (node, factor))

    def _product(self, left: Sum, right: Sum) -> Sum:
        for constant, other in ((left, right), (right, left)):
            if constant.keys() <= {ONE}:
                return _total((constant.get(ONE, 0.0), other))
        (f, u), (g, v) = self._factored(left), self._factored(right)
        return {self._node("product", min(u, v), max(u, v)): f * g}

    def _derivative(self, value: Sum, axis: int) -> Sum:
        def of(number: int) -> Sum:
            match self.nodes[number]:
                case ("row", Row(field, terms), a) if field.element.degree:
                    terms = tuple((c, tuple(sorted((*axes, axis))), f) for c, axes, f in terms)
                    return {self._node("row", Row(field, terms), a): 1.0}
                case ("sum", *terms):
                    return self._derivative(dict(terms), axis)
                case ("product", u, v):
                    parts = self._product(of(u), {v: 1.0}), self._product({u: 1.0}, of(v))
                    return _total(*((1.0, part) for part in parts))
                case ("formula", text, *_):
                    raise UnsupportedForm(f"the derivative of {text.replace('{}', '…')}")
            return {}

        return _total(*((factor, of(node)) for node, factor in value.items()))

    def value(self, expression: ufl.core.expr.Expr | float) -> Sum:
        expression = ufl.as_ufl(expression)
        if id(expression) not in self._known:
            self._known[id(expression)] = expression, self._translated(expression)
        return self._known[id(expression)][1]

    def _translated(self, e: ufl.core.expr.Expr) -> Sum:
        operands = e.ufl_operands
        if isinstance(e, classes.Sum):
            # Use a loop, as the sums of large algebras nest beyond Python's recursion limit.
            parts, pending = [], [e]
            while pending:
                if isinstance(term := pending.pop(), classes.Sum):
                    pending += term.ufl_operands
                else:
                    parts.append((1.0, self.value(term)))
            return _total(*parts)
        if isinstance(e, classes.Product):
            return self._product(*map(self.value, operands))
        if isinstance(e, classes.Indexed) and not e.ufl_free_indices:
            return self._entry(operands[0], [int(i) for i in operands[1]])
        if isinstance(e, classes.RealValue | classes.Zero):
            return _total((float(e), {ONE: 1.0}))
        if isinstance(e, classes.Variable | classes.Real | classes.Conj):
            return self.value(operands[0])
        if isinstance(e, classes.Division) and isinstance(operands[1], classes.RealValue):
            return _total((1 / float(operands[1]), self.value(operands[0])))
        if isinstance(e, classes.Power) and any(operands[1] == k for k in SMALL_POWERS):
            base, exponent = operands
            return self._product(self.value(base), self.value(base ** (int(exponent) - 1)))
        if (text := _FORMULAS.get(type(e))) is None:
            raise UnsupportedForm(f"UFL's {type(e).__name__}")
        return {self._node("formula", text, *(self.node(self.value(o)) for o in operands)): 1.0}

    def _entry(self, tensor: ufl.core.expr.Expr, index: list[int]) -> Sum:
        if isinstance(tensor, classes.Grad):
            (inner,), (*rest, axis) = tensor.ufl_operands, index
            return self._derivative(self._entry(inner, rest) if rest else self.value(inner), axis)
        if isinstance(tensor, classes.Constant):
            return {self._node("constant", *index): 1.0}
        field = tensor.ufl_element() if isinstance(tensor, classes.FormArgument) else None
        if not isinstance(field, Placeholder):
            raise UnsupportedForm(f"UFL's {type(tensor).__name__}, which is not one of the symbols")
        a, component = divmod(index[0], field.element.components)
        return {self._node("row", Row(field, ((component, (), 1.0),)), a): 1.0}

    def integrands(self, form: ufl.Form) -> dict[Rule, Sum]:
        """Return the integrand of each quadrature rule in a form."""
        by_rule = defaultdict(list)
        for integral in form.integrals():
            if (kind := integral.integral_type()) != "cell" or "rule" not in integral.metadata():
                raise UnsupportedForm(f"a {kind} integral whose measure is not from Symbols.dx")
            by_rule[integral.metadata()["rule"]].append(integral.integrand())
        return {rule: self.value(sum(terms)) for rule, terms in by_rule.items()}

    def by_test_row(self, integrand: Sum) -> dict[Row, list[int]]:
        """Return the node that multiplies each component of each row of the test functions.

        This is reverse-mode differentiation of the integrand with respect to those rows.
        """
        root = self.node(integrand)
        is_linear: list[bool] = []
        for number, (kind, *rest) in enumerate(self.nodes):
            is_test = kind == "row" and rest[0].field.is_test
            is_linear.append(is_test or any(is_linear[i] for i in self.operands(number)))
        factors: dict[int, Sum] = defaultdict(dict, {root: {ONE: 1.0}})
        result: dict[Row, list[int]] = {}
        for number in reversed(range(root + 1)):
            if integrand and (factor := factors.get(number)):
                match self.nodes[number] if is_linear[number] else None:
                    case ("row", row, a):
                        zeros = [self.node({})] * row.field.width
                        result.setdefault(row, zeros)[a] = self.node(factor)
                    case ("sum", *terms):
                        scale, shared = self._factored(factor)
                        for node, f in terms:
                            factors[node] = _total((1, factors[node]), (f, {shared: scale}))
                    case ("product", u, v) if is_linear[u] != is_linear[v]:
                        test, other = (u, v) if is_linear[u] else (v, u)
                        product = self._product(factor, {other: 1.0})
                        factors[test] = _total((1, factors[test]), (1, product))
                    case _:
                        raise UnsupportedForm("a term that is not linear in the test functions")
        return dict(sorted(result.items(), key=lambda item: (item[0].field.name, item[0].terms)))
