"""A program that prints the messages of a step and of a row, for `test_messages.py`.

Its argument is a preloaded library that counts MPI's collectives, and so sees PETSc's too.
"""

import ctypes
import json
import sys
from collections import Counter
from types import SimpleNamespace

from helpers import COMM, random_field
from petsc4py import PETSc

import ymhybrid as ym
from ymhybrid.runtime import parallel
from ymhybrid.solvers import krylov, system

HIGGS = ym.Higgs(ym.su(2).fundamental, lambda s: (s - 1) ** 2 / 8)
CHARGES = {"hybrid": "charges"}
# The cell, and the options of `YangMills` and of `Simulation`.
CASES = {
    "broken": ("quadrilateral", {"degree": 2}, {}),
    "broken, order 4": ("quadrilateral", {"degree": 2}, {"order": 4}),
    "broken, Higgs": ("quadrilateral", {"degree": 2, "higgs": HIGGS}, {}),
    "broken, current": ("quadrilateral", {"degree": 2, "current": random_field((3, 2))}, {}),
    "links": ("quadrilateral", {"family": "links", "degree": 2}, {}),
    "lumped": ("triangle", {"mass": "lumped"}, CHARGES),
    "direct": ("triangle", {}, CHARGES),
    "CG": ("triangle", {}, CHARGES),
    "CG, fields": ("triangle", {}, {}),
}
library, counts = ctypes.CDLL(sys.argv[1]), Counter()


class CountingForest(PETSc.SF):
    def bcastBegin(self, *arguments):
        counts["halos"] += 1
        super().bcastBegin(*arguments)

    def reduceBegin(self, *arguments):
        counts["halos"] += 1
        super().reduceBegin(*arguments)


def counting_solve(name, ksp, b, x, solve=krylov._solve):
    solve(name, ksp, b, x)
    counts["iterations"] += ksp.getIterationNumber()


def sent(action):
    def so_far():
        in_C = {
            name: ctypes.c_long.in_dll(library, name).value for name in ("reductions", "others")
        }
        return counts + Counter(in_C)

    before = so_far()
    action()
    return so_far() - before


def messages(name, cell, problem, options):
    system.MAX_DIRECT_RANKS = COMM.size if name == "direct" else 0
    problem = ym.YangMills(ym.torus(6, cell_type=cell), ym.su(2), **problem)
    sim = ym.Simulation(problem, random_field((3, 2)), dt=1e-3, **options)
    sim.run(2 * sim.dt)
    # The first steps are checked more often than later ones.
    early = sent(lambda: [sim.step() for _ in range(7)])
    return early["others"], sent(sim.step), sent(lambda: sim._evolution.record({}))


parallel.PETSc = SimpleNamespace(SF=CountingForest, IntType=PETSc.IntType)
krylov._solve = counting_solve
found = {name: messages(name, *case) for name, case in CASES.items()}
if COMM.rank == 0:
    print("found:", json.dumps(found))
