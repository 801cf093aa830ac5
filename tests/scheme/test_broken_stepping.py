"""The broken family's deferred passes, and its highest frequency."""

import numpy as np
import pytest
from helpers import bent, deformed, pi, random_field

import ymhybrid as ym
from ymhybrid.driver import frequencies
from ymhybrid.scheme.broken.discretisation import BrokenDiscretisation
from ymhybrid.scheme.broken.sweeps import Sweeps

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore::UserWarning")]
slow = pytest.mark.slow


def partly_varying(x):
    return 1 + np.maximum(x[0] - 0.5, 0) ** 2


@pytest.mark.parametrize(
    ("cell", "order", "has_scalar"),
    [
        ("triangle", 2, False),
        pytest.param("quadrilateral", 2, True, marks=slow),
        pytest.param("tetrahedron", 4, False, marks=slow),
        pytest.param("hexahedron", 6, True, marks=slow),
    ],
)
def test_reading_the_fields_changes_no_bit_of_a_run(cell, order, has_scalar):
    mesh, algebra = deformed(cell, 3, bent), ym.su(2)
    higgs = ym.Higgs(algebra.fundamental, lambda s: (s - 1) ** 2) if has_scalar else None
    problem = ym.YangMills(mesh, algebra, 2, family="broken", higgs=higgs, epsilon=partly_varying)
    data = [random_field((3, mesh.geometry.dim), seed) for seed in (1, 2)]
    phi0, dt = random_field((4,)) if has_scalar else None, 2.0**-9
    unread, recorded, stepped = runs = [
        ym.Simulation(problem, *data, phi0=phi0, dt=dt, order=order) for _ in range(3)
    ]
    unread.run(6 * dt, record_every=1)
    recorded.run(6 * dt)
    for _ in range(6):
        stepped.step()
    first, *others = (sim._state.to_cells() for sim in runs)
    for other in others:
        assert all(np.array_equal(first[name], other[name]) for name in first)
    assert abs(unread.history.energy[-1] - unread.history.energy[0]) > 0


@pytest.mark.parametrize("ending", ["batches", "rows"])
def test_ctrl_c_in_a_deferred_pass_never_takes_it_twice(ending, monkeypatch):
    """The pass that ends in batches finishes a step. That which ends in rows then only copies."""
    problem = ym.YangMills(ym.torus(3), ym.su(2), 2, family="broken")
    sim, twin = (ym.Simulation(problem, random_field((3, 2)), dt=0.01) for _ in range(2))
    twin.step()
    bound, signals = Sweeps.bound, [KeyboardInterrupt]

    def interrupted(*arguments):
        def run():
            bound(*arguments)()
            if arguments[-1] == ending and signals:
                raise signals.pop()

        return run

    monkeypatch.setattr(Sweeps, "bound", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sim.step()
        sim.energy()
    if ending == "rows":
        assert sim.energy() == twin.energy()
    else:
        with pytest.raises(RuntimeError, match="unusable"):
            sim.energy()


@pytest.mark.parametrize(
    ("lengths", "degree", "options"),
    [
        ((1, 1), 2, {}),
        pytest.param((1e-6, 3e-6), 4, {"epsilon": 9, "mu": 0.5}, marks=slow),
        pytest.param((1, 1), 7, {"natural": True}, marks=slow),
        pytest.param((1, 1, 1), 2, {}, marks=slow),
        pytest.param((1, 2, 3), 1, {}, marks=slow),
    ],
)
@pytest.mark.parametrize("periodic", [True, False])
def test_bloch_analysis_agrees_with_lanczos(lengths, degree, options, periodic, monkeypatch):
    monkeypatch.setattr(BrokenDiscretisation, "lanczos_steps", 60)
    cell = ("quadrilateral", "hexahedron")[len(lengths) - 2]
    mesh = ym.box([4] * len(lengths), lengths, periodic, cell_type=cell)
    options = {name: x for name, x in options.items() if name != "natural" or not periodic}
    state = ym.Simulation(ym.YangMills(mesh, ym.su(2), degree, **options), 0)._state
    assert 0.94 < state.frequency_bound() / frequencies.by_lanczos(state) < 1.07


def test_a_layer_of_thin_cells_gets_as_long_a_step_as_it_can_take():
    """It has no jumps across the layer, which are what limit the step on a thicker grid."""
    mesh = ym.box((9, 1), (9, 0.05), cell_type="quadrilateral")
    state = ym.Simulation(ym.YangMills(mesh, ym.su(2), 2, natural=True), 0)._state
    assert frequencies.highest(state) < 1.07 * frequencies.by_lanczos(state)


@pytest.mark.parametrize(
    ("move", "size", "options"),
    [
        (lambda x: pi * x**1.5, 0, {}),
        (lambda x: pi * x, 30, {}),
        (lambda x: pi * x, 0, {"mu": lambda x: 1 + (x[0] > pi / 2)}),
        pytest.param(lambda x: pi * x @ [[1, 0.5], [0, 1]], 0, {}, marks=slow),
    ],
    ids=["graded", "a strong field", "two media", "sheared"],
)
def test_bloch_analysis_is_for_weak_fields_on_uniform_grids_alone(move, size, options):
    problem = ym.YangMills(deformed("quadrilateral", 4, move), ym.su(2), 2, natural=True, **options)
    assert ym.Simulation(problem, [[size, 0], [0, 0], [0, 0]])._state.frequency_bound() is None


@slow
def test_a_step_just_past_the_limit_blows_up_though_bloch_analysis_allows_it():
    problem = ym.YangMills(ym.torus(4, 3, cell_type="hexahedron"), ym.u1(), 2)
    sim = ym.Simulation(problem, lambda x: [[np.exp(-4 * np.sum((x - 1) ** 2, axis=0))] * 3])
    sim.dt = 1.98 / sim._state.frequency_bound()
    with pytest.raises(RuntimeError, match="blew up"):
        sim.run(100 * sim.dt)
