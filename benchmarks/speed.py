"""Every ratio in docs/performance.md. Contestants take turns, so all meet the same noise.

Run it on an idle machine, with `uv run --group peer python benchmarks/speed.py`.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
from pathlib import Path


class Contestant:
    def __init__(self, ranks=1, **case):
        command = [sys.executable, Path(__file__).with_name("worker.py"), json.dumps(case)]
        self.process = subprocess.Popen(
            ["mpirun", "-n", str(ranks), *command] if ranks > 1 else command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )

    def time(self, steps):
        print(steps, file=self.process.stdin, flush=True)
        for line in self.process.stdout:
            if line.startswith("answer"):
                return json.loads(line.removeprefix("answer"))
        raise SystemExit("A contestant failed. Its error is above.")

    def stop(self):
        self.process.communicate("0\n")


def race(*cases, rounds=9, steps=4):
    """For each case, the median of its figures over the rounds, after four steps to warm up."""
    contestants = []
    for case in cases:
        contestants.append(Contestant(**case))
        contestants[-1].time(4)
    answers = [[contestant.time(steps) for contestant in contestants] for _ in range(rounds)]
    for contestant in contestants:
        contestant.stop()
    return [
        {key: statistics.median(answer[key] for answer in own) for key in own[0]}
        for own in zip(*answers, strict=True)
    ]


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title, *cells):
    print(f"\n{title}\n")
    row(*cells)
    row(*["---"] * len(cells))


def ms(seconds):
    return f"{1e3 * seconds:,.{int(seconds < 0.1)}f}"


def peer():
    columns = "force", "mass", "moments", "hybrid"
    header("The square at N = 128, in ms", "r", "step", "time", "peer", "ratio", *columns)
    for r in (1, 2):
        cases = {"charges": {}, "fields": {"hybrid": "fields"}}
        if r == 1:
            cases["charges, lumped"] = {"mass": "lumped"}
        theirs, *ours = race(
            {"peer": True, "n": 128, "degree": r}, *({"degree": r} | c for c in cases.values())
        )
        for name, t in zip(cases, ours, strict=True):
            ratio = f"{t['step'] / theirs['step']:.3f}"
            row(r, name, ms(t["step"]), ms(theirs["step"]), ratio, *(ms(t[c]) for c in columns))


def algebras():
    header('"charges" at N = 128, in ms', "r", "su(2)", "su(3)", "ratio")
    for r in (1, 2):
        small, large = (t["step"] for t in race({"degree": r}, {"degree": r, "group": 3}))
        row(r, ms(small), ms(large), f"{large / small:.1f}")


def ranks():
    header(
        "The square at N = 256, in ms", "r", "step", "1 rank", "2 ranks", "speed-up", "peak GB on 1"
    )
    for r in (1, 2):
        for hybrid in ("charges", "fields"):
            case = {"n": 256, "degree": r, "hybrid": hybrid}
            one, two = race(
                case, case | {"ranks": 2}, rounds=15, steps=8 if hybrid == "charges" else 4
            )
            speed_up = f"{one['step'] / two['step']:.2f}"
            row(r, hybrid, ms(one["step"]), ms(two["step"]), speed_up, f"{one['peak'] / 1e9:.1f}")


def growth(title, pairs):
    columns = "unknowns", "ms per step", "ns per unknown", "growth", "peak GB", "bytes per unknown"
    header(title, "case", *columns, "growth")
    for name, (case, *sizes) in pairs.items():
        first = None
        for t in race(*(case | {"n": n} for n in sizes), rounds=5, steps=2):
            time, memory = 1e9 * t["step"] / t["dofs"], (t["peak"] - t["baseline"]) / t["dofs"]
            grown = [f"{time / first[0]:.2f}", f"{memory / first[1]:.2f}"] if first else ["", ""]
            first, peak = (time, memory), f"{t['peak'] / 1e9:.1f}"
            row(
                name,
                f"{t['dofs']:,}",
                ms(t["step"]),
                f"{time:.0f}",
                grown[0],
                peak,
                f"{memory:.0f}",
                grown[1],
            )


def size():
    cases = {f"r = {r}, charges": ({"degree": r}, 128, 400) for r in (1, 2)}
    growth(
        "The square from N = 128 to 400",
        cases | {"r = 1, fields": ({"hybrid": "fields"}, 128, 400)},
    )


def cube():
    case = {"domain": "cube", "ranks": 2}
    pairs = {
        "r = 1": (case, 13, 29),
        "r = 1, lumped": (case | {"mass": "lumped"}, 13, 29),
        "r = 2": (case | {"degree": 2}, 8, 18),
    }
    growth('"charges" on the cube, on 2 ranks', pairs)
    header("The cube on one core, in ms", "r", "unknowns", "charges", "fields", "ratio")
    for r, n in ((1, 13), (2, 8)):
        case = {"domain": "cube", "n": n, "degree": r}
        charges, fields = race(case, case | {"hybrid": "fields"}, rounds=3, steps=1)
        ratio = f"{fields['step'] / charges['step']:.0f}"
        row(r, f"{charges['dofs']:,}", ms(charges["step"]), ms(fields["step"]), ratio)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peer, algebras, ranks, size, cube)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
