"""Telling whether data obeys Gauss's law, without changing it."""

import numpy as np
import pytest
from helpers import assert_close, pi, portrait

import ymhybrid as ym

pytestmark = pytest.mark.parallel
KINDS = pytest.mark.parametrize(
    ("cell_type", "degree"),
    [pytest.param("triangle", 3, marks=pytest.mark.slow), ("quadrilateral", 6)],
)


def charged(cell_type="quadrilateral", degree=6, **options):
    """The scalar has the charge density ±0.3 sin 2x, but E = 0."""
    higgs = ym.Higgs(ym.u1().fundamental, lambda s: (s - 1) ** 2 / 8)
    problem = ym.YangMills(ym.torus(4, cell_type=cell_type), ym.u1(), degree, higgs=higgs)
    pi0 = lambda x: [0, 0.3 * np.sin(2 * x[0])]  # noqa: E731
    return ym.Simulation(problem, 0, phi0=[1, 0], pi0=pi0, **{"hybrid": "charges"} | options)


@KINDS
def test_the_history_shows_data_that_breaks_the_law(cell_type, degree):
    unlawful, lawful = charged(cell_type, degree), charged(cell_type, degree)
    assert unlawful.gauss_residual() == np.inf
    lawful.enforce_gauss()
    bad, good = unlawful.run(0.2), lawful.run(0.2)
    assert bad.free_charge == pytest.approx(0.3 * pi / 2**0.5, rel=0.11)  # less, in cell averages
    assert np.ptp(bad.free_charge) < 1e-12 and good.free_charge.max() < 1e-11
    assert "Gauss's law is broken" in str(bad) and "Gauss" not in str(good)
    assert unlawful.gauss_residual() > 0.5 > 1e-3 > lawful.gauss_residual()


@KINDS
def test_the_residual_is_the_part_of_E_that_has_the_wrong_divergence(cell_type, degree):
    def start():
        problem = ym.YangMills(ym.torus(6, cell_type=cell_type), ym.u1(), degree, epsilon=7)
        E0 = lambda x: [[3 * np.sin(2 * x[0]), 4 * np.sin(2 * x[0])]]  # noqa: E731
        return ym.Simulation(problem, 0, E0, hybrid="charges")

    sim, untouched = start(), start()
    assert sim.gauss_residual() == pytest.approx(3 / 5, rel=1e-3)
    assert sim.gauss_residual(lambda x: [42 * np.cos(2 * x[0])]) < 1e-3
    assert sim.run(0.1).free_charge.tolist() == untouched.run(0.1).rho_hat.tolist()
    assert_close(portrait(sim), portrait(untouched), 1e-15)


def test_no_field_has_no_residual():
    assert ym.Simulation(ym.YangMills(ym.square(2), ym.u1()), 0).gauss_residual() == 0


def test_a_users_column_of_that_name_wins(folder):
    sim = charged()
    rows = len(sim.run(0.05).t)
    sim.run(0.1, record={"free_charge": lambda sim: -1}, checkpoint=folder / "state")
    column = ym.Simulation.load(folder / "state", sim.problem).run(0.15)["free_charge"]
    assert set(column[~np.isnan(column)]) == {-1}
    assert np.isnan(column[: rows - 1]).all() and np.isnan(column[-1])


def test_it_needs_the_hybrid_charge():
    with pytest.raises(RuntimeError, match='hybrid="off" does not keep free_charge'):
        charged(hybrid="off").run(0)["free_charge"]


def test_round_off_in_a_static_field_is_no_residual():
    mesh = ym.square(4, cell_type="quadrilateral")
    problem = ym.YangMills(mesh, ym.u1(), 3, natural=True, boundary_H=lambda x, t: [1])
    sim = ym.Simulation(problem, lambda x: [[0, x[0]]])
    assert 0 < sim.run(1).electric_energy[-1] < 1e-24 and sim.gauss_residual() == 0
