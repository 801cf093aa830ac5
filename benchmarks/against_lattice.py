"""CPU time against error, for the lattice and for each family, on one core.

Our times cover the mesh, the set-up and the run with its automatic step, but not compilation.
The lattice's cover its steps alone. Errors are relative, in A at t = 1.
"""

import argparse
import functools
import time
from pathlib import Path

import numpy as np
from lattice import Lattice
from matplotlib.figure import Figure

import ymhybrid as ym

TARGETS = (1e-2, 1e-3, 1e-4)
SAMPLES = 30_000  # the points at which an error is measured
# Rows of (n, degree, order in time). The lattice has sizes alone.
RUNS = {
    ("wave", 3): {
        "lattice": [16, 24, 32, 48, 64, 96],
        "broken cubes": [(3, 4, 2), (3, 5, 2), (3, 6, 2), (3, 7, 4), (3, 8, 4), (3, 9, 4)],
        "links": [(3, 4, 2), (3, 5, 2), (3, 6, 2), (3, 7, 2), (3, 6, 4), (3, 8, 4), (3, 9, 4)],
        "broken simplices": [(3, 4, 2), (3, 5, 2), (3, 6, 2), (3, 7, 4), (3, 8, 4)],
        "full": [(3, 3, 2), (3, 4, 2), (3, 5, 2), (4, 5, 2)],
        "trimmed": [(3, 3, 2), (3, 4, 2), (3, 5, 2), (4, 5, 2)],
    },
    ("random", 3): {
        "lattice": [24, 32, 48, 64, 96],
        "broken cubes": [(3, 5, 2), (3, 6, 2), (3, 7, 2), (3, 8, 4), (3, 9, 4), (3, 11, 4)],
        "links": [(3, 5, 2), (3, 6, 2), (3, 7, 2), (3, 8, 4), (3, 9, 4), (3, 10, 4), (3, 11, 4)],
        "broken simplices": [(3, 6, 2), (3, 7, 2), (3, 8, 2), (4, 8, 2)],
        "full": [(3, 4, 2), (3, 5, 2), (4, 5, 2)],
        "trimmed": [(3, 4, 2), (3, 5, 2), (4, 5, 2)],
    },
}
PLANAR = [(4, 3, 2), (4, 5, 2), (4, 6, 4), (4, 7, 4), (6, 7, 4)]
RUNS |= {
    (name, 2): {"lattice": [32, 64, 128, 256, 512]} | dict.fromkeys(list(RUNS[name, 3])[1:], PLANAR)
    for name in ("wave", "random")
}


def random_field(dim):
    """Each component is a sum of four terms 0.9 sin(k · x + θ), with k in {-2, 0, 2}³."""
    rng = np.random.default_rng(0)
    k, theta = 2 * rng.integers(-1, 2, (3, dim, 4, dim)), rng.uniform(0, 2 * np.pi, (3, dim, 4, 1))

    def A0(x):
        # Products of one wave along each axis are far cheaper than a sine for each term.
        waves = [np.exp(2j * x[i]) for i in range(dim)]
        powers = [{-2: wave.conj(), 0: 1, 2: wave} for wave in waves]
        terms = np.zeros((3, dim, x.shape[1]))
        for index in np.ndindex(k.shape[:3]):
            factors = [power[n] for power, n in zip(powers, k[index], strict=True)]
            terms[index[:2]] += functools.reduce(
                np.multiply, factors, np.exp(1j * theta[index])
            ).imag
        return 0.9 * terms

    return A0


def evolved(A0, E0, dim, family, n, degree, order, until=1.0):
    has_cubes = family in ("broken cubes", "links")
    cubes = ("quadrilateral", "hexahedron")[dim - 2] if has_cubes else None
    mesh = ym.torus(n, dim, cell_type=cubes)
    problem = ym.YangMills(mesh, ym.su(2), degree, family=family.split()[0])
    sim = ym.Simulation(problem, A0, E0, order=order, hybrid="charges")
    sim.run(until, record_every=until, progress=False)
    return sim


def case(name, dim):
    """A0, E0, and the truth at t = 1 as a function of points."""
    if name == "wave":
        wave = ym.solutions.nonlinear_wave(dim=dim)
        return wave.A, wave.E, lambda x: wave.A(x, 1.0)
    A0, x = random_field(dim), sample_points(dim)
    coarser, reference = (evolved(A0, None, dim, "broken cubes", 5, r, 4) for r in (10, 12))
    gap = relative(*(sim.probe(x[:dim].T) for sim in (coarser, reference)))
    print(f"\nThe reference, at r = 12, differs by {gap:.1e} from r = 10.")
    return A0, None, lambda x: np.moveaxis(reference.probe(x[:dim].T), 0, -1)


def sample_points(dim):
    return np.pi * np.random.default_rng(1).random((3, SAMPLES)) * (np.arange(3) < dim)[:, None]


def relative(ours, truth):
    return np.linalg.norm(np.subtract(ours, truth)) / np.linalg.norm(truth)


def on_lattice(A0, E0, truth, dim, n):
    lattice = Lattice(A0, E0, dim, n)
    seconds = lattice.run(1.0)[0]
    links = np.random.default_rng(1).permutation(n**dim)[:SAMPLES]
    ours = [lattice.A(i)[:, links] for i in range(dim)]
    return seconds, relative(
        ours, [truth(lattice.midpoints(i)[:, links])[:, i] for i in range(dim)]
    )


def on_elements(A0, E0, truth, dim, family, setting):
    """The second of two runs, so that the kernels are compiled."""
    evolved(A0, E0, dim, family, *setting, until=1e-3)
    start = time.process_time()
    sim = evolved(A0, E0, dim, family, *setting)
    seconds, x = time.process_time() - start, sample_points(dim)
    return seconds, relative(np.moveaxis(sim.probe(x[:dim].T), 0, -1), truth(x))


def lattice_time(rows, dim, target):
    """Between its runs, or at rate 2 from the finest."""
    seconds, errors = np.log(rows).T
    if np.log(target) < errors[-1]:
        return rows[-1][0] * (rows[-1][1] / target) ** ((dim + 1) / 2)
    return np.exp(np.interp(-np.log(target), -errors, seconds))


def compare(name, dim, families, axes):
    data, runs, results = case(name, dim), RUNS[name, dim], {}
    print(f"\n{name}, {dim}D")
    for family in ("lattice", *families):
        measure = on_lattice if family == "lattice" else on_elements
        for setting in runs[family]:
            row = measure(*data, dim, *([] if family == "lattice" else [family]), setting)
            results.setdefault(family, []).append(row)
            print(f"  {family} {setting}: {row[0]:.3f} s, error {row[1]:.2e}", flush=True)
        axes.loglog(*np.transpose(results[family]), "o-", ms=4, label=family)
    axes.set(xlabel="CPU seconds", ylabel="relative error in A", title=f"{name}, {dim}D")
    axes.grid(alpha=0.3)

    baseline = [lattice_time(results["lattice"], dim, target) for target in TARGETS]
    print("\n| |", " | ".join(f"{target:.0e}" for target in TARGETS), "|")
    print("| lattice, seconds |", " | ".join(f"{seconds:.3g}" for seconds in baseline), "|")
    for family in families:
        # We count only a run that reached the target, with no interpolation.
        best = [min([s for s, e in results[family] if e <= t], default=np.nan) for t in TARGETS]
        print(f"| {family} |", " | ".join(f"{x:.2g}" for x in np.divide(best, baseline)), "|")


if __name__ == "__main__":
    everything = list(RUNS["wave", 3])[1:]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--fields", nargs="+", choices=["wave", "random"], default=["wave", "random"]
    )
    parser.add_argument("--dims", nargs="+", type=int, choices=[2, 3], default=[3, 2])
    parser.add_argument("--families", nargs="+", choices=everything, default=everything)
    parser.add_argument("--out", type=Path, default="out", help="folder for the chart")
    args = parser.parse_args()
    figure = Figure((5 * len(args.fields), 3.6 * len(args.dims)), layout="constrained")
    grid = figure.subplots(len(args.dims), len(args.fields), squeeze=False)
    for dim, row in zip(args.dims, grid, strict=True):
        for name, axes in zip(args.fields, row, strict=True):
            compare(name, dim, args.families, axes)
    grid[0, 0].legend(frameon=False)
    args.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.out / "lattice.png", dpi=100)
