"""Manufactured solutions, driven by a current and boundary data."""

from functools import partial

import numpy as np

from ymhybrid.meshes import domains
from ymhybrid.solutions.solution import Solution

_CYCLE = ((1, 2), (2, 0), (0, 1))


def hardcore3d() -> Solution:
    """Return the driven benchmark of HArDCore3D, on the unit cube.

    This manufactured solution is due to Droniou, Oliynyk and Qian
    (https://arxiv.org/abs/2208.12009). It is driven by a current, and by H on the whole boundary.
    Both are in its `options`, which must be passed to `YangMills`.
    """
    pi = np.pi

    def parts(x: np.ndarray, t: float) -> tuple[np.ndarray, ...]:
        """Return A, its gradient [j, a, i] = ∂j A_i, and curl curl A."""
        (sx, sy, sz), (cx, cy, cz) = np.sin(pi * x), np.cos(pi * x)
        cos, sin = np.cos(t), np.sin(t)
        ccc, xy, xz, yz = cx * cy * cz, -sx * sy * cz, -sx * cy * sz, -cx * sy * sz
        # Entry i of V, with its three derivatives.
        V = [
            (-0.5, sx * cy * cz, (ccc, xy, xz)),
            (1.0, cx * sy * cz, (xy, ccc, yz)),
            (-0.5, cx * cy * sz, (xz, yz, ccc)),
        ]
        # Entry i of W is q u², for a u that depends on the next coordinate alone.
        W = [(-0.5 * sin, sy, cy), (cos, cz, -sz), (-0.5 * sin, cx, -sx)]
        A, curl_curl = np.empty((2, 3, *x.shape))
        dA = np.zeros((3, *A.shape))
        for i, ((p, v, dv), (q, u, du)) in enumerate(zip(V, W, strict=True)):
            for a, factor in enumerate((p * cos, p * sin)):
                A[a, i], curl_curl[a, i] = factor * v, 3 * pi**2 * factor * v
                for j in range(3):
                    dA[j, a, i] = pi * factor * dv[j]
            A[2, i], curl_curl[2, i] = q * u * u, 2 * pi**2 * q * (u * u - du * du)
            dA[(i + 1) % 3, 2, i] = 2 * pi * q * u * du
        return A, dA, curl_curl

    def bracket(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return [u, v], faster than `np.cross`, since every kick samples the current."""
        return np.array([u[b] * v[c] - u[c] * v[b] for b, c in _CYCLE])

    def curvature(A: np.ndarray, dA: np.ndarray, i: int, j: int) -> np.ndarray:
        return dA[i, :, j] - dA[j, :, i] + bracket(A[:, i], A[:, j])

    def H(x: np.ndarray, t: float) -> np.ndarray:
        A, dA, _ = parts(x, t)
        return np.stack([curvature(A, dA, i, j) for i, j in _CYCLE], axis=1)

    def current(x: np.ndarray, t: float) -> np.ndarray:
        """J_i = ∂j F_ij + [A_j, F_ij] - Ė_i, where div A = 0 and Ė = A."""
        A, dA, J = parts(x, t)
        J -= A
        for i, j in _CYCLE:
            F = curvature(A, dA, i, j)
            J[:, i] += bracket(A[:, j], F - dA[j, :, i]) - bracket(A[:, i], dA[i, :, i])
            J[:, j] -= bracket(A[:, i], F + dA[i, :, j])
        return J

    solution = Solution(
        partial(domains.cube, length=1.0),
        3,
        lambda x, t: parts(x, t)[0],
        lambda x, t: parts(x, t - pi / 2)[0],
        H,
        (3,),
    )
    solution.options = {"current": current, "natural": True, "boundary_H": solution.H}
    return solution
