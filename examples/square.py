"""The paper's su(2) field on the square: ρ drifts, while ρ̂ stays at round-off in every cell."""

import argparse
from pathlib import Path

import numpy as np

import ymhybrid as ym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--n", type=int, default=16, help="cells on a side")
parser.add_argument("--degree", type=int, default=2, help="polynomial degree of A")
parser.add_argument("--until", type=float, default=np.pi, help="final time")
parser.add_argument("--dt", type=float, help="time step; a stable one by default")
parser.add_argument("--hybrid", choices=["fields", "charges", "off"], default="fields")
parser.add_argument("--out", type=Path, default="out/square", help="folder for the results")
parser.add_argument("--resume", action="store_true", help="go on from the checkpoint in --out")
args = parser.parse_args()


def A0(x):
    """One row for each of ξ0, ξ1 and ξ2."""
    x, y = x[0], x[1]
    return [[y * (np.pi - y), x * (np.pi - x)], [y**2 * (np.pi - y), x**2 * (np.pi - x)], [0, 0]]


problem = ym.YangMills(ym.square(args.n), ym.su(2), args.degree)
checkpoint = args.out / "state.ymh"
if args.resume:
    sim = ym.Simulation.load(checkpoint, problem)
    if args.dt is not None:
        sim.dt = args.dt
else:
    sim = ym.Simulation(problem, A0, dt=args.dt, hybrid=args.hybrid)

history = sim.run(args.until, checkpoint=checkpoint, checkpoint_every=1)
history.to_csv(args.out / "history.csv")
history.plot(args.out / "charge.png")
sim.plot(args.out / "fields.png")
if problem.mesh.comm.rank == 0:
    print(f"{problem.num_dofs} values, dt = {sim.dt:g}\n{history}\nResults are in {args.out}")
