"""What must hold for any mesh, algebra, family and data. The draws are the same in every run."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from helpers import bent, deformed
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.stats import special_ortho_group

import ymhybrid as ym

ALGEBRAS = {"u(1)": ym.u1(), "su(2)": ym.su(2), "strong su(2)": ym.su(2, coupling=2.5)}


def seeded(examples):
    phases = [Phase.generate]  # a failure is small already, and shrinking it would take minutes
    return settings(
        max_examples=examples, derandomize=True, database=None, deadline=None, phases=phases
    )


@dataclass(frozen=True)
class Case:
    cell: str
    order: int  # of the cells
    algebra: str
    family: str
    degree: int
    hybrid: str
    time_order: int
    is_driven: bool
    has_material: bool
    seed: int

    @property
    def dim(self):
        return 2 if self.cell in ("triangle", "quadrilateral") else 3

    def problem(self, unit=1.0, turn=None, shift=0.0, numbering=0, **options):
        """With its A0 and E0. A point x of the standard domain goes to unit (turn x + shift)."""
        dim, algebra = self.dim, ALGEBRAS[self.algebra]
        turn = np.eye(dim) if turn is None else turn

        def placed(x):
            return unit * (bent(x) @ turn.T + shift)

        def standard(x):
            return np.pad(turn.T @ (x[:dim] / unit - shift), ((0, 3 - dim), (0, 0)))

        def field(power):
            """It is quadratic, so that every rule for data integrates it exactly."""
            c = np.random.default_rng(self.seed + power).uniform(-1, 1, (algebra.dim, dim, 4, 4))

            def values(x, t=0.0):
                y = np.vstack([standard(x), np.full(x.shape[1], np.cos(t / unit))])
                return turn @ np.einsum("aijk,jp,kp->aip", c, y, y) / unit**power

            return values

        n = 4 - dim + (self.cell == "hexahedron")
        problem = ym.YangMills(
            deformed(self.cell, n, placed, self.order, numbering, MPI.COMM_SELF),
            algebra,
            self.degree,
            family=self.family,
            natural=True,
            epsilon=(lambda x: 1.5 + standard(x)[0]) if self.has_material else 1,
            current=field(3) if self.is_driven else None,
            **options,
        )
        return problem, field(1), field(2)

    def run(self, unit=1.0, **placing):
        options = {"hybrid": self.hybrid, "order": self.time_order, "dt": 0.01 * unit}
        sim = ym.Simulation(*self.problem(unit, **placing), **options)
        sim.run(0.04 * unit)
        return sim


@st.composite
def cases(draw):
    def one_of(*options):
        return draw(st.sampled_from(options))

    cell = one_of("triangle", "quadrilateral", "tetrahedron", "hexahedron")
    is_simplex = cell in ("triangle", "tetrahedron")
    family = one_of("full", "trimmed", "broken") if is_simplex else "broken"
    return Case(
        cell,
        order=one_of(1, 2) if cell in ("triangle", "quadrilateral") else 1,
        algebra=one_of("su(2)", "strong su(2)", "u(1)"),
        family=family,
        degree=one_of(1, 2),
        hybrid="charges" if family == "broken" else one_of("charges", "fields"),
        time_order=one_of(2, 4, 6),
        is_driven=draw(st.booleans()),
        has_material=draw(st.booleans()),
        seed=draw(st.integers(0, 1000)),
    )


def assert_alike(ours, theirs, tolerance, unit=1.0, dim=0):
    """Two histories, the first of a run whose lengths are in the given unit."""
    assert ours.t / unit == pytest.approx(theirs.t, rel=1e-12)
    assert ours.energy * unit ** (4 - dim) == pytest.approx(theirs.energy, rel=tolerance)
    for name in ("rho", "rho_hat"):
        scaled = ours[name] * unit ** (3 - dim / 2)
        assert scaled == pytest.approx(theirs[name], abs=tolerance * theirs.energy[0] ** 0.5)
    assert ours.error_indicator == pytest.approx(theirs.error_indicator, abs=tolerance)


@pytest.mark.slow
@seeded(4)
@given(cases())
def test_every_cell_keeps_its_charge(case):
    history = case.run().history
    assert history.max_drift.max() < 1e-11 * history.energy[0] ** 0.5


@pytest.mark.slow
@seeded(10)
@given(cases(), st.floats(-9, 9))
def test_the_unit_of_length_changes_nothing(case, exponent):
    unit = 10**exponent
    assert_alike(case.run(unit).history, case.run().history, 1e-8, unit, case.dim)


@pytest.mark.slow
@seeded(10)
@given(cases(), st.integers(0, 1000), st.floats(-5, 5))
def test_a_rigid_motion_changes_nothing(case, seed, shift):
    exact = {}
    if case.cell in ("triangle", "tetrahedron"):
        # Their rules lack the cell's symmetry, and go by its position. So leave no rule inexact.
        case = replace(case, order=1, has_material=False)
        exact = {"quadrature_degree": 4 * case.degree}
    turn = special_ortho_group.rvs(case.dim, random_state=seed)
    moved = case.run(turn=turn, shift=shift, **exact)
    assert_alike(moved.history, case.run(**exact).history, 1e-8)


@pytest.mark.slow
@seeded(10)
@given(cases(), st.integers(1, 1000))
def test_a_checkpoint_resumes_on_the_mesh_in_any_numbering(case, numbering):
    sim = case.run()
    with tempfile.TemporaryDirectory() as folder:
        sim.save(path := Path(folder, "state"))
        resumed = ym.Simulation.load(path, case.problem(numbering=numbering)[0])
    assert_alike(resumed.run(0.07), sim.run(0.07), 1e-10)
