"""Choosing a stable step, and noticing when a run blows up."""

import math

from mpi4py import MPI

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ymhybrid.leapfrog import Composition
from ymhybrid.results.diagnostics import cell_energies, energy
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.state import State

# This keeps leapfrog's ω dt under √2, where a cubic force resonates with the step.
_SAFETY = 0.7
_LANCZOS_STEPS = 20
_HUGE = 1e100  # an energy whose square is still far from overflow


def _noise(state: State) -> np.ndarray:
    """A rough load that depends on the cells alone, so that any partition picks the same step."""
    d = state.discrete
    centres = d.cells.corners.mean(axis=1)
    seed = centres @ (12.9898, 78.233, 37.719)[: d.cells.gdim] / largest(d.comm, d.cells.corners)
    rates = 1e4 * np.sqrt(np.arange(2, d.method.A.size * d.dim + 2))
    return np.sin((3 + seed[:, None]) * rates).reshape(-1, d.method.A.size, d.dim)


def _highest_frequency(state: State, A: np.ndarray) -> float:
    """That of small oscillations about A, by Lanczos iteration on M⁻¹ ∂force/∂A."""
    d = state.discrete

    def force(A: np.ndarray) -> np.ndarray:
        return state.scheme.gradient({"A": A})["A"]

    def dot(field: np.ndarray, load: np.ndarray) -> float:
        return d.comm.allreduce(float(np.vdot(field[d.space.dofmap], load)))

    coupling = np.abs(d.method.algebra.structure_constants).max()
    nudge = 1e-6 * max(largest(d.comm, A), 1 / (coupling or 1))
    at_rest, load, previous = force(A), _noise(state), 0.0
    diagonal: list[float] = []
    norms: list[float] = []
    for _ in range(_LANCZOS_STEPS):
        q = state.scheme.inverse_mass({"A": load})["A"]
        norm = math.sqrt(max(dot(q, load), 0))
        if norm <= 1e-5 * max(diagonal, default=0):
            break
        q, load = q / norm, load / norm
        size = nudge / largest(d.comm, q)
        response = (force(A + size * q) - at_rest) / size
        diagonal.append(dot(q, response))
        norms.append(norm)
        load, previous = response - diagonal[-1] * load - norm * previous, load
    if not diagonal:
        return 0.0
    return math.sqrt(np.abs(eigvalsh_tridiagonal(diagonal, norms[1:])).max())


def _bracket_frequency(state: State) -> float:
    """About how fast the field oscillates by its own bracket, once all its energy is magnetic."""
    d = state.discrete
    density = np.abs(cell_energies(state).sum(axis=1)) / d.cells.volumes
    epsilon = np.linalg.eigvalsh(d.epsilon.modes[:, 0])[:, 0]
    mu_inverse = np.linalg.eigvalsh(d.mu_inverse.modes[:, 0])[:, -1]
    coupling = np.abs(d.method.algebra.structure_constants).max()
    # The quartic potential ½ g² a⁴/μ holds that density at an amplitude where ω² = 6 g² a²/(εμ).
    return math.sqrt(largest(d.comm, 6 * coupling * np.sqrt(2 * density * mu_inverse) / epsilon))


def _safe_step(composition: Composition, frequency: float) -> float:
    """Rounded down to two digits, which is easy to read and hides round-off between ranks."""
    if frequency == 0:
        return 1.0
    dt = _SAFETY * composition.stability_limit / frequency
    exponent = math.floor(math.log10(dt)) - 1
    return float(f"{math.floor(dt / 10**exponent)}e{exponent}")


def stable_step(state: State, composition: Composition) -> float:
    # The mesh's fastest mode need only be stable. The bracket's holds energy, so it counts more.
    frequency = math.hypot(
        _highest_frequency(state, state.fields["A"]), 1.5 * _bracket_frequency(state)
    )
    return _safe_step(composition, frequency)


class BlowUpError(RuntimeError):
    """The step is too long for the field."""


class Watch:
    """Tells a blow-up from growth that sources drive, at almost no cost in most steps.

    When E has doubled it looks at the energy. When that has grown tenfold, it asks whether the step
    is still stable. Its methods are collective.
    """

    def __init__(self, state: State, composition: Composition) -> None:
        self._state, self._composition = state, composition
        with np.errstate(all="ignore"):
            self._E_squared, self._energy = self._size(), energy(state)
        if not self._energy < _HUGE:
            raise ValueError(f"The initial energy is {self._energy:g}. Rescale the data or units.")
        self._sound_A = state.fields["A"].copy()

    def _size(self) -> float:
        E = self._state.fields["E"][: self._state.discrete.space.layout.owned]
        with np.errstate(all="ignore"):
            return self._state.discrete.comm.allreduce(float(np.vdot(E, E)), op=MPI.SUM)

    def check(self, t: float, dt: float) -> None:
        size = self._size()
        if size <= 4 * self._E_squared:
            return
        with np.errstate(all="ignore"):
            now = energy(self._state)
        if not now <= 10 * self._energy:
            in_range = now < _HUGE and (self._energy == 0 or now < 1e30 * self._energy)
            frequency = (
                _highest_frequency(self._state, self._state.fields["A"]) if in_range else math.inf
            )
            if frequency * dt > self._composition.stability_limit:
                raise self._blow_up(t, dt, now)
            self._energy, self._sound_A = now, self._state.fields["A"].copy()
        self._E_squared = size

    def _blow_up(self, t: float, dt: float, now: float) -> BlowUpError:
        stable = _safe_step(self._composition, _highest_frequency(self._state, self._sound_A))
        return BlowUpError(
            f"The run blew up by t = {t:.6g}: its energy went from {self._energy:.3g} to "
            f"{now:.3g}, as the step dt = {dt:.3g} is unstable for this mesh and field. "
            f"Try dt={min(stable, dt / 2):.2g} or less."
        )
