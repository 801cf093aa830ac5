"""The messages that a run sends, which docs/performance.md counts."""

import json
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM, run_python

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

    sent(2, record_every=1)  # links the kernels
    few, more, recorded = sent(2, record_every=1), sent(12, record_every=1), sent(12)
    assert more - few == {"Allreduce": 10} and recorded - more == {"Allreduce": 11 * 4}
    assert sent(300).keys() == {"Allreduce"}


def counting_library(folder):
    """A library that counts MPI's collectives by its profiling interface, when it is preloaded."""
    others = "Allgather Allgatherv Alltoall Alltoallv Barrier Bcast Gather Gatherv Reduce Scan"
    counters = dict.fromkeys(others.split(), "others")
    counters |= dict.fromkeys(["Allreduce", "Iallreduce"], "reductions")
    # All arguments are integers or pointers, so ten words pass on those of any of these functions.
    words, passed = (", ".join(f"{kind}a{i}" for i in range(10)) for kind in ("long ", ""))
    source = "long reductions, others;" + "".join(
        f"int PMPI_{name}({words}); int MPI_{name}({words})"
        f"{{ ++{counter}; return PMPI_{name}({passed}); }}"
        for function, counter in counters.items()
        for name in (function, f"{function}_c")
    )
    mpi = re.search(r"/\S*/libmpi(ch)?\.so\S*", Path("/proc/self/maps").read_text())[0]
    flags = ["-shared", "-fPIC", "-o", library := folder / "counting.so", "-x", "c", "-"]
    linking = ["-x", "none", mpi, f"-Wl,-rpath,{Path(mpi).parent}"]
    subprocess.run(["cc", *flags, *linking], input=source, text=True, check=True)
    return str(library)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs LD_PRELOAD")
def test_two_ranks_send_what_the_table_says(tmp_path):
    library, program = counting_library(tmp_path), Path(__file__).with_name("messages.py")
    output = run_python(program, library, ranks=2, LD_PRELOAD=library)
    found = json.loads(re.search("found: (.*)", output)[1])
    table = {  # a step's halos and reductions, and a row's halos
        "broken": (2, 0, 4),
        "broken, order 4": (8, 0, 4),
        "broken, Higgs": (4, 0, 5),
        "broken, current": (2 + 1, 5, 4),
        "links": (3, 0, 8),
        "lumped": (5, 0, 2),
        "direct": (4, 1, 2),
        "CG": (7, 4, 2),
        "CG, fields": (7 + 4, 4 + 4, 2),
    }
    assert found.keys() == table.keys()
    for name, (halos, reductions, row_halos) in table.items():
        other_collectives, step, row = found[name]
        k = step.pop("iterations", 0)
        assert not other_collectives and (k > 0) == name.startswith("CG"), name
        assert step == {"halos": halos + 2 * k, "reductions": 1 + reductions + 2 * k}, name
        assert row == {"halos": row_halos, "reductions": 4}, name


@pytest.mark.parallel
def test_a_nan_on_one_rank_reaches_all():
    assert np.isnan(largest(COMM, np.array([1, np.nan if COMM.rank == COMM.size // 2 else 2])))
    assert largest(COMM, np.array([1, -3.0 - COMM.rank])) == 2 + COMM.size
    assert reduced(COMM, np.ones((2, 3)).T).tolist() == [[COMM.size] * 2] * 3
