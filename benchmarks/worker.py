"""One contestant of speed.py. It sets a run up, then times steps whenever it is asked to."""

import json
import resource
import sys
import time
from collections import Counter

import numpy as np


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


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


def time_parts(sim, parts):
    """Wrap the private pieces of a step with clocks."""

    def clock(owner, name, label):
        inner = getattr(owner, name)

        def timed(*arguments):
            start = time.perf_counter()
            result = inner(*arguments)
            parts[label] += time.perf_counter() - start
            return result

        setattr(owner, name, timed)

    scheme = sim._state.scheme
    clock(scheme, "_accelerate", "force")
    clock(scheme, "_solve", "mass")
    clock(scheme._moments, "update", "moments")
    clock(scheme.charges, "kick", "hybrid")


def ours(domain="square", n=128, degree=1, group=2, hybrid="charges", mass="exact"):
    import ymhybrid as ym

    baseline = peak_memory()
    mesh, algebra = getattr(ym, domain)(n), ym.su(group)
    problem = ym.YangMills(mesh, algebra, degree, mass=mass)
    sim = ym.Simulation(problem, initial_data(mesh.geometry.dim, algebra.dim), hybrid=hybrid)
    return sim, problem.num_dofs, mesh.comm, baseline


def requests(comm):
    """Numbers of steps from standard input. Idle ranks sleep, to leave the cores to others."""
    while True:
        line = sys.stdin.readline() if comm is None or comm.rank == 0 else None
        if comm is not None:
            arrival = comm.Ibarrier()
            while not arrival.Test():
                time.sleep(0.005)
            line = comm.bcast(line)
            comm.Barrier()  # all are awake before the clock starts
        if not int(line or 0):
            return
        yield int(line)


def main(case):
    parts = Counter()
    if case.pop("peer", False):
        from peer import Peer

        sim, comm, baseline = Peer(dt=0.001, **case), None, 0
        dofs = sim.num_dofs
    else:
        sim, dofs, comm, baseline = ours(**case)
        time_parts(sim, parts)
    for steps in requests(comm):
        parts.clear()
        start = time.perf_counter()
        for _ in range(steps):
            sim.step()
        parts["step"] = time.perf_counter() - start
        parts["force"] -= parts["mass"]
        total = (lambda value: value) if comm is None else comm.allreduce
        answer = {name: seconds / steps for name, seconds in parts.items()}
        answer |= {"dofs": dofs, "peak": total(peak_memory()), "baseline": total(baseline)}
        if comm is None or comm.rank == 0:
            print("answer", json.dumps(answer), flush=True)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
