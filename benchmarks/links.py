"""The link family beside the broken one: a step for each theory, su(3)'s accuracy, and memory."""

import subprocess
import sys
import time

import numpy as np
from racing import chooser, header, row
from scipy.linalg import expm

import ymhybrid as ym

FAMILIES = "links", "broken"
SU2, ELECTROWEAK = ym.su(2), ym.su(2) + ym.u1(coupling=0.5)
# The algebra, whether it has a Higgs field, and the dimension, cells on a side and degree.
THEORIES = {
    "su(2)": (SU2, False, 3, 6, 7),
    "su(2), r = 4": (SU2, False, 3, 8, 4),
    "su(2) in 2D": (SU2, False, 2, 32, 7),
    "u(1) and a scalar, in 2D": (ym.u1(), True, 2, 32, 7),
    "su(2) and a doublet": (SU2, True, 3, 5, 7),
    "electroweak": (ELECTROWEAK, True, 3, 4, 7),
    "su(3)": (ym.su(3), False, 3, 4, 7),
}


def torus(n, dim=3):
    return ym.torus(n, dim, cell_type=("quadrilateral", "hexahedron")[dim - 2])


def random_waves(family, algebra, has_higgs, dim, n, degree):
    rng, shape = np.random.default_rng(0), (algebra.dim, dim)
    k, phase = 2 * rng.integers(-1, 2, (*shape, 3)), rng.uniform(0, 7, (*shape, 1))
    higgs = ym.Higgs(algebra.fundamental, lambda s: (s - 1) ** 2 / 8) if has_higgs else None
    scalar = {"phi0": np.eye(algebra.fundamental.shape[1])[0]} if has_higgs else {}
    problem = ym.YangMills(torus(n, dim), algebra, degree, family=family, higgs=higgs)
    return ym.Simulation(problem, lambda x: np.sin(k @ x + phase), **scalar)


def steps():
    columns = "ns a value", "the broken family's", "dt over its", "time over its"
    header(
        "A leapfrog step, and the time for a given t with the automatic step", "theory", *columns
    )
    for name, theory in THEORIES.items():
        runs, best = [random_waves(family, *theory) for family in FAMILIES], np.full(2, np.inf)
        for i, sim in [*enumerate(runs)] * 60:
            start = time.process_time()
            sim.step()
            best[i] = min(best[i], time.process_time() - start)
        per_value = (
            f"{1e9 * t / sim.problem.num_dofs:.0f}" for t, sim in zip(best, runs, strict=True)
        )
        longer = runs[0].dt / runs[1].dt
        row(name, *per_value, f"{longer:.1f}", f"{best[0] / best[1] / longer:.1f}")


def su3():
    """The su(2) wave, turned by a constant element of SU(3) so that it has all eight colours."""
    wave, algebra = ym.solutions.nonlinear_wave(dim=3), ym.su(3)
    turn = expm(np.tensordot(np.arange(1, 9) / 3, algebra.adjoint, 1))[:, :3]
    A, E = (lambda x, t=0, u=u: np.tensordot(turn, u(x, t), 1) for u in (wave.A, wave.E))
    x = np.pi * np.random.default_rng(1).random((3, 30_000))

    def evolved(family, degree, order, until):
        problem = ym.YangMills(torus(3), algebra, degree, family=family)
        sim = ym.Simulation(problem, A, E, order=order)
        sim.run(until, record_every=until, progress=False)
        return sim

    header("su(3): the 3D wave to t = 1, set-up included", "family", "r", "order", "s", "error")
    for setting in ((f, *x) for f in FAMILIES for x in ((6, 2), (7, 2), (6, 4))):
        evolved(*setting, 1e-3)
        start = time.process_time()
        sim = evolved(*setting, 1)
        seconds, gap = time.process_time() - start, np.moveaxis(sim.probe(x.T), 0, -1) - A(x, 1)
        row(*setting, f"{seconds:.2f}", f"{np.linalg.norm(gap) / np.linalg.norm(A(x, 1)):.1e}")


def memory():
    header(
        "The peak of a run at r = 7, imports and set-up included", "group", "values", "bytes each"
    )
    for group, n in ((2, 14), (3, 10)):
        program = f"""
from links import random_waves, ym
from worker import peak_memory
sim = random_waves("links", ym.su({group}), False, 3, {n}, 7)
sim.run(3 * sim.dt)
print(sim.problem.num_dofs, peak_memory())
"""
        output = subprocess.check_output([sys.executable, "-c", program], cwd=sys.path[0])
        values, peak = map(int, output.split())
        row(f"su({group})", f"{values:,}", f"{peak / values:.0f}")


if __name__ == "__main__":
    parser, parts = chooser(__doc__, steps, su3, memory)
    for name in parser.parse_args().only:
        parts[name]()
