"""Choosing the matrices that store transporters, for each summand and for a Higgs field."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ymhybrid.maths.algebra import LieAlgebra

# su(2)'s basis -iσ/2. The quaternion (Re a, Re b, Im a, Im b) has the first column (a, b).
_QUATERNIONS = np.array([[0, 0, 0, -0.5], [0, 0.5, 0, 0], [0, 0, -0.5, 0]])


@dataclass(frozen=True, eq=False)
class Representation:
    """Square matrices of an `order`, whose entries have 1, 2 or 4 real `parts`.

    They represent the algebra's basis elements in `span`. The additive one stores exp θ as θ.
    """

    span: slice
    parts: int
    order: int
    generators: np.ndarray  # [a, part · row · column]
    is_additive: bool = False

    @property
    def size(self) -> int:
        return self.generators.shape[1]

    @property
    def square_norm(self) -> float:
        """The square norm of each of a summand's generators, which are orthogonal."""
        return float(self.generators[0] @ self.generators[0])

    @property
    def identity(self) -> np.ndarray:
        real_part = np.eye(self.order).ravel() * (not self.is_additive)
        return np.pad(real_part, (0, self.size - len(real_part)))

    def is_like(self, other: "Representation") -> bool:
        ours, theirs = self.generators, other.generators
        forms = [(x.span, x.parts, x.is_additive, x.generators.shape) for x in (self, other)]
        return forms[0] == forms[1] and np.abs(ours - theirs).max() <= 1e-14 * np.abs(ours).max()


def _of_matrices(span: slice, T: np.ndarray) -> Representation:
    parts = [T.real, T.imag] if np.iscomplexobj(T) else [T]
    return Representation(span, len(parts), T.shape[1], np.stack(parts, 1).reshape(len(T), -1))


def _known_matrices(algebra: LieAlgebra, span: slice) -> np.ndarray | None:
    """Return the matrices that define a summand, if the algebra was built from them."""
    lengths = [None if T is None else len(T) for T in algebra._matrices]
    for i, T in enumerate(algebra._matrices):
        before, after = lengths[:i], lengths[i + 1 :]
        starts = None not in before and sum(filter(None, before)) == span.start
        ends = None not in after and sum(filter(None, after)) == algebra.dim - span.stop
        if T is not None and len(T) == span.stop - span.start and (starts or ends):
            return T
    return None


def of_summands(algebra: LieAlgebra) -> list[Representation]:
    """Return ∫A for each u(1), quaternions for su(2), and else the fundamental or the adjoint."""
    f, found = algebra.structure_constants, []
    count, summands = connected_components(f.any(axis=2))
    for members in (np.flatnonzero(summands == i) for i in range(count)):
        span = slice(int(members[0]), int(members[-1]) + 1)
        own = f[span, span, span]
        killing = np.tensordot(own, own, ((1, 2), (1, 2)))
        is_even = np.abs(killing - killing[0, 0] * np.eye(len(own))).max() <= 1e-10 * killing[0, 0]
        if len(own) > len(members) or not is_even:
            raise ValueError(
                'family="links" needs an algebra whose basis lists one simple or abelian summand '
                "after another. Build it as a sum, such as su(3) + su(2) + u1()."
            )
        if len(own) == 1:
            found.append(Representation(span, 1, 1, np.ones((1, 1)), is_additive=True))
        elif len(own) == 3:
            found.append(Representation(span, 4, 1, own[0, 1, 2] * _QUATERNIONS))
        else:
            T = _known_matrices(algebra, span)
            found.append(_of_matrices(span, own.swapaxes(1, 2) if T is None else T))
    return found


def of_scalar(T: np.ndarray) -> Representation:
    """Return the smallest form of real generators [a, m, m] in which φ is a column as it stands."""
    span, half = slice(0, len(T)), T.shape[1] // 2
    real, imaginary = T[:, :half, :half], T[:, half : 2 * half, :half]
    if not np.array_equal(T, np.block([[real, -imaginary], [imaginary, real]])):
        return _of_matrices(span, T)
    if half == 2 and not np.trace(imaginary, axis1=1, axis2=2).any():
        return Representation(span, 4, 1, T[:, :, 0])
    return _of_matrices(span, real + 1j * imaginary)
