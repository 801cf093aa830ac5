"""The cost of a step, in each family."""

import importlib.util
from contextlib import ExitStack
from functools import partial

import numpy as np
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

import ymhybrid as ym
from benchmarks.baselines.lattice import Lattice
from benchmarks.harness.cases import CUBES, KICKS, WAVES, case, evolved, relative, simulation, sized
from benchmarks.harness.racing import (
    Worker,
    add_against,
    clocked,
    cpu_seconds,
    race,
    timed,
    whole_run,
)
from benchmarks.harness.tables import chosen, header, ms, row

FAMILIES = {
    "full, 2D, r = 1, charges": case("triangle", 96, 1, "full", data="square"),
    "full, 2D, r = 1, fields": case("triangle", 96, 1, "full", data="square", hybrid="fields"),
    "full, 2D, r = 2, charges": case("triangle", 64, 2, "full", data="square"),
    "full, 2D, r = 2, fields": case("triangle", 64, 2, "full", data="square", hybrid="fields"),
    "full, 2D, r = 1, lumped": case("triangle", 96, 1, "full", data="square", mass="lumped"),
    "full, 3D, r = 1": case("tetrahedron", 10, 1, "full"),
    "full, 3D, r = 2": case("tetrahedron", 6, 2, "full"),
    "trimmed, 2D, r = 2": case("triangle", 64, 2, "trimmed", data="square"),
} | {
    f"{family}, {cells}, r = {r}" + ", with a doublet" * scalar: case(
        cells, n, r, family, scalar=scalar
    )
    for family, cells, n, r in (
        ("broken", "triangle", 64, 3),
        ("broken", "tetrahedron", 6, 4),
        ("broken", "quadrilateral", 64, 5),
        ("broken", "hexahedron", 8, 4),
        ("broken", "hexahedron", 6, 7),
        ("links", "quadrilateral", 64, 5),
        ("links", "hexahedron", 6, 7),
    )
    for scalar in (False, True)
}


def add_options(parser):
    add_against(parser, '"families"')


def families(options):
    """A leapfrog step of every family and kind of cell, beside another checkout's if given."""
    others = ["the other's", "this over the other"] if options.against else []
    header("A step with su(2), in CPU ms", "case", "values", "ns a value", "ms", *others)
    for name, setting in chosen(FAMILIES, options):
        with ExitStack() as stack:
            workers = [stack.enter_context(Worker())]
            if options.against:
                other = stack.enter_context(Worker(options.against))
                if setting["family"] != "links" or other.ask("has_links"):
                    workers.append(other)
            values, *_ = (w.ask("set_up", **sized(setting, options))["values"] for w in workers)
            steps = race([partial(w.ask, "step", count=4) for w in workers], options.rounds or 9)
        ours, *theirs = (step["cpu"] for step in steps)
        beside = [ms(theirs[0]), f"{ours / theirs[0]:.2f}"] if theirs else ["–"] * len(others)
        row(name, f"{values:,}", f"{1e9 * ours / values:.1f}", ms(ours), *beside)


def kick(options):
    """The broken family's kick over a lattice's step, for each value."""
    cases = {
        "hexahedra, r = 7": case("hexahedron", 13, 7, "broken"),
        "tetrahedra, r = 7": case("tetrahedron", 6, 7, "broken"),
        "tetrahedra, r = 4": case("tetrahedron", 10, 4, "broken"),
    }
    lattice = Lattice(WAVES[3].A, WAVES[3].E, 3, 8 if options.quick else 104)

    def lattice_step():
        seconds, steps = lattice.run(0.08)
        return {"ns": 1e9 * seconds / steps / (9 * lattice.n**3)}

    def our_kick(sim):
        return {"ns": 1e9 * timed(sim.step)[0]["cpu"] / KICKS / sim.problem.num_dofs}

    header("CPU ns for each value", "cells", "values", "a kick", "a lattice step", "ratio")
    for name, setting in chosen(cases, options):
        sim = simulation(**sized(setting, options), order=4)
        turns = race([partial(our_kick, sim), lattice_step], options.rounds or 5)
        ours, theirs = (figures["ns"] for figures in turns)
        times = f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"
        row(name, f"{sim.problem.num_dofs:,}", *times)


def links(options):
    """The link family's step beside the broken one's in each theory, and its memory."""
    theories = {
        "su(2)": case("hexahedron", 6, 7),
        "su(2) in 2D": case("quadrilateral", 32, 7),
        "u(1) and a scalar, in 2D": case("quadrilateral", 32, 7, algebra="u(1)", scalar=True),
        "su(2) and a doublet": case("hexahedron", 5, 7, scalar=True),
        "electroweak": case("hexahedron", 4, 7, algebra="electroweak", scalar=True),
        "su(3)": case("hexahedron", 4, 7, algebra="su(3)"),
    }
    columns = "ns a value", "the broken family's", "dt over its", "time over its"
    header("A leapfrog step, and the time to a given t with the automatic step", "theory", *columns)
    for name, setting in chosen(theories, options):
        setting = sized(setting, options) | {"data": "random"}
        sims = [simulation(**setting | {"family": family}) for family in ("links", "broken")]
        seconds = cpu_seconds([sim.step for sim in sims], options.rounds or 60)
        each = (
            f"{1e9 * t / sim.problem.num_dofs:.0f}" for t, sim in zip(seconds, sims, strict=True)
        )
        longer = sims[0].dt / sims[1].dt
        row(name, *each, f"{longer:.1f}", f"{seconds[0] / seconds[1] / longer:.1f}")

    header("The peak of a run, imports and set-up included", "theory", "values", "bytes each")
    for name, n in chosen({"su(2)": 14, "su(3)": 10}, options):
        setting = case("hexahedron", n, 7, "links", data="random", algebra=name)
        with Worker() as worker:
            values = worker.ask("set_up", **sized(setting, options))["values"]
            row(name, f"{values:,}", f"{worker.ask('peak_bytes', steps=2) / values:.0f}")


def su3(options):
    """Links and the broken family with su(3): the time to an error on the 3D wave."""
    dim = 2 if options.quick else 3
    wave, algebra = WAVES[dim], ym.su(3)
    # A constant element of SU(3) turns the su(2) wave, so that it has all eight colours.
    turn = expm(np.tensordot(np.arange(1, 9) / 3, algebra.adjoint, 1))[:, :3]
    A, E = (lambda x, t=0, u=u: np.tensordot(turn, u(x, t), 1) for u in (wave.A, wave.E))
    x = np.pi * np.random.default_rng(1).random((3, 30_000))

    def run(family, degree, order, until):
        mesh = ym.torus(3, dim, cell_type=CUBES[dim])
        problem = ym.YangMills(mesh, algebra, degree, family=family)
        return evolved(ym.Simulation(problem, A, E, order=order), until)

    def error(sim):
        return relative(np.moveaxis(sim.probe(x[:dim].T), 0, -1), A(x, 1))

    settings = {
        f"{family}, r = {r}, order {order}": (family, 3 if options.quick else r, order)
        for family in ("links", "broken")
        for r, order in ((6, 2), (7, 2), (6, 4))
    }
    settings = dict(chosen(settings, options))
    contestants = [partial(whole_run, partial(run, *s), 1, error) for s in settings.values()]
    header("su(3): the wave to t = 1, set-up included", "case", "CPU seconds", "error")
    for name, t in zip(
        settings, race(contestants, options.rounds or 1, warm_up=False), strict=True
    ):
        row(name, f"{t['cpu']:.2f}", f"{t['error']:.1e}")


def step_in_parts(sim):
    """A contestant that also times the pieces of a conforming step, which are private."""
    state = sim._state
    pieces = {
        "force": [(state, "_forces")],
        "mass": [(state._inertias["A"], "accelerate")],
        "moments": [(state._moments, "update")],
        "hybrid": [(state.fluxes, "kick")],
    }
    with clocked(pieces) as seconds:
        return timed(sim.step, 4)[0] | {name: x / 4 for name, x in seconds.items()}


def peer(options):
    """The paper's scheme beside tuned NGSolve, which `uv run --group peer` installs."""
    n, columns = 3 if options.quick else 128, ("force", "mass", "moments", "hybrid")
    header(f"The square at N = {n}, in ms", "r", "step", "time", "peer", "ratio", *columns)
    for _, r in chosen({"r = 1": 1, "r = 2": 2}, options):
        modes = {"charges": {}, "fields": {"hybrid": "fields"}}
        modes |= {"charges, lumped": {"mass": "lumped"}} if r == 1 else {}
        sims = [simulation("triangle", n, r, "square", **mode) for mode in modes.values()]
        contestants = [partial(step_in_parts, sim) for sim in sims]
        if importlib.util.find_spec("ngsolve"):
            from benchmarks.baselines.peer import Peer

            step = Peer(n, r, dt=0.001).step
            contestants.append(lambda step=step: timed(step, 4)[0])
        with threadpool_limits(1):  # or idle BLAS threads would add to the peer's CPU time
            turns = race(contestants, options.rounds or 9)
        theirs = [figures["cpu"] for figures in turns[len(modes) :]]
        for name, t in zip(modes, turns, strict=False):
            beside = [ms(theirs[0]), f"{t['cpu'] / theirs[0]:.3f}"] if theirs else ["–", "–"]
            row(r, name, ms(t["cpu"]), *beside, *(ms(t[column]) for column in columns))


PARTS = {families: 3, kick: 1, links: 2, su3: 0.5, peer: 2}
