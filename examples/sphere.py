"""The paper's su(2) field on the sphere: ρ drifts, while ρ̂ stays at round-off in every cell."""

import numpy as np
from _common import flags, run, start

import ymhybrid as ym

parser = flags(__doc__, n=5, until=np.pi, hybrid="fields", n_means="the mesh has 20n² triangles")
args = parser.parse_args()


def A0(x):
    """One row for each of ξ0, ξ1 and ξ2. Only the part tangent to the sphere counts."""
    x, y, z = x
    return [
        [y * (np.pi - y), x * (np.pi - x), z],
        [y**2 * (np.pi - y), x**2 * (np.pi - x), 0],
        [0, 0, 0],
    ]


problem = ym.YangMills(ym.sphere(args.n), ym.su(2), args.degree)
sim = start(args, problem, A0, hybrid_length=1)  # the paper's least squares
run(args, sim)
