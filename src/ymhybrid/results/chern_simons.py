"""The Chern–Simons number of a 3D gauge field."""

import functools

import numpy as np
import ufl

from ymhybrid import forms
from ymhybrid.kernels.assembler import Statement
from ymhybrid.maths.calculus import bracket, d, pair
from ymhybrid.maths.symbols import Symbols
from ymhybrid.maths.winding import winding_form
from ymhybrid.runtime.parallel import reduced
from ymhybrid.scheme.interface import State


@functools.cache
def _statement(pairs: tuple[tuple[int, int], ...]) -> Statement:
    def three_forms(s: Symbols) -> ufl.Form:
        """Return ∫ Aᵇ ∧ (dA + ⅓ [A ∧ A])ᵃ, for each pair (a, b)."""
        tests, u = s.test_modes(0, (len(pairs),)), d(s.A) + 1 / 3 * bracket(s.A, s.A)
        parts = [pair(s.A.like(s.A.values[[b]]), u.like(u.values[[a]])) for a, b in pairs]
        return forms.integral(s, tests @ parts, s.dx(3 * s.method.r))

    return three_forms


def chern_simons(state: State) -> float:
    """Return (1/8π²) ∫ tr(A ∧ dA + ⅔ A ∧ A ∧ A), or its analogue in any algebra. Collective."""
    discrete = state.discrete
    if discrete.cells.n != 3:
        raise ValueError("The Chern–Simons number needs a 3D mesh, and this one is 2D.")
    state.warn_of_gauge("A")
    K = winding_form(discrete.algebra)
    pairs = tuple(map(tuple, np.argwhere(K).tolist())) or ((0, 0),)
    by_cell = state.integrate(_statement(pairs), discrete.per_cell(1, len(pairs)))
    integrals = reduced(discrete.comm, by_cell.sum(axis=(0, 1)))
    return float(-integrals @ [K[ab] for ab in pairs] / (16 * np.pi**2))
