"""Coulomb gauge for links: the group element at each point that makes ∫ |A|² least.

Along a line, |A| is the norm of V's slope. So ∫ |A|² is a constant less Σ K_jk Re tr V_j⁻¹ V_k, and
this is a lattice code's maximum of Σ Re tr U, with the weights of the line's stiffness matrix.
"""

import numpy as np

from ymhybrid.maths.cube import along
from ymhybrid.runtime.parallel import largest, reduced
from ymhybrid.scheme.links.gauss import Poisson
from ymhybrid.scheme.links.links import Links
from ymhybrid.solvers import cg
from ymhybrid.solvers.krylov import SolverError
from ymhybrid.solvers.lbfgs import minimise

_AIM, _ACCEPTED = 1e-14, 1e-9  # for the fall in ∫ |A|² that a Newton step promises, as a part of it
_ROUGH = 1e-3
_ROUNDS, _STEPS = 200, 40


class _Functional:
    """½ ∫ |A|² after the transformation exp(ξ) g, for ξ [owned point, a]. It is collective."""

    def __init__(self, links: Links) -> None:
        self._links, self._space, group = links, links.grid.points, links.group
        self.g = np.tile(group.identity, (self._space.layout.size, 1))
        self._metric = np.zeros(group.size)
        for summand, columns in zip(group.summands, group.columns, strict=False):
            self._metric[columns] = 1 / summand.square_norm

    def moved(self, xi: np.ndarray) -> np.ndarray:
        whole = self._space.zeros(xi.shape[1])
        whole[: len(xi)] = xi
        self._space.share(whole)  # which leaves the walls alone
        return self._links.group.times(self._links.group.exp(whole), self.g)

    def __call__(self, xi: np.ndarray) -> tuple[float, np.ndarray]:
        links = self._links
        grid, line, group = links.grid, links.line, links.group
        g, value, loads = self.moved(xi), 0.0, np.empty((*grid.line_points.shape, xi.shape[1]))
        for lines in links.chunks():
            V = group.over(links.transporters(lines), g.take(grid.line_points[lines], axis=0))
            slopes = along(line.slope, V)
            weighted = slopes * np.outer(grid.line_sums.local[lines], line.weights)[:, :, None]
            value += np.vdot(slopes * self._metric, weighted) / 2
            loads[lines] = -group.log_slope(V, along(line.slope.T, weighted))
        rows, size = grid.line_points.ravel(), self._space.layout.size
        sums = [np.bincount(rows, loads[..., a].ravel(), size) for a in range(xi.shape[1])]
        gradient = self._space.collect(np.column_stack(sums).astype(float))
        return float(reduced(links.d.comm, value)), group.pull_back(xi, gradient)


def _descend(f: _Functional, links: Links, inverse: cg.Map, value: float, scale: float) -> None:
    """Take some steps of L-BFGS, in units where ξ and the value are about 1, and centre f there."""
    x = np.zeros((links.grid.points.layout.owned, links.d.dim))

    def objective(y: np.ndarray) -> tuple[float, np.ndarray]:
        found, gradient = f(scale * y.reshape(x.shape))
        return found / value, gradient.ravel() * (scale / value)

    def metric(gradient: np.ndarray) -> np.ndarray:
        return inverse(gradient.reshape(x.shape).copy()).ravel() * (value / scale**2)

    def is_done(found: float, square: float) -> bool:
        turned = largest(links.d.comm, scale * x * links.group.bracket_rates)
        return square <= _AIM * found or found < 1e-12 or turned > 2

    minimise(links.d.comm, x.reshape(-1), objective, metric, is_done, _STEPS)
    f.g = f.moved(scale * x)


def stray_phase(links: Links, poisson: Poisson) -> float:
    """Return about the most by which Coulomb gauge would turn a line's ends apart. Collective."""
    d, points = links.d, links.grid.points
    xi, owned = points.zeros(d.dim), points.layout.owned
    xi[:owned] = poisson.inverse()(_Functional(links)(xi[:owned])[1])
    points.share(xi)
    return largest(d.comm, np.ptp(xi[links.grid.line_points], axis=1) * d.turning_rates)


def coulomb_gauge(links: Links, poisson: Poisson, is_rough: bool = False) -> np.ndarray:
    """Return the transformation [point, size], which is 1 on walls or at one point. Collective.

    A rough one need not have converged.
    """
    d, f, inverse = links.d, _Functional(links), poisson.inverse()
    origin, before = np.zeros((links.grid.points.layout.owned, d.dim)), np.inf
    round_off = 1e-26 * f(origin)[0]
    for _ in range(_ROUNDS):
        value, gradient = f(origin)
        step = inverse(gradient)
        square = cg.dot(d.comm, step, gradient)
        if not square > (_ROUGH if is_rough else _AIM) * value + round_off or value >= before:
            break
        _descend(f, links, inverse, before := value, largest(d.comm, step))
    if not is_rough and not square <= _ACCEPTED * value + 1e4 * round_off:
        raise SolverError(
            f"fix_gauge did not converge: ∫ |A|² may fall by a further {square / value / 2:.1e}. "
            "The fields are as they were. What no gauge changes is right without fixing it."
        )
    if d.has_walls:
        return f.g
    first = f.g[links.grid.points.dofmap[d.cells.numbers == 0, 0]].sum(axis=0)
    return d.group.under(d.comm.allreduce(first), f.g)
