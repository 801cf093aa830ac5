"""This checkout's CPU time beside another's, on one core, with the kernels already compiled.

git worktree add ../release <commit>
uv run python benchmarks/against_release.py ../release/src
"""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from racing import Contestant, chooser, header, ms, row, take_turns

OURS = Path(__file__).resolve().parents[1] / "src"
CASES = {
    "off": {"hybrid": "off"},
    "charges": {},
    "fields": {"hybrid": "fields"},
    "lumped": {"mass": "lumped"},
    "nonconforming": {"multiplier_degree": 2},
    "u(1)": {"group": 1},
    "u(1), fields": {"group": 1, "hybrid": "fields"},
    "su(3)": {"group": 3},
    "su(3), fields": {"group": 3, "hybrid": "fields"},
    "cube": {"domain": "cube", "n": 10},
    "cube, lumped": {"domain": "cube", "n": 10, "mass": "lumped"},
    "r = 2, charges": {"degree": 2},
    "r = 2, fields": {"degree": 2, "hybrid": "fields"},
    "r = 2, nonconforming": {"degree": 2, "multiplier_degree": 3},
    "r = 2, u(1)": {"degree": 2, "group": 1},
    "r = 2, su(3)": {"degree": 2, "group": 3},
    "r = 2, cube": {"degree": 2, "domain": "cube", "n": 6},
    "r = 2, doublet": {"degree": 2, "n": 64, "higgs": True},
    "broken triangles, r = 3": {"degree": 3, "family": "broken"},
    "broken triangles, current": {"degree": 3, "n": 32, "family": "broken", "current": True},
    "broken tetrahedra, r = 4": {"degree": 4, "domain": "wave", "n": 8, "family": "broken"},
    "quadrilaterals, r = 5": {"degree": 5, "cell_type": "quadrilateral"},
    "quadrilaterals, doublet": {"degree": 5, "cell_type": "quadrilateral", "higgs": True},
    "quadrilaterals, su(3)": {"degree": 5, "cell_type": "quadrilateral", "group": 3},
    "hexahedra, r = 7": {"degree": 7, "domain": "wave", "n": 8, "cell_type": "hexahedron"},
}


def started(stack, source, case, *tasks):
    """A contestant, and its last answer to the tasks. One that had to compile starts again."""
    for _ in range(2):
        contestant = stack.enter_context(Contestant(environment={"PYTHONPATH": source}, **case))
        answer = [contestant.time(*task) for task in tasks][-1]
        if answer["compiler"] < 0.1:
            break
    return contestant, answer


def compared(theirs, ours):
    return f"{ms(theirs)} → {ms(ours)}", f"{theirs / ours:.2f}"


def modes(sources, pattern):
    columns = "step", "speed-up", "diagnostics", "speed-up", "set-up", "speed-up"
    header("In ms. Unless stated, su(2) at r = 1 on the square at N = 96", "case", *columns)
    for name, case in CASES.items():
        if pattern not in name:
            continue
        with ExitStack() as stack:
            tasks = ("step", 4), ("diagnostics", 1)
            both = [started(stack, source, {"n": 96} | case, *tasks)[0] for source in sources]
            steps = take_turns(both, "step", 9, 3)
            diagnostics = take_turns(both, "diagnostics", 9, 3)
        figures = ((steps, "step"), (diagnostics, "diagnostics"), (steps, "set-up"))
        row(name, *(cell for pair, key in figures for cell in compared(*(t[key] for t in pair))))


def wave(sources, _):
    header('The 3D wave to t = 1 with "charges", at r = 3, n = 6', "order", "ms in all", "speed-up")
    for order in (2, 4):
        case = {"domain": "wave", "n": 6, "degree": 3, "order": order}
        with ExitStack() as stack:
            answers = [started(stack, source, case, ("run", 1))[1] for source in sources]
        row(order, *compared(*(t["set-up"] + t["run"] for t in answers)))


def fields(sources, _):
    header('A "fields" step on the cube', "r", "unknowns", "ms", "speed-up")
    for r, n in ((1, 13), (2, 8)):
        case = {"domain": "cube", "n": n, "degree": r, "hybrid": "fields"}
        with ExitStack() as stack:
            both = [
                stack.enter_context(Contestant(environment={"PYTHONPATH": source}, **case))
                for source in sources
            ]
            take_turns(both, "step", 1, 1)
            theirs, ours = take_turns(both, "step", 1, 1)
        row(r, f"{ours['dofs']:,.0f}", *compared(theirs["step"], ours["step"]))


def cold(*_):
    title = (
        "This checkout from launch to the first step, at r = 6 on the 3D wave with an empty cache"
    )
    header(title, "family", "hybrid", "n", "seconds", "CPU seconds")
    for family, hybrid in (("broken", "charges"), ("full", "charges"), ("full", "fields")):
        case = {"domain": "wave", "n": 3, "degree": 6, "family": family, "hybrid": hybrid}
        with tempfile.TemporaryDirectory() as cache:
            start, variables = time.perf_counter(), {"PYTHONPATH": OURS, "XDG_CACHE_HOME": cache}
            with Contestant(environment=variables, **case) as contestant:
                cpu, wall = contestant.time("step")["since launch"], time.perf_counter() - start
                row(family, hybrid, case["n"], f"{wall:.1f}", f"{cpu:.1f}")


if __name__ == "__main__":
    parser, parts = chooser(__doc__, modes, wave, fields, cold)
    parser.add_argument("source", type=Path, help="the src folder of the other checkout")
    parser.add_argument("--cases", default="", help="only the modes with this in their name")
    arguments = parser.parse_args()
    if not (arguments.source / "ymhybrid").is_dir():
        parser.error(f"{arguments.source} has no folder ymhybrid")
    for name in arguments.only:
        parts[name]((arguments.source.resolve(), OURS), arguments.cases)
