"""Handing traces across hanging facets, by the mortar method.

A fine side gets the coarse polynomial itself, and a coarse side the L² projection of the fine ones.
These maps are adjoint, so the scheme stays Hamiltonian, and the cells' kernels don't change.
"""

import functools
import math

import numpy as np

from ymhybrid.kernels.codegen.program import Program
from ymhybrid.kernels.codegen.sparse_tables import sparse_table
from ymhybrid.kernels.jit.linker import Operand
from ymhybrid.maths import cube
from ymhybrid.meshes.geometry.facet_sides import trace_permutations
from ymhybrid.scheme.broken.discretisation import BrokenDiscretisation


@functools.cache
def _program(n: int, k: int, r: int, width: int, part: int, is_projection: bool) -> Program:
    """Map k-forms between an n-dimensional facet and one of its parts, an axis at a time."""
    p, (x, weights), components = Program(), cube.gauss(r + 1), math.comb(n, k)
    sources, signs = trace_permutations(n, k, r)
    u = p.gather("source", p.buffer(sources.shape[1], width))
    if is_projection:
        back = sources.argsort(axis=1)
        p.turn("turns", u, back.astype(np.int32), np.take_along_axis(signs, back, axis=1))
    for axis in range(n):
        half = cube.polynomials(r, ((part >> axis & 1) + x) / 2).T @ cube.polynomials(r, x)
        line = half.T * weights / 2 if is_projection else half * weights
        # Lengths on the fine facet are half as long.
        line *= 2.0 ** (k / n if is_projection else -k / n)
        before, after = np.eye(components * (r + 1) ** axis), np.eye((r + 1) ** (n - 1 - axis))
        table = sparse_table(np.kron(before, np.kron(line, after)))
        u = p.product(table, u, p.buffer(u.rows, width))
    if not is_projection:
        p.turn("turns", u, sources, signs)
    p.scatter("target", u)
    return p


class Mortars:
    """Sets the rows beyond hanging sides, in an array of k-forms whose ghosts are up to date.

    Creating it is collective. Calling it is not.
    """

    def __init__(self, d: BrokenDiscretisation, k: int, rows: np.ndarray) -> None:
        self._runs = []
        for is_projection, part, sources, targets, turns in d.sides.mortars:
            program = _program(d.cells.n - 1, k, d.method.r, rows.shape[2], part, is_projection)
            operands = {
                "source": Operand(rows, sources),
                "target": Operand(rows, targets, add=is_projection and part > 0),
                "turns": Operand(np.zeros(0), turns),
            }
            self._runs.append(d.assemble.link(program).bound(len(sources), operands))

    def __call__(self) -> None:
        for run in self._runs:
            run()
