"""The one way to race: contestants take turns, so that all meet the same noise, and medians count.

A contestant is a function that does its work once, and returns its figures by name.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path


def race(contestants, rounds, warm_up=True):
    """Each contestant's medians. A round that doesn't count comes first, to compile kernels."""
    turns = [[contestant() for contestant in contestants] for _ in range(warm_up + rounds)]
    return [
        {key: statistics.median(figures[key] for figures in own) for key in own[0]}
        for own in zip(*turns[warm_up:], strict=True)
    ]


def timed(task, count=1):
    """The "cpu" and "wall" seconds of one call, and what the last returned."""
    cpu, wall = time.process_time(), time.perf_counter()
    for _ in range(count):
        result = task()
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    return {"cpu": cpu / count, "wall": wall / count}, result


def cpu_seconds(tasks, rounds, count=1):
    """Race functions in this process, with `count` calls in each turn."""
    contestants = [lambda task=task: timed(task, count)[0] for task in tasks]
    return [figures["cpu"] for figures in race(contestants, rounds)]


def whole_run(run, until, error):
    """Time `run(until)`, which sets a simulation up too, and take that simulation's `error`."""
    run(1e-3)  # compiles
    figures, sim = timed(lambda: run(until))
    return figures | {"error": error(sim)}


@contextmanager
def clocked(groups):
    """Yield the CPU seconds spent in each group of (owner, method name). Only outer calls count."""
    seconds, starts = dict.fromkeys(groups, 0.0), []

    def wrapped(method, group):
        def call(*arguments, **keywords):
            starts.append(time.process_time())
            result = method(*arguments, **keywords)
            taken = time.process_time() - starts.pop()
            seconds[group] += 0 if starts else taken
            return result

        return call

    with ExitStack() as stack:
        for group, methods in groups.items():
            for owner, name in methods:
                method = getattr(owner, name)
                setattr(owner, name, wrapped(method, group))
                stack.callback(setattr, owner, name, method)
        yield seconds


class Worker:
    """A process of worker.py, for what needs a fresh start, several ranks or another checkout."""

    def __init__(self, source=None, ranks=1, on_one_core=True, **variables):
        command = [sys.executable, "-m", "benchmarks.harness.worker"]
        # The launcher must be that of this environment's MPI.
        search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        launcher = [shutil.which("mpiexec", path=search), "-n", str(ranks)] if ranks > 1 else []
        variables |= {"PYTHONPATH": str(source)} if source else {}
        self.process = subprocess.Popen(
            launcher + command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=Path(__file__).parents[2],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | variables,
        )
        # Cores differ in how busy they are, so the contestants share one.
        if on_one_core and ranks == 1 and hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(self.process.pid, {max(os.sched_getaffinity(0))})

    def ask(self, task, **arguments):
        """Call a method of the worker's `Tasks`."""
        print(json.dumps([task, arguments]), file=self.process.stdin, flush=True)
        for line in self.process.stdout:
            if line.startswith("answer"):
                return json.loads(line.removeprefix("answer"))
        raise SystemExit("A contestant failed. Its error is above.")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.communicate("\n")


def add_against(parser, parts):
    def source(folder):
        for path in (Path(folder, "src"), Path(folder)):
            if (path / "ymhybrid" / "__init__.py").is_file():
                return path.resolve()
        raise argparse.ArgumentTypeError(f"{folder} is not a checkout of ymhybrid")

    parser.add_argument(
        "--against", type=source, metavar="FOLDER", help=f"another checkout, to race in {parts}"
    )
