"""Exact solutions on domains with no boundary: the periodic torus, and the sphere."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from ymhybrid.meshes import domains
from ymhybrid.runtime import checks
from ymhybrid.solutions.solution import Solution

_PERIOD = 4 * special.ellipk(0.5)  # of the Jacobi functions with parameter ½


def _jacobi(s: np.ndarray | float) -> tuple[np.ndarray, ...]:
    """Return the Jacobi elliptic functions sn, cn and dn, as quotients of theta functions.

    Their series in q = exp(-π) reach round-off in four terms, several times faster than `ellipj`.
    """
    angle, q = math.tau / _PERIOD * s, math.exp(-math.pi)
    sin, cos = np.sin(angle), np.cos(angle)
    c = 2 - 4 * sin * sin  # 2 cos(2 · angle)
    square = c * c
    # θ3 and θ4 are even ± odd in c. So are θ2/cos and θ1/sin, up to a constant factor.
    even, odd = 1 + q**4 * (square - 2), c * (q + q**9 * (square - 3))
    other_even, other_odd = 1 - q**2 + q**6 * (square - 1), c * (q**2 - q**6)
    scale = 2 * q**0.25 / (even - odd)
    sn, cn = 2**0.25 * sin * (other_even - other_odd), cos * (other_even + other_odd)
    return scale * sn, scale * cn, 2**-0.25 * (even + odd) / (even - odd)


def _diagonal_wave(a: float, k: float, mesh: Callable, dim: int) -> Solution:
    """Return the solution A = a cn(ωt - kz) (ξ0 dx + ξ1 dy)."""
    omega = np.hypot(k, a)

    def diagonal(u: np.ndarray) -> list:
        return [[u, 0, 0][:dim], [0, u, 0][:dim], [0] * dim]

    def E(x: np.ndarray, t: float) -> list:
        sn, _, dn = _jacobi(omega * t - k * x[2])
        return diagonal(a * omega * sn * dn)

    def H(x: np.ndarray, t: float) -> list:
        sn, cn, dn = _jacobi(omega * t - k * x[2])
        slope, bracket = a * k * sn * dn, (a * cn) ** 2
        return [0, 0, bracket] if dim == 2 else [[0, slope, 0], [-slope, 0, 0], [0, 0, bracket]]

    def A(x: np.ndarray, t: float) -> list:
        return diagonal(a * _jacobi(omega * t - k * x[2])[1])

    return Solution(mesh, dim, A, E, H, (3,) if dim == 3 else ())


def oscillator(a: float = 1.0) -> Solution:
    """Return the oscillation A = a cn(at) (ξ0 dx + ξ1 dy), on the 2D torus of side π.

    It is constant in space, so the error of a run comes from the time steps alone.

    Args:
        a: The amplitude, which must be positive.
    """
    return _diagonal_wave(checks.positive("a", a), 0.0, domains.torus, 2)


def charged_rotor(a: float = 1.0) -> Solution:
    """Return a rotating field with the charge density ρ = -2a³ ξ2, on the 2D torus of side π.

    It is constant in space. It starts as A = a (ξ0 dx + ξ1 dy), and turns in the plane of ξ0
    and ξ1.

    Args:
        a: The amplitude, which is also the angular velocity.
    """
    checks.finite("a", a)

    def turned(size: float, angle: float) -> np.ndarray:
        cos, sin = np.cos(angle), np.sin(angle)
        return size * np.array([[cos, -sin], [sin, cos], [0, 0]])

    return Solution(
        domains.torus,
        2,
        lambda x, t: turned(a, a * t),
        lambda x, t: turned(a**2, a * t - np.pi / 2),
        lambda x, t: [0, 0, a**2],
    )


def nonlinear_wave(a: float = 2.0, *, length: float = np.pi, dim: int = 2) -> Solution:
    """Return a travelling cn wave on a torus, with one period to a side.

    It travels along x in 2D, and along z in 3D.

    Args:
        a: The amplitude. The larger it is, the more the nonlinear terms matter.
        length: The length of a side of the torus, π by default.
        dim: The dimension of the torus, 2 or 3.
    """
    checks.one_of("dim", dim, (2, 3))
    k = _PERIOD / checks.positive("length", length)
    omega = np.hypot(k, checks.finite("a", a))
    mesh = partial(domains.torus, dim=dim, length=length)
    if dim == 3:
        return _diagonal_wave(a, k, mesh, 3)

    def profile(x: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
        """Return A, and its derivative with respect to the phase."""
        sn, cn, dn = _jacobi(omega * t - k * x[0])
        theta, turning = 2**0.5 * k / omega * np.arcsin(sn / 2**0.5), k / omega * cn
        cos, sin, zero = a * np.cos(theta), a * np.sin(theta), 0 * cn
        direction = np.array([[zero + a**2 / omega, zero], [zero, cos], [zero, -sin]])
        turned = np.array([[zero, zero], [zero, -sin], [zero, -cos]])
        return cn * direction, cn * turning * turned - sn * dn * direction

    def H(x: np.ndarray, t: float) -> np.ndarray:
        A, slope = profile(x, t)
        return -k * slope[:, 1] + np.cross(A[:, 0], A[:, 1], axis=0)

    return Solution(
        mesh, 2, lambda x, t: profile(x, t)[0], lambda x, t: -omega * profile(x, t)[1], H
    )


def hedgehog() -> Solution:
    """Return the field A = (√2 sech t - 1) x × dx, on the surface of the unit sphere.

    The three components of the cross product are those along ξ0, ξ1 and ξ2. The solution's `mesh`
    is that of `sphere`, and takes its `order`.
    """

    def w(t: float) -> float:
        return 2**0.5 / np.cosh(t)

    def cross_dx(x: np.ndarray) -> np.ndarray:
        """Return n × dn for n = x/|x|, which extends x × dx off the sphere to the cells."""
        return np.array([np.cross(axis, x, axisb=0).T for axis in np.eye(3)]) / np.sum(x**2, axis=0)

    return Solution(
        domains.sphere,
        3,
        lambda x, t: (w(t) - 1) * cross_dx(x),
        lambda x, t: w(t) * np.tanh(t) * cross_dx(x),
        lambda x, t: (w(t) ** 2 - 1) * x / np.linalg.norm(x, axis=0),
    )
