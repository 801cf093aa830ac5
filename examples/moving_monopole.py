"""A monopole moves through a large box at half the speed of light, on a mesh that follows it."""

import numpy as np
from _common import flags, run, start

import ymhybrid as ym

args = flags(__doc__, n=8, degree=4, until=24.0).parse_args()

SIDE, SPEED = 64, 0.5
GAMMA, START = (1 - SPEED**2) ** -0.5, np.array([[26], [32], [32]])
at_rest = ym.solutions.monopole()


def rest_frame(x, t=0):
    y = x - START
    return np.array([GAMMA * (y[0] - SPEED * t), y[1], y[2]])


def A0(x, t=0):
    return at_rest.A(rest_frame(x)) * [[GAMMA], [1], [1]]


def E0(x):
    """E = -v × B."""
    B = at_rest.H(rest_frame(x))
    return GAMMA * SPEED * np.stack([0 * B[:, 0], B[:, 2], -B[:, 1]], axis=1)


def pi0(x):
    """π = -v · d_A φ, and d_A φ = -B at rest. It fades out at the walls, which hold φ still."""
    fade = np.prod(1 - (2 * x / SIDE - 1) ** 8, axis=0)
    return GAMMA * SPEED * at_rest.H(rest_frame(x))[:, 0] * fade


def phi(x, t=0):
    return at_rest.phi(rest_frame(x, t))


mesh = ym.box([args.n] * 3, [SIDE] * 3, cell_type="hexahedron")
problem = ym.YangMills(mesh, ym.su(2), args.degree, higgs=at_rest.options["higgs"], boundary_A=A0)
sim = start(args, problem, A0, E0, phi0=phi, pi0=pi0, adapt=ym.Adapt(tolerance=0.04, levels=2))
if not args.resume:
    sim.enforce_gauss()
run(args, sim, record_every=1)
sim.plot(args.out / "monopole.png", ["energy_density", "mesh"], z=32.1)

path = START + np.outer([1, 0, 0], np.linspace(-4, 4, 81) + SPEED * sim.t)
error = np.linalg.norm(sim.probe(path.T, "phi"), axis=1) - np.linalg.norm(phi(path, sim.t), axis=0)
if mesh.comm.rank == 0:
    print(f"Near the core, |phi| differs from the boosted solution by {abs(error).max():.1e}.")
