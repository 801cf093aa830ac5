"""What the link family refuses, and how it says so."""

import numpy as np
import pytest
from helpers import bent, deformed, pi
from link_cases import SU2, U1, graded, problem_of, started, torus

import ymhybrid as ym

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (lambda: ym.square(2), 'triangle cells.*Pass family="full", or use rectangular cells'),
        (lambda: deformed("quadrilateral", 2, bent), 'not a rectangle.*Use family="broken"'),
        (
            lambda: deformed("quadrilateral", 2, lambda x: x @ [[1, 0], [1e-5, 1]]),
            "not a rectangle",
        ),
        (lambda: deformed("quadrilateral", 1, lambda x: x + x**2, order=2), "not a rectangle"),
        (
            lambda: deformed("hexahedron", 2, lambda x: x + 0.1 * x[:, [1]] * x[:, [2]]),
            "not a rectangular box",
        ),
    ],
)
def test_other_cells_are_refused_with_advice(mesh, message):
    with pytest.raises(ValueError, match=message):
        ym.YangMills(mesh(), U1, family="links")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degree": 13}, "a degree over 12"),
        ({"mass": "lumped"}, "lumped"),
        ({"quadrature_degree": 4}, "quadrature_degree"),
        ({"multiplier_degree": 4}, "multiplier_degree"),
        ({"current": lambda x, t: 0}, 'current. Use family="broken"'),
        ({"boundary_H": lambda x, t: 0, "natural": True}, "boundary_H"),
        ({"epsilon": lambda x: 1 + (x[0] > pi / 2)}, "an epsilon or mu that varies"),
        ({"epsilon": [[1, 0], [0, 2]]}, "or is a matrix"),
    ],
)
def test_other_options_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=f'family="links" does not combine with .*{message}'):
        ym.YangMills(ym.square(2, cell_type="quadrilateral"), U1, family="links", **options)


def test_settings_that_need_a_solve_are_refused():
    problem = ym.YangMills(torus(3), U1, family="links")
    for options in ({"hybrid": "fields"}, {"constrained": True}, {"petsc_options": {"a": 1}}):
        with pytest.raises(ValueError, match='family="links" does not combine'):
            ym.Simulation(problem, 0, **options)


def test_an_algebra_in_a_mixed_basis_is_refused():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    f = np.einsum("abc,ai,bj,ck->ijk", (SU2 + U1).structure_constants, turn, turn, turn)
    with pytest.raises(ValueError, match="Build it as a sum"):
        ym.YangMills(torus(3), ym.LieAlgebra(f), family="links")


def test_a_wall_that_starts_to_move_stops_the_run_and_loses_nothing():
    wall = lambda x, t: [[1 + max(t - 0.5, 0), 0]]  # noqa: E731
    sim = ym.Simulation(
        ym.YangMills(graded(2), U1, 2, family="links", boundary_A=wall), [[1, 0]], dt=0.1
    )
    with pytest.raises(ValueError, match=r'boundary_A moves at t = 0.5.*Use family="broken"'):
        sim.run(1)
    assert sim.t == pytest.approx(0.5) and sim.probe([[1, 1]]) == pytest.approx(
        np.array([[[1, 0]]])
    )


@pytest.mark.parametrize("data", [{"A0": [[1, 0]]}, {"E0": [[0, 1]]}, {"pi0": [1, 0]}])
def test_data_that_breaks_a_wall_is_reported(data):
    with pytest.warns(UserWarning, match=f"{next(iter(data))} breaks the boundary condition"):
        ym.Simulation(problem_of("u(1)", graded(2), 2), **{"A0": 0} | data)


def test_bad_data_is_refused_on_all_ranks():
    problem = problem_of("su(2)", torus(3), 2)
    hole = lambda x: np.where((x[0] < 0.1) & (x[1] < 0.1), np.nan, np.ones((3, 2, 1)))  # noqa: E731
    for A0, E0, message in [
        (hole, None, "A0 is not finite"),
        (0, hole, "E0 is not finite"),
        ([[1, 0]], None, r"shape \(3, 2\)"),
        (np.full((3, 2), 1e9), None, "too many to follow"),
    ]:
        with pytest.raises(ValueError, match=message):
            ym.Simulation(problem, A0, E0)


@pytest.mark.parametrize("theory", ["u(1)", "su(2)"])
def test_an_unstable_step_raises_and_names_a_stable_one(theory):
    sim = started(theory, torus(3), 4, 0.1, dt=0.5)
    with pytest.raises(RuntimeError, match="blew up") as caught:
        sim.run(50)
    dt = float(str(caught.value).split("Try dt=")[1].split()[0])
    energy = started(theory, torus(3), 4, 0.1, dt=dt).run(100 * dt).energy
    assert energy == pytest.approx(energy[0], rel=0.02)
