"""A linear form as a program: gather, evaluate at points, act there, integrate and scatter.

Only the action at a point is compiled from the form. The tables of a degree are data.
"""

from collections import defaultdict
from collections.abc import Iterable

import ufl

from ymhybrid.kernels import modal, tensor
from ymhybrid.kernels.graph import Graph, Row
from ymhybrid.kernels.pointwise import Pointwise
from ymhybrid.kernels.program import Buffer, Program
from ymhybrid.kernels.unrolling import UnrolledProgram
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.placeholders import Placeholder
from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.maths.symbols import Rule, points_and_weights, rule_of


def by_field(rows: Iterable[Row]) -> dict[Placeholder, list[Row]]:
    groups = defaultdict(list)
    for row in sorted(rows, key=lambda row: (row.field.name, row.terms)):
        groups[row.field].append(row)
    return groups


def _is_collocated(field: Placeholder) -> bool:
    return isinstance(field.element.cell, Cube) and field.element.degree > 0


def _is_tabled(field: Placeholder) -> bool:
    return not _is_collocated(field) and (field.is_test or field.element.degree > 0)


def program_of(form: ufl.Form, cell: ReferenceCell) -> tuple[Program, list[Placeholder]]:
    """The program, and the fields and test functions that are its operands.

    On a cube, a test function that isn't constant picks out the value at a Gauss point.
    """
    graph, integrands = Graph(), defaultdict(list)
    for integral in form.integrals():
        integrands[rule_of(integral)].append(integral.integrand())
    parts: list[tuple[Rule, Pointwise, list[Row]]] = []
    spare: dict[Placeholder, int] = defaultdict(int)
    for rule, terms in integrands.items():
        if outputs := graph.by_test_row(graph.value(sum(terms))):
            parts.append((rule, f := Pointwise(graph, list(outputs.values())), list(outputs)))
            for field, rows in by_field([*f.inputs, *outputs]).items():
                needed = modal.spare_rows(rows, rule) if _is_tabled(field) else 0
                spare[field] = max(spare[field], needed)

    p, dofs = UnrolledProgram(), {}
    for field, rows_after in spare.items():
        size = field.element.size
        dofs[field] = p.buffer(size + rows_after, field.width).part(0, size)
        if not field.is_test:
            p.gather(field.name, dofs[field])
    started: set[Placeholder] = set()
    for rule, f, tests in parts:
        places = _evaluated(p, f.inputs, rule, dofs)
        count, values = len(points_and_weights(cell, rule)[1]), {}
        for field, rows in by_field(tests).items():
            collocated = _is_collocated(field)
            values[field] = dofs[field] if collocated else p.buffer(count * len(rows), field.width)
            places.update(zip(rows, values[field].split(len(rows)), strict=True))
        p.pointwise(f, [places[row] for row in f.inputs], [places[row] for row in tests])
        for field, rows in by_field(tests).items():
            if _is_tabled(field):
                modal.integrate(p, rows, rule, values[field], dofs[field], field in started)
            started.add(field)
    for field in sorted(started, key=str):
        p.scatter(field.name, dofs[field])
    return p, list(dofs)


def _evaluated(
    p: Program, inputs: list[Row], rule: Rule, dofs: dict[Placeholder, Buffer]
) -> dict[Row, Buffer]:
    places: dict[Row, Buffer] = {}
    for field, rows in by_field(inputs).items():
        if _is_tabled(field):
            values = modal.evaluate(p, rows, rule, dofs[field])
        else:
            values = tensor.evaluate(p, rows, dofs[field])
        places.update(zip(rows, values, strict=True))
    return places
