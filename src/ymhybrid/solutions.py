"""Exact solutions for su(2), to start a run from and to measure its error against.

wave = ym.solutions.nonlinear_wave()
problem = ym.YangMills(wave.mesh(8), wave.algebra, degree=3)
sim = ym.Simulation(problem, wave.A, wave.E)
sim.run(until=1)
wave.error(sim)
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np
from scipy import special

from ymhybrid import checks, data, simplex
from ymhybrid.algebra import su
from ymhybrid.machine import one_thread
from ymhybrid.meshes import domains

if TYPE_CHECKING:
    import dolfinx

    from ymhybrid.simulation import Simulation

__all__ = [
    "Solution",
    "cavity_mode",
    "charged_rotor",
    "gauged_cavity_mode",
    "hardcore3d",
    "hedgehog",
    "nonlinear_wave",
    "oscillator",
]

_Field = Callable[[np.ndarray, float], object]
_CYCLE = ((1, 2), (2, 0), (0, 1))
_PERIOD = 4 * special.ellipk(0.5)  # of the Jacobi functions with parameter ½


class Solution:
    """A solution in vacuum. Its fields are functions of points x, of shape (3, n), and a time.

    Attributes:
        algebra: su(2).
        options: The keyword arguments of `YangMills` that it needs: its sources, if it has any.
    """

    def __init__(
        self, mesh: Callable, gdim: int, A: _Field, E: _Field, H: _Field, H_shape: tuple = ()
    ) -> None:
        self.algebra = su(2)
        self.options: dict[str, object] = {}
        self._mesh = mesh
        self._fields = {"A": (A, (gdim,)), "E": (E, (gdim,)), "H": (H, H_shape)}

    def mesh(self, n: int, *, comm: MPI.Comm = MPI.COMM_WORLD) -> dolfinx.mesh.Mesh:
        """Its domain, at resolution n."""
        return self._mesh(n, comm=comm)

    def _evaluate(self, name: str, x: np.ndarray, t: float) -> np.ndarray:
        field, shape = self._fields[name]
        return data.broadcast(name, field(x, t), [(3, *shape)], x.shape[1])

    def A(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        return self._evaluate("A", x, t)

    def E(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        """E, which is also D."""
        return self._evaluate("E", x, t)

    def H(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        """H, which is also B."""
        return self._evaluate("H", x, t)

    @one_thread
    def error(self, sim: Simulation, field: str = "A", *, relative: bool = False) -> float:
        """The L² error of A, E, D, D_hat, B, H, or H_hat at its kick's time. Collective."""
        exact_names = {"A": "A", "E": "E", "D": "E", "D_hat": "E", "B": "H", "H": "H", "H_hat": "H"}
        checks.one_of("field", field, exact_names)
        computed, t = sim._snapshot(field)
        cells = computed.cells
        if (computed.modes.shape[2], cells.gdim) != (3, *self._fields["A"][1]):
            raise ValueError("The simulation must use this solution's `algebra` and `mesh(n)`.")
        points, weights = simplex.quadrature(cells.n, 2 * computed.degree + 6)
        # On a surface, only the part that is tangent to a flat cell counts.
        tangential = cells.push(computed.kind) @ cells.pull(computed.kind)
        squares = np.zeros(2)
        for chunk in cells.chunks(9 * len(points)):
            values = computed.at(points, chunk)
            x = data.as_columns(cells.points(points, chunk))
            exact = np.moveaxis(self._evaluate(exact_names[field], x, t), -1, 0)
            exact = exact.reshape(values.shape) @ tangential[chunk, None]
            densities = np.sum(np.square([values - exact, exact]), axis=(3, 4))
            squares += densities @ weights @ np.abs(cells.determinant[chunk])
        error, norm = np.sqrt(cells.comm.allreduce(squares))
        if relative and norm == 0:
            raise ValueError(f"The exact {field} is zero at t = {t:g}. Use relative=False.")
        return float(error / norm if relative else error)


def _jacobi(s: np.ndarray | float) -> tuple[np.ndarray, ...]:
    """sn, cn and dn."""
    return special.ellipj(s, 0.5)[:3]


def _diagonal_wave(a: float, k: float, mesh: Callable, dim: int) -> Solution:
    """A = a cn(ωt - kz) (ξ0 dx + ξ1 dy)."""
    omega = np.hypot(k, a)

    def diagonal(u: np.ndarray) -> list:
        return [[u, 0, 0][:dim], [0, u, 0][:dim], [0] * dim]

    def E(x: np.ndarray, t: float) -> list:
        sn, _, dn = _jacobi(omega * t - k * x[2])
        return diagonal(a * omega * sn * dn)

    def H(x: np.ndarray, t: float) -> list:
        sn, cn, dn = _jacobi(omega * t - k * x[2])
        slope, bracket = a * k * sn * dn, (a * cn) ** 2
        return [0, 0, bracket] if dim == 2 else [[0, slope, 0], [-slope, 0, 0], [0, 0, bracket]]

    def A(x: np.ndarray, t: float) -> list:
        return diagonal(a * _jacobi(omega * t - k * x[2])[1])

    return Solution(mesh, dim, A, E, H, (3,) if dim == 3 else ())


def oscillator(a: float = 1.0) -> Solution:
    """A = a cn(at) (ξ0 dx + ξ1 dy) on the torus. Constant in space, it isolates the time error."""
    return _diagonal_wave(checks.positive("a", a), 0.0, domains.torus, 2)


def charged_rotor(a: float = 1.0) -> Solution:
    """A constant field on the torus that turns at the rate a, and has charge ρ = -2a³ ξ2."""
    checks.finite("a", a)

    def turned(size: float, angle: float) -> np.ndarray:
        cos, sin = np.cos(angle), np.sin(angle)
        return size * np.array([[cos, -sin], [sin, cos], [0, 0]])

    return Solution(
        domains.torus,
        2,
        lambda x, t: turned(a, a * t),
        lambda x, t: turned(a**2, a * t - np.pi / 2),
        lambda x, t: [0, 0, a**2],
    )


def nonlinear_wave(a: float = 2.0, *, length: float = np.pi, dim: int = 2) -> Solution:
    """A travelling wave of amplitude a, with one period across a torus of side `length`."""
    checks.one_of("dim", dim, (2, 3))
    k = _PERIOD / checks.positive("length", length)
    omega, mesh = np.hypot(k, checks.finite("a", a)), partial(domains.torus, dim=dim, length=length)
    if dim == 3:
        return _diagonal_wave(a, k, mesh, 3)

    def profile(x: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
        """A, and its derivative by the phase."""
        sn, cn, dn = _jacobi(omega * t - k * x[0])
        theta, turning = 2**0.5 * k / omega * np.arcsin(sn / 2**0.5), k / omega * cn
        cos, sin, zero = a * np.cos(theta), a * np.sin(theta), 0 * cn
        direction = np.array([[zero + a**2 / omega, zero], [zero, cos], [zero, -sin]])
        turned = np.array([[zero, zero], [zero, -sin], [zero, -cos]])
        return cn * direction, cn * turning * turned - sn * dn * direction

    def H(x: np.ndarray, t: float) -> np.ndarray:
        A, slope = profile(x, t)
        return -k * slope[:, 1] + np.cross(A[:, 0], A[:, 1], axis=0)

    return Solution(
        mesh, 2, lambda x, t: profile(x, t)[0], lambda x, t: -omega * profile(x, t)[1], H
    )


def _cavity(mode: tuple[int, ...], twist: float) -> Solution:
    dim = len(mode)
    checks.one_of("The number of entries of mode", dim, (2, 3))
    k = np.array([checks.integer("An entry of mode", m, 0) for m in mode] + [0] * (3 - dim))
    if np.count_nonzero(k) < dim - 1:
        raise ValueError(f"The mode {mode} vanishes. It needs {dim - 1} or more nonzero entries.")
    omega = np.linalg.norm(k)
    # The polarisation is at right angles to k.
    p = np.cross(k, [0, 0, 1]) if dim == 2 else np.cross(k, [1, -1, 0]) + np.cross(k, [0, 0, 1])

    def standing(along: np.ndarray, across: np.ndarray) -> np.ndarray:
        """Component i has the factor `along[i]`, and `across[j]` for the other axes."""
        return np.array([along[i] * np.delete(across, i, axis=0).prod(axis=0) for i in range(dim)])

    def coloured(x: np.ndarray, field: np.ndarray) -> np.ndarray:
        theta = twist * np.sin(x[:dim]).prod(axis=0)
        return np.array([field * np.cos(theta), 0 * field, field * np.sin(theta)])

    def alpha(x: np.ndarray) -> np.ndarray:
        phase = (k[:, None] * x)[:dim]
        return coloured(x, p[:dim, None] * standing(np.cos(phase), np.sin(phase)))

    def A(x: np.ndarray, t: float) -> np.ndarray:
        values = alpha(x) * np.cos(omega * t)
        values[1] = twist * standing(np.cos(x[:dim]), np.sin(x[:dim]))
        return values

    def H(x: np.ndarray, t: float) -> np.ndarray:
        phase, amplitude = (k[:, None] * x)[:dim], np.cross(k, p) * np.cos(omega * t)
        if dim == 2:
            return coloured(x, amplitude[2] * np.cos(phase).prod(axis=0))
        return coloured(x, amplitude[:, None] * standing(np.sin(phase), np.cos(phase)))

    def E(x: np.ndarray, t: float) -> np.ndarray:
        return alpha(x) * omega * np.sin(omega * t)

    mesh = domains.square if dim == 2 else domains.cube
    return Solution(mesh, dim, A, E, H, (3,) if dim == 3 else ())


def cavity_mode(mode: tuple[int, ...] = (1, 1)) -> Solution:
    """A standing wave along ξ0 with these wave numbers: two for the square, three for the cube."""
    return _cavity(mode, 0.0)


def gauged_cavity_mode(mode: tuple[int, ...] = (1, 1), twist: float = 1.0) -> Solution:
    """The cavity mode in a gauge turned about ξ1 by the angle twist · sin x sin y (sin z)."""
    return _cavity(mode, checks.finite("twist", twist))


def hedgehog() -> Solution:
    """A = (w - 1) x × dx on the unit sphere, with w = √2 sech t."""

    def w(t: float) -> float:
        return 2**0.5 / np.cosh(t)

    def cross_dx(x: np.ndarray) -> np.ndarray:
        """n × dn for n = x/|x|, which extends x × dx to the flat cells."""
        return np.array([np.cross(axis, x, axisb=0).T for axis in np.eye(3)]) / np.sum(x**2, axis=0)

    return Solution(
        domains.sphere,
        3,
        lambda x, t: (w(t) - 1) * cross_dx(x),
        lambda x, t: w(t) * np.tanh(t) * cross_dx(x),
        lambda x, t: (w(t) ** 2 - 1) * x / np.linalg.norm(x, axis=0),
    )


def hardcore3d() -> Solution:
    """The benchmark of Droniou, Oliynyk and Qian (arXiv:2208.12009) on the unit cube.

    It is driven by a current and by H on the whole boundary, both in `options`.
    """
    pi = np.pi

    def parts(x: np.ndarray, t: float) -> tuple[np.ndarray, ...]:
        """A, its gradient [j, a, i] = ∂j A_i, and curl curl A."""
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
        """Faster than np.cross, which matters as every kick samples the current."""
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
