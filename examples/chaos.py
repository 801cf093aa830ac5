"""A long chaotic run of su(2) with links: Gauss's law stays at round-off at every point."""

import warnings

import numpy as np
from _common import flags, run, start

import ymhybrid as ym

args = flags(__doc__, n=3, degree=5, until=1000.0).parse_args()
# The energy spreads to the shortest waves that the mesh has, as it does on a lattice.
warnings.filterwarnings("ignore", ".*does not resolve")

rng = np.random.default_rng(0)
k, phase = 2 * rng.integers(-1, 2, (3, 3, 3)), rng.uniform(0, 2 * np.pi, (3, 3, 1))


def A0(x):
    """One plane wave for each colour and direction."""
    return 2 * np.sin(k @ x + phase)


mesh = ym.torus(args.n, 3, cell_type="hexahedron")
sim = start(args, ym.YangMills(mesh, ym.su(2), args.degree, family="links"), A0)
history = run(args, sim, record={"gauss_residual": ym.Simulation.gauss_residual}, record_every=10)
if mesh.comm.rank == 0:
    print(f"Gauss's law holds to {np.nanmax(history['gauss_residual']):.0e} of E")
    print(f"The energy stays within {abs(history.energy / history.energy[0] - 1).max():.1%}")
