"""Random fields, data from a grid, and samples on one."""

import numpy as np
import pytest
from helpers import COMM, deformed, pi, random_field
from link_cases import graded, scramble, started

import ymhybrid as ym
from ymhybrid.meshes.geometry.cells import Cells

parallel, slow = pytest.mark.parallel, pytest.mark.slow
U1, SU2 = ym.u1(), ym.su(2)


def grid(lengths, counts):
    index = np.indices(counts).reshape(len(counts), -1)
    return np.pad((index.T * np.divide(lengths, counts)).T, ((0, 3 - len(counts)), (0, 0)))


@pytest.mark.parametrize(("lengths", "n"), [((3e-5, 5e-5), 128), ((7, 6, 8), 32)])
def test_a_random_field_has_its_spectrum(lengths, n):
    counts, k_max = (n,) * len(lengths), 0.9 * pi * n / max(lengths)

    def power(k):
        return 2 / (1 + (3 * k / k_max) ** 2)

    values = ym.random_field(lengths, (3, 3), power, k_max)(grid(lengths, counts))
    modes = np.fft.fftn(values.reshape(9, *counts), axes=range(1, len(counts) + 1), norm="forward")
    waves = np.meshgrid(*(2 * pi * np.fft.fftfreq(n, x / n) for x in lengths), indexing="ij")
    k = np.linalg.norm(waves, axis=0)
    is_drawn = (k > 0) & (k <= k_max)
    white = modes[:, is_drawn] * np.sqrt(np.prod(lengths) / power(k[is_drawn]))
    assert np.abs(modes[:, ~is_drawn]).max() < 1e-9 * np.abs(modes).max()
    for shell in np.array_split(white[:, k[is_drawn].argsort()], 4, axis=1):
        assert np.mean(abs(shell) ** 2) == pytest.approx(1, abs=4 * (2 / shell.size) ** 0.5)
    assert np.abs(np.corrcoef(white.real) - np.eye(9)).max() < 5 * (2 / white.shape[1]) ** 0.5
    assert np.mean(abs(white) ** 4) == pytest.approx(2, abs=0.1)  # as for a Gaussian


def test_a_larger_k_max_only_adds_modes_and_a_seed_changes_them():
    x = np.random.default_rng(0).uniform(-9, 9, (3, 50))
    low, padded, other = (
        ym.random_field((2, 3), 3, lambda k: k < 9, k_max, seed)(x)
        for k_max, seed in ((9, 0), (40, 0), (9, 1))
    )
    assert np.abs(low - padded).max() < 1e-8 < 1 < np.abs(low - other).max()


@parallel
@pytest.mark.parametrize(
    ("cell", "family", "degree"),
    [
        ("quadrilateral", "broken", 7),
        pytest.param("quadrilateral", "links", 8, marks=slow),
        pytest.param("triangle", "full", 6, marks=slow),
        pytest.param("hexahedron", "broken", 6, marks=slow),
    ],
)
def test_a_field_goes_from_a_grid_and_back(cell, family, degree):
    n = 3 if cell == "hexahedron" else 2
    lengths, counts = (2, 3, 2.5)[:n], (12, 9, 10)[:n]
    smooth = ym.random_field(lengths, (3, n), lambda k: 0.1, 4)
    array = smooth(grid(lengths, counts)).reshape(3, n, *counts)
    x = np.random.default_rng(0).uniform(0, 3, (3, 50))
    assert np.abs(ym.grid_field(array, lengths)(x) - smooth(x)).max() < 1e-9
    mesh = ym.box((4, 3, 3)[:n], lengths, True, cell_type=cell)
    problem = ym.YangMills(mesh, SU2, degree, family=family)
    sim = ym.Simulation(problem, smooth, ym.grid_field(array, lengths), hybrid="off", dt=1)
    for name in ("A", "E"):
        assert np.abs(sim.sample(name, counts) - array).max() < 1e-3 * np.abs(array).max()


def test_a_grid_field_interpolates_rough_values():
    array = np.random.default_rng(0).normal(size=(3, 4, 7))
    assert ym.grid_field(array, (1, 2))(grid((1, 2), (4, 7))) == pytest.approx(array.reshape(3, -1))


@slow
@parallel
@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_samples_are_probes_on_a_graded_shuffled_mesh(cell):
    n = 3 if cell == "hexahedron" else 2
    mesh = deformed(cell, 3, lambda x: 1 + x**2 * np.arange(1, n + 1))
    higgs = ym.Higgs(SU2.adjoint, lambda s: s)
    problem = ym.YangMills(mesh, SU2, 2, higgs=higgs, natural=True)
    adapt = ym.Adapt(1e9, 1, lambda x, t: x[0] + x[1] < 2.1)
    sim = ym.Simulation(
        problem, random_field((3, n)), random_field((3, n), 1), phi0=random_field((3,)), adapt=adapt
    )
    counts = (7, 11, 5)[:n]
    x = 1 + grid(np.arange(1, n + 1), counts)[:n].T
    for name in ("A", "E", "B", "phi", "rho_hat", "energy_density"):
        probed = np.moveaxis(sim.probe(x, name), 0, -1)
        assert sim.sample(name, counts) == pytest.approx(
            probed.reshape(*probed.shape[:-1], *counts)
        )


@slow
@parallel
@pytest.mark.parametrize(("theory", "n"), [("electroweak", 2), ("u(1)", 2), ("triplet", 3)])
def test_samples_of_links_are_probes_in_a_rough_gauge(theory, n):
    sim = scramble(started(theory, graded(n), 3, natural=True, hybrid="off"))
    counts = (7, 11, 5)[:n]
    x = grid([pi] * n, counts)[:n].T
    for name in ("E", "B", "rho", "phi", "pi", "energy_density"):
        probed = np.moveaxis(sim.probe(x, name), 0, -1)
        assert sim.sample(name, counts).ravel() == pytest.approx(probed.ravel(), abs=1e-9)


@parallel
def test_bad_grids_are_named():
    problem = ym.YangMills(ym.disk(1), U1, family="broken", natural=True)
    for array in (np.ones((1, 2, 8, 8)), [[np.ones((8, 8)), np.ones((8, 8))]], np.ones((1, 2, 99))):
        with pytest.raises(ValueError, match=r"grid_field\(array, lengths\)"):
            ym.Simulation(problem, array)
    sim = ym.Simulation(problem, 0)
    for counts, cause in (
        (4, "fills a box"),
        ((4, 4, 4), "each of 2 axes"),
        ((4, 0), "at least 1"),
    ):
        with pytest.raises(ValueError, match=cause):
            sim.sample("A", counts)
    with pytest.raises(MemoryError, match="smaller counts"):
        sim.sample("A", 10**8)
    given = {"lengths": (1, 1), "shape": 2, "power": np.exp, "k_max": 10}
    for wrong in (
        {"lengths": 1},
        {"shape": 0},
        {"power": np.sin},
        {"power": 2},
        {"k_max": 6},
        {"seed": None},
    ):
        with pytest.raises((TypeError, ValueError), match=next(iter(wrong))):
            ym.random_field(**given | wrong)
    with pytest.raises(ValueError, match="real parts"):
        ym.grid_field(np.ones((4, 4), complex), (1, 1))


@parallel
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_disks_and_balls_have_their_volumes(cell):
    make, exact = (ym.ball, 32 * pi / 3) if "hedron" in cell else (ym.disk, 4 * pi)
    volume = COMM.allreduce(Cells(make(2, 2.0, order=3, cell_type=cell)).volumes.sum())
    assert volume == pytest.approx(exact, rel=3e-4)
