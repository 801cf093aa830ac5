"""Static gauge transformations of initial data: section 2.5 of the paper."""

from collections.abc import Callable

import numpy as np

from ymhybrid.discrete.data import Data, broadcast, holds_ufl
from ymhybrid.maths.algebra import LieAlgebra, representation
from ymhybrid.maths.higgs import Higgs
from ymhybrid.runtime import checks

# Central differences of orders 8 and 6: the weights of ξ(x + kh) - ξ(x - kh), for k = 1 to 4.
_STENCILS = np.array([[4 / 5, -1 / 5, 4 / 105, -1 / 280], [3 / 4, -3 / 20, 1 / 60, 0]])
_RATIO, _TRIALS = 7, 20  # the factor between trial spacings, and the most trials


class _Differences:
    """The gradient [a, axis, point] of ξ by central differences of spacing h, with its errors."""

    def __init__(self, xi: Callable, x: np.ndarray, gdim: int, h: float) -> None:
        shifts = h * np.eye(len(x))[:gdim, :, None]
        values = np.array([[[xi(x + k * s), xi(x - k * s)] for s in shifts] for k in (1, 2, 3, 4)])
        best, rougher = np.einsum("sk,kiap->saip", _STENCILS, values[:, :, 0] - values[:, :, 1])
        self.h, self.gradient = h, best / h
        # `change`, `truncation` and `noise` are differences of ξ, not divided by h.
        self.change = np.abs(best).max(initial=0)
        self.truncation = np.abs(best - rougher).max(initial=0)
        size = np.abs(values).max(initial=0) + self.change * np.abs(x).max(initial=0) / h
        self.noise = 4 * np.finfo(float).eps * size
        self.error = max(self.truncation, self.noise) / self.change if self.change else 0.0
        self.is_smooth = self.truncation <= 1e-3 * self.change + 1e-12


def _search(xi: Callable, x: np.ndarray, gdim: int) -> _Differences:
    """Return the most accurate differences, searching from a spacing set by the points' extent."""
    extent, reach = np.ptp(x, axis=1).max() if x.size else 0, np.abs(x).max(initial=0)
    best = latest = _Differences(xi, x, gdim, 3e-4 * (extent or reach or 1))
    is_coarse = best.truncation > best.noise
    # Several points indicate the domain's size, and the stencil must stay close to the domain.
    widest = 1e-3 * reach if extent else np.inf
    for _ in range(_TRIALS):
        h = latest.h / _RATIO if is_coarse else latest.h * _RATIO
        has_turned = (latest.truncation > latest.noise) != is_coarse
        if best.error < 1e-11 or has_turned or h > widest or h < 1e-12 * reach:
            break
        latest = _Differences(xi, x, gdim, h)
        if latest.error < best.error:
            best = latest
    return best


def _gradient(xi: Callable, x: np.ndarray, gdim: int, spacing: float | None) -> np.ndarray:
    found = _search(xi, x, gdim) if spacing is None else _Differences(xi, x, gdim, spacing)
    if found.is_smooth:
        return found.gradient
    if spacing is None:
        raise ValueError("xi is not smooth on any scale. Look for a jump or a kink in it.")
    raise ValueError(f"xi is not smooth on the scale spacing={spacing:g}. Pass a smaller spacing.")


def gauge_transform(
    algebra: LieAlgebra,
    xi: Data,
    A: Data,
    E: Data = None,
    *,
    higgs: Higgs | None = None,
    phi: Data = None,
    pi: Data = None,
    spacing: float | None = None,
) -> tuple[Callable | None, ...]:
    """Apply the gauge transformation U = exp ξ(x) to initial data.

    A becomes U A U⁻¹ - dU U⁻¹, and E becomes U E U⁻¹. A Higgs field φ and its rate π become Uφ
    and Uπ, where U acts through that field's generators.

    Each field is a callable of points x of shape (3, n), or a constant of its full shape. Neither
    a UFL expression nor a plain 0 for A or E will do. The derivative dξ is taken by finite
    differences of order 8, so ξ must be smooth, and defined just outside the domain too.

    Args:
        algebra: The Lie algebra of the fields.
        xi: The generator ξ of the transformation, of shape (algebra.dim,) at each point.
        A: The connection, of shape (algebra.dim, gdim), where gdim is the number of coordinates.
        E: The electric field, of the same shape.
        higgs: The problem's `Higgs`, which is needed to transform `phi` or `pi`.
        phi: The Higgs field, of shape (m,) for generators of size m × m.
        pi: The rate of the Higgs field, of the same shape.
        spacing: The step of the finite differences. By default it is found from ξ and the points,
            in any unit of length.

    Returns:
        The transformed (A, E), or with `higgs` (A, E, phi, pi), as callables of x to start a
        `Simulation` with. A field that wasn't given is `None`.
    """
    if spacing is not None:
        checks.positive("spacing", spacing)
    if any(map(holds_ufl, (xi, A, E, phi, pi))):
        raise TypeError("gauge_transform takes callables of x or constants, not UFL expressions.")
    if np.isscalar(A) or np.isscalar(E):
        raise ValueError(
            "gauge_transform needs a shape: for 0, give np.zeros((algebra.dim, gdim))."
        )
    if not isinstance(higgs, Higgs) and not (higgs is phi is pi is None):
        raise TypeError("To transform phi or pi, give gauge_transform their Higgs field as higgs=.")
    T = representation(algebra, higgs.generators) if higgs else np.zeros((algebra.dim, 0, 0))
    dim, f = algebra.dim, algebra.structure_constants

    def evaluate(name: str, data: Data, shapes: list, x: np.ndarray) -> np.ndarray:
        return broadcast(name, data(x) if callable(data) else data, shapes, x.shape[1])

    def xi_at(x: np.ndarray) -> np.ndarray:
        values = evaluate("xi", xi, [(dim,)], x)
        if not np.isfinite(values).all():
            raise ValueError("xi is not finite everywhere in and just around the domain.")
        return values

    def transform(name: str, data: Data, x: np.ndarray, is_connection: bool) -> np.ndarray:
        values = evaluate(name, data, [(dim, 2), (dim, 3)], x)
        # ad ξ is skew, with eigenvalues iθ. Both maps below are functions of it.
        theta, vectors = np.linalg.eigh(-1j * np.einsum("ap,abc->pcb", xi_at(x), f))

        def apply(factors: np.ndarray, form: np.ndarray) -> np.ndarray:
            matrix = (vectors * factors[:, None]) @ vectors.conj().transpose(0, 2, 1)
            return np.einsum("pab,bip->aip", matrix.real, form)

        result = apply(np.exp(1j * theta), values)
        if is_connection:
            # dU U⁻¹ = (exp(ad ξ) - 1) / ad ξ, applied to dξ.
            factors = np.exp(0.5j * theta) * np.sinc(theta / (2 * np.pi))
            result -= apply(factors, _gradient(xi_at, x, values.shape[1], spacing))
        return result

    def rotate(name: str, data: Data, x: np.ndarray) -> np.ndarray:
        theta, vectors = np.linalg.eigh(-1j * np.tensordot(xi_at(x).T, T, 1))
        parts = np.einsum("pji,jp->pi", vectors.conj(), evaluate(name, data, [T.shape[1:2]], x))
        return np.einsum("pij,pj->ip", vectors, np.exp(1j * theta) * parts).real

    fields = (
        lambda x: transform("A", A, x, True),
        None if E is None else lambda x: transform("E", E, x, False),
        None if phi is None else lambda x: rotate("phi", phi, x),
        None if pi is None else lambda x: rotate("pi", pi, x),
    )
    return fields if higgs else fields[:2]
