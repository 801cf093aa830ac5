"""An antenna radiates into a denser material, where the waves shorten and bend.

Its current turns in colour space, so it feeds charge into the su(2) field. In every cell, ρ̂ follows
ρ̃, the charge that the current alone accounts for.
"""

import numpy as np
from _common import flags, run, start

import ymhybrid as ym

args = flags(__doc__, n=48, until=3.0).parse_args()


def epsilon(x):
    """The material lies beyond x = π/2, which is a line of the mesh when n is even."""
    return np.where(x[0] > np.pi / 2, 4.0, 1.0)


def current(x, t):
    spot = 150 * np.tanh(3 * t) * np.exp(-((x[0] - 0.9) ** 2 + (x[1] - np.pi / 2) ** 2) / 0.01)
    return [[0, spot * np.sin(12 * t)], [spot * np.cos(12 * t), 0], [0, 0]]


problem = ym.YangMills(ym.square(args.n), ym.su(2), args.degree, epsilon=epsilon, current=current)
sim = start(args, problem, A0=0)
run(args, sim)
sim.plot(args.out / "interface.png", ["B"])
