"""CPU time against error, for a lattice and for each family, on one core.

Our times cover the mesh, the set-up and the run with its automatic step, but not compilation.
The lattice's cover its steps alone. Errors are relative. `--cases` picks families, as in
`lattice short --fields wave --dims 3 --cases "broken cubes" links`.
"""

import functools
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ymhybrid as ym
from benchmarks.baselines.lattice import HiggsLattice, Lattice
from benchmarks.harness.cases import CUBES, WAVES, evolved, higgs, relative
from benchmarks.harness.racing import race, whole_run
from benchmarks.harness.tables import chosen, header, row, say

SAMPLES, LONG_SAMPLES = 30_000, 10_000  # the points at which an error is measured
SIDE = 28  # of the vortices' square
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
TINY = [(3, 3, 2), (8, 3, 2)]


def add_options(parser):
    fields = ["wave", "random"]
    parser.add_argument("--fields", nargs="+", choices=fields, default=fields, help='of "short"')
    parser.add_argument("--dims", nargs="+", type=int, choices=[2, 3], help='of "short"')
    parser.add_argument("--out", type=Path, default="out", help="the folder for its chart")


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


def run_su2(A0, E0, dim, family, n, degree, order, until):
    mesh = ym.torus(n, dim, cell_type=CUBES[dim] if family in ("broken cubes", "links") else None)
    problem = ym.YangMills(mesh, ym.su(2), degree, family=family.split()[0])
    return evolved(ym.Simulation(problem, A0, E0, order=order, hybrid="charges"), until)


def lattice_time(rows, dim, target):
    """Between its runs, or at rate 2 from the finest."""
    seconds, errors = np.log(rows).T
    if np.log(target) < errors[-1]:
        return rows[-1][0] * (rows[-1][1] / target) ** ((dim + 1) / 2)
    return np.exp(np.interp(-np.log(target), -errors, seconds))


def compare(title, runs, on_lattice, on_elements, dim, targets, options):
    """Race every run, and print both tables. Return each scheme's rows of (seconds, error)."""
    families = {family: runs[family] for family in runs if family != "lattice"}
    entries = [("lattice", n, partial(on_lattice, n)) for n in runs["lattice"]] + [
        (family, "n = {}, r = {}, order {}".format(*s), partial(on_elements, family, *s))
        for family, settings in chosen(families, options)
        for s in settings
    ]
    header(title, "scheme", "size", "seconds", "error")
    turns, rows = race([entry[2] for entry in entries], options.rounds or 1, warm_up=False), {}
    for (scheme, size, _), figures in zip(entries, turns, strict=True):
        rows.setdefault(scheme, []).append((figures["cpu"], figures["error"]))
        row(scheme, size, f"{figures['cpu']:.3g}", f"{figures['error']:.2e}")

    baseline = [lattice_time(rows["lattice"], dim, target) for target in targets]
    header("Our quickest run's time over the lattice's, by error", "", *targets)
    row("lattice, seconds", *(f"{seconds:.3g}" for seconds in baseline))
    for family in list(rows)[1:]:
        # We count only a run that reached the target, with no interpolation.
        best = [min([s for s, e in rows[family] if e <= t], default=None) for t in targets]
        row(family, *(f"{s / b:.2g}" if s else "–" for s, b in zip(best, baseline, strict=True)))
    return rows


def short_race(name, dim, options):
    x = np.pi * np.random.default_rng(1).random((3, SAMPLES)) * (np.arange(3) < dim)[:, None]

    def A_of(sim, x):
        return np.moveaxis(sim.probe(x[:dim].T), 0, -1)

    if name == "wave":
        A0, E0, truth = WAVES[dim].A, WAVES[dim].E, partial(WAVES[dim].A, t=1.0)
    else:
        A0, E0 = random_field(dim), None
        sizes = [(10, 3), (14, 3)] if options.quick else [(5, 10), (5, 12)]
        coarser, finer = (run_su2(A0, E0, dim, "broken cubes", *size, 4, 1.0) for size in sizes)
        truth = partial(A_of, finer)
        say(f"\nTwo references differ by {relative(A_of(coarser, x), truth(x)):.1e}.")
    exact = truth(x)

    def on_lattice(n):
        lattice = Lattice(A0, E0, dim, n)
        seconds, links = lattice.run(1.0)[0], np.random.default_rng(1).permutation(n**dim)[:SAMPLES]
        ours = [lattice.A(i)[:, links] for i in range(dim)]
        theirs = [truth(lattice.midpoints(i)[:, links])[:, i] for i in range(dim)]
        return {"cpu": seconds, "error": relative(ours, theirs)}

    def on_elements(*setting):
        run = partial(run_su2, A0, E0, dim, *setting)
        return whole_run(run, 1.0, lambda sim: relative(A_of(sim, x), exact))

    runs = RUNS[name, dim]
    runs = dict.fromkeys(runs, TINY) | {"lattice": [8, 16]} if options.quick else runs
    targets = 1e-2, 1e-3, 1e-4
    return compare(f"{name}, {dim}D", runs, on_lattice, on_elements, dim, targets, options)


def short(options):
    """The su(2) wave and a random field to t = 1, judged by A. It draws lattice.png."""
    dims = options.dims or ([2] if options.quick else [3, 2])
    figure = Figure((5 * len(options.fields), 3.6 * len(dims)), layout="constrained")
    grid = figure.subplots(len(dims), len(options.fields), squeeze=False)
    for dim, panels in zip(dims, grid, strict=True):
        for name, axes in zip(options.fields, panels, strict=True):
            for scheme, rows in short_race(name, dim, options).items():
                axes.loglog(*np.transpose(rows), "o-", ms=4, label=scheme)
            axes.set(xlabel="CPU seconds", ylabel="relative error in A", title=f"{name}, {dim}D")
            axes.grid(alpha=0.3)
    grid[0, 0].legend(frameon=False)
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "lattice.png", dpi=100)


def long_race(title, until, ours, measure, new_lattice, at_sites, sizes, targets, options):
    """`ours(family, n, degree, order, until)` runs us, and `measure(sim, points)` judges a run.

    `at_sites` measures the same on a lattice. `sizes` has the lattice's, ours and two references'.
    """
    if options.quick:
        until, sizes = 0.5, ([6, 12], TINY, [(10, 3, 2), (12, 3, 2)])
    lattices, settings, references = sizes
    coarser, truth = (ours("links", *setting, until) for setting in references)
    geometry, samples = truth.problem.mesh.geometry, LONG_SAMPLES
    dim = geometry.dim
    x = geometry.x.max() * np.random.default_rng(1).random((samples, dim))
    exact = measure(truth, x)

    def on_lattice(n):
        lattice, sites = new_lattice(n), np.random.default_rng(1).permutation(n**dim)[:samples]
        seconds, theirs = lattice.run(until)[0], measure(truth, lattice.sites()[:dim, sites].T)
        return {"cpu": seconds, "error": relative(at_sites(lattice)[sites], theirs)}

    def on_elements(*setting):
        run = partial(ours, *setting)
        return whole_run(run, until, lambda sim: relative(measure(sim, x), exact))

    say(f"\nTwo references differ by {relative(measure(coarser, x), exact):.0e}.")
    runs = {"lattice": lattices, "links": settings, "broken cubes": settings}
    compare(title, runs, on_lattice, on_elements, dim, targets, options)


def chaos(options):
    """The random field in 3D to t = 8, judged by |E|², which no gauge changes."""
    A0 = random_field(3)
    settings = [(3, 8, 2), (4, 7, 2), (4, 8, 2), (5, 7, 2), (4, 10, 2), (5, 8, 2)]
    long_race(
        "chaos",
        8,
        partial(run_su2, A0, None, 3),
        lambda sim, x: np.square(sim.probe(x, "E")).sum(axis=(1, 2)),
        partial(Lattice, A0, None, 3),
        Lattice.E_squared,
        ([32, 48, 64, 96], settings, [(5, 10, 2), (6, 10, 2)]),
        [0.3, 0.1],
        options,
    )


def vortex(x, offset):
    """φ, π, A and E of one that moves towards the centre, as in examples/_vortices.py."""
    z, speed = x[0] + 1j * x[1] - SIDE / 2 * (1 + 1j) - offset, -0.4 * np.sign(offset)
    z = np.where(abs(z) < 1e-9, 1e-9, z)  # π has a limit at the centre, which may be a mesh point
    r = abs(z)
    turn, f, a = z / r, np.tanh(0.58 * r), np.tanh(r / 2)
    slope = turn * (0.58 * (1 - f**2) * turn.real - 1j * f * (1 - a**2) * turn.imag / r)
    return f * turn, -speed * slope, -1j * turn * a**2 / r, -1j * speed * a * (1 - a**2) / r


def both(x):
    (phi1, pi1, A1, E1), (phi2, pi2, A2, E2) = vortex(x, -5), vortex(x, 5)
    return phi1 * phi2, pi1 * phi2 + phi1 * pi2, A1 + A2, E1 + E2


def collided(family, n, degree, order, until):
    mesh, family = ym.square(n, length=SIDE, cell_type="quadrilateral"), family.split()[0]
    problem = ym.YangMills(mesh, ym.u1(), degree, family=family, higgs=higgs(ym.u1()), natural=True)
    phi, pi, A, E = (lambda x, i=i: [(u := both(x)[i]).real, u.imag] for i in range(4))
    sim = ym.Simulation(problem, lambda x: [A(x)], lambda x: [E(x)], phi0=phi, pi0=pi, order=order)
    return evolved(sim, until)


def vortices(options):
    """Two vortices that scatter in 2D, to t = 26, judged by |φ|."""
    settings = [(6, 5, 2), (6, 7, 2), (8, 7, 2), (8, 7, 4), (8, 9, 4), (10, 10, 4), (14, 10, 4)]
    long_race(
        "vortices",
        26,
        collided,
        lambda sim, x: np.linalg.norm(sim.probe(x, "phi"), axis=1),
        partial(HiggsLattice, both, length=SIDE),
        HiggsLattice.size_of_phi,
        ([32, 64, 128, 256, 512], settings, [(16, 11, 4), (20, 12, 4)]),
        [1e-2, 1e-3, 1e-4, 1e-5],
        options,
    )


PARTS = {short: 4, chaos: 2, vortices: 1}
