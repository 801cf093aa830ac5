"""Plain Galerkin, constrained and hybrid side by side: cost, error, energy and charge.

The schemes of a table share their mesh, their step and their initial fields. Run it on one core.
"""

import time

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import ymhybrid as ym

SCHEMES = {
    "Galerkin": {"hybrid": "off"},
    "constrained": {"constrained": True},
    'hybrid, "charges"': {"hybrid": "charges"},
}


def norm(u):
    return MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(ufl.inner(u, u) * ufl.dx))) ** 0.5


def distance_from_law(sim):
    """The least change to E that gives it no weak charge, beside E."""
    lawful = sim.copy()
    lawful.enforce_gauss()
    return norm(lawful.E - sim.E) / norm(sim.E)


def evolve(problem, A0, E0, options, dt, until, is_lawful=True):
    """The run, the ms of a step, and the energy's largest relative change."""
    sim = ym.Simulation(problem, A0, E0, dt=dt, **options)
    if is_lawful:
        sim.enforce_gauss()
    sim.copy().step()  # compiles
    energies, seconds, steps = [sim.energy()], 0.0, round(until / dt)
    for _ in range(steps):
        start = time.process_time()
        sim.step()
        seconds += time.process_time() - start
        energies.append(sim.energy())
    return sim, 1e3 * seconds / steps, np.abs(np.array(energies) / energies[0] - 1).max()


def charges(sim, options):
    """The distance from the weak law, and the L² norm of the cell means of ρ, or of ρ̂."""
    history = sim.run(sim.t, progress=False)
    in_cells = history.rho_hat if options.get("hybrid") == "charges" else history.rho
    return f"{distance_from_law(sim):.1e}", f"{in_cells[-1]:.1e}"


def table(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*entries):
    print("|", " | ".join(map(str, entries)), "|", flush=True)


def wave():
    columns = "ms per step", "error in A", "error in E", "energy", "weak law", "cell charge"
    table("The nonlinear wave at t = 1", "r", "N", "scheme", *columns)
    solution = ym.solutions.nonlinear_wave()
    for degree, n in ((1, 16), (1, 32), (2, 8), (2, 16)):
        problem = ym.YangMills(solution.mesh(n), solution.algebra, degree)
        for name, options in SCHEMES.items():
            sim, ms, energy = evolve(problem, solution.A, solution.E, options, 0.2 / n / degree, 1)
            errors = (f"{solution.error(sim, field, relative=True):.1e}" for field in "AE")
            row(degree, n, name, f"{ms:.2f}", *errors, f"{energy:.1e}", *charges(sim, options))


def square_data(x):
    x, y = x[0], x[1]
    return [[y * (np.pi - y), x * (np.pi - x)], [y**2 * (np.pi - y), x**2 * (np.pi - x)], [0, 0]]


def charged(x):
    bump = 4 * np.sin(x[0]) * np.sin(x[1])
    return [[0, 0], [0, 0], [bump, bump]]


def square():
    steps = 0.02, 0.01
    columns = [f"energy, Δt = {dt}" for dt in steps]
    table("The paper's square, with N = 8, to t = 2", "E0", "scheme", *columns)
    problem = ym.YangMills(ym.square(8), ym.su(2))
    for label, E0 in (("zero", 0), ("charged", charged)):
        for name, options in SCHEMES.items():
            runs = [evolve(problem, square_data, E0, options, dt, 2, False) for dt in steps]
            row(label, name, *(f"{energy:.1e}" for _, _, energy in runs))


if __name__ == "__main__":
    wave()
    square()
