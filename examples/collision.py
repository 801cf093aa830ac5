"""Two su(3) wave packets collide on the torus.

Each alone is a Maxwell wave in one colour. Where they cross, the bracket makes the other colours.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import ymhybrid as ym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--n", type=int, default=48, help="cells on a side")
parser.add_argument("--degree", type=int, default=2, help="polynomial degree of A")
parser.add_argument("--until", type=float, default=5.5, help="final time")
parser.add_argument("--dt", type=float, help="time step; a stable one by default")
parser.add_argument("--hybrid", choices=["fields", "charges", "off"], default="charges")
parser.add_argument("--out", type=Path, default="out/collision", help="folder for the results")
parser.add_argument("--resume", action="store_true", help="go on from the checkpoint in --out")
args = parser.parse_args()

# Each packet's colour in the Gell-Mann basis, its centre, and the axis that it moves along.
PACKETS = [([1, 0, 0, 0, 0, 0, 0, 0], (2.4, 6.0), 0), ([0, 0, 0.6, 0.8, 0, 0, 0, 0], (6.0, 2.4), 1)]


def packets(x, rate):
    """A, or E if `rate`: curls of Gaussian beams, which carry no charge. E = ∂A/∂s moves them."""
    field = np.zeros((8, 2, x.shape[1]))
    for colour, centre, axis in PACKETS:
        s, across = x[axis] - centre[axis], x[1 - axis] - centre[1 - axis]
        slope = 3j - 3 * s  # ∂/∂s of the exponent
        beam = 0.5 * np.exp(3j * s - 1.5 * s**2 - 0.6 * across**2)
        parts = [1.2 * across * slope, slope**2 - 3] if rate else [1.2 * across, slope]
        field += np.multiply.outer(colour, np.roll((beam * parts).real, axis, axis=0))
    return field


problem = ym.YangMills(ym.torus(args.n, length=12), ym.su(3, coupling=3), args.degree)
checkpoint = args.out / "state.ymh"
if args.resume:
    sim = ym.Simulation.load(checkpoint, problem)
    sim.dt = sim.dt if args.dt is None else args.dt
else:
    A0, E0 = partial(packets, rate=False), partial(packets, rate=True)
    sim = ym.Simulation(problem, A0, E0, dt=args.dt, hybrid=args.hybrid)

history = sim.run(args.until, checkpoint=checkpoint, checkpoint_every=1)
history.to_csv(args.out / "history.csv")
history.plot(args.out / "charge.png")
sim.plot(args.out / "collision.png", ["B"])
if problem.mesh.comm.rank == 0:
    print(f"{problem.num_dofs} unknowns, dt = {sim.dt:g}\n{history}\nResults are in {args.out}")
