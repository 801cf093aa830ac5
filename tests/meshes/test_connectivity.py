import numpy as np
import pytest
from helpers import COMM

from ymhybrid.meshes.geometry.connectivity import node_components, signed_components
from ymhybrid.runtime.parallel import Layout


@pytest.mark.parallel
@pytest.mark.parametrize("seed", range(6))
def test_a_divided_graph_has_the_serial_components_and_signs(seed):
    rng, each = np.random.default_rng(seed), 30
    size, count = each * COMM.size, (14 + 2 * seed) * COMM.size
    links, opposite = rng.integers(size, size=(count, 2)), rng.random(count) < 0.5
    mine = rng.integers(max(COMM.size - seed % 2, 1), size=count) == COMM.rank
    layout = Layout(COMM, each, np.setdiff1d(links[mine], each * COMM.rank + np.arange(each)))
    rows, local = layout.global_rows(), np.zeros(size, int)
    local[rows] = range(len(rows))
    found = np.transpose(node_components(layout, local[links[mine]], opposite[mine]))
    whole = np.concatenate(COMM.allgather(found[:each]))
    assert np.array_equal(found, whole[rows])

    used = np.isin(range(size), links)
    assert (whole[~used] == (-1, 0)).all()
    (ours, our_signs), serial = whole[used].T, signed_components(size, links, opposite)
    component, signs = (x[used] for x in serial)
    together = component[:, None] == component
    assert np.array_equal(ours[:, None] == ours, together)
    assert np.array_equal(*(np.outer(x, x)[together] for x in (our_signs, signs)))
