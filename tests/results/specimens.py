"""Problems of every family and cell type, and fields that they hold exactly."""

import numpy as np
from helpers import pi

import ymhybrid as ym

# The cell, and the options of `YangMills`. Each holds linear fields exactly on flat cells.
VARIANTS = {
    "full": ("triangle", {"degree": 2}),
    "trimmed": ("triangle", {"degree": 2, "family": "trimmed"}),
    "lumped": ("triangle", {"mass": "lumped"}),
    "nonconforming": ("triangle", {"degree": 2, "multiplier_degree": 2}),
    "broken": ("triangle", {"degree": 2, "family": "broken"}),
    "quadrilaterals": ("quadrilateral", {"degree": 3}),
    "tetrahedra": ("tetrahedron", {}),
    "hexahedra": ("hexahedron", {"degree": 2}),
}


def dimension(cell):
    return 2 if cell in ("triangle", "quadrilateral") else 3


def open_box(variant, algebra=None, n=3, **more):
    cell, options = VARIANTS[variant]
    dim = dimension(cell)
    mesh = ym.box([n] * dim, [pi] * dim, cell_type=cell)
    return ym.YangMills(mesh, algebra or ym.su(2), natural=True, **options | more)


def torus(variant, algebra=None, n=3, **more):
    cell, options = VARIANTS[variant]
    mesh = ym.torus(n, dimension(cell), cell_type=cell)
    return ym.YangMills(mesh, algebra or ym.su(2), **options | more)


def at_rest(problem, A0, E0=None, **options):
    """A simulation that is quick to set up, for looking at its data."""
    return ym.Simulation(problem, A0, E0, **{"hybrid": "off", "dt": 1e-3} | options)


def linear(shape, seed=0):
    rng = np.random.default_rng(seed)
    offset, slope = rng.normal(size=(*shape, 1)), rng.normal(size=(*shape, 3)) / 3
    return lambda x: offset + slope @ x


def values(field, points):
    """A callable at points [row, axis], shaped as a probe gives it."""
    x = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T
    return np.moveaxis(np.array(field(x)), -1, 0)


def scattered(count, dim, seed=0, length=pi):
    return np.random.default_rng(seed).uniform(0, length, (count, dim))
