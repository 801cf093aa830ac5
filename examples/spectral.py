"""Random su(3) waves on the 3-torus, in spectral elements: energy flows to shorter waves."""

import numpy as np
from _common import flags, run, start

import ymhybrid as ym

args = flags(__doc__, n=4, degree=7, until=2.0).parse_args()

rng = np.random.default_rng(0)
k, phase = 2 * rng.integers(-1, 2, (8, 3, 3)), rng.uniform(0, 2 * np.pi, (8, 3, 1))


def A0(x):
    """One plane wave for each colour and direction."""
    return 0.8 * np.sin(k @ x + phase)


problem = ym.YangMills(ym.torus(args.n, 3, cell_type="hexahedron"), ym.su(3), args.degree)
sim = start(args, problem, A0, order=4)
run(args, sim, record_every=0.1)
sim.plot(args.out / "spectral.png", ["energy_density"])

shells, power = sim.spectrum("E")
if problem.mesh.comm.rank == 0:
    for shell, part in zip(shells[:8], power / power.sum(), strict=False):
        print(f"|k| = {shell:4.1f} holds {part:.1e} of the electric energy")
