"""One contestant of a race. It sets a run up, then times a task whenever it is asked to.

It uses the public names alone, apart from `time_parts`, so that it can run another version too.
"""

import json
import resource
import sys
import time
from collections import Counter

import numpy as np


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def compiler_time():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def initial_data(gdim, dim):
    """The paper's data, and its like in 3D. Further components repeat it, so that none is idle."""

    def A0(x):
        x, y, z = x
        u, v, w = (s * (np.pi - s) for s in (x, y, z))
        rows = [[v, u], [y * v, x * u], [0, 0]]
        if gdim == 3:
            rows = [[v * w / 3, 0, 0], [0, u * w / 3, 0], [0, 0, u * v / 3]]
        return [rows[a % 3] for a in range(dim)]

    return A0


def time_parts(sim, parts, clock):
    """Wrap the private pieces of a step with clocks."""

    def wrap(owner, name, label):
        inner = getattr(owner, name)

        def timed(*arguments, **keywords):
            start = clock()
            result = inner(*arguments, **keywords)
            parts[label] += clock() - start
            return result

        setattr(owner, name, timed)

    state = sim._state
    wrap(state, "_forces", "force")
    wrap(state._inertias["A"], "accelerate", "mass")
    wrap(state._moments, "update", "moments")
    wrap(state.fluxes, "kick", "hybrid")


def simulation(ym, domain="square", n=128, group=2, hybrid="charges", order=2, **options):
    """On a mesh with the paper's data, or on the 3D "wave". The group is su(N), or u(1) for 1."""
    cells = {"cell_type": options.pop("cell_type")} if "cell_type" in options else {}
    if domain == "wave":
        wave = ym.solutions.nonlinear_wave(dim=3)
        mesh, algebra, data = wave.mesh(n, **cells), wave.algebra, (wave.A, wave.E)
    else:
        mesh, algebra = getattr(ym, domain)(n, **cells), ym.su(group) if group > 1 else ym.u1()
        data = (initial_data(mesh.geometry.dim, algebra.dim),)
    if options.get("higgs"):
        options["higgs"] = ym.Higgs(algebra.fundamental, lambda s: (s - 1) ** 2 / 8)
    if options.get("current"):
        options["current"] = lambda x, t: np.cos(t) * np.ones((algebra.dim, mesh.geometry.dim))
    scalar = {"phi0": np.eye(options["higgs"].generators.shape[1])[0]} if "higgs" in options else {}
    problem = ym.YangMills(mesh, algebra, **options)
    return ym.Simulation(problem, *data, hybrid=hybrid, order=order, **scalar)


def requests(comm):
    """Tasks and counts from standard input. Idle ranks sleep, to leave the cores to others."""
    while True:
        line = sys.stdin.readline() if comm is None or comm.rank == 0 else None
        if comm is not None:
            arrival = comm.Ibarrier()
            while not arrival.Test():
                time.sleep(0.005)
            line = comm.bcast(line)
            comm.Barrier()  # all are awake before the clock starts
        if not line.strip():
            return
        task, count = line.split()
        yield task, int(count)


def main(case):
    parts, clock, comm, baseline, set_up = Counter(), time.process_time, None, 0, 0
    if case.pop("peer", False):
        from peer import Peer

        sim = Peer(dt=0.001, **case)
        dofs = sim.num_dofs
    else:
        from mpi4py import MPI

        import ymhybrid as ym

        comm, baseline, in_parts = MPI.COMM_WORLD, peak_memory(), case.pop("parts", False)
        if comm.size > 1:
            clock = time.perf_counter
        start = clock()
        sim = simulation(ym, **case)
        set_up, dofs = clock() - start, sim.problem.num_dofs
        if in_parts:
            time_parts(sim, parts, clock)
    tasks = {
        "step": sim.step,
        "diagnostics": lambda: (sim.energy(), sim.cell_charges()),
        "run": lambda: sim.run(1),
    }
    total = (lambda value: value) if comm is None else comm.allreduce
    for task, count in requests(comm):
        parts.clear()
        start = clock()
        for _ in range(count):
            tasks[task]()
        parts[task] = clock() - start
        answer = {name: seconds / count for name, seconds in parts.items()}
        answer |= {"dofs": dofs, "set-up": set_up, "compiler": compiler_time()}
        answer["since launch"] = time.process_time() + compiler_time()
        answer |= {"peak": total(peak_memory()), "baseline": total(baseline)}
        if comm is None or comm.rank == 0:
            print("answer", json.dumps(answer), flush=True)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
