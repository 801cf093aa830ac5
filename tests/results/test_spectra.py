from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM, norm, pi, random_field
from specimens import VARIANTS, at_rest, dimension, torus

import ymhybrid as ym
from ymhybrid.results import spectra


@pytest.mark.parallel
def test_batches_and_rounds_give_the_serial_spectrum(monkeypatch):
    def powers(comm):
        mesh = ym.box((9, 3), (pi, 2 * pi), True, comm=comm)
        sim = at_rest(ym.YangMills(mesh, ym.su(2), 2), random_field((3, 2)))
        return [sim.spectrum(name).power for name in "AB"]

    at_once = powers(MPI.COMM_SELF)
    monkeypatch.setattr(spectra, "_BATCH_SIZE", 1)
    monkeypatch.setattr(spectra, "_ROUND_SIZE", 1)
    for ours, power in zip(powers(COMM), at_once, strict=True):
        assert ours == pytest.approx(power, abs=1e-13 * power.sum())


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_power_sums_to_the_norm(variant):
    problem = torus(variant)
    dim = problem.mesh.geometry.dim
    sim = at_rest(problem, random_field((3, dim)), random_field((3, dim), 1))
    assert sim.spectrum().power.sum() == pytest.approx(norm(sim.E, problem.mesh) ** 2, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize(
    ("cell", "degree", "m", "shell"),
    [("triangle", 6, (3, 2), 5), ("quadrilateral", 6, (-1, 3), 6), ("hexahedron", 5, (2, 1, 1), 3)],
)
def test_a_plane_wave_lands_in_its_own_shell(cell, degree, m, shell):
    dim, unit = dimension(cell), 1e-3
    lengths = unit * np.array([4, 2, 3])[:dim]
    wave = 2 * pi * np.array(m) / lengths
    mesh = ym.box([6, 5, 3][:dim], lengths, True, cell_type=cell)
    if cell != "hexahedron":
        x = mesh.geometry.x[:, :2]
        x += 0.1 * unit * np.sin(2 * pi * x / lengths)[:, ::-1]
    problem = ym.YangMills(mesh, ym.u1(), degree, family="broken")
    sim = at_rest(
        problem, lambda x: [[2, 0, 0][:dim]], lambda x: [[np.cos(wave @ x[:dim] + 1)] * dim]
    )
    k, power = sim.spectrum()
    assert abs(k[shell] - np.linalg.norm(wave)) <= k[1] / 2
    assert power[shell] == pytest.approx(dim * lengths.prod() / 2, rel=1e-4, abs=0)
    assert power.sum() - power[shell] < 1e-4 * power[shell]
    constant = sim.spectrum("A").power
    assert constant[0] == pytest.approx(4 * lengths.prod(), rel=1e-6, abs=0)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron"])
def test_a_triangle_wave_has_its_known_harmonics_and_tail(cell):
    dim = dimension(cell)
    mesh = ym.box([12, 3, 3][:dim], [2 * pi, 1, 1][:dim], True, cell_type=cell)
    problem = ym.YangMills(mesh, ym.u1(), family="broken")
    sim = at_rest(problem, lambda x: [[0, abs(x[0] - pi) - pi / 2, 0][:dim]])
    k, power = sim.spectrum("A")
    exact = np.where((k.round() % 2 == 1) & (k < 7.5), 16 / pi / np.maximum(k, 1) ** 4, 0)
    assert power[:-1] == pytest.approx(exact[:-1], abs=1e-6)
    assert power[-1] == pytest.approx(pi**3 / 6 - exact.sum(), rel=1e-3)


@pytest.mark.parallel
def test_a_mesh_with_walls_has_no_spectrum():
    sim = at_rest(ym.YangMills(ym.box((3, 3), (1, 1), (True, False)), ym.su(2), 2), 0)
    with pytest.raises(ValueError, match="periodic along all 2 axes"):
        sim.spectrum()
