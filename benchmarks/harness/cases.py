"""The simulations that the benchmarks time, from plain values that can be sent to a worker."""

import numpy as np

import ymhybrid as ym

KICKS = 4  # in a step of order 4
DIMS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
CUBES = {2: "quadrilateral", 3: "hexahedron"}
WAVES = {dim: ym.solutions.nonlinear_wave(dim=dim) for dim in (2, 3)}
ALGEBRAS = {"u(1)": ym.u1(), "su(2)": ym.su(2), "su(3)": ym.su(3)}
ALGEBRAS["electroweak"] = ym.su(2) + ym.u1(coupling=0.5)


def case(cells, n, degree, family=None, **options):
    """The arguments of `simulation`."""
    return {"cells": cells, "n": n, "degree": degree, "family": family} | options


def sized(case, options):
    """With `--quick`, on the smallest mesh and at a degree whose kernels the other cases share."""
    return case | {"n": 3, "degree": min(case["degree"], 3)} if options.quick else case


def square_data(x):
    """The paper's A0 on the square."""
    x, y = x[0], x[1]
    return [[y * (np.pi - y), x * (np.pi - x)], [y**2 * (np.pi - y), x**2 * (np.pi - x)], [0, 0]]


def random_waves(*shape, seed=0, size=1):
    """Each component is one wave among the torus's lowest harmonics."""
    rng = np.random.default_rng(seed)
    k, phase = 2 * rng.integers(-1, 2, (*shape, 3)), rng.uniform(0, 2 * np.pi, (*shape, 1))
    return lambda x: size * np.sin(k @ x + phase)


def higgs(algebra):
    return ym.Higgs(algebra.fundamental, lambda s: (s - 1) ** 2 / 8)


def simulation(
    cells,
    n,
    degree,
    data="wave",
    algebra="su(2)",
    scalar=False,
    hybrid="charges",
    order=2,
    **options,
):
    """With the automatic step. Further options go to `YangMills`.

    The data is the nonlinear "wave" or "random" waves on the torus, the paper's on the "square", or
    the "driven" problem of HArDCore3D.
    """
    dim, algebra, start = DIMS[cells], ALGEBRAS[algebra], {}
    if data == "wave":
        mesh, fields = WAVES[dim].mesh(n, cell_type=cells), (WAVES[dim].A, WAVES[dim].E)
    elif data == "random":
        mesh, fields = ym.torus(n, dim, cell_type=cells), [random_waves(algebra.dim, dim)]
    elif data == "square":
        mesh, fields = ym.square(n, cell_type=cells), [square_data]
    else:
        driven = ym.solutions.hardcore3d()
        mesh, fields = driven.mesh(n, cell_type=cells), (driven.A, driven.E)
        options, start = options | driven.options, {"initial": "project"}
    if scalar:
        options["higgs"], start["phi0"] = higgs(algebra), np.eye(algebra.fundamental.shape[1])[0]
    problem = ym.YangMills(mesh, algebra, degree, **options)
    return ym.Simulation(problem, *fields, hybrid=hybrid, order=order, **start)


def evolved(sim, until):
    """Run with as few rows of history as there can be."""
    sim.run(until, record_every=until, progress=False)
    return sim


def relative(ours, truth):
    return np.linalg.norm(np.subtract(ours, truth)) / np.linalg.norm(truth)
