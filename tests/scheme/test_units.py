"""The unit of length changes no result."""

import numpy as np
import pytest
from helpers import pi

import ymhybrid as ym
from ymhybrid.solvers import system

SCALES = (1e-9, 1e-3, 1e3, 1e9)


def errors(scale, dim, options):
    wave = ym.solutions.nonlinear_wave(2 / scale, length=pi * scale, dim=dim)
    problem = ym.YangMills(wave.mesh(6 if dim == 2 else 3), wave.algebra, degree=4 - dim)
    sim = ym.Simulation(problem, wave.A, wave.E, dt=0.02 * scale, petsc_options=options)
    history = sim.run(0.1 * scale)
    assert history.max_drift.max() < 1e-10 * history.rho.max() / scale ** (dim / 2)
    return [wave.error(sim, name, relative=True) for name in ("A", "D_hat", "H_hat")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "solver"),
    [
        pytest.param(2, "direct", marks=pytest.mark.parallel),
        (3, "direct"),
        (2, "iterative"),
        pytest.param(3, "iterative", marks=pytest.mark.slow),
        (2, "petsc"),
    ],
)
def test_relative_errors_are_the_same_in_any_unit(dim, solver, monkeypatch):
    if solver == "iterative":
        monkeypatch.setattr(system, "MAX_DIRECT_RANKS", 0)
    options = {"pc_type": "cholesky", "hybrid_ksp_type": "gmres"} if solver == "petsc" else None
    expected = errors(1, dim, options)
    for scale in SCALES:
        assert errors(scale, dim, options) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("scale", [1, *SCALES])
@pytest.mark.parametrize(("count", "centre"), [(50, 0), (50, 1000), (1, 0), (1, 1)])
def test_a_gauge_transformation_finds_its_spacing_in_any_unit(scale, count, centre):
    x = scale * (centre + np.random.default_rng(0).random((3, count)) * (count > 1))
    A, _ = ym.gauge_transform(
        ym.u1(), lambda x: [np.sin((3 * x[0] + x[1]) / scale)], np.zeros((1, 2))
    )
    expected = -np.outer([3, 1], np.cos((3 * x[0] + x[1]) / scale))
    assert scale * A(x)[0] == pytest.approx(expected, abs=1e-7)
