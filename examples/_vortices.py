"""Data for Nielsen–Olesen vortices at the critical coupling. Vectors in the plane are complex."""

import numpy as np

import ymhybrid as ym

HIGGS = ym.Higgs(ym.u1().fundamental, lambda s: (s - 1) ** 2 / 8)


def vortex(x, centre, speed=0.0):
    """φ, π, A and E of one that moves along x."""
    z = x[0] + 1j * x[1] - centre
    r = np.maximum(abs(z), 1e-9)
    turn = z / r
    f, a = np.tanh(0.58 * r), np.tanh(r / 2)  # near enough to the true profiles of |φ| and √(r|A|)
    slope = turn * (0.58 * (1 - f**2) * turn.real - 1j * f * (1 - a**2) * turn.imag / r)  # d_A φ
    B = -a * (1 - a**2) / r
    return f * turn, -speed * slope, -1j * turn * a**2 / r, 1j * speed * B


def colliding(centre, gap, speed):
    """The arguments of `Simulation` for two vortices that approach each other along x."""

    def both(x):
        """The scalars multiply, and the gauge fields add."""
        phi1, pi1, A1, E1 = vortex(x, centre - gap / 2, speed)
        phi2, pi2, A2, E2 = vortex(x, centre + gap / 2, -speed)
        return [[u.real, u.imag] for u in (phi1 * phi2, pi1 * phi2 + phi1 * pi2, A1 + A2, E1 + E2)]

    scalar = {"phi0": lambda x: both(x)[0], "pi0": lambda x: both(x)[1]}
    return scalar | {"A0": lambda x: [both(x)[2]], "E0": lambda x: [both(x)[3]]}
