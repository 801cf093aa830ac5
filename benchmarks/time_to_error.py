"""The CPU time to reach a given error: the nonlinear wave in 2D, and HArDCore3D's problem.

Times cover the mesh, the set-up and the run, but not compilation. Run it on one idle core.
"""

import argparse
import time
from pathlib import Path

from matplotlib.figure import Figure

import ymhybrid as ym

SIZES = (3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64, 80, 96, 112, 128, 132)


def timed(solution, n, degree, order, family, relative, until=1):
    start = time.process_time()
    problem = ym.YangMills(
        solution.mesh(n), solution.algebra, degree, family=family, **solution.options
    )
    sim = ym.Simulation(
        problem, solution.A, solution.E, order=order, hybrid="charges", initial="project"
    )
    sim.run(until, record_every=until, progress=False)
    return time.process_time() - start, solution.error(sim, relative=relative)


def refine(solution, sizes, setting, target, relative=False):
    """Rows (n, seconds, error) on finer meshes, until the target or the last size is reached."""
    timed(solution, sizes[0], *setting, relative, until=1e-3)  # compiles
    rows = []
    for n in sizes:
        rows.append((n, *timed(solution, n, *setting, relative)))
        if rows[-1][2] <= target:
            break
    return rows


def report(setting, rows, target):
    n, seconds, error = rows[-1]
    print("| {} | {} | {} |".format(*setting), f"{n} | {error:.2e} | {seconds:.2f} |", flush=True)
    return seconds if error <= target else float("inf")


def header(title):
    print(f"\n{title}\n\n| r | order | family | N | error | CPU seconds |\n" + "| --- " * 6 + "|")


def wave(out):
    header("The nonlinear wave, to an error of 1e-3 in A at t = 1")
    settings = [(1, 2, "full"), (2, 2, "full"), (2, 2, "trimmed"), (3, 2, "full"), (3, 4, "full")]
    settings += [
        (3, 4, "trimmed"),
        (4, 4, "full"),
        (5, 4, "full"),
        (5, 4, "trimmed"),
        (5, 6, "full"),
    ]
    figure, seconds = Figure((8, 4.5), layout="constrained"), {}
    axes = figure.subplots()
    for setting in settings:
        rows = refine(ym.solutions.nonlinear_wave(), SIZES, setting, 1e-3)
        seconds[setting] = report(setting, rows, 1e-3)
        r, order, family = setting
        style = f"C{r - 1}" + {2: "o", 4: "s", 6: "^"}[order] + ("-" if family == "full" else ":")
        axes.loglog(
            *list(zip(*rows, strict=True))[1:],
            style,
            ms=4,
            label=f"r = {r}, order {order}, {family}",
        )
    axes.axhline(1e-3, color="grey", linewidth=0.8)
    axes.set(xlabel="CPU seconds", ylabel="$L^2$ error in A", title="The nonlinear wave at t = 1")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(out / "time_to_error.png", dpi=100)
    if seconds[2, 2, "full"] == float("inf"):
        raise SystemExit("r = 2 leapfrog missed the target. Add larger sizes.")
    ratio = seconds[2, 2, "full"] / min(seconds.values())
    print(f"\nThe best is {ratio:.0f} times sooner than r = 2 leapfrog.")


def hardcore3d(out):
    goals = {
        0.027: [(2, 2, "full"), (3, 2, "full"), (3, 2, "trimmed")],
        1e-3: [(4, 2, "full"), (4, 2, "trimmed")],
    }
    for target, settings in goals.items():
        header(f"HArDCore3D's problem, to a relative error of {target} in A at t = 1")
        for setting in settings:
            rows = refine(ym.solutions.hardcore3d(), range(1, 9), setting, target, relative=True)
            report(setting, rows, target)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (wave, hardcore3d)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--out", type=Path, default="out", help="folder for the chart")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    for name in args.only:
        parts[name](args.out)
