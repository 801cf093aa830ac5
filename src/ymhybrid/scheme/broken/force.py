"""Extraction of the broken kick's pointwise terms from the weak form of the force.

The force is ∫ dv ∧ H + v ∧ R, and integration by parts gives Ḋ = dH + R. So H and R are the
coefficients of dv and of v, whatever terms the form has.
"""

import copy

from ymhybrid import higgs_forms
from ymhybrid.kernels.codegen.from_ufl import Graph, Row, UnsupportedForm
from ymhybrid.kernels.codegen.pointwise import Pointwise
from ymhybrid.maths.calculus import Form
from ymhybrid.maths.exterior import wedge_table
from ymhybrid.maths.reference import Rule
from ymhybrid.scheme.broken.method import BrokenSymbols


def _factor(graph: Graph, rows: dict[Row, list[int]], test: Form, sign: float) -> list[list[int]]:
    """Pop the terms test ∧ u from `rows`, and return graph nodes [component, a] of sign · u."""
    signs = sign * wedge_table(test.n, test.k, test.n - test.k).sum(axis=(1, 2))
    components = []
    for entry, factor in zip(test[0], signs.tolist(), strict=True):
        (node,) = graph.value(entry)
        nodes = rows.pop(graph.nodes[node][1], [graph.node({})] * len(test.values))
        components.append([graph.node({node: factor}) for node in nodes])
    return components[::-1]  # a component pairs with the one that spans the other axes


def pointwise_terms(symbols: BrokenSymbols) -> dict[Rule, Pointwise]:
    """Return the pointwise code for each quadrature rule, which outputs R for A and for any φ.

    The rule of `dx_force` comes last, and its code outputs each H before the matching R.
    """
    s, graph, steps = copy.copy(symbols), Graph(), dict[Rule, Pointwise]()
    s.orientation = 1  # it multiplies both sides of the equation, and cancels
    # Ḋ has the sign of the force, and Ṗ the opposite one.
    tests = [(s.v, 1.0), (s.psi, -1.0)] if s.method.couplings.potential else [(s.v, 1.0)]
    integrands, own = graph.integrands(higgs_forms.total_force(s)), s.dx_force.metadata()["rule"]
    for rule in sorted(filter(integrands.get, integrands), key=lambda rule: rule == own):
        rows, outputs = graph.by_test_row(integrands[rule]), []
        for v, sign in tests:
            assert v.derivative
            outputs += _factor(graph, rows, v.derivative, 1.0) if rule == own else []
            outputs += _factor(graph, rows, v, sign)
        steps[rule] = f = Pointwise(graph, outputs)
        for row in [*rows, *(row for row in f.inputs if row.terms[0][1])]:
            raise UnsupportedForm(
                f"this use of {row.field} in the broken family's force, whose only derivatives are "
                "d of A, φ and their test functions, under dx_force"
            )
    return steps
