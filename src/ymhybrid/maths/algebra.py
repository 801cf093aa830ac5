"""Compact Lie algebras, given by their structure constants."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from ymhybrid.runtime import checks


class LieAlgebra:
    """The algebra with an orthonormal basis ξ and [ξa, ξb] = coupling · Σc f[a, b, c] ξc.

    `g + h` is the direct sum, with g's basis first. Algebras are equal if their brackets are, and
    so are the couplings of their abelian directions, which the bracket doesn't show.
    """

    def __init__(self, f: ArrayLike, *, coupling: float = 1.0) -> None:
        self._f = _validated(f) * checks.finite("coupling", coupling) + 0.0  # no negative zeros
        self._f.flags.writeable = False
        # The real or complex matrices that define each summand, or None if they are unknown.
        self._matrices: tuple[np.ndarray | None, ...] = (None,)
        self._couplings = np.full(len(self._f), float(coupling))

    @property
    def dim(self) -> int:
        """The number of basis elements."""
        return len(self._f)

    @property
    def structure_constants(self) -> np.ndarray:
        """f[a, b, c], with the coupling included."""
        return self._f

    @property
    def adjoint(self) -> np.ndarray:
        """The generators T[a] = ad ξa, of shape (dim, dim, dim)."""
        return self._f.swapaxes(1, 2)

    @property
    def singlet(self) -> np.ndarray:
        """The generators of one neutral real scalar: zeros of shape (dim, 1, 1)."""
        return np.zeros((self.dim, 1, 1))

    @functools.cached_property
    def fundamental(self) -> np.ndarray:
        """Real generators of shape (dim, m, m). Cⁿ is stored as real parts, then imaginary parts.

        A direct sum acts on the tensor product, so that su(2) + u(1) has a charged doublet.
        """
        summands = [matrices for matrices in self._matrices if matrices is not None]
        if len(summands) < len(self._matrices):
            raise ValueError(
                "An algebra given by structure constants alone has no fundamental representation, "
                "nor has a sum that includes one. Use algebra.adjoint, or generators of your own."
            )
        sizes = [matrices.shape[1] for matrices in summands]
        products = [
            np.kron(np.kron(np.eye(math.prod(sizes[:i])), T), np.eye(math.prod(sizes[i + 1 :])))
            for i, matrices in enumerate(summands)
            for T in matrices
        ]
        return _as_real(np.array(products))

    def __add__(self, other: LieAlgebra) -> LieAlgebra:
        if not isinstance(other, LieAlgebra):
            return NotImplemented
        total = LieAlgebra(np.pad(self._f, (0, other.dim)) + np.pad(other._f, (self.dim, 0)))
        total._matrices = self._matrices + other._matrices
        total._couplings = np.concatenate([self._couplings, other._couplings])
        return total

    @functools.cached_property
    def _identity(self) -> tuple[bytes, bytes]:
        return self._f.tobytes(), (self._couplings[_meets_centre(self._f)] + 0.0).tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LieAlgebra) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"<LieAlgebra of dimension {self.dim}>"


def _meets_centre(f: np.ndarray) -> np.ndarray:
    """Return a mask of the basis elements that have a component in the centre."""
    rows = f.reshape(len(f), -1)
    # Scaling each row keeps a weakly coupled summand from passing for an abelian one.
    sizes = np.abs(rows).max(axis=1, keepdims=True)
    axes, values, _ = np.linalg.svd(rows / np.where(sizes > 0, sizes, 1), full_matrices=False)
    return np.linalg.norm(axes[:, values < 1e-10], axis=1) > 1e-8


def _validated(constants: ArrayLike) -> np.ndarray:
    f = np.asarray(constants)
    if f.ndim != 3 or len(set(f.shape)) != 1 or not f.size:
        raise ValueError(f"Structure constants must have shape (dim, dim, dim), not {f.shape}.")
    if f.dtype.kind not in "iuf" or not np.isfinite(f).all():
        raise ValueError("Structure constants must be real and finite.")
    f = f.astype(float)
    scale = np.abs(f).max()
    for axes in ((1, 0, 2), (0, 2, 1)):
        defect = np.abs(f + f.transpose(axes))
        if defect.max() > 1e-12 * scale:
            index = [int(i) for i in np.unravel_index(defect.argmax(), f.shape)]
            raise ValueError(
                f"Structure constants must be totally antisymmetric, but f{index} is not "
                f"-f{[index[i] for i in axes]}. Use a basis that is orthonormal in an invariant "
                "inner product."
            )
    for a, fa in enumerate(f):
        # Jacobi's identity says that ad ξa is a derivation. Checking one a at a time saves memory.
        left = np.tensordot(fa, f, 1)
        defect = np.abs(f @ fa - left + left.transpose(1, 0, 2))
        if defect.max() > 1e-12 * scale**2:
            b, c, _ = np.unravel_index(defect.argmax(), f.shape)
            raise ValueError(
                f"Structure constants break the Jacobi identity for ξ{a}, ξ{b} and ξ{c}, by "
                f"{defect.max():.1e}. Check these entries, and give them in full precision."
            )
    return _without_round_off(f, scale)


def _without_round_off(values: np.ndarray, scale: float | np.ndarray) -> np.ndarray:
    """Set round-off to exact zeros, which the kernels skip."""
    return np.where(np.abs(values) > 1e-15 * scale, values, 0.0)


def _as_real(T: np.ndarray) -> np.ndarray:
    """Return a read-only real copy of matrices, in which a complex one on Cⁿ acts on R²ⁿ."""
    real = np.block([[T.real, -T.imag], [T.imag, T.real]]) if np.iscomplexobj(T) else T
    real = real.astype(float) + 0.0
    real.flags.writeable = False
    return real


def real_generators(generators: ArrayLike) -> np.ndarray:
    """Check that matrices are real antisymmetric or anti-Hermitian, and return them as real."""
    try:
        given = np.asarray(generators)
    except ValueError:
        raise ValueError("generators must be square matrices of one size.") from None
    if given.ndim != 3 or given.shape[1] != given.shape[2] or not given.size:
        raise ValueError(
            "generators must have shape (algebra.dim, m, m), one square matrix for each basis "
            f"element of the algebra, not {given.shape}."
        )
    if given.dtype.kind not in "iufc" or not np.isfinite(given).all():
        raise ValueError("generators must be finite numbers.")
    T = _as_real(given)
    sizes = np.abs(T).max(axis=(1, 2))
    for a in np.flatnonzero(np.abs(T + T.swapaxes(1, 2)).max(axis=(1, 2)) > 1e-12 * sizes):
        raise ValueError(
            f"generators[{a}] must be antisymmetric, or anti-Hermitian if complex. "
            "Multiply a Hermitian matrix by -i."
        )
    return _as_real(_without_round_off((T - T.swapaxes(1, 2)) / 2, sizes[:, None, None]))


def representation(algebra: LieAlgebra, generators: ArrayLike) -> np.ndarray:
    """Return `real_generators`, after checking that they obey the algebra's bracket."""
    T = real_generators(generators)
    if len(T) != algebra.dim:
        raise ValueError(
            f"generators must have shape ({algebra.dim}, m, m), one matrix for each basis element "
            f"of the algebra, not {T.shape}."
        )
    sizes = np.abs(T).max(axis=(1, 2))
    for a, fa in enumerate(algebra.structure_constants):
        defects = np.abs(T[a] @ T - T @ T[a] - np.tensordot(fa, T, 1)).max(axis=(1, 2))
        for b in np.flatnonzero(defects > 1e-12 * T.shape[1] * sizes[a] * sizes):
            raise ValueError(
                f"generators must obey [T_a, T_b] = Σ f[a, b, c] T_c, but a = {a} and b = {b} miss "
                f"by {defects[b]:.1e}. Check their sign, and scale them by the algebra's coupling."
            )
    return T


def _spanned_by(matrices: list[np.ndarray], coupling: float) -> LieAlgebra:
    """Return the algebra spanned by anti-Hermitian matrices, orthogonal and of equal norm."""
    xi = np.array(matrices)
    products = np.einsum("aij,bjk,cik->abc", xi, xi, xi.conj(), optimize=True).real
    f = (products - products.transpose(1, 0, 2)) / np.vdot(xi[0], xi[0]).real
    algebra = LieAlgebra(f, coupling=coupling)
    algebra._matrices = (float(coupling) * xi,)
    return algebra


def u1(*, coupling: float = 1.0) -> LieAlgebra:
    """Return u(1), which gives Maxwell's equations. Its fundamental is i times the coupling."""
    return _spanned_by([np.array([[1j]])], coupling)


def su(n: int, *, coupling: float = 1.0) -> LieAlgebra:
    """Return su(n), with ξa = -iλa/2 for the Pauli or (generalised) Gell-Mann matrices λ.

    So f[0, 1, 2] is the coupling, which scales the bracket and the generators.
    """
    unit = np.eye(checks.integer("n in su(n)", n, 2))
    matrices = []
    for k in range(1, n):
        for j in range(k):
            jk = np.outer(unit[j], unit[k])
            matrices += [jk + jk.T, -1j * (jk - jk.T)]
        matrices.append(np.diag(unit[:k].sum(axis=0) - k * unit[k]) * np.sqrt(2 / (k * (k + 1))))
    return _spanned_by([-0.5j * matrix for matrix in matrices], coupling)


def so(n: int, *, coupling: float = 1.0) -> LieAlgebra:
    """Return so(n), spanned by the rotations in the planes (0, 1), (0, 2), (1, 2), (0, 3), …."""
    unit = np.eye(checks.integer("n in so(n)", n, 2))
    planes = [np.outer(unit[k], unit[j]) for k in range(n) for j in range(k)]
    return _spanned_by([plane - plane.T for plane in planes], coupling)
