"""The cost of `enforce_gauss` on random su(2) data, in "charges" steps, at two sizes.

Times are those of this process on its core, and leave compilation out.
"""

import argparse
import time

import numpy as np

import ymhybrid as ym

# The dimension, the degree, the cells, and n for about 100,000 unknowns.
CASES = {
    "2D, r = 1": (2, 1, "triangle", 75),
    "2D, r = 2": (2, 2, "triangle", 47),
    "3D, r = 1": (3, 1, "tetrahedron", 13),
    "3D, r = 2": (3, 2, "tetrahedron", 8),
    "quadrilaterals, r = 3": (2, 3, "quadrilateral", 32),
    "hexahedra, r = 3": (3, 3, "hexahedron", 6),
}


def random_field(dim, seed):
    rng = np.random.default_rng(seed)
    k, phase = 2 * rng.integers(-1, 2, (3, dim, 3)), rng.uniform(0, 2 * np.pi, (3, dim, 1))
    return lambda x: np.sin(k @ x + phase)


def seconds(task):
    start = time.process_time()
    task()
    return time.process_time() - start


def measure(dim, degree, cell_type, n):
    """The unknowns, the seconds of a step and of enforce_gauss, and the share of ρ̂ left."""
    problem = ym.YangMills(ym.torus(n, dim=dim, cell_type=cell_type), ym.su(2), degree)
    A0, E0 = random_field(dim, 0), random_field(dim, 1)
    sim = ym.Simulation(problem, A0, E0, dt=0.02 / n, hybrid="charges")
    step = np.median([seconds(sim.step) for _ in range(9)])
    before = np.abs(sim.cell_charges().rho_hat).max()
    cost = seconds(sim.enforce_gauss)
    return problem.num_dofs, step, cost, np.abs(sim.cell_charges().rho_hat).max() / before


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=["2D, r = 1", "3D, r = 1"])
    parser.add_argument("--small", action="store_true", help="leave out the larger size")
    args = parser.parse_args()
    print(
        "| case | stored values | ms per step | seconds | steps | growth | ρ̂ left |\n"
        + "| --- " * 7
        + "|"
    )
    for name in args.only:
        dim, degree, cell_type, n = CASES[name]
        measure(dim, degree, cell_type, 3)
        costs = []
        for size in (n, round(n * 10 ** (1 / dim)))[: 2 - args.small]:
            unknowns, step, cost, left = measure(dim, degree, cell_type, size)
            costs.append(cost)
            growth = f"{cost / costs[0]:.1f}" if size > n else ""
            times = f"{1e3 * step:.1f} | {cost:.2f} | {cost / step:.0f} | {growth}"
            print(f"| {name} | {unknowns:,} | {times} | {left:.0e} |", flush=True)


if __name__ == "__main__":
    main()
