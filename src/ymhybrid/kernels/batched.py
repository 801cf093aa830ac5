"""FFCx's generated kernels, run on a vector of cells per call."""

import ctypes
import re
from pathlib import Path

from mpi4py import MPI

import ffcx
import numpy as np
import ufl
from ffcx.analysis import analyze_ufl_objects
from ffcx.codegeneration.codegeneration import generate_code
from ffcx.ir.representation import compute_ir

from ymhybrid.kernels import compiler
from ymhybrid.kernels.operands import FFCX_OPTIONS, Operand, operand_shape

_PRELUDE = """
#include <stdint.h>
#include <string.h>
#if defined(__AVX512F__)
#define LANES 8
#else
#define LANES 4
#endif
typedef double batch __attribute__((vector_size(8 * LANES)));
typedef struct { int start, dofs, width, mixed; } field;
"""
_DRIVER = Path(__file__).with_name("batch.c").read_text(encoding="utf-8")
_RECIPE = Path(__file__).read_text(encoding="utf-8") + _DRIVER + repr(FFCX_OPTIONS)


def _kernel_body(form: ufl.Form) -> str:
    """FFCx's C for a form on the reference cell, with `batch` for its scalar type."""
    options = ffcx.get_options(FFCX_OPTIONS)
    analysis = analyze_ufl_objects([form], options["scalar_type"])
    # The cell is the reference cell itself. Saying so spares all geometry and unused derivatives.
    domain = form.ufl_domain()
    identity = {ufl.Jacobian(domain): ufl.as_matrix(np.eye(domain.geometric_dimension).tolist())}
    (data,) = analysis.form_data[0].integral_data
    data.integrals[:] = [
        integral.reconstruct(integrand=ufl.replace(integral.integrand(), identity))
        for integral in data.integrals
    ]
    code, _ = generate_code(compute_ir(analysis, {}, "", options, False), options)
    body = re.search(r"custom_data\)\n(\{.*\n\})\s*bool enabled", code.integrals[0][1], re.S)
    if body is None:
        raise compiler.CompilationError(f"FFCx {ffcx.__version__} writes an unknown layout.")
    # Tables stay scalar. Subtracting a zero vector broadcasts a scalar, and costs nothing.
    scalars = re.sub(
        r"(?m)^(\s*)double (\w+) = (.*);$", r"\1batch \2 = (\3) - (batch){0};", body[1]
    )
    return re.sub(r"(?m)^(\s*)double ", r"\1batch ", scalars)


def _source(form: ufl.Form) -> str:
    def describe(function: ufl.core.expr.Expr, start: int) -> str:
        dofs, width, mixed = operand_shape(function)
        return f"{{{start}, {dofs}, {width}, {int(mixed)}}}"

    (test,), coefficients = form.arguments(), form.coefficients()
    starts = np.cumsum([0] + [c.ufl_element().dim for c in coefficients])
    return f"""{_PRELUDE}
enum {{ INPUTS = {len(coefficients)}, INPUT_SIZE = {starts[-1]} }};
enum {{ OUTPUT_SIZE = {test.ufl_element().dim} }};
static const field inputs[] = {{{", ".join(map(describe, coefficients, starts))}}};
static const field output = {describe(test, 0)};
static void kernel(batch *restrict A, const batch *restrict w)
{_kernel_body(form)}
{_DRIVER}"""


class BatchedKernel:
    """A linear form, compiled with vector instructions. Creating one is collective."""

    def __init__(self, comm: MPI.Comm, form: ufl.Form) -> None:
        key = form.signature() + ffcx.__version__ + _RECIPE
        library = compiler.library(comm, key, lambda: _source(form), compiler.NATIVE)
        self._assemble = library.assemble
        pointer = ctypes.c_void_p
        self._assemble.argtypes = [ctypes.c_int64, pointer, pointer, ctypes.c_double, ctypes.c_int]
        self._pointers = pointer * (len(form.coefficients()) + 1)

    def __call__(self, cells: int, operands: list[Operand], scale: float, add: bool) -> None:
        values = self._pointers(*(array.ctypes.data for array, _ in operands))
        dofmaps = self._pointers(*(None if m is None else m.ctypes.data for _, m in operands))
        self._assemble(cells, values, dofmaps, scale, add)
