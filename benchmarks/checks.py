"""What the step control and the error indicator add to a run that records every tenth step."""

import time
from collections import Counter

import ymhybrid as ym
from ymhybrid.driver.evolution import Evolution
from ymhybrid.driver.resolution import Resolution
from ymhybrid.driver.timestep.control import Control
from ymhybrid.scheme.error_estimate import ErrorEstimate

STEPS = 1024
seconds, running = Counter(), []


def count(under, cls, *names):
    """Time these methods, except within one that is already being timed."""

    def timed(method):
        def call(*arguments, **options):
            running.append(time.process_time())
            result = method(*arguments, **options)
            taken = time.process_time() - running.pop()
            seconds[under] += 0 if running else taken
            return result

        return call

    for name in names:
        setattr(cls, name, timed(getattr(cls, name)))


count("control", Evolution, "audit", "require_bounded")
count("control", Control, "admits", "glance", "require_sound")
count("indicator", ErrorEstimate, "__call__")
count("indicator", Resolution, "indicator")

plane, space = ym.solutions.nonlinear_wave(), ym.solutions.nonlinear_wave(dim=3)
proca = ym.solutions.proca_wave()
broken, driven = {"family": "broken"}, {"current": lambda x, t: 0.1 * plane.E(x, t)}
QUADS, HEXES = {"cell_type": "quadrilateral"}, {"cell_type": "hexahedron"}
CASES = {
    "triangles, r = 1": (plane, plane.mesh(64), 1, {}, 2),
    "triangles, r = 2": (plane, plane.mesh(32), 2, {}, 2),
    "tetrahedra, r = 2": (space, space.mesh(6), 2, {}, 2),
    "broken triangles, r = 3": (plane, plane.mesh(48), 3, broken, 2),
    "quadrilaterals, r = 6": (plane, plane.mesh(32, **QUADS), 6, {}, 2),
    "hexahedra, r = 7": (space, space.mesh(4, **HEXES), 7, {}, 2),
    "hexahedra, r = 7, order 4": (space, space.mesh(4, **HEXES), 7, {}, 4),
    "hexahedra, r = 5, with a scalar": (proca, proca.mesh(6, **HEXES), 5, proca.options, 2),
    "triangles, r = 2, with a current": (plane, plane.mesh(16), 2, driven, 2),
}
print("| run | ms a step | control | indicator | both |")
print("| --- | ---: | ---: | ---: | ---: |")
for name, (wave, mesh, r, options, order) in CASES.items():
    problem = ym.YangMills(mesh, wave.algebra, r, **options)
    data = {"phi0": wave.phi} if problem.higgs else {}
    sim = ym.Simulation(problem, wave.A, wave.E, order=order, hybrid="charges", **data)
    sim.run(2 * sim.dt)
    seconds.clear()
    start = time.process_time()
    sim.run(sim.t + STEPS * sim.dt, record_every=10 * sim.dt, progress=False)
    rest = time.process_time() - start - seconds.total()
    shares = (
        f"{x / rest:.1%}" for x in (seconds["control"], seconds["indicator"], seconds.total())
    )
    print(f"| {name} | {1e3 * rest / STEPS:.2f} | {' | '.join(shares)} |", flush=True)
