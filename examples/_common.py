"""The flags and the ending that the examples share. square.py has both written out."""

import argparse
import sys
from pathlib import Path

import ymhybrid as ym


def flags(description, *, until, n=None, degree=2, hybrid="charges", n_means="cells on a side"):
    """A parser with these defaults. A script may add flags of its own."""
    parser = argparse.ArgumentParser(description=description)
    add, out = parser.add_argument, Path("out", Path(sys.argv[0]).stem)
    if n is not None:
        add("--n", type=int, default=n, help=n_means)
    add("--degree", type=int, default=degree, help="polynomial degree of A")
    add("--until", type=float, default=until, help="final time")
    add("--dt", type=float, help="time step; a stable one by default")
    add("--hybrid", choices=["fields", "charges", "off"], default=hybrid)
    add("--out", type=Path, default=out, help="folder for the results")
    add("--resume", action="store_true", help="go on from the checkpoint in --out")
    return parser


def start(args, problem, A0, E0=None, **options):
    """A new simulation, or the saved one with --resume."""
    if not args.resume:
        return ym.Simulation(problem, A0, E0, dt=args.dt, hybrid=args.hybrid, **options)
    sim = ym.Simulation.load(args.out / "state.ymh", problem)
    if args.dt is not None:
        sim.dt = args.dt
    return sim


def run(args, sim, **options):
    """Run with checkpoints, write the history as a table and a picture, and sum it up."""
    history = sim.run(args.until, checkpoint=args.out / "state.ymh", checkpoint_every=1, **options)
    history.to_csv(args.out / "history.csv")
    history.plot(args.out / "charge.png")
    if sim.problem.mesh.comm.rank == 0:
        print(f"{sim.num_dofs} values, dt = {sim.dt:g}\n{history}")
        print(f"Results are in {args.out}")
    return history
