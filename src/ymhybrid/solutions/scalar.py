"""Exact solutions with a Higgs field: a Proca wave and the BPS monopole."""

from functools import partial

import numpy as np

from ymhybrid.maths.algebra import su, u1
from ymhybrid.maths.higgs import Higgs
from ymhybrid.meshes import domains
from ymhybrid.runtime import checks
from ymhybrid.solutions.solution import Solution


def proca_wave(a: float = 0.5, lam: float = 1.0, *, length: float = np.pi) -> Solution:
    """Return a circularly polarised u(1) wave, which gets a mass from a constant Higgs field.

    It travels along z on the 3D torus, with one wavelength to a side. The Higgs field has the
    potential V = (λ/8)(|φ|² - 1)², and the value |φ|² = 1 - 2a²/λ. Its `Higgs` is in the solution's
    `options`, which must be passed to `YangMills`, and a run starts from `phi0=solution.phi`.

    Args:
        a: The amplitude of A, with 2a² ≤ λ.
        lam: The coupling λ of the potential.
        length: The length of a side of the torus, π by default.
    """
    squared = 1 - 2 * checks.finite("a", a) ** 2 / checks.positive("lam", lam)
    if squared < 0:
        raise ValueError(f"The wave needs 2a² ≤ lam, but a = {a:g} and lam = {lam:g}.")
    k = 2 * np.pi / checks.positive("length", length)
    omega = np.sqrt(k**2 + squared)

    def turning(size: float, ahead: float, x: np.ndarray, t: float) -> list:
        s = k * x[2] - omega * t + ahead
        return [[size * np.cos(s), size * np.sin(s), 0]]

    solution = Solution(
        partial(domains.torus, dim=3, length=length),
        3,
        partial(turning, a, 0),
        partial(turning, a * omega, np.pi / 2),
        partial(turning, -a * k, 0),
        (3,),
        algebra=u1(),
        phi=lambda x, t: [squared**0.5, 0],
    )
    solution.options = {"higgs": Higgs(u1().fundamental, lambda s: lam / 8 * (s - 1) ** 2)}
    return solution


def _profiles(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return r², (1 - r/sinh r)/r² and (r coth r - 1)/r², using Taylor series near r = 0."""
    s = np.sum(x**2, axis=0)
    near, r = s < 1e-3, np.sqrt(np.maximum(s, 1e-3))
    gauge = (1 - 2 * r * np.exp(-r) / -np.expm1(-2 * r)) / r**2
    scalar = (r / np.tanh(r) - 1) / r**2
    return (
        s,
        np.where(near, 1 / 6 - 7 * s / 360 + 31 * s**2 / 15120, gauge),
        np.where(near, 1 / 3 - s / 45 + 2 * s**2 / 945, scalar),
    )


def monopole(radius: float = 4.0) -> Solution:
    """Return Prasad and Sommerfield's static su(2) monopole, in a ball about the origin.

    The Higgs field is in the adjoint representation, and has no potential. Its `Higgs` and the
    exact values of A on the wall are in the solution's `options`, which must be passed to
    `YangMills`. A run starts from `phi0=solution.phi`. The solution's `mesh` is that of `ball`,
    and takes its `order`.

    Args:
        radius: The radius R of the ball, in which the energy is 4π (coth R - 1/R)(1 - R²/sinh² R).
    """
    algebra = su(2)

    def A(x: np.ndarray, t: float) -> np.ndarray:
        return np.einsum("aij,jp->aip", algebra.structure_constants, x * _profiles(x)[1])

    def H(x: np.ndarray, t: float) -> np.ndarray:
        s, gauge, scalar = _profiles(x)
        K = 1 - s * gauge
        radial = x[:, None] * x / np.where(s > 0, s, 1)
        return -radial * gauge * (1 + K) - (np.eye(3)[:, :, None] - radial) * K * scalar

    solution = Solution(
        partial(domains.ball, radius=checks.positive("radius", radius)),
        3,
        A,
        lambda x, t: 0,
        H,
        (3,),
        phi=lambda x, t: x * _profiles(x)[2],
    )
    solution.options = {"higgs": Higgs(algebra.adjoint, lambda s: 0), "boundary_A": solution.A}
    return solution
