"""Hodge stars as polynomials in each cell, which combine its geometry with its material."""

import math

import numpy as np

from ymhybrid.discrete.materials import Material
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.exterior import wedge_table
from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import Kind, Metric, form_degree
from ymhybrid.runtime.machine import in_chunks


def _between_forms(metric: Metric, kinds: tuple[Kind, Kind], material: np.ndarray) -> np.ndarray:
    push, pull = metric.push(kinds[0]), metric.pull(kinds[1])
    return material * (pull @ push) if material.shape[2] == 1 else pull @ material @ push


def _damping(
    cell: ReferenceCell, degree: int, modes: np.ndarray, values: np.ndarray, pairing: np.ndarray
) -> np.ndarray:
    """Return each cell's factor on its non-constant modes, to keep a projection positive definite.

    It is 1 unless the projection falls below half of the least eigenvalue of the `values`.
    """
    scale = np.linalg.inv(np.linalg.cholesky(pairing @ modes[:, :1]))
    left, right = scale @ pairing, scale.swapaxes(2, 3)
    # This scaling makes the cell's mean the identity, so a deviation of norm under ½ is safe.
    deviation = left @ modes @ right
    deviation[:, 0] = 0
    deviation = cell.evaluate(degree, cell.lattice(2 * degree + 1), deviation)
    large = np.einsum("xpij,xpij->xp", deviation, deviation).max(axis=1) > 0.25
    dip = -np.linalg.eigvalsh(deviation[large]).min(axis=(1, 2))
    room = 1 - np.linalg.eigvalsh(left[large] @ values[large] @ right[large]).min(axis=(1, 2)) / 2
    factors = np.ones(len(modes))
    factors[large] = room / np.maximum(dip, room)
    return factors


def hodge_star(name: str, cells: Cells, medium: Material | None, degree: int) -> np.ndarray:
    """Return the Legendre coefficients [cell, mode, i, j] of a Hodge star named in `Symbols`.

    On simplices this is the L² projection, and on cubes the interpolant at the Gauss points. An
    affine cell with a constant material has exact zeros beyond mode 0.
    """
    cell, n = cells.reference, cells.n
    medium = medium or Material(np.ones((cells.count, 1, 1, 1)), 0)
    maps: dict[str, tuple[Kind, Kind]] = {
        "mu_inverse": (cells.B_kind, cells.H_kind),
        **dict.fromkeys(("epsilon", "epsilon_inverse", "star"), ("line", "flux")),
        **dict.fromkeys(("volume", "volume_inverse"), ("scalar", "density")),
    }
    kinds, inverse = maps[name], name in ("epsilon_inverse", "volume_inverse")
    material, k = medium.modes, form_degree(kinds[inverse], n)
    size = math.comb(n, k)
    out = np.zeros((cells.count, cell.mode_count(degree), size, size))

    # An affine cell's metric is constant, so the material's coefficients map without quadrature.
    by_mode = degree == medium.degree and not inverse
    direct = cells.is_affine & (by_mode | ~medium.varies)
    kept = material.shape[1] if by_mode else 1
    for chunk in in_chunks(np.flatnonzero(direct), 9 * kept):
        modes = _between_forms(cells.metric(cell.centroid, chunk), kinds, material[chunk, :kept])
        out[chunk, :kept] = np.linalg.inv(modes) if inverse else modes

    interpolates = isinstance(cell, Cube)
    exact_to = 2 * degree if interpolates else 2 * degree + 2
    points = cell.quadrature(exact_to)[0]
    for chunk in in_chunks(np.flatnonzero(~direct), 36 * len(points)):
        at_points = cell.evaluate(medium.degree, points, material[chunk])
        values = _between_forms(cells.metric(points, chunk), kinds, at_points)
        values = np.linalg.inv(values) if inverse else values
        modes = cell.project(degree, exact_to, values)
        if not interpolates:
            table = wedge_table(n, k, n - k)[:, :, 0]
            sign = np.sign(np.trace(table @ modes[:, :1], axis1=2, axis2=3))[:, :, None, None]
            modes[:, 1:] *= _damping(cell, degree, modes, values, sign * table)[:, None, None, None]
        out[chunk] = modes
    return out
