"""Data on a periodic box as a Fourier series: Gaussian random fields, and fields from a grid."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ymhybrid.runtime import checks
from ymhybrid.solvers.fourier_series import FourierSeries

_MOST_MODES = 2**27  # each takes over a hundred bytes, on every rank


def _checked_lengths(lengths: Any) -> np.ndarray:
    if np.shape(lengths) not in ((2,), (3,)):
        raise ValueError(f"lengths must give the box's 2 or 3 sides, not {lengths!r}.")
    return np.array([checks.positive("Each of lengths", length) for length in lengths])


def _as_data(modes: np.ndarray, shape: tuple[int, ...], lengths: np.ndarray) -> Callable:
    series = FourierSeries(modes)

    def field(x: np.ndarray, t: float = 0.0) -> np.ndarray:
        x = np.asarray(x, float)
        if x.ndim != 2 or not len(lengths) <= len(x) <= 3 or not np.isfinite(x).all():
            raise ValueError(f"The points x must be finite, and of shape (3, n), not {x.shape}.")
        return series(x[: len(lengths)] / lengths[:, None]).reshape(*shape, x.shape[1])

    return field


def _variances(power: Callable, k: np.ndarray) -> np.ndarray:
    if not callable(power):
        raise TypeError("power must be a callable of |k|, such as lambda k: 1 / (1 + k**2).")
    values = np.asarray(power(k))
    if values.shape not in ((), k.shape) or values.dtype.kind not in "biuf":
        raise ValueError("power must return a real number for each entry of the array |k|.")
    values = np.broadcast_to(values, k.shape)
    for i in np.flatnonzero(~(np.isfinite(values) & (values >= 0))):
        raise ValueError(f"power must be finite and not negative, but is {values[i]} at {k[i]:g}.")
    return values


def random_field(
    lengths: Sequence[float],
    shape: int | Sequence[int],
    power: Callable,
    k_max: float,
    seed: int = 0,
) -> Callable:
    """Return Gaussian random data on a periodic box, as a function of points x.

    Its components are independent, each with the variance Σ power(|k|) / volume. It is the same
    field on any mesh and any ranks, and a larger `k_max` only adds modes to it.

    Args:
        lengths: The sides of the box.
        shape: That of the field at a point, such as (algebra.dim, gdim) for A0.
        power: The power spectrum, as a function of an array of |k|.
        k_max: The field has the modes with 0 < |k| ≤ `k_max`.
        seed: Fields with different seeds are independent.
    """
    sides = _checked_lengths(lengths)
    sizes = tuple(checks.integer("Each entry of shape", n, 1) for n in np.ravel(shape).tolist())
    k_max = checks.positive("k_max", k_max) * (1 + 1e-12)
    rng, most = np.random.default_rng(checks.integer("seed", seed, 0)), k_max * sides // math.tau
    if not most.any():
        raise ValueError(
            f"k_max = {k_max:g} leaves no mode. The lowest |k| is {math.tau / max(sides):g}."
        )
    if (count := np.prod(2 * most + 1)) > _MOST_MODES:
        raise MemoryError(f"k_max = {k_max:g} gives {count:.1e} modes. Check it against lengths.")
    axes = np.ix_(*(np.arange(-m, m + 1) * math.tau / x for m, x in zip(most, sides, strict=True)))
    k = np.sqrt(np.sum(np.broadcast_arrays(*map(np.square, axes)), axis=0))
    # The second half of the flat array has one of each pair ±k. Lower modes are drawn first.
    drawn = np.flatnonzero(k.ravel() <= k_max)
    drawn = drawn[drawn > k.size // 2]
    drawn = drawn[np.argsort((k.flat[drawn] * sides.max()).round(8), kind="stable")]
    amplitudes = np.sqrt(_variances(power, k.flat[drawn]) / (2 * sides.prod()))
    noise = rng.standard_normal((len(drawn), 2 * math.prod(sizes))).view(complex)
    modes = np.zeros((noise.shape[1], k.size), complex)
    modes[:, drawn] = amplitudes * noise.T
    modes[:, k.size - 1 - drawn] = modes[:, drawn].conj()
    return _as_data(modes.reshape(-1, *k.shape), sizes, sides)


def grid_field(array: ArrayLike, lengths: Sequence[float]) -> Callable:
    """Return the trigonometric interpolant of values on a periodic grid, as a function of points x.

    Args:
        array: The field's components first, and the grid's axes last. Along an axis with n points,
            point i is at length · i/n. `Simulation.sample` returns this layout.
        lengths: The sides of the box.
    """
    values, sides = np.asarray(array), _checked_lengths(lengths)
    if values.ndim < len(sides) or not values.size:
        raise ValueError(f"array must end in the grid's {len(sides)} axes, but is {values.shape}.")
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise ValueError(
            "array must be real and finite. Give a complex scalar as its real parts, then its "
            "imaginary parts."
        )
    shape, counts = values.shape[: -len(sides)], values.shape[-len(sides) :]
    axes = range(1, len(sides) + 1)
    modes = fft.fftn(values.reshape(-1, *counts).astype(float), axes=axes, norm="forward")
    for axis, n in zip(axes, counts, strict=True):
        m = np.arange(-(n // 2), n // 2 + 1)
        modes = np.moveaxis(modes, axis, -1)[..., m] * np.where(2 * abs(m) == n, 0.5, 1)
        modes = np.moveaxis(modes, -1, axis)  # the Nyquist mode is shared between ±k
    return _as_data(modes, shape, sides)
