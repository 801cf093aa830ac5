"""Absorbing layers."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM, largest, pi, random_field

import ymhybrid as ym

parallel, slow = pytest.mark.parallel, pytest.mark.slow
U1, SU2 = ym.u1(), ym.su(2)
CUBES = {2: "quadrilateral", 3: "hexahedron"}
MASSIVE = ym.Higgs.multiplets([U1.singlet], lambda chi: 8 * chi[0] ** 2)


def packet_run(mesh, field, centre, degree, unit=1.0, **options):
    """A packet of wavelength 1, which splits in two and moves obliquely."""
    n = mesh.geometry.dim
    k = 2 * pi * np.array([0.8, 0.6, 0])[:n]

    def wave(x):
        y = x[:n].T / unit - centre
        return y, np.exp(1j * y @ k - np.sum(y * y, axis=1) / 0.8)

    def A0(x):  # a curl, so that nothing static stays behind
        y, u = wave(x)
        slope = (u[:, None] * (1j * k - 2 * y / 0.8)).real
        return [[slope[:, 1], -slope[:, 0], 0][:n]]

    if field == "A":
        return ym.Simulation(ym.YangMills(mesh, U1, degree, **options), A0, hybrid="off")
    problem = ym.YangMills(mesh, U1, degree, higgs=MASSIVE, **options)
    return ym.Simulation(problem, 0, phi0=lambda x: [wave(x)[1].real], hybrid="off")


@slow
@pytest.mark.parametrize(
    ("cell", "family", "field"),
    [
        pytest.param("quadrilateral", "broken", "A", marks=parallel),
        pytest.param("quadrilateral", "links", "phi", marks=parallel),
        ("quadrilateral", "broken", "phi"),
        ("quadrilateral", "links", "A"),
        ("triangle", "broken", "A"),
        ("hexahedron", "broken", "phi"),
        ("hexahedron", "links", "A"),
    ],
)
def test_a_layer_of_three_wavelengths_takes_a_packet(cell, family, field):
    n = 3 if cell == "hexahedron" else 2
    mesh = ym.box(
        [{"triangle": 16, "quadrilateral": 10, "hexahedron": 7}[cell]] * n, [10] * n, cell_type=cell
    )
    sim = packet_run(mesh, field, 5, 7, family=family, absorbing=3)
    history = sim.run(16, record_every=4)
    assert history.energy[-1] < 1e-3 * history.energy[0]
    assert history.absorbed_energy[-1] == pytest.approx(history.energy[0], rel=0.03)


@slow
def test_a_round_layer_works_in_any_units():
    def left(unit, speed):
        mesh, materials = ym.disk(4, 5 * unit, 3, cell_type=CUBES[2]), {"epsilon": speed**-2}
        sim = packet_run(mesh, "A", 0, 7, unit, absorbing=3 * unit, natural=True, **materials)
        energy = sim.run(16 * unit / speed, record_every=unit / speed).energy
        return energy[-1] / energy[0]

    assert 1e-3 > left(1, 1) == pytest.approx(left(1e-7, 1e3), rel=1e-3)


@parallel
@pytest.mark.parametrize(
    ("cell", "family"),
    [
        ("quadrilateral", "broken"),
        pytest.param("triangle", "broken", marks=slow),
        pytest.param("quadrilateral", "links", marks=slow),
    ],
)
def test_charge_is_exact_outside_the_layer_on_any_ranks(cell, family, folder):
    def start(comm):
        mesh = ym.box((6, 3), (2 * pi, pi), (False, True), cell_type=cell, comm=comm)
        higgs = ym.Higgs(SU2.fundamental, lambda s: (s - 1) ** 2 / 8)
        widths = {"x-": 2 * pi / 3, "x+": 0.7}
        problem = ym.YangMills(
            mesh, SU2, 2, family=family, higgs=higgs, natural=True, absorbing=widths
        )
        data = {"phi0": random_field((4,), 3), "pi0": random_field((4,), 4)}
        return ym.Simulation(
            problem, random_field((3, 2), 1), random_field((3, 2), 2), **data, dt=0.02
        )

    def free(sim):
        return sim.cell_charges().rho_hat - sim._state.scalar_charge()

    sim, alone = start(COMM), start(MPI.COMM_SELF)
    x, before = sim._state.discrete.cells.corners[:, :, 0], free(sim)
    is_outside = ((x > 2 * pi / 3 - 1e-9) & (x < 2 * pi - 0.7)).all(axis=1)
    history = sim.run(0.5, checkpoint=folder / "run.ymh")
    assert largest((free(sim) - before)[is_outside]) < 1e-12 < 1e-2 < largest(free(sim) - before)
    assert history.max_drift.max() < 1e-12
    assert history.energy + history.absorbed_energy == pytest.approx(history.energy[0], rel=0.01)
    assert history.energy[-1] < 0.9 * history.energy[0]
    loaded = ym.Simulation.load(folder / "run.ymh", alone.problem)
    ours, *others = (x.run(0.6).absorbed_energy[-1] for x in (sim, alone, loaded))
    assert others == pytest.approx([ours] * 2, rel=1e-11)


@slow
@pytest.mark.parametrize("family", ["broken", "links"])
def test_a_static_field_is_left_alone(family):
    def A(x, t=0):
        return [[-x[1], x[0]]]

    problem = ym.YangMills(
        ym.square(4, cell_type=CUBES[2]), U1, 2, family=family, boundary_A=A, absorbing=1
    )
    history = ym.Simulation(problem, A).run(3)
    assert history.energy == pytest.approx(2 * pi**2, rel=1e-11)


@slow
@parallel
def test_layers_follow_an_adaptive_mesh():
    adapt = ym.Adapt(1e9, 1, lambda x, t: x[0] < 4 + t)
    problem = ym.YangMills(
        ym.square(4, length=8, cell_type=CUBES[2]), U1, 4, natural=True, absorbing=3
    )
    ours, plain = (
        ym.Simulation(problem, lambda x: [[0, np.exp(-((x[0] - 4) ** 2))]], adapt=x).run(6)
        for x in (adapt, None)
    )
    assert ours.absorbed_energy[-1] == pytest.approx(plain.absorbed_energy[-1], rel=0.03)
    assert ours.max_drift.max() < 1e-12 and np.ptp(ours["num_dofs"])


@parallel
@pytest.mark.parametrize(
    ("mesh", "options", "cause"),
    [
        (lambda: ym.square(2), {"absorbing": 1}, 'Use family="broken"'),
        (lambda: ym.torus(3), {"absorbing": 1, "family": "broken"}, "needs a boundary"),
        (lambda: ym.square(2), {"absorbing": -1, "family": "broken"}, "must be positive"),
        (lambda: ym.square(2), {"absorbing": True, "family": "broken"}, "finite number"),
        (
            lambda: ym.box((2, 2), (1, 1)),
            {"absorbing": {"z+": 1}, "family": "broken"},
            "no physical",
        ),
    ],
)
def test_bad_layers_are_refused(mesh, options, cause):
    with pytest.raises(ValueError, match=cause):
        ym.YangMills(mesh(), U1, **options)


def test_a_layer_that_fills_the_mesh_is_reported():
    with pytest.warns(UserWarning, match="fill the whole mesh"):
        ym.YangMills(ym.square(2), U1, family="broken", absorbing=2)


@slow
@parallel
def test_a_layer_far_thinner_than_its_cells_is_warned_of():
    mesh = ym.box([3, 3], [3, 3], cell_type="quadrilateral")
    with pytest.warns(UserWarning, match="will absorb little"):
        ym.YangMills(mesh, U1, family="links", absorbing={"x-": 0.01})
