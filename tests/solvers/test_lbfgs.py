"""The minimiser stops on the caller's test alone."""

import numpy as np
import pytest
from helpers import COMM

from ymhybrid.solvers.lbfgs import minimise

pytestmark = pytest.mark.parallel
WEIGHTS = np.linspace(1, 30, 40)


def minimised(offset, goal):
    def objective(x):
        return offset + COMM.allreduce(WEIGHTS @ x**2) / 2, WEIGHTS * x

    x = np.ones(len(WEIGHTS))
    failure = minimise(COMM, x, objective, np.copy, lambda _, square: square < goal, 500)
    return failure, COMM.allreduce(np.sum((WEIGHTS * x) ** 2))


@pytest.mark.parametrize(("offset", "goal"), [(0, 1e-24), (1e8, 1e-3)], ids=["gatol", "grtol"])
def test_taos_own_tolerances_do_not_end_the_search(offset, goal):
    failure, square = minimised(offset, goal)
    assert failure is None and square < goal


def test_a_goal_beyond_round_off_is_reported_as_a_failure():
    assert minimised(1, 0)[0].startswith("DIVERGED")
