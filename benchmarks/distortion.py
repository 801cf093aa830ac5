"""The broken family's errors on cells that stay distorted as the mesh is refined."""

import re
import warnings
from itertools import permutations

from mpi4py import MPI

import numpy as np

import ymhybrid as ym
from benchmarks.harness.cases import CUBES, evolved
from benchmarks.harness.tables import chosen, header, row
from ymhybrid.meshes.distribution import distribute_periodic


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
    return distribute_periodic(MPI.COMM_SELF, CUBES[dim], cells, lambda i: x[i] * 2 * np.pi / n)


def column_errors(corners, n, r, has_scalar=False):
    """The relative errors in A, E and B of a u(1) wave along a column."""
    dim, a = corners.shape[2], 1e-9  # The wave is so weak that it leaves φ constant.
    omega = 2**0.5 if has_scalar else 1  # φ = 1 gives A a mass.

    def turning(size, ahead, x, t):
        s = x[dim - 1] - omega * t + ahead
        return [[size * np.cos(s), size * np.sin(s), 0] if dim == 3 else [size * np.cos(s), 0]]

    wave = ym.solutions.Solution(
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
    evolved(sim, 1)
    return np.array([wave.error(sim, name, relative=True) for name in "AEB"])


def estimate(corners, r):
    """The percentage that the warning about distorted cells tells a user to expect."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ym.Simulation(ym.YangMills(column(corners, 2), ym.u1(), r), 0)
    found = re.search(r"error of about (\S+)%", " ".join(str(w.message) for w in caught))
    return found[1] if found else "–"


def rates(options):
    """The rates of convergence, with and without a scalar."""
    finest = {
        "trapezoids": (64, 64, 64, 64),
        "random hexahedra": (32, 32, 32, 16),
        "cut tetrahedra": (16, 16, 8, 8),
    }
    columns = "error in E", "A", "E", "B", "with φ: A", "E", "B"
    header("Rates on distorted cells", "cells", "r", "N", *columns)
    for shape, sizes in chosen(finest, options):
        for r, n in [(3, 8)] if options.quick else enumerate(sizes, 1):
            coarse, fine = (
                np.concatenate([column_errors(block(shape), m, r, s) for s in (False, True)])
                for m in (n // 2, n)
            )
            found = (f"{rate:z.1f}" for rate in np.log2(coarse / fine))
            row(shape, r, f"{n // 2}, {n}", f"{fine[1]:.1e}", *found)


def stalled(options):
    """The errors that refinement leaves, beside the warning's estimate."""
    cases = {
        "trapezoids": [(shift, 1, 256) for shift in (0.01, 0.05, 0.2)],
        "random hexahedra": [(0.05, 1, 64), (0.2, 1, 64), (0.2, 2, 64)],
        "cut tetrahedra": [("", r, 16) for r in (1, 2)],
    }
    header("Stalled errors, in percent", "cells", "shift", "r", "N", "A", "E", "B", "estimate")
    for shape, settings in chosen(cases, options):
        for shift, r, n in [(0.2, 1, 16)] if options.quick else settings:
            corners = block(shape, shift)
            errors = (f"{100 * x:.2f}" for x in column_errors(corners, n, r))
            row(shape, shift, r, n, *errors, estimate(corners, r))


PARTS = {rates: 2, stalled: 1}
