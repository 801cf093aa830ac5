"""Static solutions."""

import numpy as np
import pytest
import ufl
from helpers import cell_values, norm, pi

import ymhybrid as ym

parallel, slow = pytest.mark.parallel, pytest.mark.slow
# From the radial equations, over π.
VORTICES = {(1, 0.5): 0.867910, (1, 1): 1, (1, 2): 1.156761, (2, 0.5): 1.662141, (2, 1): 2}
BASES = {"full": (None, 12, 4), "broken": ("quadrilateral", 8, 6), "links": ("quadrilateral", 8, 7)}


def vortex(n, lam, family="broken", unit=1.0, nudge=0.0):
    """A rough guess, at the centre of a square of side 24."""

    def centred(x):
        return x[0] / unit - 12 + 1j * (x[1] / unit - 12)

    def phi(x):
        z = centred(x)
        value = (z**n - nudge * np.exp(-(abs(z) ** 2))) * (
            np.tanh(abs(z) / 1.5) / (abs(z) + 1e-30)
        ) ** n
        return [value.real, value.imag]

    def A(x, t=0):
        z = centred(x)
        swirl = 1j * n * z * np.expm1(-(abs(z) ** 2) / 4) / (abs(z) ** 2 + 1e-30)
        return [[swirl.real, swirl.imag]]

    cell, cells, r = BASES[family]
    algebra = ym.u1(coupling=1 / unit)
    higgs = ym.Higgs(algebra.fundamental, lambda s: lam / 8 * (s - 1) ** 2 / unit**2)
    mesh = ym.square(cells, length=24 * unit, cell_type=cell)
    problem = ym.YangMills(mesh, algebra, r, family=family, higgs=higgs, boundary_A=A)
    return ym.Simulation(problem, A, phi0=phi, hybrid="charges")


@slow
@pytest.mark.parametrize(
    ("n", "lam", "family"),
    [
        pytest.param(1, 1, "broken", marks=parallel),
        pytest.param(1, 0.5, "full", marks=parallel),
        *(pytest.param(*v, "links", marks=parallel if v == (1, 1) else slow) for v in VORTICES),
        *(pytest.param(*v, "broken", marks=slow) for v in VORTICES if v != (1, 1)),
        *(pytest.param(*v, "full", marks=slow) for v in VORTICES if v != (1, 0.5)),
    ],
)
def test_a_stable_vortex_has_its_energy_and_stays(n, lam, family):
    sim = vortex(n, lam, family)
    energy = sim.relax()
    assert energy == sim.energy() == pytest.approx(pi * VORTICES[n, lam], rel=1e-4)
    assert sim.run(1).electric_energy.max() < 1e-6 * energy
    assert sim.history.max_drift.max() < 1e-12


@slow
def test_the_unit_of_length_changes_nothing():
    assert vortex(1, 1, unit=1e-7).relax() == pytest.approx(vortex(1, 1).relax(), rel=1e-7)


@slow
def test_the_double_vortex_of_a_heavy_scalar_splits_when_nudged():
    centre = [[12.0, 12.0]]
    whole = vortex(2, 2)
    assert whole.relax(tolerance=1e-5) == pytest.approx(2.419156 * pi, rel=1e-4)
    assert np.linalg.norm(whole.probe(centre, "phi")) < 0.01
    nudged = vortex(2, 2, nudge=0.3)
    assert nudged.relax(tolerance=1e-4) == pytest.approx(2 * VORTICES[1, 2] * pi, rel=1e-3)
    assert np.linalg.norm(nudged.probe(centre, "phi")) > 0.9


@slow
@parallel
@pytest.mark.parametrize("family", ["full", "broken"])
def test_a_steady_current_relaxes_to_its_magnetic_field(family):
    """curl H = J, for H = cos x."""
    mesh = ym.square(4)
    problem = ym.YangMills(
        mesh, ym.u1(), 3, family=family, current=lambda x, t: [[0, np.sin(x[0])]]
    )
    sim = ym.Simulation(problem, 0, lambda x: [[np.sin(x[1]), 0]])
    assert sim.relax() == pytest.approx(pi**2 / 4, rel=1e-3)
    assert norm(sim.H - ufl.as_vector([ufl.cos(ufl.SpatialCoordinate(mesh)[0])]), mesh) < 5e-3
    assert norm(sim.E, mesh) == 0 and not sim.cell_charges().rho_hat.any()


@parallel
def test_a_wave_relaxes_to_the_vacuum():
    cavity = ym.solutions.cavity_mode()
    sim = ym.Simulation(ym.YangMills(cavity.mesh(3), cavity.algebra, 2), cavity.A)
    assert sim.energy() > 1e9 * sim.relax()
    assert sim.relax() < 1e-9


@parallel
@pytest.mark.parametrize(("start", "offset"), [(1, 0), (1e-4, 0), (1, 1e6), (1e-2, 1e6)])
def test_a_scalar_finds_its_vacuum_from_near_the_hilltop_or_from_there(start, offset):
    higgs = ym.Higgs(ym.u1().fundamental, lambda s: (s - 1) ** 2 / 8 + offset)
    mesh = ym.square(3, length=8, cell_type="quadrilateral")
    sim = ym.Simulation(
        ym.YangMills(mesh, ym.u1(), 2, higgs=higgs, natural=True), 0, phi0=[start, 0]
    )
    for _ in range(2):
        assert sim.relax() - 64 * offset == pytest.approx(0, abs=1e-5)


@parallel
def test_a_failure_raises_and_loses_nothing():
    higgs = ym.Higgs(ym.u1().fundamental, lambda s: -(s**2))
    unbounded = ym.Simulation(ym.YangMills(ym.torus(3), ym.u1(), higgs=higgs), 0, phi0=[1, 0])
    for sim, options in ((vortex(1, 1), {"max_iterations": 3}), (unbounded, {})):
        energy, phi = sim.energy(), cell_values(sim.phi)
        with pytest.raises(RuntimeError, match="relax did not converge"):
            sim.relax(**options)
        assert sim.energy() == energy and (cell_values(sim.phi) == phi).all()


def test_the_lumped_scheme_is_refused():
    sim = ym.Simulation(ym.YangMills(ym.square(2), ym.u1(), mass="lumped"), 0)
    with pytest.raises(ValueError, match="does not combine with relax"):
        sim.relax()
