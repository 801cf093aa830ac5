"""What the control of the step adds to a step, and the error indicator to a row of the history."""

import time
from collections import Counter

import ymhybrid as ym
from ymhybrid import leapfrog
from ymhybrid.driver import error_indicator, evolution
from ymhybrid.driver.timestep import control

STEPS = 256
seconds = Counter()


def count(cls, name, under):
    method = getattr(cls, name)

    def timed(*arguments):
        start = time.process_time()
        result = method(*arguments)
        seconds[under] += time.process_time() - start
        return result

    setattr(cls, name, timed)


count(evolution.Evolution, "advance", "step")
count(evolution.Evolution, "record", "row")
count(control.Control, "admits", "checks")
count(control.Control, "check", "checks")
count(error_indicator.Resolution, "measure", "indicator")
count(error_indicator.Resolution, "notice", "indicator")

plane, space = ym.solutions.nonlinear_wave(), ym.solutions.nonlinear_wave(dim=3)
driven = {"current": lambda x, t: 0.1 * plane.E(x, t)}
CASES = {
    "triangles, r = 1": (plane, plane.mesh(32), 1, {}, 2),
    "triangles, r = 2": (plane, plane.mesh(32), 2, {}, 2),
    "tetrahedra, r = 2": (space, space.mesh(4), 2, {}, 2),
    "broken triangles, r = 3": (plane, plane.mesh(32), 3, {"family": "broken"}, 2),
    "hexahedra, r = 7, order 4": (space, space.mesh(3, cell_type="hexahedron"), 7, {}, 4),
    "triangles, r = 2, with a current": (plane, plane.mesh(16), 2, driven, 2),
}
print("| run | ms a step | checks, of a step | indicator, of a step and its row |")
print("| --- | ---: | ---: | ---: |")
for name, (wave, mesh, r, options, order) in CASES.items():
    problem = ym.YangMills(mesh, wave.algebra, r, **options)
    sim = ym.Simulation(problem, wave.A, wave.E, order=order, hybrid="charges")
    if options is driven:
        count(type(sim._state), "_power", "checks")
    sim.run(2 * sim.dt)
    seconds.clear()
    steps = STEPS // len(leapfrog.composition(problem._discrete, order).kicks)
    sim.run(sim.t + steps * sim.dt, progress=False)
    step, checks, indicator = seconds["step"], seconds["checks"], seconds["indicator"]
    shares = checks / (step - checks), indicator / (step + seconds["row"] - indicator)
    print(f"| {name} | {1e3 * step / steps:.2f} | {shares[0]:.1%} | {shares[1]:.1%} |", flush=True)
