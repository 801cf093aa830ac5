"""Compiling a linear form into a `Program` for matrix-free assembly.

The stages are: gather dofs, evaluate at quadrature points, apply the form there, integrate and
scatter. The pointwise stage is generated C. Basis tables are run-time data, unless they are small.
"""

from collections import defaultdict
from collections.abc import Iterable
from types import ModuleType

import ufl

from ymhybrid.kernels.bases import collapsed, modal, tensor_product
from ymhybrid.kernels.codegen.from_ufl import Graph, Row, Sum, UnsupportedForm
from ymhybrid.kernels.codegen.pointwise import Pointwise
from ymhybrid.kernels.codegen.program import Buffer, Program
from ymhybrid.kernels.codegen.unrolling import UnrolledProgram
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.reference import ReferenceCell, Rule
from ymhybrid.maths.symbols import Placeholder, points_and_weights


def _by_field(rows: Iterable[Row]) -> dict[Placeholder, list[Row]]:
    groups = defaultdict(list)
    for row in sorted(rows, key=lambda row: (row.field.name, row.terms)):
        groups[row.field].append(row)
    return groups


def _is_collocated(field: Placeholder) -> bool:
    return isinstance(field.element.cell, Cube) and field.element.degree > 0


def _uses_tables(field: Placeholder) -> bool:
    return not _is_collocated(field) and (field.is_test or field.element.degree > 0)


def _tables(rows: list[Row], rule: Rule) -> ModuleType:
    """Return the module that evaluates and integrates these rows on simplices."""
    return collapsed if collapsed.suits(rows[0].field.element, rule) else modal


def _common_factor(graph: Graph, integrands: dict[Rule, Sum]) -> Placeholder | None:
    """Remove from the integrands, and return, a common per-cell factor such as the orientation."""
    terms = [node for integrand in integrands.values() for node in integrand]
    if not terms or any(graph.nodes[node][0] != "product" for node in terms):
        return None
    for factor in graph.operands(terms[0]):
        match graph.nodes[factor]:
            case ("row", Row(field, _), _) if field.element.size * field.width == 1:
                if not field.is_test and all(factor in graph.operands(node) for node in terms):
                    for rule, integrand in integrands.items():
                        others = [sum(graph.operands(node)) - factor for node in integrand]
                        integrands[rule] = dict(zip(others, integrand.values(), strict=True))
                    return field
    return None


def program_of(form: ufl.Form, cell: ReferenceCell) -> tuple[Program, list[Placeholder]]:
    """Return the program, and the fields and test functions that are its operands.

    On a cube, a test function that isn't constant picks out the value at a Gauss point.
    """
    integrands = (graph := Graph()).integrands(form)
    factor = _common_factor(graph, integrands)
    parts: list[tuple[Rule, Pointwise, list[Row]]] = []
    spare: dict[Placeholder, int] = defaultdict(int, {factor: 0} if factor else {})
    for rule, integrand in integrands.items():
        if outputs := graph.by_test_row(integrand):
            parts.append((rule, f := Pointwise(graph, list(outputs.values())), list(outputs)))
            for field, rows in _by_field([*f.inputs, *outputs]).items():
                order = max(len(axes) for row in rows for _, axes, _ in row.terms)
                if _is_collocated(field) and order > (not field.is_test):
                    raise UnsupportedForm(f"a derivative of order {order} of {field} on cubes")
                needed = _tables(rows, rule).spare_rows(rows, rule) if _uses_tables(field) else 0
                spare[field] = max(spare[field], needed)

    p, dofs = UnrolledProgram(), {}
    for field, rows_after in spare.items():
        size = field.element.size
        dofs[field] = p.buffer(size + rows_after, field.width).part(0, size)
        if not field.is_test:
            p.gather(field.name, dofs[field])
    started: set[Placeholder] = set()
    for rule, f, tests in parts:
        places: dict[Row, Buffer] = {}
        for field, rows in _by_field(f.inputs).items():
            if _uses_tables(field):
                inputs = _tables(rows, rule).evaluate(p, rows, rule, dofs[field])
            else:
                inputs = tensor_product.evaluate(p, rows, dofs[field])
            places.update(zip(rows, inputs, strict=True))
        count, values = len(points_and_weights(cell, rule)[1]), {}
        for field, rows in _by_field(tests).items():
            collocated = _is_collocated(field)
            values[field] = dofs[field] if collocated else p.buffer(count * len(rows), field.width)
            places.update(zip(rows, values[field].split(len(rows)), strict=True))
        p.pointwise(f, [places[row] for row in f.inputs], [places[row] for row in tests])
        for field, rows in _by_field(tests).items():
            if _uses_tables(field):
                integrate = _tables(rows, rule).integrate
                integrate(p, rows, rule, values[field], dofs[field], field in started)
            started.add(field)
    for field in sorted(started, key=str):
        if factor:
            p.scale(dofs[field], dofs[factor])
        p.scatter(field.name, dofs[field])
    return p, list(dofs)
