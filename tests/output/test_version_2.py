"""data/version-2-*.ymh were saved from `started` at t = 1.2. They are never written again."""

import numpy as np
import pytest
from helpers import DATA, assert_close, cell_values

import ymhybrid as ym

FIELDS = "A", "E", "phi", "pi"
CASES = {
    "higgs": (None, {}),
    "broken": ("quadrilateral", {}),
    "constrained": (None, {"constrained": True}),
}


def A(x, t=1):
    return [[np.sin(t) * x[1], x[0]]]


def problem(name):
    higgs = ym.Higgs(ym.u1().fundamental, lambda s: (s - 1) ** 2 / 8)
    mesh = ym.square(2, length=1, cell_type=CASES[name][0])
    return ym.YangMills(mesh, ym.u1(), higgs=higgs, boundary_A=A, natural=lambda x: x[0] < 1e-9)


def started(name):
    phi0 = lambda x: [1, x[0] * x[1]]  # noqa: E731
    sim = ym.Simulation(problem(name), A, phi0=phi0, t0=1, dt=0.02, order=4, **CASES[name][1])
    sim.run(1.2, record={"late": lambda sim: sim.t - 1})
    return sim


@pytest.mark.parallel
@pytest.mark.parametrize("name", CASES)
def test_format_version_2_still_opens(name):
    resumed, whole = (
        ym.Simulation.load(DATA / f"version-2-{name}.ymh", problem(name)),
        started(name),
    )
    assert resumed.history["late"] == pytest.approx(whole.history["late"], abs=1e-14)
    for until in (1.2, 1.4):
        assert resumed.run(until).energy == pytest.approx(whole.run(until).energy, rel=1e-10)
        ours, theirs = ([cell_values(getattr(sim, f)) for f in FIELDS] for sim in (resumed, whole))
        assert_close(ours, theirs, 1e-9)
