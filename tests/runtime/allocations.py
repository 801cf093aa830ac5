"""A program that prints the most that any rank allocates in each phase, for `test_growth.py`.

Its argument is a folder. Each rank has the same number of cells, however many ranks there are.
"""

import gc
import json
import sys
import tracemalloc

from mpi4py import MPI

from helpers import COMM, pi, random_field

import ymhybrid as ym
from ymhybrid.solvers import system

# The cell, the boxes on each side of a rank's share, and the options of `YangMills`.
CASES = {
    "full": ("triangle", 32, {"degree": 2}),
    "nonconforming": ("triangle", 32, {"degree": 2, "multiplier_degree": 3}),
    "broken": ("quadrilateral", 40, {"degree": 4}),
    "links": ("quadrilateral", 40, {"degree": 4, "family": "links"}),
}
found = {}


def measured(name, action):
    gc.collect()
    tracemalloc.start()
    result = action()
    found[name] = COMM.allreduce(tracemalloc.get_traced_memory()[1], MPI.MAX)
    tracemalloc.stop()
    return result


def run(name, cell, n, options, phase):
    shares = MPI.Compute_dims(COMM.size, 2)
    counts, lengths = [n * x for x in shares], [pi * x for x in shares]
    path, A0 = f"{sys.argv[1]}/state.ymh", random_field((3, 2))
    mesh = phase(f"{name}: mesh", lambda: ym.box(counts, lengths, True, cell_type=cell))
    problem = phase(f"{name}: problem", lambda: ym.YangMills(mesh, ym.su(2), **options))
    sim = phase(f"{name}: set-up", lambda: ym.Simulation(problem, A0, dt=1e-3))
    phase(f"{name}: step", lambda: sim.run(sim.dt))
    phase(f"{name}: spectrum", sim.spectrum)
    phase(f"{name}: save", lambda: sim.save(path))
    phase(f"{name}: load", lambda: ym.Simulation.load(path, problem))


# A factor's interface problem does grow, which is why large jobs have none.
system.MAX_DIRECT_RANKS = 0
for name, (cell, n, options) in CASES.items():
    # Imports and kernels would hide what the mesh takes, so they come first.
    run(name, cell, 3, options, lambda _, action: action())
    run(name, cell, n, options, measured)
measured("sphere", lambda: ym.sphere(round(16 * COMM.size**0.5), 2))
if COMM.rank == 0:
    print("found:", json.dumps(found))
