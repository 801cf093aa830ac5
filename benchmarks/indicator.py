"""The error indicator over the true error of E and B, through a period of each exact solution."""

import numpy as np

import ymhybrid as ym
from benchmarks.harness.tables import chosen, header, row

exact = ym.solutions
# Each solution, its period or a like time, and its dimension.
SOLUTIONS = {
    "`cavity_mode()`": (exact.cavity_mode(), 4.45, 2),
    "`gauged_cavity_mode()`": (exact.gauged_cavity_mode(), 4.45, 2),
    "`nonlinear_wave()`": (exact.nonlinear_wave(), 2.4, 2),
    "`hedgehog()`": (exact.hedgehog(), 2, 2),
    "`cavity_mode((1, 1, 1))`": (exact.cavity_mode((1, 1, 1)), 3.63, 3),
    "`nonlinear_wave(dim=3)`": (exact.nonlinear_wave(dim=3), 2.4, 3),
    "`proca_wave()`": (exact.proca_wave(), 2.97, 3),
    "`monopole()`": (exact.monopole(), 1, 3),
    "`hardcore3d()`": (exact.hardcore3d(), 6.29, 3),
}
# The degrees and resolutions, by dimension.
SIMPLICES = {2: [(1, 8), (1, 32), (2, 4), (2, 16), (3, 8), (5, 10)], 3: [(1, 4), (2, 3), (3, 3)]}
CUBES = {
    2: [(1, 8), (2, 4), (2, 32), (3, 8), (4, 16), (7, 3), (8, 8)],
    3: [(1, 6), (2, 4), (4, 4), (7, 3)],
}
FEW = {"`hedgehog()`": [(1, 4), (2, 3), (2, 6), (3, 5)], "`monopole()`": [(1, 3), (2, 2)]}
FAMILIES = [(x, False) for x in ("full", "trimmed", "broken")] + [("broken", True), ("links", True)]
DRIVEN = [(1, 3), (2, 2)]  # sampling its sources is slow


def readings(solution, period, mesh, degree, family):
    """Yield the true error and the indicator, at nine times."""
    problem = ym.YangMills(mesh, solution.algebra, degree, family=family, **solution.options)
    data = {"phi0": solution.phi} if problem.higgs else {}
    sim = ym.Simulation(
        problem, solution.A, solution.E, order=4 if degree < 4 else 6, hybrid="off", **data
    )
    if degree >= 4:
        sim.dt /= 2  # so that the error in time doesn't count
    for t in np.linspace(0, period, 9):
        history = sim.run(t, record_every=period, progress=False)
        norm = np.sqrt(2 * (history.electric_energy[-1] + history.magnetic_energy[-1]))
        error = np.hypot(solution.error(sim, "E"), solution.error(sim, "B")) / norm
        yield error, history.error_indicator[-1]


def indicator(options):
    """Its least and greatest ratio to the true error, in each family."""
    families = FAMILIES[:1] if options.quick else FAMILIES
    names = ("on cubes" if x == ("broken", True) else f'`"{x[0]}"`' for x in families)
    header("The indicator over the true error", "solution", "true errors", *names)
    for name, (solution, period, dim) in chosen(SOLUTIONS, options):
        is_driven, errors, entries = "current" in solution.options, [], []
        for family, is_cube in families:
            if (is_cube and name in FEW) or (family == "links" and is_driven):
                entries.append("")
                continue
            sizes = DRIVEN if is_driven else FEW.get(name, (CUBES if is_cube else SIMPLICES)[dim])
            found = []
            for degree, n in sizes[: 1 if options.quick else None]:
                shape = {"cell_type": ["quadrilateral", "hexahedron"][dim - 2]} if is_cube else {}
                shape |= {"order": degree} if name == "`hedgehog()`" else {}
                found += readings(solution, period, solution.mesh(n, **shape), degree, family)
            error, reading = np.array([x for x in found if 1e-8 <= x[0] <= 0.5]).T
            errors += [error.min(), error.max()]
            entries.append(f"{(reading / error).min():.2g} to {(reading / error).max():.2g}")
        row(name, f"{min(errors):.0e} to {max(errors):.1g}", *entries)


PARTS = {indicator: 10}
