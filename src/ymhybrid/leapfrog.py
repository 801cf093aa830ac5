"""Time stepping: drifts, kicks, and their symmetric compositions."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from ymhybrid import forms
from ymhybrid.discrete.sources import Drive
from ymhybrid.maths.method import Method
from ymhybrid.scheme.state import State


def drift(state: State, dt: float) -> None:
    """Steps 1 and 6: Ȧ = -E. No charge moves, since [E ∧ εE] = 0."""
    state.scheme.drift(state.fields, dt)


def kick(state: State, drive: Drive, dt: float, then_drift: float = 0.0) -> None:
    """Steps 2 to 5 advance D and D̂ together. The current alone advances ρ̃."""
    d, scheme, fields = state.discrete, state.scheme, state.fields
    if state.charges is not None and d.method.has_current:
        rho_tilde = state.rho_tilde[:, None]
        d.assemble.add(forms.rho_tilde_rate, rho_tilde, dt, **scheme.current(drive), **fields)
    is_driven, kicked = d.method.has_current or drive.H_moments is not None, d.pairs[0].velocity
    before = fields[kicked].copy() if is_driven else None
    state.work += scheme.kick(fields, drive, dt, then_drift)
    if before is not None:
        before += fields[kicked]  # the power is linear in E, so its mean serves
        state.work += dt / 2 * scheme.power(fields | {kicked: before}, drive)


@dataclass(frozen=True)
class Composition:
    """The fractions of a step taken by alternate drifts and kicks, a drift at each end."""

    drifts: tuple[float, ...]
    kicks: tuple[float, ...]
    # The part of the stability limit that an automatic step takes. This keeps leapfrog's ω dt
    # under √2, where a cubic force resonates with the step.
    safety: float = 0.7

    def step(self, state: State, drives: list[Drive], dt: float) -> None:
        drift(state, self.drifts[0] * dt)
        for b, a, drive in zip(self.kicks, self.drifts[1:], drives, strict=True):
            kick(state, drive, b * dt, then_drift=a * dt)

    @functools.cached_property
    def stability_limit(self) -> float:
        """The ω dt beyond which the oscillator ẍ = -ω² x grows."""
        dt = np.arange(1, 10_000) / 1000
        x, v = np.ones_like(dt), np.zeros_like(dt)
        for a, b in zip(self.drifts, (*self.kicks, 0), strict=True):
            x += a * dt * v
            v -= b * dt * x
        # In a symmetric method x is half the trace of the step's matrix. Where that only touches
        # -1, two eigenvalues meet, and the slightest perturbation can split them.
        return float(dt[np.argmax(x < -1 + 1e-6)])


def _symmetric(drifts: list[float], kicks: list[float]) -> Composition:
    """Mirror the leading fractions, with the middle ones chosen to fill the step."""
    middle = 0.5 - sum(kicks)
    return Composition(
        (*drifts, 1 - 2 * sum(drifts), *drifts[::-1]), (*kicks, middle, middle, *kicks[::-1])
    )


# Orders 4 and 6 are S6 and S10 of Blanes and Moan, J. Comput. Appl. Math. 142 (2002).
COMPOSITIONS = {
    2: Composition((0.5, 0.5), (1.0,)),
    4: _symmetric(
        [0.0792036964311957, 0.353172906049774, -0.0420650803577195],
        [0.209515106613362, -0.143851773179818],
    ),
    6: _symmetric(
        [
            0.0502627644003922,
            0.413514300428344,
            0.0450798897943977,
            -0.188054853819569,
            0.541960678450780,
        ],
        [0.148816447901042, -0.132385865767784, 0.067307604692185, 0.432666402578175],
    ),
}
# PEFRL, of Omelyan, Mryglod and Folk, Comput. Phys. Commun. 146 (2002): order 4 in four kicks.
_PEFRL = replace(
    _symmetric([0.1786178958448091, -0.06626458266981849], [0.7123418310626054]), safety=0.85
)


def composition(method: Method, order: int) -> Composition:
    """The broken family's step is bound by stability, which PEFRL buys for less than S6."""
    return _PEFRL if method.is_broken and order == 4 else COMPOSITIONS[order]
