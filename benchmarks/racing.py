"""Timing contestants that take turns, so that all meet the same noise, and printing tables."""

import argparse
import json
import os
import statistics
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path


class Contestant:
    """A case of worker.py, in processes of its own with these environment variables."""

    def __init__(self, ranks=1, environment=None, **case):
        command = [sys.executable, Path(__file__).with_name("worker.py"), json.dumps(case)]
        self.process = subprocess.Popen(
            ["mpirun", "-n", str(ranks), *command] if ranks > 1 else command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | (environment or {}),
        )

    def time(self, task, count=1):
        print(task, count, file=self.process.stdin, flush=True)
        for line in self.process.stdout:
            if line.startswith("answer"):
                return json.loads(line.removeprefix("answer"))
        raise SystemExit("A contestant failed. Its error is above.")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.communicate("\n")


def take_turns(contestants, task, rounds, count):
    """For each contestant, the median of its figures over the rounds."""
    answers = [[contestant.time(task, count) for contestant in contestants] for _ in range(rounds)]
    return [
        {key: statistics.median(answer[key] for answer in own) for key in own[0]}
        for own in zip(*answers, strict=True)
    ]


def race(*cases, rounds=9, steps=4):
    """Time the steps of each case, after four to warm up."""
    with ExitStack() as stack:
        contestants = []
        for case in cases:
            contestants.append(stack.enter_context(Contestant(**case)))
            contestants[-1].time("step", 4)
        return take_turns(contestants, "step", rounds, steps)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title, *cells):
    print(f"\n{title}\n")
    row(*cells)
    row(*["---"] * len(cells))


def ms(seconds):
    return f"{1e3 * seconds:,.{int(seconds < 0.1)}f}"


def chooser(description, *parts):
    """A parser whose `only` names the parts to run, and the parts by name."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=named, default=list(named))
    return parser, named
