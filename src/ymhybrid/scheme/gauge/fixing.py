"""Transforming a finite element state to Coulomb gauge.

The sweeps act on values at points, and only their end is projected, so only one error is made.
"""

from itertools import islice

import numpy as np

from ymhybrid.discrete.discretisation import Fields, Pair
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.gauge.coulomb import Coulomb
from ymhybrid.scheme.gauge.flow import Action
from ymhybrid.scheme.gauss.multipliers import Multipliers
from ymhybrid.solvers.krylov import SolverError

_ROUGH_SWEEPS, _SWEEPS = 8, 2000  # at most: during a run, and for `fix_gauge`
_AIM, _ACCEPTED = 1e-20, 1e-9  # for the fall in ∫ |A|² that a sweep promises, as a part of it


class GaugeFixer:
    """It keeps its solver between calls. Its methods are collective."""

    def __init__(self, multipliers: Multipliers) -> None:
        self._d = d = multipliers.discrete
        self._exact_to = multipliers.exact_to
        self._actions = {"A": Action(d.comm, d.algebra.adjoint)}
        self._coulomb = Coulomb(multipliers, self._actions["A"])
        if d.higgs:
            self._actions["phi"] = Action(d.comm, d.higgs.generators)
        self._rates = d.turning_rates[:, None]

    def _at_points(self, pair: Pair, field: np.ndarray) -> np.ndarray:
        return pair.element.at_quadrature(self._exact_to, pair.space.by_cell(field))

    def __call__(self, fields: Fields, slack: float) -> tuple[float, Fields, np.ndarray]:
        """Return the phase of `State.fix_gauge`, the changed fields, and a typical Ad g by cell."""
        d, most = self._d, _ROUGH_SWEEPS if slack else _SWEEPS
        A = self._at_points(d.pairs[0], fields["A"])
        size, values, phase, fall = self._coulomb.square(A), Fields(), 0.0, 0.0
        turning = np.tile(np.eye(d.dim), (len(A), 1, 1, 1))
        turned = [
            (pair, name)
            for pair in d.pairs
            for name in (pair.position, pair.velocity)
            if name != "A" and self._actions[pair.position].rates.any()
        ]
        for xi, d_xi, fall in islice(self._coulomb.sweeps(A), most):
            phase = largest(d.comm, d_xi * self._rates)
            if fall <= _AIM * size or phase < (slack / 4 if values else slack):
                break
            values = values or {"A": A} | {x: self._at_points(p, fields[x]) for p, x in turned}
            for pair, name in turned:
                self._actions[pair.position].transform(xi, values[name])
            self._actions["A"].transform(xi, A, d_xi)
            self._actions["A"].transform(xi.mean(axis=1, keepdims=True), turning)
        else:
            if not slack and fall > _ACCEPTED * size:
                raise SolverError(
                    f"fix_gauge did not converge: ∫ |A|² may fall by a further {fall / size:.1e} "
                    "of itself. The fields are as they were."
                )
        if not values:
            return phase, {}, turning[:, 0]
        changed = {
            x: self._projected(p, x, fields[x], values[x]) for p, x in [(d.pairs[0], "A"), *turned]
        }
        return phase, changed, turning[:, 0]

    def _projected(self, pair: Pair, name: str, old: np.ndarray, values: np.ndarray) -> np.ndarray:
        element, is_dual = pair.element, name in ("D", "P")
        if is_dual:
            element = Polynomials(element.cell, element.cell.n - element.k, element.degree)
        new = pair.space.average(element.projected(self._exact_to, values, is_dual))
        new[pair.space.fixed] = old[pair.space.fixed]  # g = 1 on walls
        return new
