"""Snapshots of a state's public fields, including the energy density, as piecewise polynomials."""

import functools
from collections.abc import Callable

import basix
import numpy as np

from ymhybrid.discrete.fields import Field
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.scheme.charges import missing_field_error
from ymhybrid.scheme.interface import State

NAMES = ("A", "E", "D", "D_hat", "B", "H", "H_hat", "rho", "rho_hat", "phi", "pi", "energy_density")


def is_kept(state: State, name: str) -> bool:
    if name in ("D_hat", "H_hat"):
        return state.settings.hybrid == "fields"
    if name in ("phi", "pi"):
        return state.discrete.higgs is not None
    return name != "rho_hat" or state.settings.hybrid != "off"


@functools.cache
def _sampling(cell: ReferenceCell, degree: int, whole: int) -> tuple[np.ndarray, Callable]:
    """Return points, and a map that projects values there from degree `whole` to `degree`."""
    if isinstance(cell, Cube) or degree < whole:
        exact_to = whole + degree
        return cell.quadrature(exact_to)[0], functools.partial(cell.project, degree, exact_to)
    # Interpolate, since a simplex's quadrature rule would have several times as many points.
    warp = basix.LatticeSimplexMethod.warp
    points = basix.create_lattice(cell.cell_type, degree, basix.LatticeType.gll, True, warp)
    inverse = np.linalg.inv(cell.modes(degree, points))
    return points, lambda values: values @ inverse


def _energy_density(state: State) -> Field:
    """Return the energy density, whose cell integrals are the scheme's own, penalties included."""
    d, cells, cell = state.discrete, state.discrete.cells, state.discrete.cells.reference
    names = [*"EDBH", *(("pi", "d_A_phi", "V") if d.higgs else ())]
    E, D, B, H, *scalar = (field.in_any_gauge() for field in state.snapshots(names))
    products, potentials = [(E, D), (B, H)], []
    weights = 1, 1, state.a**2, state.a**2
    if d.higgs:
        pi, slope, *potentials = scalar
        products += [(pi, pi), (slope, slope)]
    whole = max([u.degree + v.degree for u, v in products] + [V.degree for V in potentials])
    degree = min(whole, d.density_degree)
    points, to_modes = _sampling(cell, degree, whole)
    modes = d.per_cell(cell.mode_count(degree), 1, 1)
    for chunk in cells.alike_chunks(len(points) * cells.n * d.dim):
        factors = ((u.at(points, chunk), v.at(points, chunk)) for u, v in products)
        squares = (np.einsum("xpai,xpai->xp", u, v) for u, v in factors)
        values = sum(weight / 2 * x for weight, x in zip(weights, squares, strict=False))
        values += sum(V.at(points, chunk)[:, :, 0, 0] for V in potentials)
        values *= cells.metric(points, chunk).determinant
        modes[chunk, :, 0, 0] = to_modes(values)
    modes[:, 0, 0, 0] = state.cell_energies().sum(axis=1) * cells.orientation / cell.volume
    return Field(cells, "density", degree, modes)


def shape_of(name: str, width: int, axes: tuple[int, ...]) -> tuple[int, ...]:
    """Return a field's shape at a point, as users see it. `axes` is () for a scalar component."""
    return () if name == "energy_density" else (width, *axes)


def snapshot(state: State, name: str) -> Field:
    """Return the field that has one of the `NAMES`. Collective."""
    if not is_kept(state, name):
        raise missing_field_error(name, state.settings.hybrid)
    return _energy_density(state) if name == "energy_density" else state.snapshot(name)
