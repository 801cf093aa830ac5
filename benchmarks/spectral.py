"""The broken kick on large meshes: beside the lattice, the machine's peaks, and on 2 ranks."""

import argparse
import ctypes
import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from lattice import Lattice, compiled

import ymhybrid as ym
from ymhybrid.scheme.broken.passes import Passes

WAVE = ym.solutions.nonlinear_wave(dim=3)


def simulation(n, degree=7, cell_type="hexahedron"):
    problem = ym.YangMills(WAVE.mesh(n, cell_type=cell_type), WAVE.algebra, degree, family="broken")
    sim = ym.Simulation(problem, WAVE.A, WAVE.E, order=4)
    sim.step()
    return sim


def per_kick(sim, clock=time.process_time):
    """Nanoseconds for each value, in a whole step of four kicks."""
    start = clock()
    sim.step()
    return 1e9 * (clock() - start) / 4 / sim.problem.num_dofs


def peaks():
    """Of one core: operations per nanosecond in fused multiply-adds, and bytes in y += a x."""
    library = compiled(Path(__file__).with_name("peaks.c"), "-ffp-contract=fast")
    library.operations.restype = library.bytes.restype = ctypes.c_double
    x, y = np.ones((2, 30_000_000))
    arrays = ctypes.c_void_p(x.ctypes.data), ctypes.c_void_p(y.ctypes.data), ctypes.c_long(len(x))

    def rate(routine, *arguments):
        start = time.process_time()
        return routine(*arguments) / (1e9 * (time.process_time() - start))

    rates = [(rate(library.operations), rate(library.bytes, *arrays)) for _ in range(5)]
    return np.max(rates, axis=0)


def operations_of(program):
    """For one cell, as counted from the program's steps."""
    total, tables = 0, {table.ctypes.data: table for table in program._tables}
    for source, name, arguments in program.steps:
        if name.startswith("pointwise"):
            lines = [x for x in program._formulas[name].splitlines() if " batch t" in x]
            signs = (x.split("=")[1].replace("(+", "(").strip().lstrip("+") for x in lines)
            total += arguments[0] * sum(
                x.count(" * ") + x.count("+ t") + x.count("- t") for x in signs
            )
        elif name == "product":
            total += 2 * arguments[2] * tables[arguments[5]][:, :2].prod(axis=1).sum()
        elif source.startswith("#define N"):
            N = int(source.split()[2])
            line = {
                "traces": 3,
                "set_derivative": N + 4,
                "add_derivative": N + 5,
                "add_lift": 4,
                "trim": 4,
            }
            total += arguments[0] * arguments[1] * N * line[name]
    return total


def kick():
    flops, bandwidth = peaks()
    print(f"One core does {flops:.0f} GFLOP/s, and moves {bandwidth:.0f} GB/s.\n")
    print("| cells | r | values | ns | lattice, ns | ratio | operations | of peak | of bandwidth |")
    lattice = Lattice(WAVE.A, WAVE.E, 3, 104)
    for cell, n, r in (("hexahedron", 13, 7), ("tetrahedron", 6, 7), ("tetrahedron", 10, 4)):
        sim, turns = simulation(n, r, cell), []
        for _ in range(5):
            seconds, steps = lattice.run(0.08)
            turns.append((per_kick(sim), 1e9 * seconds / steps / (9 * lattice.n**3)))
        ours, theirs = np.median(turns, axis=0)
        passes = Passes.begin_kick, Passes.end_kick_and_drift
        programs = [sim._state._run.kernels(build)[0].program for build in passes]
        values = programs[0].operands["A"]
        operations = sum(map(operations_of, programs)) / values
        # D is read and written twice, and A is read twice and written once.
        moved = 8 * (3 + sum(sum(p.operands.values()) for p in programs) / values)
        print(
            f"| {cell} | {r} | {sim.problem.num_dofs:,} | {ours:.1f} | {theirs:.1f} | "
            f"{ours / theirs:.2f} | {operations:.0f} | {operations / ours / flops:.0%} | "
            f"{moved / ours / bandwidth:.0%} |"
        )


def worker(n):
    start = time.perf_counter()
    sim = simulation(n)
    comm, ready = sim.problem.mesh.comm, time.perf_counter() - start
    ns = np.median([per_kick(sim, time.perf_counter) for _ in range(5)])
    sim.run(sim.t + sim.dt, progress=False)
    peak = comm.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    if comm.rank == 0:
        print(json.dumps([sim.problem.num_dofs, ready, ns, peak / sim.problem.num_dofs]))


def scaling():
    print("\n| ranks | values | set-up and a step, s | ns per value and kick | bytes per value |")
    for ranks, n in ((2, 10), (2, 23), (1, 23)):
        command = ["mpiexec", "-n", str(ranks), sys.executable, __file__, "--worker", str(n)]
        row = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        print("| {} | {:,} | {:.0f} | {:.2f} | {:.0f} |".format(ranks, *row), flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kick, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--worker", type=int, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.worker:
        worker(args.worker)
    for name in [] if args.worker else args.only:
        parts[name]()
