"""Two long races against a lattice, on one core, each judged by what no gauge changes.

"chaos" is the random su(2) field in 3D at t = 8, by |E|². "vortices" is two that scatter in 2D, at
t = 26, by |φ|. Our times include the set-up, and the lattice's only its steps.
"""

import time
import warnings

import numpy as np
from against_lattice import evolved, lattice_time, random_field, relative
from lattice import HiggsLattice, Lattice
from racing import chooser, header, row

import ymhybrid as ym

warnings.filterwarnings("ignore", ".*does not resolve")
SAMPLES, SIDE = 10_000, 28


def race(title, until, ours, measure, lattices, settings, references, targets):
    """`ours(family, n, degree, order, until)` runs us, and `measure(sim, points)` judges a run.

    `lattices` yields each lattice with its way to measure the same at its sites.
    """
    coarser, truth = (ours("links", *setting, until) for setting in references)
    dim, rng = truth.problem.mesh.geometry.dim, np.random.default_rng(1)
    x = truth.problem.mesh.geometry.x.max() * rng.random((SAMPLES, dim))
    exact, rows = measure(truth, x), {"lattice": []}
    gap = relative(measure(coarser, x), exact)
    header(f"{title}. Two references differ by {gap:.0e}", "scheme", "size", "seconds", "error")
    for lattice, at_sites in lattices:
        seconds, sites = lattice.run(until)[0], rng.permutation(lattice.n**dim)[:SAMPLES]
        error = relative(at_sites(lattice)[sites], measure(truth, lattice.sites()[:dim, sites].T))
        rows["lattice"].append((seconds, error))
        row("lattice", lattice.n, f"{seconds:.3f}", f"{error:.1e}")
    for family, setting in ((f, s) for f in ("links", "broken cubes") for s in settings):
        ours(family, *setting, 1e-3)  # so that the kernels are compiled
        start = time.process_time()
        sim = ours(family, *setting, until)
        seconds, error = time.process_time() - start, relative(measure(sim, x), exact)
        rows.setdefault(family, []).append((seconds, error))
        row(family, "n = {}, r = {}, order {}".format(*setting), f"{seconds:.3f}", f"{error:.1e}")

    baseline = [lattice_time(rows["lattice"], dim, target) for target in targets]
    header("Our quickest run's time over the lattice's, by error", "", *targets)
    row("lattice, seconds", *(f"{seconds:.3g}" for seconds in baseline))
    for family in list(rows)[1:]:
        best = [min([s for s, e in rows[family] if e <= t], default=np.nan) for t in targets]
        row(family, *(f"{ratio:.2g}" for ratio in np.divide(best, baseline)))


def chaos():
    A0 = random_field(3)
    race(
        "Chaos",
        8,
        lambda *setting: evolved(A0, None, 3, *setting),
        lambda sim, x: np.square(sim.probe(x, "E")).sum(axis=(1, 2)),
        ((Lattice(A0, None, 3, n), Lattice.E_squared) for n in (32, 48, 64, 96)),
        [(3, 8, 2), (4, 7, 2), (4, 8, 2), (5, 7, 2), (4, 10, 2), (5, 8, 2)],
        [(5, 10, 2), (6, 10, 2)],
        [0.3, 0.1],
    )


def vortex(x, offset):
    """φ, π, A and E of one that moves towards the centre, as in examples/vortices.py."""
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
    higgs = ym.Higgs(ym.u1().fundamental, lambda s: (s - 1) ** 2 / 8)
    mesh, family = ym.square(n, length=SIDE, cell_type="quadrilateral"), family.split()[0]
    problem = ym.YangMills(mesh, ym.u1(), degree, family=family, higgs=higgs, natural=True)
    phi, pi, A, E = (lambda x, i=i: [(u := both(x)[i]).real, u.imag] for i in range(4))
    sim = ym.Simulation(problem, lambda x: [A(x)], lambda x: [E(x)], phi0=phi, pi0=pi, order=order)
    sim.run(until, record_every=until, progress=False)
    return sim


def vortices():
    race(
        "Vortices",
        26,
        collided,
        lambda sim, x: np.linalg.norm(sim.probe(x, "phi"), axis=1),
        ((HiggsLattice(both, n, SIDE), HiggsLattice.size_of_phi) for n in (32, 64, 128, 256, 512)),
        [(6, 5, 2), (6, 7, 2), (8, 7, 2), (8, 7, 4), (8, 9, 4), (10, 10, 4), (14, 10, 4)],
        [(16, 11, 4), (20, 12, 4)],
        [1e-2, 1e-3, 1e-4, 1e-5],
    )


if __name__ == "__main__":
    parser, parts = chooser(__doc__, chaos, vortices)
    for name in parser.parse_args().only:
        parts[name]()
