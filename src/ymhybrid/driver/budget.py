"""The energy that a run gains or loses other than by its sources. All is collective.

The power of expansion and of uniform friction is linear in the parts of the energy, which cost a
kick or two to measure. So those are sampled every few kicks, and integrated by the trapezoidal
rule. For friction its weights are fitted to the kinetic energy's decay, which may take less than a
step.
"""

import math

import numpy as np

from ymhybrid.output.run_record import Ledger
from ymhybrid.runtime.parallel import reduced
from ymhybrid.scheme.interface import State

_KICKS, _CHANGE = 4, 0.02  # at most, between samples; the change is in ln a, or in ∫ γ dt


def _parts(state: State) -> np.ndarray:
    """Return ∂energy/∂ln a, and twice the kinetic energy."""
    electric, _, *scalar = np.ones(state.discrete.cells.count) @ state.cell_energies()
    strengths, V = scalar or (0, 0)
    kinetic = state.scalar_kinetic_energy() if scalar else 0
    mine = 2 * strengths - 4 * kinetic + 4 * V, 2 * (electric + kinetic)
    return reduced(state.discrete.comm, mine)


def _later_weight(x: float) -> float:
    """Return the later end's weight in a mean that is exact for 1 and for a decay by exp(-x)."""
    return -1 / math.expm1(-x) - 1 / x if x > 1e-4 else 0.5


def before_step(state: State, ledger: Ledger, growth: float, friction: float) -> None:
    if not (growth or friction):
        ledger.budget.parts = None
    elif ledger.budget.parts is None:
        ledger.budget.parts, ledger.budget.since = tuple(_parts(state).tolist()), (0.0, 0.0)


def after_step(state: State, ledger: Ledger, growth: float, friction: float, kicks: int) -> None:
    """Book a step, in which ln a has grown by `growth`, and ∫ γ dt by `friction`."""
    notes = ledger.budget
    if notes.parts is None:
        return
    gains = np.multiply(notes.parts, (growth, friction))
    since = np.add(notes.since, (growth, friction))
    if not ledger.clock.steps % math.ceil(_KICKS / kicks) or np.abs(since).max() > _CHANGE:
        parts = _parts(state)
        gains += (parts - notes.parts) * (0.5, _later_weight(2 * since[1])) * since
        notes.parts, since = tuple(parts.tolist()), np.zeros(2)
    notes.since = tuple(since.tolist())
    ledger.expansion_work += float(gains[0])
    ledger.absorbed_energy += float(gains[1])


def added_since(before: np.ndarray, state: State, ledger: Ledger) -> tuple[float, float]:
    """Return the energy that a change of gauge or mesh has added, and a scale to judge it by."""
    mine = [state.cell_energies().sum() - before.sum(), before[:, :3].sum()]
    added, strength = reduced(state.discrete.comm, mine).tolist()
    return added, max(strength, ledger.resolution.peak) + ledger.resolution.floor
