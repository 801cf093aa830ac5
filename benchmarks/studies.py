"""The studies in docs/verification.md that are too long for tests."""

import os
import tempfile
import warnings
from itertools import permutations
from pathlib import Path

from mpi4py import MPI

import numpy as np
from racing import chooser
from worker import initial_data

import ymhybrid as ym
from ymhybrid.meshes.distribution import distribute_periodic
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.scheme.broken.distortion import persistent_error

exact = ym.solutions
# The studies of the broken family measure the error that this warns of.
warnings.filterwarnings("ignore", "The mesh has distorted")


def say(*words):
    if MPI.COMM_WORLD.rank == 0:
        print(*words, flush=True)


def errors(solution, n, fields, **options):
    problem = ym.YangMills(solution.mesh(n), solution.algebra, **options)
    hybrid = "fields" if "H_hat" in fields else "charges"
    order = 4 if options["degree"] > 2 else 2
    sim = ym.Simulation(
        problem, solution.A, solution.E, order=order, hybrid=hybrid, initial="project"
    )
    if "H_hat" in fields:
        # Inside a composition, Ĥ is only second-order accurate. A last tiny step avoids that.
        sim.run(1 - 1e-6, record_every=1)
    sim.run(1, record_every=1)
    return np.array([solution.error(sim, field) for field in fields])


def compare(label, solution, sizes, fields, **options):
    coarse, fine = (errors(solution, n, fields, **options) for n in sizes)
    rates = np.log(coarse / fine) / np.log(sizes[1] / sizes[0])
    say(
        f"| {label} | {sizes[0]}, {sizes[1]} | {fine[0]:.2e} |",
        *(f"{rate:.2f} |" for rate in rates),
    )


def rates():
    say("| solution | family | r | N | error in A | A | D | D̂ | H | Ĥ |\n" + "| --- " * 10 + "|")
    cases = [
        ("nonlinear wave", exact.nonlinear_wave(), ("full", "trimmed"), (1, 2, 3), (24, 48)),
        ("gauged cavity", exact.gauged_cavity_mode(), ("full", "trimmed"), (1, 2, 3), (24, 48)),
        ("hedgehog", exact.hedgehog(), ("full",), (1, 2), (8, 16)),
    ]
    for name, solution, families, degrees, sizes in cases:
        for family in families:
            for r in degrees:
                fields = ("A", "D", "D_hat", "H", "H_hat")
                compare(
                    f"{name} | {family} | {r}", solution, sizes, fields, degree=r, family=family
                )


def rates3d():
    say("| solution | r | N | error in A | A | D | H |\n" + "| --- " * 7 + "|")
    cases = {
        "nonlinear wave": exact.nonlinear_wave(dim=3),
        "gauged cavity": exact.gauged_cavity_mode((1, 1, 1)),
    }
    for name, solution in cases.items():
        for r, sizes in ((1, (12, 24)), (2, (6, 12))):
            compare(f"{name} | {r}", solution, sizes, ("A", "D", "H"), degree=r)


def broken():
    def moved(cell_type, dim, n, shift):
        """The square or the cube, with its inner vertices moved."""
        mesh = (ym.square, ym.cube)[dim - 2](n, cell_type=cell_type, comm=MPI.COMM_SELF)
        x = mesh.geometry.x[:, :dim]
        x += shift(x, n) * (np.sin(x) > 1e-9)
        return mesh

    shifts = {
        "smooth": lambda x, n: 0.19 * np.sin(2 * x).prod(axis=1, keepdims=True),
        "jittered": lambda x, n: np.random.default_rng(0).uniform(-0.6, 0.6, x.shape) / n,
    }
    say("| cells | mesh | N | r = 1 | 2 | 3 | 4 |")
    for cell_type, shape, sizes in (
        ("triangle", "jittered", (8, 16)),
        ("quadrilateral", "smooth", (16, 32)),
        ("tetrahedron", "jittered", (3, 6)),
        ("hexahedron", "smooth", (8, 12)),
    ):
        dim = 3 if cell_type.endswith("hedron") else 2
        solution, table = exact.gauged_cavity_mode((1,) * dim), np.zeros((2, 4))
        for i, r in np.ndindex(table.shape):
            problem = ym.YangMills(
                moved(cell_type, dim, sizes[i], shifts[shape]),
                solution.algebra,
                r + 1,
                family="broken",
            )
            sim = ym.Simulation(problem, solution.A, solution.E, order=4)
            sim.run(0.5, record_every=1)
            table[i, r] = solution.error(sim)
        found = np.log(table[0] / table[1]) / np.log(sizes[1] / sizes[0])
        say(f"| {cell_type} | {shape} | {sizes[0]}, {sizes[1]} |", *(f"{x:.2f} |" for x in found))


def block(shape, shift=0.2):
    """The corners [cell, vertex, axis] of distorted cells that tile space with period 1."""
    dim = 2 if shape == "trapezoids" else 3
    bits = np.indices((2,) * dim).reshape(dim, -1).T[:, ::-1]
    if shape == "cut tetrahedra":
        # Each corner is the centroid of a vertex and of some of the other three.
        weights = np.array([np.insert(bits, i, 1, axis=1) for i in range(4)])
        tetrahedra = np.cumsum([[np.zeros(3), *path] for path in permutations(np.eye(3))], axis=1)
        return (weights / weights.sum(axis=2, keepdims=True) @ tetrahedra[:, None]).reshape(
            -1, 8, 3
        )
    index = bits[:, None] + bits
    if dim == 2:
        return (index + shift * (-1) ** index.sum(axis=2, keepdims=True)) / 2
    moves = np.random.default_rng(0).uniform(-shift, shift, (2, 2, 2, 3))
    return (index + moves[tuple(np.moveaxis(index % 2, 2, 0))]) / 2


def column(corners, n):
    """A periodic column of height 2π, n blocks high and two wide. Its cells keep their shapes."""
    dim = corners.shape[2]
    counts = np.array([2] * (dim - 1) + [n])
    x = (np.indices(counts).reshape(dim, -1).T[:, None, None] + corners).reshape(-1, 2**dim, dim)
    keys = np.rint(x * 12e5).astype(int) % (1_200_000 * counts)
    cells = np.unique(keys.reshape(-1, dim), axis=0, return_inverse=True)[1].reshape(len(x), -1)
    cell_type = ("quadrilateral", "hexahedron")[dim - 2]
    return distribute_periodic(MPI.COMM_SELF, cell_type, cells, lambda i: x[i] * 2 * np.pi / n)


def column_errors(corners, n, r, has_scalar=False):
    """The relative errors in A, E and B of a u(1) wave along a column."""
    dim, a = corners.shape[2], 1e-9  # The wave is so weak that it leaves φ constant.
    omega = 2**0.5 if has_scalar else 1  # φ = 1 gives A a mass.

    def turning(size, ahead, x, t):
        s = x[dim - 1] - omega * t + ahead
        return [[size * np.cos(s), size * np.sin(s), 0] if dim == 3 else [size * np.cos(s), 0]]

    wave = exact.Solution(
        None,
        dim,
        lambda x, t: turning(a, 0, x, t),
        lambda x, t: turning(a * omega, np.pi / 2, x, t),
        lambda x, t: turning(-a, 0, x, t) if dim == 3 else [a * np.sin(x[1] - omega * t)],
        (3,) if dim == 3 else (),
        algebra=ym.u1(),
    )
    higgs = ym.Higgs(ym.u1().fundamental, lambda s: 0) if has_scalar else None
    problem = ym.YangMills(column(corners, n), wave.algebra, r, higgs=higgs)
    scalar = {"phi0": [1, 0]} if has_scalar else {}
    sim = ym.Simulation(problem, wave.A, wave.E, order=4, hybrid="off", **scalar)
    sim.run(1, record_every=1, progress=False)
    return np.array([wave.error(sim, name, relative=True) for name in "AEB"])


def distorted():
    say("| cells | r | N | error in E | A | E | B | with φ: A | E | B |\n" + "| --- " * 10 + "|")
    for shape, finest in (
        ("trapezoids", (64, 64, 64, 64)),
        ("random hexahedra", (32, 32, 32, 16)),
        ("cut tetrahedra", (16, 16, 8, 8)),
    ):
        for r, n in enumerate(finest, 1):
            coarse, fine = (
                np.concatenate([column_errors(block(shape), m, r, s) for s in (False, True)])
                for m in (n // 2, n)
            )
            found = (f"{rate:z.1f} |" for rate in np.log2(coarse / fine))
            say(f"| {shape} | {r} | {n // 2}, {n} | {fine[1]:.1e} |", *found)


def distortion():
    say("| cells | shift | r | N | A | E | B | estimate |\n" + "| --- " * 8 + "|")
    for shape, shift, r, n in (
        *(("trapezoids", shift, 1, 256) for shift in (0.01, 0.05, 0.2)),
        *(("random hexahedra", shift, 1, 64) for shift in (0.05, 0.2)),
        ("random hexahedra", 0.2, 2, 64),
        *(("cut tetrahedra", "", r, 16) for r in (1, 2)),
    ):
        corners = block(shape, shift)
        found = *column_errors(corners, n, r), persistent_error(Cells(column(corners, 2)), r)
        say(f"| {shape} | {shift} | {r} | {n} |", *(f"{100 * x:.2f} |" for x in found))


def nonconforming():
    sizes = (8, 16, 32, 64)
    say(
        "| r | multiplier degree |",
        *(f"N = {n} |" for n in sizes),
        "last rate |\n" + "| --- " * 7 + "|",
    )
    for r in (1, 2, 3):
        for m in range(r + 2, max(r - 2, 0), -1):
            try:
                found = [
                    errors(exact.nonlinear_wave(), n, ("A",), degree=r, multiplier_degree=m)[0]
                    for n in sizes
                ]
                say(
                    f"| {r} | {m} |",
                    *(f"{e:.2e} |" for e in found),
                    f"{np.log2(found[-2] / found[-1]):.2f} |",
                )
            except RuntimeError as error:
                say(f"| {r} | {m} | {error}")


def long_run():
    say(
        "| hybrid | t | mean energy, first tenth | last tenth | spread | largest ρ̂/ρ |\n"
        + "| --- " * 6
        + "|"
    )
    for hybrid in ("charges", "fields"):
        problem = ym.YangMills(ym.square(4), ym.su(2), 2)
        sim = ym.Simulation(problem, initial_data(2, 3), dt=0.01, hybrid=hybrid)
        history = sim.run(100_000 * sim.dt, record_every=10 * sim.dt)
        tenths = history.energy[1:].reshape(10, -1).mean(axis=1)
        spread, ratio = np.ptp(history.energy), history.rho_hat.max() / history.rho.max()
        say(
            f"| {hybrid} | {sim.t:g} | {tenths[0]:.4f} | {tenths[-1]:.4f} |",
            f"{spread:.4f} | {ratio:.1e} |",
        )
        say("Each tenth:", tenths.round(4))


def leaks():
    """3,000 saves and frames in one run. MPICH would run out of communicators at 2,048."""

    def report(sim):
        if (step := round(sim.t / sim.dt)) % 1000 == 0 or step == 100:
            resident = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf(
                "SC_PAGE_SIZE"
            )
            probe = MPI.COMM_WORLD.Dup()
            handles = (
                f"{len(os.listdir('/proc/self/fd'))} files, next communicator {probe.py2f():x}"
            )
            probe.Free()
            say(f"step {step}: {resident / 1e6:.1f} MB, {handles}")

    sim = ym.Simulation(ym.YangMills(ym.square(4), ym.su(2), 2), initial_data(2, 3), dt=0.01)
    with tempfile.TemporaryDirectory() as own:
        folder = Path(MPI.COMM_WORLD.bcast(own))
        every = {"output_every": sim.dt, "checkpoint_every": sim.dt}
        sim.run(30, output=folder / "f.pvd", checkpoint=folder / "c", callbacks=[report], **every)


if __name__ == "__main__":
    parser, parts = chooser(
        __doc__, rates, rates3d, broken, distorted, distortion, nonconforming, long_run, leaks
    )
    for name in parser.parse_args().only:
        say(f"\n{name}\n")
        parts[name]()
