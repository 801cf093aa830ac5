"""Gauss's law at the points of the link family: the least change to E that gives their charges.

The change is d_A λ, where λ solves a covariant Poisson equation and is zero on the walls. Without
walls, its null space is whatever λ is covariantly constant, in however rough a gauge. A tiny mass
term makes the equation solvable, and what repeated solves then leave of the load is the net charge.
"""

import math

import numpy as np

from ymhybrid.discrete.data import Data
from ymhybrid.discrete.lobatto import FiniteDifferences
from ymhybrid.runtime.parallel import largest, reduced
from ymhybrid.scheme.gauss import enforce
from ymhybrid.scheme.gauss.multipliers import NAME
from ymhybrid.scheme.links import charges
from ymhybrid.scheme.links.discretisation import LinkDiscretisation
from ymhybrid.scheme.links.grid import totals
from ymhybrid.scheme.links.links import Links
from ymhybrid.scheme.links.sampling import at_points
from ymhybrid.scheme.links.strengths import Strengths
from ymhybrid.solvers import cg, multigrid
from ymhybrid.solvers.krylov import SolverError

_AIM, _ACCEPTED = 1e-14, 1e-11  # for the residual, relative to the terms that it is summed from
_SOLVES, _ITERATIONS, _WEAK_ITERATIONS = 12, 20_000, 500


class Poisson:
    """The scalar Laplacian on the points, with ε = 1. Its methods are collective."""

    def __init__(self, d: LinkDiscretisation) -> None:
        self._d, grid = d, d.grid
        metric = d.cells.volumes[:, None] / grid.lengths**2
        self._differences = FiniteDifferences(grid.points, grid.line.r, metric)
        self._is_stretched = largest(d.comm, grid.lengths.max(1) / grid.lengths.min(1)) > 30
        self.lowest = d.cells.extent**-2  # about, as eigenvalues
        self.highest = grid.line.highest * largest(d.comm, np.sum(grid.lengths**-2, axis=1))
        self._latest: tuple[int, cg.Map] | None = None

    def inverse(self, shift: float = 0.0) -> cg.Map:
        """Return a preconditioner for the Laplacian plus about `shift` times the mass matrix."""
        power = round(math.log(1 + shift / self.lowest, 8))
        if not self._latest or self._latest[0] != power:
            d = self._d
            system = self._differences.system(d.routines, 8**power * self.lowest * d.cells.volumes)
            self._latest = power, multigrid.approximate_inverse(NAME, system, self._is_stretched)
        return self._latest[1]


class _Law:
    """The covariant Laplacian on the owned points. Its methods are collective."""

    def __init__(self, links: Links, poisson: Poisson) -> None:
        self._links, self._space, self._comm = links, links.grid.points, links.d.comm
        self._owned = owned = self._space.layout.owned
        self.masses = links.grid.masses[:owned, None]
        self._weights = np.sqrt(links.d.inverse_masses[:owned, None])
        shift = max(1e-8 * poisson.lowest, 1e-12 * poisson.highest)
        # Times `heaviest`, the mass term hides a weak A, but still not the longest wave.
        self._mass, self.heaviest = shift * self.masses, max(1e-2 * poisson.lowest / shift, 1)
        # The mean of |[A, λ]|²/|λ|². A rough gauge makes it large, and the preconditioner local.
        ones = np.ones((self._space.layout.size, links.d.dim))
        square = self._whole_charges(self._gradient(ones))[:owned].sum() / links.d.dim
        square, volume = reduced(self._comm, [square, self.masses.sum()])
        if not np.isfinite(square):
            raise SolverError("Gauss's law can't be solved for an A that is not finite.")
        self._inverse = poisson.inverse(max(square, 0) / volume)
        # A weak A has eigenvalues of about this part of the Laplacian's lowest.
        self.weakness = 0.0 if links.group.is_abelian else square / volume / poisson.lowest

    def _gradient(self, multiplier: np.ndarray) -> np.ndarray:
        links, change = self._links, self._links.grid.links.zeros(self._links.d.dim)
        arguments = links.line.rule, links.count, links.grid.line_points
        for library, V in zip(links.group.gauge, links.V, strict=False):
            library("covariant_gradient", *arguments, V, multiplier, change)
        return change

    def gradient(self, multiplier: np.ndarray) -> np.ndarray:
        """Return the momenta of d_A λ on lines of weight 1."""
        whole = self._space.zeros(multiplier.shape[1])
        whole[: self._owned] = multiplier
        self._space.share(whole)
        return self._gradient(whole)

    def _whole_charges(self, change: np.ndarray) -> np.ndarray:
        return charges.of_momenta(self._links, change, self._links.grid.line_sums.local)[0]

    def charges(self, change: np.ndarray) -> np.ndarray:
        return self.off_walls(self._whole_charges(change))

    def off_walls(self, load: np.ndarray) -> np.ndarray:
        return load[: self._owned] * (self._weights > 0)

    def norm(self, load: np.ndarray) -> float:
        return cg.dot(self._comm, self._weights * load, self._weights * load) ** 0.5

    def size(self, change: np.ndarray) -> float:
        """Return about ‖δE‖, for momenta on lines of weight 1."""
        squares = np.square(self._links.by_line(change)).sum(axis=(1, 2))
        return cg.dot(self._comm, squares, self._links.grid.line_sums.local) ** 0.5

    def balance(
        self, defect: np.ndarray, scale: float, factor: float = 1.0, most: int = _ITERATIONS
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return a change with the `defect` as its charges, the net charge, and residual/`scale`.

        The mass term is multiplied by `factor`. Each solve stops after `most` iterations.
        """
        mass = factor * self._mass

        def operator(x: np.ndarray) -> np.ndarray:
            return self.charges(self.gradient(x)) + mass * x

        change, net = np.zeros_like(self._links.fields["p"]), np.zeros_like(defect)
        for attempt in range(_SOLVES + 1):
            residual = defect - net - self.charges(change)
            left = self.norm(residual) / scale
            is_lost = attempt == _SOLVES or not left < 1e6
            if left <= min(_AIM * 3**attempt, _ACCEPTED) or is_lost:
                break
            reduction = max(1e-8, 0.3 * _AIM / left)
            x = cg.solve(self._comm, operator, self._inverse, residual, reduction, most)
            if self.norm(mass * x) > 0.9 * left * scale:
                net += mass * x
            else:
                change += self.gradient(x)
        return change, net, left


def least_change(
    links: Links, poisson: Poisson, wanted: np.ndarray, *, is_repair: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the least change to p that gives the `wanted` charges [point, a], less any net one.

    Also return that net charge [owned point, a], which no E can balance. Repairing a small error
    never raises, and also leaves a net charge that only a large E would balance. Collective.
    """
    d, grid, law = links.d, links.grid, _Law(links, poisson)
    defect = law.off_walls(wanted - charges.of_field(links)[0])
    sizes = np.abs(links.by_line(links.fields["p"])).sum(axis=1)[grid.cell_lines]
    through = sizes[:, np.arange(d.cells.n)[:, None], grid.line_at].mean(axis=1) / links.line.r
    terms = np.abs(wanted) + totals(grid.points, through)
    # In units of the largest term, no square overflows or vanishes.
    if not (unit := largest(d.comm, law.off_walls(terms) / law.masses**0.5)):
        return np.zeros_like(links.fields["p"]), np.zeros_like(defect)
    defect, scale = defect / unit, law.norm(law.off_walls(terms) / unit)
    weights = unit * np.repeat(grid.line_weights, links.line.r)[:, None]
    is_weak = is_repair and not links.group.is_abelian and law.weakness < 1e-5
    change, net, left = law.balance(defect, scale, law.heaviest if is_weak else 1.0)
    if is_repair:
        return weights * change, unit * net
    if 1e-24 < law.weakness < 1e-2 and left + law.norm(net) / scale > 100 * _AIM:
        # The mass term hides a weak A. But its own net charge ∫ [A, E] takes no huge E to balance.
        present = np.divide(links.fields["p"], weights, 0 * change, where=weights > 0)
        found = law.balance(defect, scale, law.weakness, _WEAK_ITERATIONS)
        is_modest = law.size(found[0]) < 10 * (law.size(present) + law.size(change))
        if found[2] <= _ACCEPTED and is_modest:
            change, net, left = found
    if left <= _ACCEPTED:
        return weights * change, unit * net
    raise SolverError(
        f"The solve for Gauss's law did not converge: {left:.1e} of it is left. Most likely A is "
        "close to zero or to abelian, in some gauge, on a piece of the mesh with no walls. Only a "
        "huge E can then balance a net charge. Remove that charge, or add a wall."
    )


def lawful(links: Links, poisson: Poisson, rho: Data) -> tuple[np.ndarray, np.ndarray]:
    """Return the least change to p that gives the outside charge ρ, and ρ's charges [point, a]."""
    d, grid = links.d, links.grid
    outside = grid.point_means(at_points(d, "rho", rho, (d.dim,))) * grid.masses[:, None]
    wanted, owned = outside + charges.of_scalar(links), grid.points.layout.owned
    change, net = least_change(links, poisson, wanted)

    def total(load: np.ndarray) -> np.ndarray:
        return reduced(d.comm, load[:owned].sum(axis=0))

    gross, terms = total(np.abs(wanted)).sum(), reduced(d.comm, np.abs(links.fields["p"]).sum())
    if d.higgs:
        sizes = np.abs(links.fields["phi"]).sum(axis=1) * np.abs(links.fields["P"]).sum(axis=1)
        terms += total(sizes) * np.abs(d.higgs.generators).max()
    excess = total(np.abs(net)).max() - enforce.LEAST_ERROR * gross - 1e-13 * terms
    if excess > 0:  # it may yet be the error of the points' quadrature
        exact = reduced(d.comm, enforce.density_modes(d, rho)[:, 0].sum(axis=0))
        excess -= min(4 * np.abs(exact - total(outside)).max(), enforce.MOST_ERROR * gross)
    if excess > 0:
        density = np.abs(net).max(axis=1) / grid.masses[:owned]
        cell, point = np.nonzero(np.isin(grid.points.dofmap, np.argsort(density)[-1:]))
        rows = grid.points.dofmap[cell, point][:1]
        mine = [
            (density[i], [*d.cells.corners[cell[0]].mean(axis=0)], [*net[i] / grid.masses[i]])
            for i in rows
        ]
        _, where, mean = max(x for found in d.comm.allgather(mine) for x in found)
        raise enforce.net_charge_error(np.array(where), total(net), np.array(mean), gross)
    outside[:owned] -= net
    grid.points.layout.update_ghosts(outside)
    return change, outside


def relative_size(links: Links, change: np.ndarray) -> float:
    """Return ‖δE‖/‖E‖ for a change to p. Collective."""
    energy = Strengths(Links(links.d, links.fields | {"p": change})).energies[:, 0].sum()
    return enforce.relative_change(links.d.comm, energy, Strengths(links).energies)
