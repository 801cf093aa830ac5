"""The time from building the mesh to the end of the first step.

Imports are not counted. The disk's cache of kernels is warm, except in "cold".
"""

import tempfile
from contextlib import ExitStack
from functools import partial

import ymhybrid as ym
from benchmarks.harness.cases import KICKS, case, evolved, simulation, sized
from benchmarks.harness.racing import Worker, add_against, race, timed, whole_run
from benchmarks.harness.tables import chosen, header, ms, row


def add_options(parser):
    add_against(parser, '"small" and "sources"')


def fresh(source, case):
    """Set a case up twice in a new process, and then step."""
    with Worker(source) as worker:
        answers = {which: worker.ask("set_up", **case) for which in ("first", "second")}
        answers["step"] = worker.ask("step", count=4)
    return {(which, key): x for which, answer in answers.items() for key, x in answer.items()}


def race_fresh(title, cases, options):
    keys = [(which, clock) for which in ("first", "second") for clock in ("wall", "cpu")]
    columns = "first, wall", "first, CPU", "second, wall", "second, CPU", "a later step, CPU"
    keys.append(("step", "cpu"))
    header(f"{title}: a process's first simulation and its second, in ms", "case", "", *columns)
    for name, setting in chosen(cases, options):
        sources = [None, options.against] if options.against else [None]
        contestants = [partial(fresh, source, sized(setting, options)) for source in sources]
        ours, *others = race(contestants, options.rounds or 5)
        row(name, "this checkout", *(ms(ours[key]) for key in keys))
        for theirs in others:
            row(name, "the other", *(ms(theirs[key]) for key in keys))
            row(name, "this over the other", *(f"{ours[key] / theirs[key]:.2f}" for key in keys))


def small(options):
    """27 hexahedra at r = 4, in a fresh process each time."""
    race_fresh("Small set-up", {"hexahedra, r = 4": case("hexahedron", 3, 4, "broken")}, options)


def sources(options):
    """The same with sources given as callables, on HArDCore3D's problem."""
    cases = {
        "8 hexahedra, r = 4": case("hexahedron", 2, 4, "broken", data="driven"),
        "162 tetrahedra, r = 3": case("tetrahedron", 3, 3, "full", data="driven"),
    }
    race_fresh("With sources", cases, options)


def hardcore3d(options):
    """That problem to t = 1, on the coarsest mesh that reaches each error."""
    exact = ym.solutions.hardcore3d()
    cases = {
        "hexahedra, r = 4": (0.027, case("hexahedron", 1, 4, "broken")),
        "full, r = 3": (0.027, case("tetrahedron", 1, 3, "full")),
        "trimmed, r = 3": (0.027, case("tetrahedron", 1, 3, "trimmed")),
        "hexahedra, r = 6": (1e-3, case("hexahedron", 1, 6, "broken")),
        "trimmed, r = 4": (1e-3, case("tetrahedron", 1, 4, "trimmed")),
    }

    def solve(setting):
        def run(until):
            return evolved(simulation(**setting, data="driven"), until)

        return whole_run(run, 1, partial(exact.error, relative=True))

    header("HArDCore3D's problem, set-up included", "case", "target", "N", "error", "CPU seconds")
    for name, (target, setting) in chosen(cases, options):
        target, setting = 0.1 if options.quick else target, sized(setting, options)
        for n in range(1, 9):
            (run,) = race([partial(solve, setting | {"n": n})], options.rounds or 1, warm_up=False)
            if run["error"] <= target:
                break
        row(name, target, n, f"{run['error']:.1e}", f"{run['cpu']:.2f}")


def large(options):
    """Set-up in kicks and bytes per value, up to 56 million values. It needs 10 GB."""
    cases = {"2 ranks, n = 10": (2, 10), "2 ranks, n = 23": (2, 23), "1 rank, n = 23": (1, 23)}
    columns = "values", "set-up, s", "set-up, in kicks", "ns", "bytes per value"
    header("Hexahedra at r = 7, by the wall clock. Set-up includes four kicks", "case", *columns)
    cases = dict(chosen(cases, options))
    with ExitStack() as stack:
        workers, starts = [], []
        for ranks, n in cases.values():
            setting = sized(case("hexahedron", n, 7, "broken", order=4), options)
            with Worker(ranks=ranks) as compiler:
                compiler.ask("set_up", **setting | {"n": 3})
            workers.append(stack.enter_context(Worker(ranks=ranks)))
            starts.append(workers[-1].ask("set_up", **setting))
        steps = race([partial(w.ask, "step") for w in workers], options.rounds or 5, warm_up=False)
        for name, worker, start, step in zip(cases, workers, starts, steps, strict=True):
            values, seconds, kick = start["values"], start["wall"], step["wall"] / KICKS
            times = f"{seconds:.2f}", f"{seconds / kick:.0f}", f"{1e9 * kick / values:.2f}"
            row(name, f"{values:,}", *times, f"{worker.ask('peak_bytes', steps=1) / values:.0f}")


def cold(options):
    """From launch to the first step with an empty cache, at r = 6 on the 3-torus."""
    cases = {
        "broken": case("tetrahedron", 3, 6, "broken"),
        "charges": case("tetrahedron", 3, 6, "full"),
        "fields": case("tetrahedron", 3, 6, "full", hybrid="fields"),
    }

    def launch(setting):
        with (
            tempfile.TemporaryDirectory() as cache,
            Worker(on_one_core=False, XDG_CACHE_HOME=cache) as worker,
        ):
            return timed(partial(worker.ask, "set_up", **setting))[0]

    cases = dict(chosen(cases, options))
    tiny = {"cells": "triangle", "degree": 1} if options.quick else {}
    contestants = [partial(launch, setting | tiny) for setting in cases.values()]
    header("From an empty cache, imports included", "case", "wall seconds")
    runs = race(contestants, options.rounds or 1, warm_up=False)
    for name, run in zip(cases, runs, strict=True):
        row(name, f"{run['wall']:.1f}")


PARTS = {small: 0.5, sources: 1, hardcore3d: 0.5, large: 3, cold: 1}
