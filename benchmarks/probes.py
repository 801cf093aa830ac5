"""The CPU time to probe 1,000 fixed points, beside that of a step, at about 100,000 unknowns.

Each is the best of several batches, and the slowest rank's. Run it on idle cores.
"""

import time

from mpi4py import MPI

import numpy as np

import ymhybrid as ym

CASES = [  # the cell, cells on a side, the degree, the family and the mass
    ("triangle", 47, 2, "full", "exact"),
    ("triangle", 75, 1, "full", "lumped"),
    ("tetrahedron", 8, 2, "full", "exact"),
    ("tetrahedron", 5, 3, "broken", "exact"),
    ("quadrilateral", 32, 3, "broken", "exact"),
    ("hexahedron", 6, 3, "broken", "exact"),
    ("hexahedron", 3, 7, "broken", "exact"),
]


def milliseconds(task, *arguments, batches=5, repeats=8):
    times = []
    for _ in range(batches):
        start = time.process_time()
        for _ in range(repeats):
            task(*arguments)
        times.append(1e3 * (time.process_time() - start) / repeats)
    return MPI.COMM_WORLD.allreduce(min(times), op=MPI.MAX)


def row(cell, n, degree, family, mass):
    dim = 2 if cell in ("triangle", "quadrilateral") else 3
    mesh = ym.torus(n, dim, cell_type=cell)
    problem = ym.YangMills(mesh, ym.su(2), degree, family=family, mass=mass)
    wave = ym.solutions.nonlinear_wave(dim=dim)
    sim = ym.Simulation(problem, wave.A, dt=1e-4, hybrid="charges")
    points = np.random.default_rng(0).uniform(0, np.pi, (1000, dim))
    first = milliseconds(sim.probe, points, batches=1, repeats=1)
    times = [milliseconds(sim.step), first, *(milliseconds(sim.probe, points, x) for x in "AEB")]
    method = "lumped" if mass == "lumped" else family
    return [
        f"{cell}, {method}, r = {degree}",
        f"{problem.num_dofs:,}",
        *(f"{t:.2f}" for t in times),
    ]


if __name__ == "__main__":
    header = ["method", "unknowns", "step, ms", "first probe", "A", "E", "B"]
    for cells in (header, ["---"] * len(header), *(row(*case) for case in CASES)):
        if MPI.COMM_WORLD.rank == 0:
            print("|", " | ".join(cells), "|")
