"""The paper's su(2) field on the sphere: ρ drifts, while ρ̂ stays at round-off in every cell."""

import argparse
from pathlib import Path

import numpy as np

import ymhybrid as ym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--n", type=int, default=5, help="the mesh has 20n² triangles")
parser.add_argument("--degree", type=int, default=2, help="polynomial degree of A")
parser.add_argument("--until", type=float, default=np.pi, help="final time")
parser.add_argument("--dt", type=float, help="time step; a stable one by default")
parser.add_argument("--hybrid", choices=["fields", "charges", "off"], default="fields")
parser.add_argument("--out", type=Path, default="out/sphere", help="folder for the results")
parser.add_argument("--resume", action="store_true", help="go on from the checkpoint in --out")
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
checkpoint = args.out / "state.ymh"
if args.resume:
    sim = ym.Simulation.load(checkpoint, problem)
    sim.dt = sim.dt if args.dt is None else args.dt
else:
    sim = ym.Simulation(problem, A0, dt=args.dt, hybrid=args.hybrid, hybrid_length=1)

history = sim.run(args.until, checkpoint=checkpoint, checkpoint_every=1)
history.to_csv(args.out / "history.csv")
history.plot(args.out / "charge.png")
if problem.mesh.comm.rank == 0:
    print(f"{problem.num_dofs} unknowns, dt = {sim.dt:g}\n{history}\nResults are in {args.out}")
