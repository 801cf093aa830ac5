import meshio
import numpy as np
import pytest
import ufl
from helpers import bent, deformed, integral, pi, random_field
from specimens import VARIANTS, at_rest, dimension, linear, open_box, scattered, torus, values

import ymhybrid as ym


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize("variant", VARIANTS)
def test_its_integral_is_the_energy(variant):
    dim = dimension(VARIANTS[variant][0])
    sim = at_rest(torus(variant), random_field((3, dim)), random_field((3, dim), 1))
    density = sim.energy_density
    sim.step()
    assert density.ufl_shape == ()
    assert integral(density, sim.problem.mesh) == pytest.approx(sim.energy(), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_it_follows_curved_cells_and_materials(cell):
    mesh = deformed(cell, 3, bent, 2)
    problem = ym.YangMills(mesh, ym.u1(), 4, natural=True, epsilon=lambda x: 1 + x[0], mu=4)
    sim = at_rest(problem, lambda x: [[0, 3 * x[0]]], [[1, 2]])
    x = bent(0.02 + scattered(30, 2, length=0.96))
    exact = 5 / 2 * (1 + x[:, 0]) + 9 / 8
    assert sim.probe(x, "energy_density") == pytest.approx(exact, rel=1e-3)
    total = integral(sim.energy_density, mesh, ufl.dx(degree=24))
    assert total == pytest.approx(sim.energy(), rel=1e-12)


@pytest.mark.parametrize("variant", ["full", "tetrahedra"])
def test_it_is_half_the_fields_squares_at_every_point(variant):
    dim = dimension(VARIANTS[variant][0])
    sim = at_rest(torus(variant), random_field((3, dim)), random_field((3, dim), 1))
    x = scattered(30, dim)
    squares = sum(np.sum(sim.probe(x, name).reshape(30, -1) ** 2, axis=1) for name in "EB")
    assert sim.probe(x, "energy_density") == pytest.approx(squares / 2, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize("variant", ["full", "quadrilaterals"])
def test_a_scalar_adds_its_own(variant):
    higgs = ym.Higgs(ym.u1().fundamental, lambda s: s / 3 - 1)
    A, x, pi0 = np.array([0.3, -0.7]), scattered(30, 2), linear((2,))
    sim = at_rest(open_box(variant, ym.u1(), higgs=higgs), [A], phi0=lambda x: x[:2], pi0=pi0)
    phi = x @ [1, 1j]
    slopes = np.abs([1, 1j] + 1j * A * phi[:, None]) ** 2
    exact = (slopes.sum(axis=1) + np.sum(values(pi0, x) ** 2, axis=1)) / 2 + abs(phi) ** 2 / 3 - 1
    assert sim.probe(x, "energy_density") == pytest.approx(exact, abs=1e-10)
    assert integral(sim.energy_density, sim.problem.mesh) == pytest.approx(sim.energy(), rel=1e-12)


def test_a_scalar_and_the_density_have_spectra():
    higgs = ym.Higgs(ym.u1().fundamental, lambda s: s / 3 - 1)
    problem = torus("quadrilaterals", ym.u1(), 12, higgs=higgs)
    sim = at_rest(problem, 0, phi0=lambda x: [np.cos(4 * x[0]), np.sin(4 * x[0])])
    assert sim.spectrum("phi").power[2] == pytest.approx(pi**2, rel=1e-4)
    assert sim.spectrum("energy_density").power[0] == pytest.approx((22 / 3 * pi) ** 2, rel=1e-3)


@pytest.mark.slow
def test_it_is_drawn_and_written_like_other_fields(folder):
    sim = at_rest(open_box("full"), lambda x: [[0, 3 * x[0]], [0, 0], [0, 0]])
    figure = sim.plot(names=["E", "energy_density"])
    images = [image.get_array() for axes in figure.axes for image in axes.images]
    assert len(images) == 4
    assert np.asarray(images[-1]) == pytest.approx(4.5)
    sim.run(0, output=folder / "run.pvd")
    (piece,) = folder.glob("run_frames/*.vtu")
    assert meshio.read(piece).point_data["energy_density"] == pytest.approx(4.5)
