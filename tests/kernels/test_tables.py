"""The quick ways to apply a table, against plain sums over the quadrature points."""

import numpy as np
import pytest
from helpers import COMM

import ymhybrid as ym
from ymhybrid import forms
from ymhybrid.kernels.assembler import Assembler
from ymhybrid.kernels.bases import collapsed
from ymhybrid.kernels.regions import regions
from ymhybrid.maths.calculus import d, pair
from ymhybrid.maths.couplings import separate
from ymhybrid.maths.exterior import wedge_table
from ymhybrid.maths.simplex import Simplex
from ymhybrid.scheme.conforming.method import ConformingMethod, symbols_of

CELLS = 5


def assembler(n, r, algebra, rng):
    couplings, constants = separate(algebra, None)
    method = ConformingMethod(couplings=couplings, cell=Simplex(n), r=r, H_hat_degree=r + 2)
    orientation, epsilon = rng.choice([-1.0, 1.0], CELLS), rng.random((CELLS, 1, n, n))
    found = regions(method, np.zeros(CELLS, bool), {"epsilon": epsilon}.get)
    return Assembler(COMM, symbols_of, found, constants, orientation, {}), orientation, epsilon


def mass_matrices(method, orientation, epsilon):
    points, weights = method.cell.quadrature(2 * method.r)
    basis, wedge = method.A(points), wedge_table(method.n, 1, method.n - 1)[:, :, 0]
    products = np.einsum("icp,jep,p->icje", basis, basis, weights, optimize=True)
    return np.einsum("x,cf,xfe,icje->xij", orientation, wedge, epsilon[:, 0], products)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "r", "rule"),
    [(2, 1, 2), (2, 2, 9), (2, 5, 12), (3, 1, 2), (3, 2, 16), (3, 3, 21)],
    ids=[
        "unrolled",
        "unrolled in blocks",
        "looped",
        "unrolled in 3D",
        "collapsed",
        "collapsed too",
    ],
)
def test_every_route_applies_the_mass_matrix(n, r, rule):
    rng = np.random.default_rng(0)
    assemble, orientation, epsilon = assembler(n, r, ym.su(2), rng)
    u = rng.random((CELLS, assemble.regions[0].method.A.size, 3))

    def inertia(s):
        return forms.integral(s, pair(s.v, s.epsilon(s.E_dot)), s.dx(rule))

    matrices = mass_matrices(assemble.regions[0].method, orientation, epsilon)
    size = np.abs(matrices).max()
    assert np.abs(assemble(inertia, 0 * u, E_dot=u) - matrices @ u).max() < 1e-13 * size
    found = assemble.cell_matrices(inertia, "E_dot", u.shape[1])
    assert np.abs(found - matrices).max() < 1e-13 * size


def test_a_collapsed_rule_takes_derivatives_as_a_symmetric_one_does():
    rng = np.random.default_rng(1)
    assemble, *_ = assembler(3, 3, ym.u1(), rng)
    A = rng.random((CELLS, assemble.regions[0].method.A.size, 1))
    symmetric, on_grid = (
        assemble(
            lambda s, q=q: pair(s.v, d(s.A)) * s.dx(q) + pair(d(s.v), s.A) * s.dx(q), 0 * A, A=A
        )
        for q in (5, 17)
    )
    assert np.abs(on_grid - symmetric).max() < 1e-13 * np.abs(symmetric).max()


@pytest.mark.parametrize("degree", [1, 6, 9])
def test_basixs_modes_factor_on_its_rules_of_high_degree(degree):
    """If they ever stop, results stay right, but high degrees get many times slower."""
    assert collapsed._factors(Simplex(3), degree, 18) is not None
