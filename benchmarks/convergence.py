"""Rates of convergence to the exact solutions."""

from mpi4py import MPI

import numpy as np

import ymhybrid as ym
from benchmarks.harness.cases import DIMS, WAVES, evolved
from benchmarks.harness.tables import chosen, header, row

exact = ym.solutions


def errors(solution, n, fields, **options):
    problem = ym.YangMills(solution.mesh(n), solution.algebra, **options)
    hybrid = "fields" if "H_hat" in fields else "charges"
    order = 4 if options["degree"] > 2 else 2
    sim = ym.Simulation(
        problem, solution.A, solution.E, order=order, hybrid=hybrid, initial="project"
    )
    if "H_hat" in fields:
        # Inside a composition, Ĥ is only second-order accurate. A last tiny step avoids that.
        sim.run(1 - 1e-6, record_every=1, progress=False)
    evolved(sim, 1)
    return np.array([solution.error(sim, field) for field in fields])


def rates_between(coarse, fine, sizes):
    return [f"{x:.2f}" for x in np.log(np.divide(coarse, fine)) / np.log(sizes[1] / sizes[0])]


def compared(solution, sizes, fields, **options):
    """The sizes, the error in A on the finer mesh, and each field's rate."""
    coarse, fine = (errors(solution, n, fields, **options) for n in sizes)
    return "{}, {}".format(*sizes), f"{fine[0]:.2e}", *rates_between(coarse, fine, sizes)


def surfaces(options):
    """The full and trimmed families in 2D."""
    both = [(family, r) for family in ("full", "trimmed") for r in (1, 2, 3)]
    cases = {
        "nonlinear wave": (WAVES[2], both, (24, 48)),
        "gauged cavity": (exact.gauged_cavity_mode(), both, (24, 48)),
        "hedgehog": (exact.hedgehog(), both[:2], (8, 16)),
    }
    fields, columns = ("A", "D", "D_hat", "H", "H_hat"), ("A", "D", "D̂", "H", "Ĥ")
    header("Rates in 2D", "solution", "family", "r", "N", "error in A", *columns)
    for name, (solution, methods, sizes) in chosen(cases, options):
        methods, sizes = (methods[:1], (8, 16)) if options.quick else (methods, sizes)
        for family, r in methods:
            row(name, family, r, *compared(solution, sizes, fields, degree=r, family=family))


def volumes(options):
    """The full family in 3D."""
    cases = {"nonlinear wave": WAVES[3], "gauged cavity": exact.gauged_cavity_mode((1, 1, 1))}
    header("Rates in 3D", "solution", "r", "N", "error in A", "A", "D", "H")
    for name, solution in chosen(cases, options):
        for r, sizes in [(1, (3, 6))] if options.quick else [(1, (12, 24)), (2, (6, 12))]:
            row(name, r, *compared(solution, sizes, ("A", "D", "H"), degree=r))


def nonconforming(options):
    """The nonconforming method, by the degree of its multiplier."""
    sizes = (4, 8) if options.quick else (8, 16, 32, 64)
    cases = {
        f"r = {r}, multiplier degree {m}": (r, m)
        for r in (1, 2, 3)
        for m in range(r + 2, max(r - 2, 0), -1)
    }
    columns = (f"N = {n}" for n in sizes)
    header("The error in A on the nonlinear wave", "r", "multiplier degree", *columns, "last rate")
    for _, (r, m) in chosen(cases, options):
        found = [errors(WAVES[2], n, ("A",), degree=r, multiplier_degree=m) for n in sizes]
        row(r, m, *(f"{error:.2e}" for (error,) in found), *rates_between(*found[-2:], sizes[-2:]))


def broken(options):
    """The broken family, on meshes whose inner vertices are moved."""
    shifts = {
        "smooth": lambda x, n: 0.19 * np.sin(2 * x).prod(axis=1, keepdims=True),
        "jittered": lambda x, n: np.random.default_rng(0).uniform(-0.6, 0.6, x.shape) / n,
    }
    cases = {
        "quadrilateral": ("smooth", (16, 32)),
        "hexahedron": ("smooth", (8, 12)),
        "triangle": ("jittered", (8, 16)),
        "tetrahedron": ("jittered", (3, 6)),
    }

    def error(cells, shift, n, r):
        dim = DIMS[cells]
        mesh = (ym.square, ym.cube)[dim - 2](n, cell_type=cells, comm=MPI.COMM_SELF)
        x, solution = mesh.geometry.x[:, :dim], exact.gauged_cavity_mode((1,) * dim)
        x += shift(x, n) * (np.sin(x) > 1e-9)
        problem = ym.YangMills(mesh, solution.algebra, r, family="broken")
        return solution.error(evolved(ym.Simulation(problem, solution.A, solution.E, order=4), 0.5))

    degrees = [3] if options.quick else [1, 2, 3, 4]
    header("The broken family's rates in A", "cells", "mesh", "N", *(f"r = {r}" for r in degrees))
    for cells, (shape, sizes) in chosen(cases, options):
        sizes = (3, 6) if options.quick else sizes
        found = ([error(cells, shifts[shape], n, r) for r in degrees] for n in sizes)
        row(cells, shape, "{}, {}".format(*sizes), *rates_between(*found, sizes))


PARTS = {surfaces: 5, volumes: 5, nonconforming: 5, broken: 2}
