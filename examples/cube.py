"""An su(2) field in a cube: ρ drifts, while ρ̂ stays at round-off in every cell."""

import numpy as np
from _common import flags, run, start

import ymhybrid as ym

args = flags(__doc__, n=7, until=2.0).parse_args()


def A0(x):
    """One row for each of ξ0, ξ1 and ξ2."""
    sx, sy, sz = np.sin(x)
    return [[2 * sy * sz, 0, 0], [0, 2 * sx * sz, 0], [0, 0, 2 * sx * sy]]


problem = ym.YangMills(ym.cube(args.n), ym.su(2), args.degree)
sim = start(args, problem, A0)
run(args, sim)
sim.plot(args.out / "slice.png", z=1.1)
