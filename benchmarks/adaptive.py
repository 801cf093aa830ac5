"""Adaptive meshes against uniform ones."""

import warnings

import numpy as np

import ymhybrid as ym
from benchmarks.harness.racing import race, timed
from benchmarks.harness.tables import chosen, header, row

SPEED, AT_REST = 0.5, ym.solutions.monopole()
GAMMA = (1 - SPEED**2) ** -0.5


def boosted(side, n, degree, until, **options):
    """Run a monopole that passes the middle of a box. Return its dofs, and its error in |φ|."""
    middle = np.full((3, 1), side / 2)

    def rest(x, t=0):
        y = x - middle
        return np.array([GAMMA * (y[0] - SPEED * (t - until / 2)), y[1], y[2]])

    def A0(x, t=0):
        return AT_REST.A(rest(x)) * [[GAMMA], [1], [1]]

    def E0(x):
        B = AT_REST.H(rest(x))
        return GAMMA * SPEED * np.stack([0 * B[:, 0], B[:, 2], -B[:, 1]], axis=1)

    mesh = ym.box([n] * 3, [side] * 3, cell_type="hexahedron")
    problem = ym.YangMills(mesh, ym.su(2), degree, higgs=AT_REST.options["higgs"], boundary_A=A0)
    scalar = {"phi0": lambda x: AT_REST.phi(rest(x))}
    scalar["pi0"] = lambda x: GAMMA * SPEED * AT_REST.H(rest(x))[:, 0]
    with warnings.catch_warnings(action="ignore"):  # π doesn't quite vanish on the far walls
        sim = ym.Simulation(problem, A0, E0, **scalar, **options)
        sim.run(until, record_every=1, progress=False)
    x = middle + np.random.default_rng(0).uniform(-4, 4, (3, 4000))
    size, exact = sim.probe(x.T, "phi").T, AT_REST.phi(rest(x, until))
    error = np.linalg.norm(size, axis=0) - np.linalg.norm(exact, axis=0)
    return {"dofs": sim.num_dofs, "error": np.abs(error).max()}


def monopole(options):
    """A monopole at half the speed of light in a box of side 64, to t = 6, with set-up."""
    side, degree, until = (24, 2, 1) if options.quick else (64, 5, 6)
    cases = {"uniform, side 2": (side // 2, None)}
    cases |= {f"tolerance {x:g}": (side // 8, ym.Adapt(x, 2)) for x in (0.03, 0.01, 0.003)}

    def contestant(n, adapt):
        seconds, figures = timed(lambda: boosted(side, n, degree, until, adapt=adapt))
        return seconds | figures

    boosted(16, 2, degree, 0.1, adapt=ym.Adapt(1, 1, lambda x, t: x[0] < 1))  # compiles
    runs = [lambda case=case: contestant(*case) for case in cases.values()]
    results = race(runs, options.rounds or 1, warm_up=False)
    header("A moving monopole", "mesh", "final dofs", "error in φ's size", "seconds", "speed-up")
    for name, x in zip(cases, results, strict=True):
        gain = results[0]["cpu"] / x["cpu"]
        row(name, f"{x['dofs']:,.0f}", f"{x['error']:.1e}", f"{x['cpu']:.1f}", f"{gain:.1f}")


def tolerances(options):
    """The error of a spreading wave packet at t = 0.5, for each tolerance."""

    def packet(x):
        u, v = x[:2] - np.pi / 2
        return [np.exp(-12 * (u * u + v * v)) * np.array([v, -u])]

    def E(cells, n, degree, family=None, **adapt):
        problem = ym.YangMills(ym.square(n, cell_type=cells), ym.u1(), degree, family=family)
        sim = ym.Simulation(problem, packet, order=4, hybrid="off", **adapt)
        sim.run(0.05 if options.quick else 0.5, record_every=1, progress=False)
        return sim.probe(np.pi * np.random.default_rng(0).random((4000, 2)), "E")

    cases = {"quadrilaterals": ("quadrilateral", 4, 4), "triangles, full": ("triangle", 4, 3)}
    truth, wanted = E("quadrilateral", 16, 10), (0.1, 0.01, 0.001)[: 2 if options.quick else 3]
    header("The relative error in E, by tolerance", "cells", *wanted)
    for name, case in chosen(cases, options):
        errors = (E(*case, adapt=ym.Adapt(x, 6)) - truth for x in wanted)
        row(name, *(f"{np.linalg.norm(x) / np.linalg.norm(truth):.1e}" for x in errors))


PARTS = {monopole: 4, tolerances: 1}
