"""Exact cavity modes: standing waves in a square or a cube with conducting walls."""

import numpy as np

from ymhybrid.meshes import domains
from ymhybrid.runtime import checks
from ymhybrid.solutions.solution import Solution


def cavity_mode(mode: tuple[int, ...] = (1, 1)) -> Solution:
    """Return a standing Maxwell wave along ξ0, in a square or a cube of side π with walls.

    The field lies along one direction of su(2), so all brackets vanish. Its angular frequency is
    the length of the vector `mode`.

    Args:
        mode: The number of half wavelengths along each axis: two integers for the square, or three
            for the cube. None may be negative, and at most one may be zero.
    """
    return gauged_cavity_mode(mode, twist=0.0)


def gauged_cavity_mode(mode: tuple[int, ...] = (1, 1), twist: float = 1.0) -> Solution:
    """Return the wave of `cavity_mode`, in a gauge that varies in space.

    The gauge is rotated about ξ1 by the angle twist · sin x sin y, times sin z in the cube. The
    physics is the same, but the brackets no longer vanish, so this tests the nonlinear terms.

    Args:
        mode: The number of half wavelengths along each axis, as for `cavity_mode`.
        twist: The angle of the rotation at the centre of the domain.
    """
    twist, dim = checks.finite("twist", twist), len(mode)
    checks.one_of("The number of entries of mode", dim, (2, 3))
    k = np.array([checks.integer("An entry of mode", m, 0) for m in mode] + [0] * (3 - dim))
    if np.count_nonzero(k) < dim - 1:
        raise ValueError(f"The mode {mode} vanishes. It needs {dim - 1} or more nonzero entries.")
    omega = np.linalg.norm(k)
    # The polarisation is at right angles to k.
    p = np.cross(k, [0, 0, 1] if dim == 2 else [1, -1, 1])
    if dim == 3 and k[1] == p[1] == 0:  # a mode (m, 0, m) has only a y component
        p = np.array([0, k.sum(), 0])

    def standing(along: np.ndarray, across: np.ndarray) -> np.ndarray:
        """Return the products of `along[i]` with `across[j]` for all j ≠ i."""
        return np.array([along[i] * np.delete(across, i, axis=0).prod(axis=0) for i in range(dim)])

    def rotated(x: np.ndarray, field: np.ndarray) -> np.ndarray:
        theta = twist * np.sin(x[:dim]).prod(axis=0)
        return np.array([field * np.cos(theta), 0 * field, field * np.sin(theta)])

    def alpha(x: np.ndarray) -> np.ndarray:
        phase = (k[:, None] * x)[:dim]
        return rotated(x, p[:dim, None] * standing(np.cos(phase), np.sin(phase)))

    def A(x: np.ndarray, t: float) -> np.ndarray:
        values = alpha(x) * np.cos(omega * t)
        values[1] = twist * standing(np.cos(x[:dim]), np.sin(x[:dim]))
        return values

    def H(x: np.ndarray, t: float) -> np.ndarray:
        phase, amplitude = (k[:, None] * x)[:dim], np.cross(k, p) * np.cos(omega * t)
        if dim == 2:
            return rotated(x, amplitude[2] * np.cos(phase).prod(axis=0))
        return rotated(x, amplitude[:, None] * standing(np.sin(phase), np.cos(phase)))

    def E(x: np.ndarray, t: float) -> np.ndarray:
        return alpha(x) * omega * np.sin(omega * t)

    mesh = domains.square if dim == 2 else domains.cube
    return Solution(mesh, dim, A, E, H, (3,) if dim == 3 else ())
