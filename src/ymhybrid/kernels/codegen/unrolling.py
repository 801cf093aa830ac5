"""Unrolled C for small products and gathers, whose loop overhead dominates at low degree."""

import hashlib
from collections import defaultdict

import numpy as np

from ymhybrid.kernels.codegen.program import Buffer, Program
from ymhybrid.kernels.codegen.sparse_tables import SparseTable

_MAX_ENTRIES = 600  # longer code is slow to compile, and outgrows the instruction cache
_MAX_WIDTH = 32  # a loop over more components than this has little overhead
_ACCUMULATORS = 12  # partial sums that fit in registers
_SCALE = """
STEP(scale)
{
  batch *x = b->work + arg[0], factor = b->work[arg[2]];
  for (const batch *end = x + arg[1]; x < end; ++x)
    *x *= factor;
}
"""
_SMALL_GATHER = """
#define AT(l) f->values[(f->dofmap ? f->dofmap[b->cell[l]] : b->cell[l]) * size + c]
INLINE void numbers(const Batch *b, const int64_t *arg, int size)
{
  const Operand *restrict f = b->operands + arg[0];
  batch *w = b->work + arg[1], v[9];
  UNROLLED(c, size) v[c] = f->scale * FROM_LANES(AT);
  UNROLLED(c, size) w[c] = v[c];
}
"""

Entries = dict[int, list[tuple[int, float]]]  # the columns and values of each row


def _entries(matrix: SparseTable) -> Entries:
    entries: Entries = {}
    for rows, count, first_column, first_value, *indices in matrix.panels.tolist():
        columns = matrix.columns[first_column:][:count].tolist()
        values = matrix.values[first_value:][: count * rows].reshape(count, rows).T.tolist()
        for i, row in zip(indices[:rows], values, strict=True):
            entries[i] = [(k, value) for k, value in zip(columns, row, strict=True) if value]
    return entries


def _block(rows: Entries, width: int, add: bool) -> str:
    """Return C for some rows of a product. Few rows get several sums each, to hide latency."""
    parts, by_column = max(1, _ACCUMULATORS // len(rows)), defaultdict(list)
    totals = {i: [f"y[{i * width}]"] * add for i in rows}
    for i, row in rows.items():
        for place, (column, value) in enumerate(row):
            name = f"s{i}_{place % parts}"
            start = f"batch {name} =" if place < parts else f"{name} +="
            by_column[column].append(f"{start} {value!r} * x[{column * width}];")
            totals[i] += [name] * (place < parts)
    lines = [" ".join(by_column[column]) for column in sorted(by_column)]
    lines += [f"y[{i * width}] = {' + '.join(sums) or 'ALL(0.0)'};" for i, sums in totals.items()]
    return "\n    ".join(lines)


class UnrolledProgram(Program):
    def gather(self, operand: str, buffer: Buffer) -> Buffer:
        """Gather inline if the operand is a few numbers per cell, like a constant Hodge star."""
        if buffer.rows > 1 or buffer.width > 9:
            return super().gather(operand, buffer)
        name = f"numbers_{buffer.width}"
        self._formulas["numbers"] = _SMALL_GATHER
        self._formulas[name] = f"STEP({name}) {{ numbers(b, arg, {buffer.width}); }}\n"
        self.step("", name, self._slot(operand, buffer.size), buffer)
        return buffer

    def scale(self, x: Buffer, factor: Buffer) -> None:
        self._formulas["scale"] = _SCALE
        self.step("", "scale", x, x.size, factor)

    def product(self, matrix: SparseTable, x: Buffer, y: Buffer, *, add: bool = False) -> Buffer:
        if matrix.panels[:, 0] @ matrix.panels[:, 1] > _MAX_ENTRIES or x.width > _MAX_WIDTH:
            return super().product(matrix, x, y, add=add)
        assert matrix.shape == (y.rows, x.rows) and x.width == y.width
        entries = _entries(matrix)
        blocks = np.array_split(list(entries), -(-len(entries) // _ACCUMULATORS))
        body = "\n    ".join(
            _block({i: entries[i] for i in rows.tolist()}, x.width, add) for rows in blocks
        )
        name = "product_" + hashlib.sha1(f"{x.width} {body}".encode()).hexdigest()[:12]
        self._formulas[name] = f"""
STEP({name})
{{
  const batch *x = b->work + arg[0];
  batch *y = b->work + arg[1];
  _Pragma("GCC unroll 1") for (const batch *end = x + {x.width}; x < end; ++x, ++y) {{
    {body}
  }}
}}
"""
        self.step("", name, x, y)
        return y
