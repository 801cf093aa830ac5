"""Time stepping: leapfrog, and symmetric compositions of its drifts and kicks for higher orders."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from ymhybrid.discrete.sources import Drive
from ymhybrid.scheme.interface import Family, State


@dataclass(frozen=True)
class Composition:
    """The fractions of a step that alternate drifts and kicks take, with a drift at each end."""

    drifts: tuple[float, ...]
    kicks: tuple[float, ...]
    # The fraction of the stability limit that an automatic step takes. This keeps leapfrog's ω dt
    # under √2, where a cubic force resonates with the step.
    safety: float = 0.7

    def step(self, state: State, drives: list[Drive], dt: float, slowing: float = 1.0) -> None:
        """Take one step, with the sources at each kick's own time.

        A drift is the paper's step 1 or 6: Ȧ = -E. It moves no charge, since [E ∧ εE] = 0. A kick
        is steps 2 to 5, which advance D and D̂ together. `slowing` is the first drift's mean 1/a².
        """
        state.drift(self.drifts[0] * dt, slowing)
        for b, a, drive in zip(self.kicks, self.drifts[1:], drives, strict=True):
            state.set_scale(drive.a)
            state.kick(drive, b * dt, then_drift=a * dt)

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


ORDERS = (2, 4, 6)
_COMPOSITIONS = {
    "leapfrog": Composition((0.5, 0.5), (1.0,)),
    # Orders 4 and 6, by Blanes and Moan, J. Comput. Appl. Math. 142 (2002).
    "S6": _symmetric(
        [0.0792036964311957, 0.353172906049774, -0.0420650803577195],
        [0.209515106613362, -0.143851773179818],
    ),
    "S10": _symmetric(
        [
            0.0502627644003922,
            0.413514300428344,
            0.0450798897943977,
            -0.188054853819569,
            0.541960678450780,
        ],
        [0.148816447901042, -0.132385865767784, 0.067307604692185, 0.432666402578175],
    ),
    # Order 4 in four kicks, by Omelyan, Mryglod and Folk, Comput. Phys. Commun. 146 (2002).
    "PEFRL": replace(
        _symmetric([0.1786178958448091, -0.06626458266981849], [0.7123418310626054]), safety=0.85
    ),
}


def composition(family: Family, order: int) -> Composition:
    return _COMPOSITIONS[family.compositions[order]]
