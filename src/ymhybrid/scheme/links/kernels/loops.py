"""C functions that run matrix operations over the points of a line or a plane.

Operations are fused into as few sweeps over the lines as their slopes allow. A variable is then an
array over the plane, an array over one line, or a local, as its uses require.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby

from ymhybrid.scheme.links.kernels.differentiation import Operation, Variable

_AXES = "xy"


def _is_slope(operation: Operation) -> bool:
    return operation.kind.startswith("slope")


def _sweeps(operations: Sequence[Operation]) -> list[tuple[int, list[list[Operation]]]]:
    """Return each sweep's axis, and its runs of slopes or of pointwise operations."""
    axes = [int(x.number) for x in operations if _is_slope(x)][-1:]
    for operation in reversed(operations):  # a pointwise operation joins the next slope
        axes.append(int(operation.number) if _is_slope(operation) else axes[-1])
    sweeps = groupby(zip(axes[:0:-1], operations, strict=True), lambda pair: pair[0])
    return [
        (axis, [list(run) for _, run in groupby((x for _, x in pairs), _is_slope)])
        for axis, pairs in sweeps
    ]


def _size(x: Variable) -> str:
    return "COLUMN" if x.is_column else "SIZE"


def _shape(x: Variable) -> tuple[str, str]:
    shape = "ORDER", "1" if x.is_column else "ORDER"
    return (shape[1], shape[0]) if x.is_adjoint else shape


class _Storage:
    """Where each variable is kept, as an array and an index into it."""

    def __init__(self, sweeps: list, given: Mapping[str, tuple[str, str]]) -> None:
        uses = defaultdict(set)
        for i, (axis, runs) in enumerate(sweeps):
            for j, run in enumerate(runs):
                for x in (x for operation in run for x in (operation.result, *operation.operands)):
                    uses[x._replace(is_adjoint=False)].add((i, axis, j, _is_slope(run[0])))
        self.places, self.arrays = dict(given), []
        for x, ((sweep, axis, _, is_slope), *others) in uses.items():
            if x.name not in given and (is_slope or others):
                is_plane = any(other[0] != sweep for other in others)
                index, count = ("y * n + x", "n * n") if is_plane else (_AXES[axis], "n")
                self.places[x.name] = x.name, index
                self.arrays.append(f"batch *{x.name} = take(&work, {count} * {_size(x)});")

    def at_point(self, x: Variable) -> str:
        array, index = self.places.get(x.name, (x.name, ""))
        return f"{array} + ({index}) * {_size(x)}" if index else array

    def on_line(self, x: Variable, axis: int) -> str:
        """Return the address of a line's first point, and the stride between its points."""
        array, index = self.places[x.name]
        first, second = (index.replace(_AXES[axis], i) for i in "01")
        return f"{array} + ({first}) * {_size(x)}, (({second}) - ({first})) * {_size(x)}"


def _weight(axes: str) -> str:
    return " * ".join(["scale", *(f"rule->weight[{x}]" for x in axes)])


def _statement(operation: Operation, storage: _Storage, axes: str) -> str:
    kind, result, operands, number, adds = operation
    if _is_slope(operation):
        across = _weight(axes.replace(_AXES[int(number)], ""))
        table = {
            "slope": "&rule->slope, -1, n, ALL(1.0)",
            "slope adjoint": "&rule->slope_adjoint, -1, n, ALL(1.0)",
            "slope stiffness": f"&rule->stiffness, 1, n, {across}",
        }
        ends = ", ".join(storage.on_line(x, int(number)) for x in (*operands, result))
        return f"mirrored({table[kind]}, {ends}, {_size(result)}, {adds:d});"
    out, (first, *rest) = storage.at_point(result), map(storage.at_point, operands)
    if kind == "product":
        a, b = operands
        sizes = ", ".join((*_shape(a), _shape(b)[1]))
        factors = f"{first}, {a.is_adjoint:d}, {rest[0]}, {b.is_adjoint:d}"
        return f"product(PARTS, {sizes}, {factors}, {out}, {adds:d});"
    line = f"multiple({_size(result)}, ALL({float(number)!r}), {first}, {out}, {adds:d});"
    square = f" energy += 0.5 * {_weight(axes)} * square({_size(result)}, {first});"
    return line + square * (kind == "square")


def function(
    name: str, operations: Sequence[Operation], dim: int, given: Mapping[str, tuple[str, str]]
) -> str:
    """Return a C function of the operations, on a line if `dim` is 1 and on a plane if it is 2.

    `given` names the array and the index of each variable that the caller holds. The function takes
    those arrays in order, and a factor `scale` of the energy. It returns the energy, if it sums it.
    """
    sweeps = _sweeps(operations)
    storage = _Storage(sweeps, given)
    lines = ["const int n = rule->points;", "batch energy = ALL(0.0);", *storage.arrays]
    for axis, runs in sweeps:
        lines.append(f"EACH({_AXES[1 - axis]}, {'n' if dim == 2 else 1}) {{")
        for run in runs:
            body = [_statement(operation, storage, _AXES[:dim]) for operation in run]
            if not _is_slope(run[0]):
                own = dict.fromkeys(x.result for x in run if x.result.name not in storage.places)
                local = [f"batch {x.name}[{_size(x)}];" for x in own]
                body = [f"EACH({_AXES[axis]}, n) {{", *(f"  {x}" for x in local + body), "}"]
            lines += [f"  {line}" for line in body]
        lines.append("}")
    arrays = ", ".join(f"batch *restrict {x}" for x in dict.fromkeys(x for x, _ in given.values()))
    head = f"static batch {name}(const Rule *rule, batch *work, batch scale, {arrays})"
    return "\n  ".join([f"{head}\n{{", *lines, "return energy;"]) + "\n}\n"
