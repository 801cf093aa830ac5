"""Files whose sides Gmsh pairs. The cubes among them are [0, π]³."""

import numpy as np
import pytest
from helpers import DATA, pi
from mesh_files import corners_of, counts, gmsh_text, moved, size_of, wall_count, written

import ymhybrid as ym


def error(wave, mesh, degree, until):
    problem = ym.YangMills(mesh, wave.algebra, degree)
    sim = ym.Simulation(problem, wave.A, wave.E, hybrid="charges")
    assert sim.run(until).max_drift.max() < 1e-11
    return wave.error(sim, relative=True)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("name", "split"),
    [
        ("gallery/periodic", True),
        ("periodic-cube", True),
        ("periodic-hexahedra", True),
        ("periodic-hexahedra", False),
    ],
)
def test_joined_sides_and_corners_make_a_torus(name, split):
    mesh = ym.read_mesh(DATA / f"{name}.msh", split=split)
    assert wall_count(mesh) == 0
    assert sum((-1) ** d * count for d, count in enumerate(counts(mesh))) == 0
    assert size_of(mesh) == pytest.approx(pi**mesh.topology.dim)


@pytest.mark.parallel
def test_sides_that_are_not_paired_stay_walls_and_keep_their_groups():
    mesh = ym.read_mesh(DATA / "periodic-prisms.msh")
    floor = corners_of(mesh, "floor")
    assert np.abs(floor[..., 2]).max() == 0
    assert wall_count(mesh) == 2 * len(floor)


def test_periodic_sides_are_walls_on_request():
    mesh = ym.read_mesh(DATA / "periodic-hexahedra.msh", periodic=False, split=False)
    assert wall_count(mesh) == 6 * round(counts(mesh)[-1] ** (2 / 3))


@pytest.mark.slow
@pytest.mark.parallel
def test_a_wave_crosses_the_seams_of_a_square():
    mesh = ym.read_mesh(DATA / "gallery/periodic.msh")
    assert error(ym.solutions.nonlinear_wave(), mesh, 3, 1) < 0.02


@pytest.mark.slow
def test_a_wave_in_a_periodic_cube_is_as_accurate_as_on_the_torus():
    wave = ym.solutions.nonlinear_wave(dim=3)
    mesh = ym.read_mesh(DATA / "periodic-cube.msh")
    n = round((counts(mesh)[-1] / 6) ** (1 / 3))
    assert 0.5 < error(wave, mesh, 2, 0.5) / error(wave, wave.mesh(n), 2, 0.5) < 2


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("sector", "rotation"),
        ("turned", "rotation"),
        ("diagonals", "mismatch.*a facet has no partner"),
        ("coarse", "at least 3 cells"),
    ],
)
def test_sides_that_cannot_be_joined_are_named(name, cause):
    path = DATA / f"periodic-{name}.msh"
    with pytest.raises(ValueError, match=rf"{name}\.msh.*{cause}.*periodic=False"):
        ym.read_mesh(path)
    assert wall_count(ym.read_mesh(path, periodic=False)) > 0


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("name", ["cube", "prisms"])
def test_a_node_that_has_left_its_partner_is_a_mismatch(name, scale, folder):
    def move(x):
        x[np.linalg.norm(x - [pi, 1.5, 1.5], axis=1).argmin(), 1] += 1e-3
        return x * scale

    with pytest.raises(ValueError, match=r"a\.msh.*mismatch"):
        ym.read_mesh(written(folder / "a.msh", moved(DATA / f"periodic-{name}.msh", move)))


@pytest.mark.parallel
@pytest.mark.parametrize("order", [1, 2])
def test_edges_that_reach_half_way_across_are_halved(order, folder):
    # A fan about one point, which has edges to both ends of each periodic pair.
    rim = [(i, 0) for i in range(3)] + [(3, i) for i in range(3)]
    rim += [(3 - i, 3) for i in range(3)] + [(0, 3 - i) for i in range(3)]
    x = np.pad([*rim, (1.4, 1.7)], [(0, 0), (0, 1)])
    cells = np.array([[i, (i + 1) % 12, 12] for i in range(12)])
    if order == 2:
        middles = (x[cells] + x[np.roll(cells, -1, axis=1)]).reshape(-1, 3) / 2
        cells, x = np.hstack([cells, 13 + np.arange(36).reshape(12, 3)]), np.vstack([x, middles])
    x[:, 1] += 0.1 * x[:, 0] * (3 - x[:, 0]) * (order - 1)
    text = gmsh_text(x, [((2, 9)[order - 1], row) for row in cells])
    text += "$Periodic\n1\n1 2 4\n4\n4 1\n5 12\n6 11\n7 10\n$EndPeriodic\n"
    mesh = ym.read_mesh(written(folder / "fan.msh", text))
    assert (wall_count(mesh), size_of(mesh)) == (6, pytest.approx(9))
    assert sum((-1) ** d * count for d, count in enumerate(counts(mesh))) == 0
