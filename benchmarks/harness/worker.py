"""A contestant in a process of its own. It does each task that `racing.Worker` sends it."""

import gc
import json
import sys
import time

from mpi4py import MPI

import ymhybrid as ym
from benchmarks.harness.cases import simulation
from benchmarks.harness.racing import timed

COMM = MPI.COMM_WORLD


class Tasks:
    """These use the public API alone, so that they run another checkout too."""

    def has_links(self):
        mesh = ym.torus(3, cell_type="quadrilateral")
        try:
            ym.YangMills(mesh, ym.su(2), 2, family="links")
        except ValueError:
            return False
        return True

    def set_up(self, **case):
        """Time a new simulation, from building its mesh to the end of its first step."""

        def start():
            sim = simulation(**case)
            sim.step()
            return sim

        self.sim = None
        gc.collect()
        figures, self.sim = timed(start)
        return figures | {"values": self.sim.problem.num_dofs}

    def step(self, count=1):
        return timed(self.sim.step, count)[0]

    def peak_bytes(self, steps):
        """Summed over the ranks, after a run, since its history needs memory too."""
        self.sim.run(self.sim.t + steps * self.sim.dt, progress=False)
        # getrusage would count the parent's peak too.
        with open("/proc/self/status") as status:
            peak = next(line for line in status if line.startswith("VmHWM"))
        return COMM.allreduce(1024 * int(peak.split()[1]))


def requests():
    """Lines from standard input, on every rank. Idle ranks sleep, to leave the cores to others."""
    while True:
        line = sys.stdin.readline() if COMM.rank == 0 else None
        arrival = COMM.Ibarrier()
        while not arrival.Test():
            time.sleep(0.005)
        line = COMM.bcast(line)
        COMM.Barrier()  # all are awake before the clock starts
        if not line.strip():
            return
        yield json.loads(line)


if __name__ == "__main__":
    tasks = Tasks()
    for task, arguments in requests():
        answer = getattr(tasks, task)(**arguments)
        if COMM.rank == 0:
            print("answer", json.dumps(answer), flush=True)
