"""An antenna radiates into a denser material, where the waves shorten and bend.

Its current turns in colour space, so it feeds charge into the su(2) field. In every cell, ρ̂ follows
ρ̃, the charge that the current alone accounts for.
"""

import argparse
from pathlib import Path

import numpy as np

import ymhybrid as ym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--n", type=int, default=48, help="cells on a side")
parser.add_argument("--degree", type=int, default=2, help="polynomial degree of A")
parser.add_argument("--until", type=float, default=3.0, help="final time")
parser.add_argument("--dt", type=float, help="time step; a stable one by default")
parser.add_argument("--hybrid", choices=["fields", "charges", "off"], default="charges")
parser.add_argument("--out", type=Path, default="out/interface", help="folder for the results")
parser.add_argument("--resume", action="store_true", help="go on from the checkpoint in --out")
args = parser.parse_args()


def epsilon(x):
    """The material lies beyond x = π/2, which is a line of the mesh when n is even."""
    return np.where(x[0] > np.pi / 2, 4.0, 1.0)


def current(x, t):
    spot = 150 * np.tanh(3 * t) * np.exp(-((x[0] - 0.9) ** 2 + (x[1] - np.pi / 2) ** 2) / 0.01)
    return [[0, spot * np.sin(12 * t)], [spot * np.cos(12 * t), 0], [0, 0]]


problem = ym.YangMills(ym.square(args.n), ym.su(2), args.degree, epsilon=epsilon, current=current)
checkpoint = args.out / "state.ymh"
if args.resume:
    sim = ym.Simulation.load(checkpoint, problem)
    sim.dt = sim.dt if args.dt is None else args.dt
else:
    sim = ym.Simulation(problem, A0=0, dt=args.dt, hybrid=args.hybrid)

history = sim.run(args.until, checkpoint=checkpoint, checkpoint_every=1)
history.to_csv(args.out / "history.csv")
sim.plot(args.out / "interface.png", ["B"])
if problem.mesh.comm.rank == 0:
    print(f"{problem.num_dofs} unknowns, dt = {sim.dt:g}\n{history}\nResults are in {args.out}")
