"""Piola maps and Hodge stars of differential forms, from a cell's Jacobian."""

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ymhybrid.maths.exterior import wedge_table

# A form's proxy field: a scalar (H¹), a vector integrated along lines (H(curl)), a vector
# integrated through facets (H(div)), or a density (L²).
Kind = Literal["scalar", "line", "flux", "density"]


def form_degree(kind: Kind, n: int) -> int:
    return {"scalar": 0, "line": 1, "flux": n - 1, "density": n}[kind]


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a × b, several times as fast as `np.cross` on small arrays."""
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return a[..., ahead] * b[..., behind] - a[..., behind] * b[..., ahead]


def oriented_measure(jacobian: np.ndarray) -> np.ndarray:
    """Return the determinant [..., 1], or on a surface the area-weighted normal [..., 3]."""
    a, b = jacobian[..., 0], jacobian[..., 1]
    if jacobian.shape[-2] == 2:
        return a[..., :1] * b[..., 1:] - a[..., 1:] * b[..., :1]
    normal = _cross(a, b)
    if jacobian.shape[-1] == 2:
        return normal
    return np.einsum("...i,...i->...", normal, jacobian[..., 2])[..., None]


@dataclass(frozen=True)
class Metric:
    """The geometry at points, as arrays [cell, point, ...], with one point if all are affine."""

    jacobian: np.ndarray  # [cell, point, physical, reference]
    orientation: np.ndarray  # [cell]

    @functools.cached_property
    def determinant(self) -> np.ndarray:
        """The signed volume element, negative where the cell map reverses the orientation."""
        measure = oriented_measure(self.jacobian)
        if measure.shape[2] == 1:
            return measure[:, :, 0]
        return self.orientation[:, None] * np.linalg.norm(measure, axis=2)

    @functools.cached_property
    def _cofactors(self) -> np.ndarray:
        """The determinant times the transposed inverse, or pseudo-inverse, of the Jacobian."""
        J = self.jacobian
        if J.shape[2] == 2:
            return J[:, :, ::-1, ::-1] * [[1, -1], [-1, 1]]
        a, b = J[..., 0], J[..., 1]
        if J.shape[3] == 3:
            c = J[..., 2]
            return np.stack([_cross(b, c), _cross(c, a), _cross(a, b)], axis=3)
        normal = _cross(a, b) / self.determinant[:, :, None]
        return np.stack([_cross(b, normal), _cross(normal, a)], axis=3)

    def _pairing(self, k: int) -> np.ndarray:
        n = self.jacobian.shape[3]
        return wedge_table(n, k, n - k)[:, :, 0]

    def push(self, kind: Kind) -> np.ndarray:
        """Return the Piola maps [..., physical, reference] from a form to its vector proxy."""
        determinant = self.determinant[:, :, None, None]
        match kind:
            case "scalar":
                return np.ones_like(determinant)
            case "line":
                return self._cofactors / determinant
            case "flux":
                return self.jacobian @ self._pairing(1) / determinant
            case "density":
                return 1 / determinant

    def pull(self, kind: Kind) -> np.ndarray:
        """Return the inverse of `push`. On a surface it drops a vector's normal part."""
        if kind == "line":
            return self.jacobian.swapaxes(2, 3)
        if kind == "flux":
            return (self._cofactors @ self._pairing(1)).swapaxes(2, 3)
        return 1 / self.push(kind)

    def star(self, kind: Kind, k: int) -> np.ndarray:
        """Return matrices [..., i, j] of the Hodge star on k-forms."""
        push = self.push(kind)
        products = push.swapaxes(2, 3) @ push * self.determinant[:, :, None, None]
        return np.ascontiguousarray(self._pairing(k).T @ products)
