"""The Chern–Simons number."""

import functools

import numpy as np
import ufl

from ymhybrid import forms
from ymhybrid.kernels.assembler import Statement
from ymhybrid.maths.calculus import bracket, d, pair
from ymhybrid.maths.symbols import Symbols
from ymhybrid.maths.winding import winding_form
from ymhybrid.results.diagnostics import totals
from ymhybrid.scheme.state import State


@functools.cache
def _statement(K: tuple[tuple[float, ...], ...]) -> Statement:
    def three_form(s: Symbols) -> ufl.Form:
        """∫ ⟨KA ∧ (dA + ⅓ [A ∧ A])⟩."""
        (one,) = s.test_modes(0, (1,))
        weighted = s.A.like(np.array(K, object) @ s.A.values)
        density = pair(weighted, d(s.A) + 1 / 3 * bracket(s.A, s.A))
        return forms.integral(s, one * density, s.dx(3 * s.method.r))

    return three_form


def chern_simons(state: State) -> float:
    """(1/8π²) ∫ tr(A ∧ dA + ⅔ A ∧ A ∧ A), and its like for any algebra. Collective."""
    discrete = state.discrete
    if discrete.cells.n != 3:
        raise ValueError("The Chern–Simons number needs a 3D mesh, and this one is 2D.")
    K = winding_form(discrete.method.algebra)
    statement = _statement(tuple(map(tuple, K.tolist())))
    by_cell = discrete.assemble(statement, discrete.per_cell(1, 1), **state.operands())
    return float(-totals(discrete.comm, by_cell.sum(axis=(0, 1)))[0] / (16 * np.pi**2))
