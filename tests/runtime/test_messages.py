"""The reductions that a run sends, which docs/performance.md counts."""

from collections import Counter

from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM

import ymhybrid as ym
from ymhybrid.meshes.geometry import cells
from ymhybrid.runtime.parallel import largest, reduced

PICKLED = "allreduce", "allgather", "alltoall", "bcast", "gather", "scatter"


def counting(counts):
    def counted(name):
        def method(self, *arguments, **options):
            counts[name] += 1
            return getattr(MPI.Intracomm, name)(self, *arguments, **options)

        return method

    return type("Counting", (MPI.Intracomm,), {x: counted(x) for x in (*PICKLED, "Allreduce")})(
        COMM
    )


@pytest.mark.parametrize("family", ["broken", "links"])
def test_a_step_has_one_reduction_and_a_row_four(family, monkeypatch):
    counts = Counter()
    monkeypatch.setattr(cells, "persistent_comm", lambda _: counting(counts))
    wave = ym.solutions.nonlinear_wave()
    problem = ym.YangMills(wave.mesh(4, cell_type="quadrilateral"), wave.algebra, 4, family=family)
    sim = ym.Simulation(problem, wave.A, wave.E, dt=1e-3)

    def sent(steps, **options):
        before = counts.copy()
        sim.run(sim.t + steps * sim.dt, **options)
        return counts - before

    sent(1)
    few, more, recorded = sent(2, record_every=1), sent(12, record_every=1), sent(12)
    assert more - few == {"Allreduce": 10} and recorded - more == {"Allreduce": 11 * 4}
    assert sent(300).keys() == {"Allreduce"}


@pytest.mark.parallel
def test_a_nan_on_one_rank_reaches_all():
    assert np.isnan(largest(COMM, np.array([1, np.nan if COMM.rank == COMM.size // 2 else 2])))
    assert largest(COMM, np.array([1, -3.0 - COMM.rank])) == 2 + COMM.size
    assert reduced(COMM, np.ones((2, 3)).T).tolist() == [[COMM.size] * 2] * 3
