"""The paper's su(2) field on the torus: ρ drifts, while ρ̂ stays at round-off in every cell."""

import numpy as np
from _common import flags, run, start

import ymhybrid as ym

args = flags(__doc__, n=16, until=np.pi, hybrid="fields").parse_args()


def A0(x):
    """One row for each of ξ0, ξ1 and ξ2."""
    x, y = x[0], x[1]
    return [[np.sin(4 * x + 2 * y), 1], [1, np.sin(2 * x + 6 * y)], [0, 0]]


problem = ym.YangMills(ym.torus(args.n), ym.su(2), args.degree)
run(args, start(args, problem, A0))
