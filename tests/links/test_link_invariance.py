"""The link family is exactly gauge invariant, and so keeps Gauss's law at every point."""

import numpy as np
import pytest
from helpers import assert_close, largest, pi
from link_cases import (
    SU2,
    THEORIES,
    U1,
    cell_errors,
    data_of,
    gauss_defect,
    graded,
    invariants,
    problem_of,
    scramble,
    started,
    torus,
)

import ymhybrid as ym

parallel, slow = pytest.mark.parallel, pytest.mark.slow
MARKS = {"u(1)": [parallel], "su(2)": [], "doublet": [parallel], "electroweak": [parallel, slow]}
EVERY = [pytest.param(x, marks=MARKS.get(x, [slow])) for x in THEORIES]


@pytest.mark.parametrize("theory", EVERY)
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=slow)])
def test_a_random_element_at_each_point_changes_nothing(theory, dim):
    plain = started(theory, torus(3, dim), 6 - dim, size=0.5)
    rough = scramble(plain.copy())
    assert rough.energy() == pytest.approx(plain.energy(), rel=1e-13)
    for sim in (plain, rough):
        sim.dt = 0.02
        sim.run(100 * sim.dt, record_every=1)
    assert_close(invariants(rough), invariants(plain), 1e-11)
    assert_close([cell_errors(rough)], [cell_errors(plain)], 1e-10)
    assert (
        np.abs(
            rough.probe([[1] * dim], "phi" if plain.problem.higgs else "E")
            - plain.probe([[1] * dim], "phi" if plain.problem.higgs else "E")
        ).max()
        > 1e-2
    )


def wild(problem, data, cells):
    """The data in a gauge that turns by ten radians across a cell, and in no fixed direction."""
    phases = np.arange(problem.algebra.dim)[:, None]
    size = 10 * cells / pi / 2 / problem.algebra.dim**0.5
    xi = lambda x: size * (np.sin(2 * x[0] + phases) + np.cos(2 * x[1] - 2 * x[2] + 2 * phases))  # noqa: E731
    scalar = (
        {"higgs": problem.higgs, "phi": data["phi0"], "pi": data["pi0"]} if problem.higgs else {}
    )
    return dict(
        zip(
            data,
            ym.gauge_transform(problem.algebra, xi, data["A0"], data["E0"], **scalar),
            strict=True,
        )
    )


@pytest.mark.parametrize(
    ("theory", "dim", "degree"),
    [
        ("u(1)", 2, 5),
        pytest.param("doublet", 2, 4, marks=parallel),
        *(
            pytest.param(*x, marks=slow)
            for x in [
                ("su(2)", 2, 1),
                ("su(2)", 2, 12),
                ("su(3)", 2, 5),
                ("electroweak", 2, 7),
                ("su(2)", 3, 3),
            ]
        ),
    ],
)
def test_data_in_a_wild_gauge_gives_the_plain_gauges_run(theory, dim, degree):
    problem = problem_of(theory, torus(3, dim), degree)
    data = data_of(problem, 0.5)
    plain, rough = (ym.Simulation(problem, **x) for x in (data, wild(problem, data, 3)))
    assert rough.dt == plain.dt
    for sim in (plain, rough):
        sim.run(0.5, record_every=1)
    assert_close(invariants(rough), invariants(plain), 1e-7)


@pytest.mark.parametrize("theory", ["u(1)", "doublet"])
@parallel
def test_a_wild_pure_gauge_is_a_vacuum_and_raises_no_alarm(theory):
    problem = problem_of(theory, torus(3), 5)
    zero, phi = np.zeros((problem.algebra.dim, 2)), np.eye(problem.higgs.generators.shape[1])[0]
    data = wild(problem, {"A0": zero, "E0": zero, "phi0": phi, "pi0": 0 * phi}, 3)
    history = ym.Simulation(problem, **data).run(1)
    assert history.energy.max() < 1e-15 and history.error_indicator.max() < 0.01


@pytest.mark.parametrize(("algebra", "size"), [(U1, 1e5), pytest.param(SU2, 300, marks=slow)])
def test_the_step_does_not_depend_on_the_size_of_A(algebra, size):
    higgs = ym.Higgs(algebra.fundamental, lambda s: s / 2)
    problem = ym.YangMills(torus(3), algebra, 3, family="links", higgs=higgs)
    unit = np.eye(algebra.dim, 2)[:, :1] * [1, 0.3]
    E0 = lambda x: unit[:, ::-1, None] * np.sin(2 * x[0])  # noqa: E731
    small, large = (ym.Simulation(problem, A * unit, E0) for A in (0, size))
    for sim in (small, large):
        sim.run(5, record_every=5)
    assert large.dt == small.dt and large.energy() == pytest.approx(small.energy(), rel=1e-8)


@pytest.mark.parametrize("theory", EVERY)
@pytest.mark.parametrize(
    ("dim", "natural"),
    [(2, False), (2, lambda x: x[0] < 1e-9), pytest.param(3, lambda x: x[1] > 3, marks=slow)],
)
def test_gauss_law_holds_at_every_point_off_the_walls(theory, dim, natural):
    sim = started(theory, graded(dim), 5 - dim, natural=natural, order=2 * dim - 2)
    assert gauss_defect(sim) > 0.01 and sim.gauss_residual() > 0.01
    sim.enforce_gauss()
    history = sim.run(100 * sim.dt, record_every=10 * sim.dt)
    assert gauss_defect(sim) < 1e-12 and sim.gauss_residual() < 1e-12
    assert history.max_drift.max() < 1e-11 * history.rho.max()
    assert history.free_charge.max() < 1e-11 * history.rho.max()


def chaos(theory, dim, steps):
    """Return a run of a strong field that the mesh doesn't resolve, and its relative energies."""
    problem = problem_of(theory, torus(4 if dim == 2 else 3, dim), 7 - 2 * (dim - 1))
    data = data_of(problem, 6)
    sim = ym.Simulation(problem, data["A0"], phi0=data_of(problem).get("phi0"))
    energies = []
    for step in range(steps):
        sim.step()
        energies += [sim.energy()] if step % 20 == 0 else []
    return sim, np.array(energies) / energies[0]


@slow
@pytest.mark.parametrize(
    ("theory", "dim"),
    [
        pytest.param("su(2)", 2, marks=parallel),
        ("su(2)", 3),
        ("su(3)", 2),
        ("electroweak", 2),
        ("u(1)", 2),
    ],
)
def test_gauss_law_and_the_energy_survive_chaos(theory, dim):
    sim, energies = chaos(theory, dim, 10_000)
    assert largest(sim.cell_errors()) > 0.2
    assert gauss_defect(sim) < 1e-10
    charges = sim.cell_charges()
    assert largest(charges.rho_hat - charges.rho_tilde) < 1e-10 * largest(charges.rho)
    third, last = (part.mean() for part in np.array_split(energies, 4)[2:])
    assert np.abs(energies - 1).max() < 0.02 and abs(last - third) < 2e-3


@slow
@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("gauge.c", "p[j * DIM + a] += next[a]", "p[j * DIM + a] -= next[a]"),
        ("gauge.c", "p[a] + c1 * once[a]", "p[a] - c1 * once[a]"),
        ("batches.h", "TIMES(dV + at, 0, V + at, 1, x)", "TIMES(dV + at, 0, V + at, 0, x)"),
    ],
)
def test_a_planted_sign_error_breaks_gauss_law(name, right, wrong, monkeypatch):
    from ymhybrid.scheme.links.kernels import library

    sound = library._source
    assert right in sound(name)
    monkeypatch.setattr(library, "_source", lambda x: sound(x).replace(right, wrong))
    sim, _ = chaos("su(2)", 2, 1)
    charges = sim.cell_charges()
    assert gauss_defect(sim) > 1e-4
    assert largest(charges.rho_hat - charges.rho_tilde) > 1e-5 * largest(charges.rho)


@parallel
def test_a_huge_E_is_drifted_in_pieces_that_keep_the_charges():
    problem = problem_of("su(2)", torus(3), 4)
    sim = ym.Simulation(problem, 0, data_of(problem, 300)["E0"], dt=0.02)
    sim.step()
    charges = sim.cell_charges()
    assert largest(charges.rho_hat - charges.rho_tilde) < 1e-13 * largest(charges.rho_hat)
