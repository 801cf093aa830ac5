"""How fast a state can oscillate, for the choice of a step and for `relax`. All is collective."""

import math

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.linalg.blas import daxpy

from ymhybrid.discrete.discretisation import Discretisation, Fields
from ymhybrid.runtime.parallel import largest, reduced
from ymhybrid.scheme.interface import State


def couplings(d: Discretisation) -> tuple[float, float]:
    """Return the largest entries of the structure constants, and of any scalar's generators."""
    scalar = float(np.abs(d.higgs.generators).max()) if d.higgs else 0.0
    return float(np.abs(d.algebra.structure_constants).max()), scalar


def _add(y: Fields, factor: float, x: Fields) -> None:
    """y += factor x, in place."""
    for name, array in y.items():
        if array.size and array.flags.c_contiguous:
            daxpy(x[name].ravel(), array.ravel(), a=factor)
        else:
            array += factor * x[name]


def _scale(x: Fields, factor: float) -> None:
    for array in x.values():
        array *= factor


def products(d: Discretisation, fields: Fields, loads: Fields) -> np.ndarray:
    """Return the product of a field and a load, for each pair."""
    mine = [np.vdot(p.space.by_cell(fields[p.position]), loads[p.position]) for p in d.pairs]
    return reduced(d.comm, mine)


def _noise(d: Discretisation, like: Fields) -> Fields:
    """Rough loads that depend on the cells alone, so that any partition picks the same step."""
    cells = d.cells
    centres = cells.corners.mean(axis=1) / largest(d.comm, cells.corners)
    seed = 3 + centres @ (12.9898, 78.233, 37.719)[: cells.gdim]
    loads = {name: np.empty(load.shape) for name, load in like.items()}
    for load in loads.values():
        width = math.prod(load.shape[1:])
        rates = 1e4 / math.tau * np.sqrt(np.arange(2, width + 2))
        for chunk in cells.chunks(32 * width):  # short enough to stay in cache
            turns = np.multiply.outer(seed[chunk], rates)
            turns -= np.rint(turns)
            # The sine of a small angle in single precision is many times faster.
            load.reshape(-1, width)[chunk] = np.sin(turns.astype(np.float32) * math.tau)
    return loads


def _reaches(d: Discretisation, positions: Fields, force: Fields) -> dict[str, float]:
    """For each position, a size beside which a small change acts linearly, and isn't lost."""
    reaches = {name: largest(d.comm, field) for name, field in positions.items()}
    if g := couplings(d)[0]:  # a dof of A is a line integral, so g A has no unit
        reaches["A"] = max(reaches["A"], 1 / g)
    if not any(reaches.values()):
        # With no field and no force, no change is too small. A force on no field is linear.
        is_forced = any([largest(d.comm, load) for load in force.values()])
        return dict.fromkeys(reaches, 1.0 if is_forced else 1e-40)
    return reaches


def highest(state: State) -> float:
    """Return the highest frequency of small oscillations."""
    bound = state.frequency_bound()
    return by_lanczos(state) if bound is None else bound


def highest_checked(state: State) -> float:
    """Return `highest` for judging a drift. A family's own estimate may be a few percent low."""
    return max(by_lanczos(state), state.frequency_bound() or 0.0)


def by_lanczos(state: State) -> float:
    """Return the highest frequency, by Lanczos iteration on M⁻¹ ∂force/∂A.

    It works in place, so that it holds five arrays of a field's size at most.
    """
    d, positions = state.discrete, state.positions
    at_rest = state.gradient(positions)
    reaches, load = _reaches(d, positions, at_rest), _noise(d, at_rest)
    previous: Fields = {}
    diagonal: list[float] = []
    norms: list[float] = []
    for _ in range(d.lanczos_steps):
        q = state.inverse_mass(load)
        squares = products(d, q, load)
        if not diagonal and len(d.pairs) > 1:  # the pairs start alike, whatever their units
            for pair, square in zip(d.pairs, squares, strict=True):
                for array in (q[pair.position], load[pair.position]):
                    array /= math.sqrt(square) if square > 0 else 1
            squares = squares > 0
        norm = math.sqrt(max(squares.sum(), 0))
        if norm <= 1e-5 * max(diagonal, default=0):
            break
        # The load is M q for a q of this norm. A small multiple of q nudges the field.
        sizes = {name: largest(d.comm, field) for name, field in q.items()}
        ratios = [reaches[name] / size for name, size in sizes.items() if size]
        nudge = 1e-6 * (max(ratios) or 1e-40 / max(sizes.values()))
        _scale(q, nudge)
        _add(q, 1, positions)
        response = state.gradient(q)
        _add(q, -1, positions)
        _add(response, -1, at_rest)
        _scale(response, 1 / (nudge * norm))
        diagonal.append(products(d, q, response).sum() / (nudge * norm))
        _add(response, -diagonal[-1] / norm, load)
        if previous:
            _add(response, -norm / norms[-1], previous)
        norms.append(norm)
        load, previous = response, load
        del q
    if not np.isfinite(diagonal + norms).all():
        return math.inf
    return math.sqrt(np.abs(eigvalsh_tridiagonal(diagonal, norms[1:])).max()) if diagonal else 0.0


def crossing_frequencies(d: Discretisation) -> np.ndarray:
    """Return how often light crosses each cell."""
    epsilon, mu_inverse = d.extreme_materials()
    widths = (d.cells.volumes / d.cells.reference.volume) ** (1 / d.cells.n)
    return np.sqrt(mu_inverse / epsilon) / widths


def crossing(d: Discretisation) -> float:
    return largest(d.comm, crossing_frequencies(d))


def slowest(d: Discretisation) -> float:
    """Return about the domain's lowest frequency: that of a quarter wave across it."""
    epsilon, mu_inverse = d.extreme_materials()
    slowness = largest(d.comm, np.sqrt(epsilon / mu_inverse))
    return math.pi / 2 / (slowness * d.cells.extent)


def leapfrog_swing(state: State, dt: float) -> float:
    """How far leapfrog's energy can stray at a stable step: dt²/8 (Ȧ·KȦ + force·M⁻¹force)."""
    d, positions = state.discrete, state.positions
    force = state.gradient(positions)
    swing = products(d, state.inverse_mass(force), force).sum()
    short, rates = 1e-3 * dt, state.velocities()
    moved = {
        p.position: positions[p.position] + p.sign * short * rates[p.position] for p in d.pairs
    }
    _add(force, -1, state.gradient(moved))
    _add(moved, -1, positions)
    return float(dt**2 / 8 * (swing + abs(products(d, moved, force).sum()) / short**2))
