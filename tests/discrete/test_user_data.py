"""Tags, callables of the wrong signature, and data that doesn't fit a periodic mesh."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from helpers import COMM, arrays_of, deformed, mesh_from, pi, random_field, torus_data

import ymhybrid as ym
from ymhybrid.discrete.materials import material
from ymhybrid.discrete.natural_boundary import natural_facets
from ymhybrid.discrete.periodicity import warn_unless_periodic
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.groups import GroupedMesh, facets_in


def tags_of(mesh, d, where, value):
    """Each entity is tagged on one rank only: the last that has it, so often as a ghost."""
    mesh.topology.create_connectivity(d, mesh.topology.dim)
    found = dolfinx.mesh.locate_entities(mesh, d, where)
    names = mesh.topology.index_map(d).local_to_global(found)
    later = np.concatenate([names[:0], *COMM.allgather(names)[COMM.rank + 1 :]])
    return dolfinx.mesh.meshtags(mesh, d, found[~np.isin(names, later)], value)


@pytest.mark.parallel
@pytest.mark.parametrize("ghosts", [True, False])
@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_tags_choose_what_a_predicate_does(cell, ghosts):
    mesh = deformed(cell, 4, lambda x: x, ghosts=ghosts)
    cells = Cells(mesh)
    left = tags_of(mesh, cells.n, lambda x: x[0] < 0.51, 7)
    mu = material("mu", (left, {7: 4.0}), cells, 1, 2, invert=True)
    assert (mu.modes.ravel() == np.where(cells.corners[:, :, 0].max(axis=1) < 0.51, 0.25, 1)).all()
    top = tags_of(mesh, cells.n - 1, lambda x: x[1] > 0.99, 2)
    for values in ([2], 2):
        chosen = natural_facets(cells, (top, values))
        assert (chosen == natural_facets(cells, lambda x: x[1] > 0.99)).all()


@pytest.mark.parallel
def test_tags_that_do_not_fit_are_refused():
    mesh = ym.square(2)
    cells, facets = (tags_of(mesh, d, lambda x: x[0] < 2, 7) for d in (2, 1))
    for options, message in [
        ({"epsilon": (cells, {8: 2})}, r"epsilon names the tag 8.*\[7\]"),
        ({"mu": (facets, {7: 2})}, "mu needs tags of cells"),
        ({"mu": cells}, "mu the tags with a dict"),
        ({"natural": (cells, [7])}, "natural needs tags of facets"),
        ({"natural": facets}, "natural the tags with"),
        ({"epsilon": (tags_of(ym.square(2), 2, lambda x: x[0] < 2, 7), {7: 2})}, "another mesh"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            ym.YangMills(mesh, ym.u1(), **options)


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["A0", "E0", "epsilon", "mu", "natural", "current", "boundary_H"])
def test_a_callable_with_the_wrong_arguments_is_named(name):
    wrong = {name: lambda x, y, z: 1}
    data = {"A0": 0} | (wrong if name[1] == "0" else {})
    with pytest.raises(TypeError, match=rf"{name} must be a callable of \(x.*takes \(x, y, z\)"):
        ym.Simulation(
            ym.YangMills(ym.square(1), ym.u1(), **wrong if name[1] != "0" else {}), **data
        )


def test_a_type_error_inside_a_callable_is_left_as_it_is():
    with pytest.raises(TypeError, match=r"^object of type 'int' has no len") as caught:
        ym.YangMills(ym.square(1), ym.u1(), epsilon=lambda x: len(1))
    assert "epsilon" in caught.value.__notes__[0]


@pytest.mark.slow
@pytest.mark.parametrize("source", [lambda t: 1 / t, lambda t: np.log(t - 5)])
def test_a_source_need_not_be_defined_at_time_zero(source):
    problem = ym.YangMills(ym.torus(3), ym.u1(), current=lambda x, t: [[source(t), 0]])
    sim = ym.Simulation(problem, 0, t0=7, dt=1e-3, hybrid="off")
    sim.step()
    assert sim.energy() == pytest.approx((pi * 1e-3 * source(7)) ** 2 / 2, rel=1e-2)


@pytest.mark.parallel
@pytest.mark.parametrize("length", [1e-9, 1e9])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_only_the_part_that_must_be_continuous_counts_at_a_seam(cell, length):
    dim = 3 if cell.endswith("hedron") else 2
    cells = Cells(ym.torus(3, dim, length=pi * length, cell_type=cell))

    def warns(field, part):
        return warn_unless_periodic("u", lambda x: field(x / length), [(2, dim)], cells, part)

    def ramp(axis):
        return lambda x: random_field((2, dim))(x) + 0.02 * np.eye(dim)[axis, :, None] * x[0]

    for part, other, axis in [("normal part", 1, 0), ("tangential part", 0, 1)]:
        assert not warns(ramp(other), part)
        assert not warns(lambda x: np.ones((2, dim, 1)) * (x[0] < pi / 3), part)
        assert not warns(lambda x: np.ones((2, dim, 1)) * np.exp(-7 * (x[0] - 1) ** 2), part)
        with pytest.warns(UserWarning, match=f"u is not periodic: its {part}"):
            warns(ramp(axis), part)


@pytest.mark.slow
@pytest.mark.parallel
def test_data_that_is_not_periodic_is_named():
    mesh = ym.torus(4)
    problem = ym.YangMills(mesh, ym.su(2), epsilon=lambda x: np.where(x[0] < 1, 4, 1))
    ym.Simulation(problem, torus_data, hybrid="off")
    x = ufl.SpatialCoordinate(mesh)
    with pytest.warns(UserWarning, match="E0 is not periodic") as caught:
        ym.Simulation(problem, 0, [[0, ufl.cos(x[0])], [0, 0], [0, 0]], hybrid="off")
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="mu is not periodic"):
        ym.YangMills(mesh, ym.su(2), mu=lambda x: 1 + x[1])
    problem = ym.YangMills(mesh, ym.u1(), current=lambda x, t: [[x[0] * (t > 0.25), 0]])
    with pytest.warns(UserWarning, match="current.* is not periodic") as caught:
        ym.Simulation(problem, 0, dt=0.1, hybrid="off").run(2)
    assert sum("periodic" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize(("size", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e8)])
def test_an_interface_holds_no_charge_at_any_size_or_place(size, shift):
    cells, x = arrays_of(ym.square(4, length=1, comm=MPI.COMM_SELF))
    mesh = mesh_from(cells, x * size + shift)

    def epsilon(x):
        return np.where(x[0] - shift < size / 2, 4, 1)

    problem = ym.YangMills(mesh, ym.u1(), epsilon=epsilon, natural=True)
    sim = ym.Simulation(problem, 0, lambda x: [[1 / epsilon(x), 0]], hybrid="charges")
    assert np.abs(sim.cell_charges().rho_hat).max(initial=0) < 1e-12 * size


@pytest.mark.parallel
@pytest.mark.parametrize("constant", [0, 1e3, -1e10])
@pytest.mark.parametrize("part", ["tangential part", "normal part", "value"])
def test_a_constant_neither_hides_a_jump_at_a_seam_nor_makes_one(part, constant):
    mesh = ym.torus(4, cell_type="quadrilateral")
    # A mesh file's periodic sides match only to a tolerance.
    mesh.geometry.x[:, :2] += 1e-7 * np.sin(mesh.geometry.x[:, :2].prod(axis=1, keepdims=True))
    cells = Cells(mesh)

    def warns(f):
        return warn_unless_periodic("u", lambda x: [[f(x), f(x)]], [(1, 2)], cells, part)

    assert not warns(lambda x: constant)
    assert not warns(lambda x: constant + np.sin(2 * x[0]))
    assert not warns(lambda x: constant * (np.sin(x[0] / 3) ** 2 + np.cos(x[0] / 3) ** 2))
    assert not warns(lambda x: constant + np.exp(-7 * (x[0] - 1) ** 2))
    with pytest.warns(UserWarning, match="u is not periodic"):
        warns(lambda x: constant + x[0])


@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_natural_tags_inside_the_mesh_are_reported(cell):
    cells = Cells(mesh := deformed(cell, 2, lambda x: x))
    tags = tags_of(mesh, cells.n - 1, lambda x: x[0] < 0.51, 3)
    with pytest.warns(UserWarning, match=r"tag 3 has facets inside the mesh, as at x = \(0.25, "):
        chosen = natural_facets(cells, (tags, [3]))
    assert (chosen == natural_facets(cells, lambda x: x[0] < 0.51)).all()


@pytest.mark.parallel
def test_natural_groups_that_are_inside_or_empty_are_named():
    box = ym.box((3, 3), (1, 1))
    left, inner = facets_in(box, "x-"), facets_in(box, "x-").copy()
    inner[:, 1] = (inner[:, 1] + 1) % 3
    groups = {"left": left, "sheet": inner, 7: left[:0]}
    cells = Cells(GroupedMesh(box, {}, groups))
    for other, message in [("sheet", "'sheet' has facets inside"), (7, "7 selects no facet")]:
        with pytest.warns(UserWarning, match=f"^natural's group {message}") as caught:
            natural_facets(cells, ["left", other])
        assert len(caught) == 1
    with pytest.warns(UserWarning, match="natural selects no facet of the boundary"):
        natural_facets(cells, 7)
