"""A 't Hooft–Polyakov monopole in a ball: a rough guess relaxes to the exact one, and stays."""

import numpy as np
from _common import flags, run, start

import ymhybrid as ym

args = flags(__doc__, n=1, degree=5, until=3.0, n_means="layers of cells").parse_args()

R = 4
exact = ym.solutions.monopole(radius=R)


def dented(field):
    """Too weak inside, but right on the wall, which holds it there."""
    return lambda x: field(x) * (0.5 + 0.5 * np.sum(x**2, axis=0) / R**2)


mesh = exact.mesh(args.n, order=4, cell_type="hexahedron")
higgs = ym.Higgs(ym.su(2).adjoint, lambda s: 0)  # the limit of Prasad and Sommerfield
problem = ym.YangMills(mesh, ym.su(2), args.degree, higgs=higgs, boundary_A=exact.A)
sim = start(args, problem, dented(exact.A), phi0=dented(exact.phi))
guess = sim.energy()
relaxed = guess if args.resume else sim.relax(tolerance=1e-4)
run(args, sim)
sim.plot(args.out / "monopole.png", ["phi", "energy_density"], z=0)

if mesh.comm.rank == 0:
    theory = 4 * np.pi * (1 / np.tanh(R) - 1 / R) * (1 - R**2 / np.sinh(R) ** 2)
    print(f"energy: guess {guess:.5f}, relaxed {relaxed:.5f}, theory {theory:.5f}")
