"""A pulse passes through a lens, on a Gmsh mesh, with a time series for ParaView.

The mesh comes from lens.geo, which names the groups "glass" and "inlet".
"""

import argparse
from pathlib import Path

import numpy as np

import ymhybrid as ym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mesh", default=Path(__file__).with_name("lens.msh"), help="a Gmsh file")
parser.add_argument("--degree", type=int, default=2, help="polynomial degree of A")
parser.add_argument("--until", type=float, default=6.0, help="final time")
parser.add_argument("--dt", type=float, help="time step; a stable one by default")
parser.add_argument("--hybrid", choices=["fields", "charges", "off"], default="charges")
parser.add_argument("--out", type=Path, default="out/from_file", help="folder for the results")
parser.add_argument("--resume", action="store_true", help="go on from the checkpoint in --out")
args = parser.parse_args()


def boundary_H(x, t):
    """A pulse that enters at the inlet, in one colour along the top and another at the bottom."""
    pulse = 3 * np.sin(6 * t) * np.exp(-4 * (t - 1.2) ** 2)
    return [pulse * np.cos(x[1] / 2), pulse * np.sin(x[1] / 2), 0]


mesh = ym.read_mesh(args.mesh)
problem = ym.YangMills(
    mesh, ym.su(2), args.degree, epsilon={"glass": 2.5}, natural="inlet", boundary_H=boundary_H
)
checkpoint = args.out / "state.ymh"
if args.resume:
    sim = ym.Simulation.load(checkpoint, problem)
    sim.dt = sim.dt if args.dt is None else args.dt
else:
    sim = ym.Simulation(problem, A0=0, dt=args.dt, hybrid=args.hybrid)

history = sim.run(
    args.until,
    output=args.out / "fields.pvd",
    output_every=0.25,
    checkpoint=checkpoint,
    checkpoint_every=1,
)
history.to_csv(args.out / "history.csv")
sim.plot(args.out / "lens.png", ["B"])
if problem.mesh.comm.rank == 0:
    print(f"{problem.num_dofs} unknowns, dt = {sim.dt:g}\n{history}\nResults are in {args.out}")
