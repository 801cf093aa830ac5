"""The compiled routines of one representation. They serve every degree, mesh and coupling."""

import functools
import math
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ymhybrid.kernels.codegen.pointwise import values_of
from ymhybrid.kernels.codegen.program import source_of
from ymhybrid.kernels.jit.generated import kept
from ymhybrid.kernels.jit.linker import VECTOR_CHOICES, workspace
from ymhybrid.kernels.jit.routines import compiled_routines
from ymhybrid.maths.method import Method
from ymhybrid.maths.potentials import value_and_gradient
from ymhybrid.maths.symbols import SymbolFactory
from ymhybrid.scheme.links import energy
from ymhybrid.scheme.links.kernels import loops
from ymhybrid.scheme.links.kernels.differentiation import COLUMN, MATRIX, NUMBER, operations
from ymhybrid.scheme.links.representations import Representation

# Where the energies' arguments lie in the arrays that the kernels read.
_PLANE = {
    "X": ("X", "y * n + x"),
    "Y": ("Y", "x * n + y"),
    "X0": ("X", "rule->base * n + x"),
    "Y0": ("Y", "rule->base * n + y"),
}
_LINE = {"V": ("V", "x"), "phi": ("phi", "x")}
_MOST_LANES, _MOST_ARRAYS = 8, 16  # the workspace holds this many arrays over a plane


@functools.cache
def _source(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def _normalised(tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split each row into a scale, and entries that no coupling changes, and so can be compiled."""
    rows = tensor.reshape(len(tensor), -1)
    is_large = np.abs(rows) > 0.9 * np.abs(rows).max(axis=1, keepdims=True)
    first = rows[np.arange(len(rows)), is_large.argmax(axis=1)]
    return first, (rows / np.where(first, first, 1)[:, None]).round(15).reshape(tensor.shape)


def _assignments(terms: list[list[tuple[float, str]]], scales: str = "") -> str:
    """Return the C that sets each y[i] to a sum of multiples of expressions."""
    sums = [" + ".join(f"{c!r} * {x}" for c, x in row if c) or "ALL(0.0)" for row in terms]
    return "".join(f"\n  y[{i}] = {scales.format(i)}({text});" for i, text in enumerate(sums))


def _embedding(name: str, entries: np.ndarray) -> str:
    terms = [[(c, f"(scales[{a}] * x[{a}])") for a, c in enumerate(x)] for x in entries.T.tolist()]
    head = f"INLINE void {name}(const double *scales, const batch *x, batch *restrict y)"
    return f"{head}\n{{{_assignments(terms)}\n}}\n"


def _projection(entries: np.ndarray) -> str:
    terms = [[(c, f"x[{i}]") for i, c in enumerate(row)] for row in entries.tolist()]
    head = "INLINE void project(const double *scales, const batch *x, batch *restrict y)"
    return f"{head}\n{{{_assignments(terms, 'scales[{}] * ')}\n}}\n"


def _bracket(f: np.ndarray) -> str:
    terms = [
        [
            (float(fc[a, b]), f"(u[{a}] * v[{b}] - u[{b}] * v[{a}])")
            for a, b in np.argwhere(np.triu(fc))
        ]
        for fc in f.transpose(2, 0, 1)
    ]
    head = "INLINE void bracket(const batch *u, const batch *v, batch *restrict y)"
    return f"{head}\n{{{_assignments(terms)}\n}}\n"


@kept
def _potential(method: Method) -> str:
    s, template = SymbolFactory(method, method.cell), method.couplings.potential
    assert template and method.couplings.generators
    phi = s.coefficient("phi", 0, (method.couplings.generators.width,))
    terms = value_and_gradient(template, list(phi), s.constants)
    f = values_of(s.form(0, np.fromiter(terms, object)[:, None]))
    head = "INLINE void potential(const double *constant, const batch *in0, batch *terms)"
    lines = [*f.lines, *(f"terms[{i}] = t{node};" for i, node in enumerate(f.outputs[0]))]
    return "\n  ".join([f"{head}\n{{", *lines]) + "\n}\n"


@kept
def _energy(statement: Callable, shapes: tuple) -> str:
    """Return the C functions `energy` and `energy_gradient`."""
    dim, places = (1, _LINE) if COLUMN in shapes else (2, _PLANE)
    values, gradient = operations(statement, shapes, ("X0", "Y0"))
    strength = {"strength": ("strength", "y * n + x")}
    by = {
        f"d{x}": (f"d{x}", index.removeprefix("rule->base * n + "))
        for x, (_, index) in places.items()
    }
    value = loops.function("energy", values, dim, places | strength)
    return value + loops.function("energy_gradient", gradient, dim, places | by)


def _header(own: Representation, algebra_dim: int, scalar: Representation | None) -> str:
    sizes = {
        "PARTS": own.parts,
        "ORDER": own.order,
        "IS_ADDITIVE": int(own.is_additive),
        "DIM": len(own.generators),
        "FIRST": own.span.start,
        "ALGEBRA_DIM": algebra_dim,
        "SCALAR_PARTS": scalar.parts if scalar else 0,
        "SCALAR_ORDER": scalar.order if scalar else 0,
        "SCALAR_SIZE": scalar.size if scalar else 0,
    }
    entries = _normalised(own.generators)[1]
    factorials = ", ".join(repr(1 / math.factorial(k)) for k in range(40))
    return "".join([
        *(f"#define {name} {size}\n" for name, size in sizes.items()),
        *map(source_of, ("vector.h", "transposes.h")),
        f"static const double INVERSE_FACTORIAL[] = {{{factorials}}};\n",
        _embedding("embed", entries),
        _projection(entries),
        *map(_source, ("matrices.h", "lines.h", "batches.h", "elements.c")),
    ])  # fmt: skip


class Library:
    """Calls a routine by its name, after the workspace and the scales. Creation is collective."""

    def __init__(self, comm: MPI.Comm, source: str, scales: np.ndarray, per_lane: int) -> None:
        self._routine = functools.cache(compiled_routines(comm, source, VECTOR_CHOICES))
        self._scales, self._doubles = scales, _MOST_LANES * per_lane

    def __call__(self, name: str, *arguments: np.ndarray | float) -> None:
        self._routine(name)(workspace(self._doubles), self._scales, *arguments)


def gauge_library(
    comm: MPI.Comm, r: int, f: np.ndarray, own: Representation, scalar: Representation | None
) -> Library:
    """Return gauge.c for a summand of the algebra f. Its drift also turns the `scalar`'s links."""
    algebra_dim, f = len(f), f[own.span, own.span, own.span]
    if scalar and not scalar.generators[own.span].any():
        scalar = None
    scales, entries = _normalised(scalar.generators[own.span] if scalar else own.generators)
    (coupling,), (bracket,) = _normalised(f[None])
    statement = energy.abelian_magnetic if own.is_additive else energy.magnetic
    parts = [
        _header(own, algebra_dim, scalar),
        _embedding("embed_for_scalar", entries) if scalar else "",
        _bracket(bracket),
        _energy(statement, (NUMBER if own.is_additive else MATRIX,) * 4),
        _source("gauge.c"),
        _source("fields.c"),
        _source("cells.c"),
    ]
    # The Killing form sums the squares of ad x's eigenvalues, which come in pairs.
    bound = np.sqrt(np.square(f[0]).sum() / 2)
    numbers = [*_normalised(own.generators)[0], *scales, coupling, bound, 1 / own.square_norm]
    plane, line = ((r + 1) ** 2 + 8) * own.size, (r + 1) * (scalar.size if scalar else 0)
    per_lane = _MOST_ARRAYS * (plane + line)
    return Library(comm, "".join(parts), np.array(numbers), per_lane)


def scalar_library(comm: MPI.Comm, method: Method, own: Representation) -> Library:
    """Return scalar.c for a Higgs field."""
    parts = [
        _header(own, len(own.generators), None),
        _potential(method),
        _energy(energy.scalar_gradient, (MATRIX, COLUMN)),
        _source("scalar.c"),
        _source("fields.c"),
        _source("cells.c"),
    ]
    per_lane = _MOST_ARRAYS * (method.r + 9) * own.size
    return Library(comm, "".join(parts), _normalised(own.generators)[0], per_lane)
