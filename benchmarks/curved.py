"""The cost of a step on a mesh with a curved boundary, over that on the same mesh made flat."""

import argparse
import statistics
import time

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
from racing import header, ms, row

import ymhybrid as ym


def mesh(dim, n, bulge):
    """The square or cube in cells of order 2, with the midpoints on all its sides pushed out."""
    flat = (ym.square if dim == 2 else ym.cube)(n, comm=MPI.COMM_SELF)
    element = basix.ufl.element("P", flat.basix_cell(), 2, shape=(dim,))
    space = dolfinx.fem.functionspace(flat, element)
    x, cells = space.tabulate_dof_coordinates()[:, :dim], space.dofmap.list.astype(np.int64)
    push = bulge * np.pi / n * (np.isclose(x, np.pi) * 1.0 - np.isclose(x, 0))
    push[cells[:, : dim + 1]] = 0
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, x + push)


def A0(x, dim):
    envelope = np.sin(x[:dim]).prod(axis=0) ** 4
    return [[envelope * np.cos(x[i] + a) for i in range(dim)] for a in range(3)]


def seconds(sim, steps=3):
    start = time.process_time()
    for _ in range(steps):
        sim.step()
    return (time.process_time() - start) / steps


CASES = [(2, 64, 2, "fields"), (2, 64, 2, "charges"), (2, 48, 3, "charges"), (3, 8, 2, "charges")]
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--rounds", type=int, default=5)
args = parser.parse_args()

header("ms per step, su(2)", "dim", "n", "r", "hybrid", "family", "flat", "curved", "ratio")
for dim, n, r, hybrid in CASES:
    for options in [{}] + [{"family": "broken"}] * (hybrid == "charges"):
        problems = [ym.YangMills(mesh(dim, n, b), ym.su(2), r, **options) for b in (0, 0.05)]
        sims = [
            ym.Simulation(problem, lambda x, dim=dim: A0(x, dim), dt=1e-3, hybrid=hybrid)
            for problem in problems
        ]
        rounds = [[seconds(sim) for sim in sims] for _ in range(args.rounds + 1)][1:]
        flat, curved = map(statistics.median, zip(*rounds, strict=True))
        family = options.get("family", "default")
        row(dim, n, r, hybrid, family, ms(flat), ms(curved), f"{curved / flat:.2f}")
