import numpy as np
import pytest
from helpers import COMM, pi

from ymhybrid.solvers import fourier


@pytest.mark.parallel
@pytest.mark.parametrize("most", [(7, 2), (1, 1), (40, 37), (1, 5, 3)])
def test_fourier_sums_match_their_definition(most):
    rng = np.random.default_rng(0)
    u, c = rng.uniform(-1, 2, (300, len(most))), rng.normal(size=(300, 4)).view(complex)
    u[:3] = [[0], [-1e-20], [0.5]]  # on the edges of blocks
    # The last of several ranks has no points.
    mine = np.flatnonzero(np.arange(300) % max(COMM.size - 1, 1) == COMM.rank)
    sums = fourier.FourierSums(COMM, most)
    found = sums([(u[rows], c[rows]) for rows in np.split(mine, [20])], 2)
    m = np.stack(np.meshgrid(*sums.modes, indexing="ij"), axis=-1)
    assert np.moveaxis(found, 0, -1) == pytest.approx(np.exp(-2j * pi * m @ u.T) @ c, abs=1e-5)
    everyone = np.concatenate(COMM.allgather(m.reshape(-1, len(most))))
    assert len(np.unique(everyone, axis=0)) == len(everyone) == np.prod(2 * np.array(most) + 1)


def test_a_prime_number_of_ranks_gets_no_thin_blocks():
    counts = fourier._block_counts(np.array([1000, 1000, 1000]), 997)
    assert 900 <= counts.prod() <= 997 and counts.max() <= 12
