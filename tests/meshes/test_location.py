"""Finding cells and reference points from positions."""

import numpy as np
import pytest
from helpers import COMM, bent, deformed

import ymhybrid as ym
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.search.inverse_map import locate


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
