"""The work of `Simulation.enforce_gauss`: check that ρ is solvable, and correct E. Collective."""

import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ymhybrid.discrete.data import Data, Sampler, fine_degree
from ymhybrid.runtime import checks
from ymhybrid.runtime.parallel import largest, together
from ymhybrid.scheme.gauss.law import WeakLaw
from ymhybrid.scheme.gauss.null_space import ConstantModes
from ymhybrid.scheme.interface import Family, State

# A net charge is put down to quadrature error, and removed, within these fractions of ∫ |ρ|.
LEAST_ERROR, MOST_ERROR = 1e-8, 0.05


def density_modes(d: Family, rho: Data, finer: int = 0) -> np.ndarray:
    """Return the Legendre modes [cell, mode, a] of ρ times the Jacobian determinant."""
    cells, cell, degree = d.cells, d.cells.reference, d.method.gauss_element.degree
    modes = d.per_cell(cell.mode_count(degree), d.dim)
    if isinstance(rho, int | float) and rho == 0:
        return modes
    exact_to = fine_degree(cells.n, d.method.r) + finer
    points = cell.quadrature(exact_to)[0]
    with together(d.comm):
        sample = Sampler("rho", rho, [(d.dim,)], cells, points)
        for chunk in cells.alike_chunks(len(points) * d.dim * cells.n):
            volumes = np.abs(cells.metric(points, chunk).determinant)[:, :, None]
            modes[chunk] = cell.project(degree, exact_to, volumes * sample(chunk))
    return modes


def _quadrature_error(d: Family, rho: Data, members: list[np.ndarray]) -> np.ndarray:
    """Estimate the quadrature error in each connected component's charge, by a finer rule."""
    change = (density_modes(d, rho, 6) - density_modes(d, rho))[:, 0] * d.cells.reference.volume
    sums = np.array([[change[m].sum(axis=0), (change[m] ** 2).sum(axis=0)] for m in members])
    sums = d.comm.allreduce(sums)  # the sum of squares counts too, as errors may not cancel
    return 4 * np.maximum(np.abs(sums[:, 0]), np.sqrt(sums[:, 1])).max(axis=1)


def _scalar_round_off(state: State) -> float:
    """Return a bound on the round-off in (T_a φ) · π, whose terms may cancel altogether."""
    d = state.discrete
    if not d.higgs:
        return 0.0
    pi = state.velocities()["phi"]
    sizes = [largest(d.comm, x) for x in (d.higgs.generators, state.fields["phi"], pi)]
    return 1e-14 * math.prod(sizes)


def _require_balance(
    state: State, law: WeakLaw, constants: ConstantModes, charge: np.ndarray, rho: Data
) -> None:
    d, free = state.discrete, law.free
    d.cells.refuse(free.pinched, "a closed piece that touches another at a vertex or an edge")
    net = constants.net(law.multipliers.sum(charge))
    gross = free.sums(law.multipliers.sum(np.abs(charge))).sum(axis=1)
    allowed = LEAST_ERROR * gross + _scalar_round_off(state) * free.volumes
    if (np.abs(net).max(axis=1) > allowed).any():
        allowed += np.minimum(_quadrature_error(d, rho, free.members), MOST_ERROR * gross)
    for i in np.flatnonzero(np.abs(net).max(axis=1) > allowed):
        centres = np.concatenate(d.comm.allgather(d.cells.corners[free.members[i][:1]])).mean(1)
        raise net_charge_error(centres[0], net[i], net[i] / free.volumes[i], gross[i])


def net_charge_error(
    where: np.ndarray, net: np.ndarray, mean: np.ndarray, gross: float
) -> ValueError:
    """Return the error for a net charge with a mean density. `gross` is ∫ |ρ|."""
    net, mean = (np.where(np.abs(net) > 1e-13 * gross, x, 0) for x in (net, mean))
    return ValueError(
        f"No E satisfies Gauss's law: the mesh around {checks.point(where)} has the net charge "
        f"{checks.point(net)}, but no wall for its flux to end on, and A commutes with it. "
        f"Subtract the mean density [{', '.join(f'{x:.12g}' for x in mean)}] from rho there."
    )


def corrected(state: State, weak_law: Callable[[], WeakLaw], rho: Data) -> tuple[np.ndarray, ...]:
    """Return E (or a broken D) after the least change that gives ρ, and the charges [cell, a]."""
    d, fields = state.discrete, state.fields
    density = density_modes(d, rho)  # refuses a bad rho before the law's long set-up
    law, A, E = weak_law(), fields["A"], fields[d.pairs[0].velocity]
    charge = law.multipliers.load(density) + law.multipliers.scalar_charge(fields)
    constants = law.constants(A)
    _require_balance(state, law, constants, charge, rho)
    return E + law.least_change(A, E, charge, constants), charge.sum(axis=1)


def relative_change(comm: MPI.Comm, change: float, energies: np.ndarray) -> float:
    """Return ‖δE‖/‖E‖, from this rank's part of δE's energy and its `cell_energies`."""
    mine = np.array([change, energies[:, 0].sum(), np.abs(energies).sum()])
    changed, electric, whole = comm.allreduce(mine).tolist()
    if electric > 1e-24 * whole:  # less than this is round-off, in E or in a scalar's charge
        return math.sqrt(changed / electric)
    return math.inf if changed > 1e-24 * whole else 0.0
