"""The CPU time to reach a relative error in A at t = 1, on HArDCore3D's problem.

Times cover the mesh, the set-up and the run, but not compilation. Run it on one idle core.
"""

import time

import ymhybrid as ym

EXACT = ym.solutions.hardcore3d()
GOALS = {
    0.027: [(3, "full", None), (3, "trimmed", None), (4, "broken", "hexahedron")],
    1e-3: [(4, "trimmed", None), (6, "broken", "hexahedron")],
}


def timed(n, degree, family, cell_type, until=1):
    start = time.process_time()
    mesh = EXACT.mesh(n, cell_type=cell_type)
    problem = ym.YangMills(mesh, EXACT.algebra, degree, family=family, **EXACT.options)
    sim = ym.Simulation(problem, EXACT.A, EXACT.E, hybrid="charges", initial="project")
    sim.run(until, record_every=until, progress=False)
    return time.process_time() - start, EXACT.error(sim, relative=True)


print("| target | r | family | cells | N | error | CPU seconds |")
for target, settings in GOALS.items():
    for setting in settings:
        timed(1, *setting, until=1e-3)  # compiles
        for n in range(1, 9):
            seconds, error = timed(n, *setting)
            if error <= target:
                break
        r, family, cell_type = setting
        cells = cell_type or "tetrahedron"
        print(f"| {target} | {r} | {family} | {cells} | {n} | {error:.1e} | {seconds:.2f} |")
