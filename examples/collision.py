"""Two su(3) wave packets collide on the torus.

Each alone is a Maxwell wave in one colour. Where they cross, the bracket makes the other colours.
"""

from functools import partial

import numpy as np
from _common import flags, run, start

import ymhybrid as ym

args = flags(__doc__, n=48, until=5.5).parse_args()

# Each packet's colour in the Gell-Mann basis, its centre, and the axis that it moves along.
PACKETS = [([1, 0, 0, 0, 0, 0, 0, 0], (2.4, 6.0), 0), ([0, 0, 0.6, 0.8, 0, 0, 0, 0], (6.0, 2.4), 1)]


def packets(x, rate):
    """A, or E if `rate`: curls of Gaussian beams, which carry no charge. E = ∂A/∂s moves them."""
    field = np.zeros((8, 2, x.shape[1]))
    for colour, centre, axis in PACKETS:
        s, across = x[axis] - centre[axis], x[1 - axis] - centre[1 - axis]
        slope = 3j - 3 * s  # ∂/∂s of the exponent
        beam = 0.5 * np.exp(3j * s - 1.5 * s**2 - 0.6 * across**2)
        parts = [1.2 * across * slope, slope**2 - 3] if rate else [1.2 * across, slope]
        field += np.multiply.outer(colour, np.roll((beam * parts).real, axis, axis=0))
    return field


problem = ym.YangMills(ym.torus(args.n, length=12), ym.su(3, coupling=3), args.degree)
A0, E0 = partial(packets, rate=False), partial(packets, rate=True)
sim = start(args, problem, A0, E0)
run(args, sim)
sim.plot(args.out / "collision.png", ["B"])
