"""The cost of a step with an su(2) doublet, over that of one without, taken in turns."""

import time

import numpy as np

import ymhybrid as ym

CASES = {
    "triangles, r = 1": (2, 96, None, 1, {}, "charges"),
    "triangles, r = 2": (2, 64, None, 2, {}, "charges"),
    "triangles, r = 2, fields": (2, 48, None, 2, {}, "fields"),
    "tetrahedra, r = 1": (3, 10, None, 1, {}, "charges"),
    "tetrahedra, r = 2": (3, 6, None, 2, {}, "charges"),
    "broken triangles, r = 4": (2, 48, None, 4, {"family": "broken"}, "charges"),
    "broken tetrahedra, r = 4": (3, 6, None, 4, {"family": "broken"}, "charges"),
    "quadrilaterals, r = 7": (2, 48, "quadrilateral", 7, {}, "charges"),
    "hexahedra, r = 7": (3, 6, "hexahedron", 7, {}, "charges"),
}
DOUBLET = {"higgs": ym.Higgs(ym.su(2).fundamental, lambda s: (s - 1) ** 2 / 8)}


def seconds(sim, steps=8):
    start = time.process_time()
    for _ in range(steps):
        sim.step()
    return (time.process_time() - start) / steps


print("| case | ms without | ms with | ratio |")
for name, (dim, n, cell_type, degree, options, hybrid) in CASES.items():
    wave = ym.solutions.nonlinear_wave(dim=dim)
    mesh, sims = wave.mesh(n, cell_type=cell_type), []
    for scalar, phi0 in (({}, None), (DOUBLET, lambda x: [1, 0, np.sin(2 * x[0]), 0])):
        problem = ym.YangMills(mesh, wave.algebra, degree, **options, **scalar)
        sims.append(ym.Simulation(problem, wave.A, wave.E, phi0=phi0, hybrid=hybrid))
    without, with_it = 1e3 * np.median([list(map(seconds, sims)) for _ in range(5)], axis=0)
    print(f"| {name} | {without:.1f} | {with_it:.1f} | {with_it / without:.2f} |", flush=True)
