"""C code for the part of a form that acts point by point. It is the same for every degree."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence

from ymhybrid.kernels.codegen.from_ufl import ONE, Graph, Row
from ymhybrid.maths.calculus import Form


def _sum(terms: Sequence[tuple[int, float]]) -> str:
    """Write a linear combination, in which factors of one size share a multiplication."""
    by_size = defaultdict(list)
    for node, factor in terms:
        by_size[abs(factor)].append(f"{'-' if factor < 0 else '+'} t{node}")
    groups = {size: " ".join(signed) for size, signed in by_size.items()}
    return " + ".join(
        text if size == 1 else f"{size!r} * ({text})" for size, text in groups.items()
    )


class Pointwise:
    """A step that evaluates nodes of a graph at each point, from the rows `inputs` of fields.

    Its arguments are the number of points, and a place for each input and each output.
    An output may overwrite an input. The run-time constants are the kernel's first operand.
    """

    def __init__(self, graph: Graph, outputs: Sequence[Sequence[int]]) -> None:
        self._graph, self.lines, self._done = graph, ["batch t0 = ALL(1.0);"], {ONE}
        self.inputs: list[Row] = []
        self.widths = [len(row) for row in outputs]
        for row in outputs:
            for node in row:
                self._define(node)
        self.outputs = outputs  # node n is the variable tn in `lines`

    def code(self, strides: Sequence[int], adds: Sequence[bool]) -> tuple[str, str]:
        """Return the step's name and source.

        It needs the stride between points in each input, and whether it adds to each output.
        """
        names = [f"from{i}" for i in range(len(strides))]
        names += [f"out{i}" for i in range(len(self.widths))]
        starts = " ".join(f"batch *{x} = buffer_at(b, arg[{i + 1}]);" for i, x in enumerate(names))
        places = [f"const batch *in{i} = from{i} + q * {step};" for i, step in enumerate(strides)]
        stores = []
        for i, (row, add) in enumerate(zip(self.outputs, adds, strict=True)):
            if add:
                starts += f" const double scale{i} = scale_at(b, arg[{len(strides) + i + 1}]);"
            update = f"+= scale{i} *" if add else "="
            stores += [f"out{i}[q * {len(row)} + {a}] {update} t{x};" for a, x in enumerate(row)]
        body = "\n    ".join(places + self.lines + stores)
        name = "pointwise_" + hashlib.sha1(body.encode()).hexdigest()[:12]
        source = f"""
STEP({name})
{{
  {starts}
  const double *constant = b->operands[0].values;
  for (int64_t q = 0, points = arg[0]; q < points; ++q) {{
    {body}
  }}
}}
"""
        return name, source

    def _define(self, number: int) -> None:
        if number in self._done:
            return
        self._done.add(number)
        for operand in self._graph.operands(number):
            self._define(operand)
        match self._graph.nodes[number]:
            case ("row", row, a):
                if row not in self.inputs:
                    self.inputs.append(row)
                line = f" = in{self.inputs.index(row)}[{a}]"
            case ("constant", index):
                line = f" = ALL(constant[{index}])"
            case ("sum", *terms):
                line = f" = {_sum(terms)}"
            case ("product", u, v):
                line = f" = t{u} * t{v}"
            case ("formula", text, *operands):
                formula = text.format(*(f"LANE(t{node}, l)" for node in operands))
                line = f"; EACH(l, LANES) LANE(t{number}, l) = {formula}"
        self.lines.append(f"batch t{number}{line};")


def values_of(*forms: Form) -> Pointwise:
    """Return the step whose outputs are the components of these forms, one after another."""
    graph = Graph()
    rows = [component for form in forms for component in form.values.T]
    return Pointwise(graph, [[graph.node(graph.value(entry)) for entry in row] for row in rows])
