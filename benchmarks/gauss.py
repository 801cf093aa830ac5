"""Gauss's law and the gauge: what they cost to impose, and the schemes that keep them."""

import warnings
from functools import partial

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import ymhybrid as ym
from benchmarks.harness.cases import DIMS, WAVES, random_waves, relative, square_data
from benchmarks.harness.racing import cpu_seconds, race, timed
from benchmarks.harness.tables import chosen, header, ms, row

SCHEMES = {
    "Galerkin": {"hybrid": "off"},
    "constrained": {"constrained": True},
    'hybrid, "charges"': {"hybrid": "charges"},
}


def enforcing(cells, degree, n, rounds):
    """The values, the seconds of a step and of `enforce_gauss`, and the share of ρ̂ left."""
    dim = DIMS[cells]
    problem = ym.YangMills(ym.torus(n, dim, cell_type=cells), ym.su(2), degree)
    A0, E0 = (random_waves(3, dim, seed=seed) for seed in (0, 1))
    sim = ym.Simulation(problem, A0, E0, dt=0.02 / n, hybrid="charges")
    (step,) = cpu_seconds([sim.step], rounds)
    before = np.abs(sim.cell_charges().rho_hat).max()
    cost = timed(sim.enforce_gauss)[0]["cpu"]  # only once, since a second call has nothing to do
    return problem.num_dofs, step, cost, np.abs(sim.cell_charges().rho_hat).max() / before


def enforce(options):
    """`enforce_gauss` on random su(2) data, at 100,000 values and at a million."""
    cases = {
        "2D, r = 1": ("triangle", 1, (75, 237)),
        "3D, r = 1": ("tetrahedron", 1, (13, 28)),
        "hexahedra, r = 3": ("hexahedron", 3, (6, 13)),
    }
    columns = "stored values", "ms per step", "seconds", "steps", "growth", "ρ̂ left"
    header("The CPU time of enforce_gauss", "case", *columns)
    for name, (cells, degree, sizes) in chosen(cases, options):
        enforcing(cells, degree, 3, 1)  # compiles
        smaller = None
        for n in (4, 6) if options.quick else sizes:
            values, step, cost, left = enforcing(cells, degree, n, options.rounds or 8)
            growth, smaller = f"{cost / smaller:.1f}" if smaller else "", cost
            times = ms(step), f"{cost:.2f}", f"{cost / step:.0f}", growth
            row(name, f"{values:,}", *times, f"{left:.0e}")


def norm(u):
    return MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(ufl.inner(u, u) * ufl.dx))) ** 0.5


def distance_from_law(sim):
    """The least change to E that gives it no weak charge, beside E."""
    lawful = sim.copy()
    lawful.enforce_gauss()
    return norm(lawful.E - sim.E) / norm(sim.E)


def side_by_side(problem, A0, E0, dt, until, is_lawful):
    """For each scheme: its run, the seconds of a step, and the energy's largest relative change."""
    sims = [ym.Simulation(problem, A0, E0, dt=dt, **scheme) for scheme in SCHEMES.values()]
    for sim in sims if is_lawful else []:
        sim.enforce_gauss()
    energies = {sim: [sim.energy()] for sim in sims}

    def step(sim):
        figures, _ = timed(sim.step)
        energies[sim].append(sim.energy())
        return figures

    turns = race([partial(step, sim) for sim in sims], round(until / dt), warm_up=False)
    return {
        name: (sim, figures["cpu"], np.abs(np.divide(energies[sim], energies[sim][0]) - 1).max())
        for name, sim, figures in zip(SCHEMES, sims, turns, strict=True)
    }


def charged(x):
    bump = 4 * np.sin(x[0]) * np.sin(x[1])
    return [[0, 0], [0, 0], [bump, bump]]


def schemes(options):
    """Galerkin, constrained and hybrid: cost, error, energy and charge."""
    wave, until = WAVES[2], 0.1 if options.quick else 1
    sizes = {f"r = {r}, N = {n}": (r, n) for r, n in ((1, 16), (1, 32), (2, 8), (2, 16))}
    columns = "ms per step", "error in A", "error in E", "energy", "weak law", "cell charge"
    header(f"The nonlinear wave at t = {until}", "r", "N", "scheme", *columns)
    for _, (r, n) in chosen(sizes, options):
        problem = ym.YangMills(wave.mesh(n), wave.algebra, r)
        runs = side_by_side(problem, wave.A, wave.E, 0.2 / n / r, until, is_lawful=True)
        for name, (sim, step, energy) in runs.items():
            errors = [wave.error(sim, field, relative=True) for field in "AE"]
            history = sim.run(sim.t, progress=False)
            in_cells = history.rho_hat if name.startswith("hybrid") else history.rho
            figures = *errors, energy, distance_from_law(sim), in_cells[-1]
            row(r, n, name, ms(step), *(f"{x:.1e}" for x in figures))

    steps, problem = (0.02, 0.01), ym.YangMills(ym.square(8), ym.su(2))
    columns = (f"energy, Δt = {dt}" for dt in steps)
    header(f"The paper's square, with N = 8, to t = {2 * until}", "E0", "scheme", *columns)
    for label, E0 in (("zero", 0), ("charged", charged)):
        runs = [side_by_side(problem, square_data, E0, dt, 2 * until, False) for dt in steps]
        for name in SCHEMES:
            row(label, name, *(f"{run[name][2]:.1e}" for run in runs))


def cloud(algebra, cells, n, degree, family, gauge=None):
    """A condensate round a charge. The u(1) cloud is static, and the su(2) one restless."""
    v, stiffness = (1, 12.5) if algebra.dim == 1 else (4, 0.25)

    def V(x):
        sin, cos = np.sin(2 * x), np.cos(2 * x)
        return 1.5 * np.array([cos[0] * cos[1], 0.7 * sin[0], 0.5 * sin[1]])[: algebra.dim]

    def E0(x):
        sin, cos = np.sin(2 * x), np.cos(2 * x)
        rows = [3 * sin[0] * cos[1], 3 * cos[0] * sin[1]], [-2.1 * cos[0], 0], [0, -1.5 * cos[1]]
        return rows[: algebra.dim]

    def phi0(x):
        size = np.sqrt(1 + V(x)[0] ** 2 / 50) if algebra.dim == 1 else v + 0 * x[0]
        return np.outer(np.eye(len(algebra.fundamental[0]))[0], size)

    def pi0(x):
        return -np.einsum("ap,aij,jp->ip", V(x), algebra.fundamental, phi0(x))

    higgs = ym.Higgs(algebra.fundamental, lambda s: stiffness * (s - v * v) ** 2)
    problem = ym.YangMills(
        ym.torus(n, cell_type=cells), algebra, degree, family=family, higgs=higgs
    )
    return ym.Simulation(problem, 0, E0, phi0=phi0, pi0=pi0, order=4, hybrid="charges", gauge=gauge)


def fixing(options):
    """The error and the cost of gauge="coulomb", for a screened charge in u(1) and in su(2)."""
    cases = {
        "u(1), broken quadrilaterals, r = 7": (ym.u1(), "quadrilateral", 7, "broken", 64),
        "u(1), broken triangles, r = 5": (ym.u1(), "triangle", 5, "broken", 64),
        "u(1), full triangles, r = 3": (ym.u1(), "triangle", 3, "full", 64),
        "su(2), broken quadrilaterals, r = 7": (ym.su(2), "quadrilateral", 7, "broken", 16),
    }
    x = np.random.default_rng(0).uniform(0, np.pi, (2000, 2))

    def run(sim, until, every):
        with warnings.catch_warnings(action="ignore"):  # of the errors that are measured here
            figures, history = timed(partial(sim.run, until, record_every=every, progress=False))
        return figures["cpu"], history, np.square(sim.probe(x, "E")).sum(axis=(1, 2))

    def cost(sim, until, every):
        control, spent = sim._evolution._gauge, []
        follow = control.follow

        def timed_follow(*arguments):
            figures, has_fixed = timed(partial(follow, *arguments))
            spent.append(figures["cpu"])
            return has_fixed

        control.follow = timed_follow
        seconds = run(sim, until, every)[0]
        return f"{sum(spent) / seconds:.0%}"

    columns = "t", "never fixed", "fixed", "energy added", "cost", "with every row"
    header("The error in |E|², and the cost of fixing", "case", *columns)
    for name, (algebra, cells, degree, family, until) in chosen(cases, options):
        n, finer, until = (4, (5, 7), 4) if options.quick else (6, (8, 9), until)
        start = partial(cloud, algebra, cells, n, degree, family)
        truth = run(cloud(algebra, "quadrilateral", *finer, "links"), until, until)[2]
        plain, (_, history, fixed) = (run(start(x), until, until) for x in (None, "coulomb"))
        added = history.gauge_energy[-1] / history.energy[0]
        figures = (f"{x:.0e}" for x in (relative(plain[2], truth), relative(fixed, truth), added))
        row(name, until, *figures, *(cost(start("coulomb"), until, x) for x in (until, None)))


PARTS = {enforce: 2, schemes: 1, fixing: 1}
