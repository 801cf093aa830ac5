"""Finding cells and reference points from positions."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import COMM, bent, deformed
from hypothesis import Phase, example, given, reject, settings
from hypothesis import strategies as st

import ymhybrid as ym
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.search.inverse_map import locate

PHASES = [Phase.explicit, Phase.generate]  # a failure is small already, and needs no shrinking


@pytest.mark.parametrize(("size", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_every_point_of_a_cell_is_found_in_it(cell, order, size, shift):
    cells = Cells(deformed(cell, 2, lambda x: bent(bent(x)) * size + shift, order))
    points = cells.reference.lattice(5)
    x = cells.points(points).reshape(-1, cells.gdim)
    hits = locate(cells, np.vstack([x, np.full(cells.gdim, shift + 1.4 * size)]))
    assert (hits.row < len(x)).all()
    own = hits.row // len(points) == hits.cell
    assert own.sum() == len(x)
    assert np.abs(hits.point - points[hits.row % len(points)])[own].max() < 1e-12 + 1e-14 * shift


@pytest.mark.parallel
def test_slack_lets_a_point_lie_just_off_a_surface():
    cells = Cells(ym.sphere(2, order=2))
    x = np.random.default_rng(0).normal(size=(200, 3))
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    found = np.concatenate(COMM.allgather(locate(cells, x, slack=0.01).row))
    assert set(found) == set(range(len(x)))
    assert not len(locate(cells, 1.1 * x, slack=0.01).row)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@settings(max_examples=20, derandomize=True, database=None, deadline=None, phases=PHASES)
@example(order=2, aspect=1e4, turn=0.2965, shear=1, unit=1e9, variant=True, seed=239)  # twisted
@given(
    order=st.integers(1, 4),
    aspect=st.sampled_from([1, 10, 1e2, 1e3, 1e4]),
    turn=st.floats(0.05, 1.5),
    shear=st.sampled_from([0, 0.3, 1]),
    unit=st.sampled_from([1e-9, 1, 1e9]),
    variant=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_every_point_of_a_thin_curved_cell_is_found_in_it(
    shape, order, aspect, turn, shear, unit, variant, seed
):
    """The variant is a surface in 2D, and in 3D a needle in place of a plate."""
    rng, across = np.random.default_rng(seed), 1 if shape.endswith("hedron") else 2

    def layer(x):
        angle = turn * (x[:, 0] + shear * x[:, 1]) * across / 2
        radius = 1 + x[:, 1] * (1 + x[:, 1] / 3) / aspect
        columns = [radius * np.cos(angle), radius * np.sin(angle)]
        if x.shape[1] == 3:
            columns.append(x[:, 2] / (aspect if variant else 1))
        elif variant:
            columns.append(0.3 * np.sin(2 * angle))
        rotation = np.linalg.qr(rng.normal(size=(len(columns),) * 2))[0]
        return unit * np.column_stack(columns) @ rotation

    try:
        cells = Cells(deformed(shape, across, layer, order, seed, MPI.COMM_SELF))
    except ValueError:
        reject()  # cells of a low order can't follow every such layer without tangling
    reference = cells.reference
    inner = rng.dirichlet([0.3] * len(reference.vertices), 12) @ reference.vertices
    points = np.vstack([reference.lattice(2), inner])
    x = cells.points(points).reshape(-1, cells.gdim)
    hits = locate(cells, x)
    own = hits.row // len(points) == hits.cell
    assert own.sum() == len(x)
    errors = np.abs(hits.point - points[hits.row % len(points)])[own]
    assert errors.max() < 1e-11 * aspect


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_a_point_off_a_thin_slanted_cell_gets_the_nearest_point(shape):
    def slanted(x):
        x[:, 0] += 0.7 * x[:, 1]
        x[:, 1] *= 1e-3
        return x

    cells = Cells(deformed(shape, 1, slanted, comm=MPI.COMM_SELF))
    x = np.array([[0.4, -2e-3, 0.3][: cells.n]])
    hits = locate(cells, x, slack=0.5)
    i = hits.miss.argmin()
    assert hits.miss[i] == pytest.approx(2e-3)
    foot = cells.points(hits.point[[i]], hits.cell[[i]])[0]
    assert foot == pytest.approx(x * [1, 0, 1][: cells.n], abs=1e-12)
