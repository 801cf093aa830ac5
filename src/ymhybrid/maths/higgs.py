"""A Higgs field: one or more scalars in representations of the algebra, with their potential."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise

import numpy as np
import ufl
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from ufl import classes
from ufl.algorithms import expand_indices
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from ymhybrid.maths.algebra import real_generators
from ymhybrid.maths.potentials import SQUARE, component, evaluated, is_known, slope

_OF_SQUARE = (
    "the UFL scalar |φ|²",
    "lambda s: (s - 1) ** 2 / 8. For a V of φ's components, use Higgs.multiplets",
)
_OF_VECTORS = (
    "one UFL vector for each multiplet",
    "lambda phi, chi: ufl.dot(phi, phi) * chi[0] ** 2",
)


def _expression(potential: Callable, arguments: Sequence[Expr], given: str, example: str) -> Expr:
    advice = f"Write it in arithmetic and UFL's functions, as in {example}."
    try:
        V = ufl.as_ufl(potential(*arguments))
    except (TypeError, ValueError, LookupError, AttributeError, NotImplementedError) as error:
        raise TypeError(f"potential must map {given} to V. {advice}") from error
    if any(isinstance(node, classes.BesselFunction) for node in unique_pre_traversal(V)):
        raise ValueError("potential can't hold a Bessel function. Write it as a series.")
    is_real = not any(isinstance(x, classes.ComplexValue) for x in unique_pre_traversal(V))
    if is_scalar := is_real and not (V.ufl_shape or V.ufl_free_indices):
        V = expand_indices(remove_complex_nodes(apply_algebra_lowering(V)))
    if not (is_scalar and all(map(is_known, unique_pre_traversal(V)))):
        raise ValueError(
            f"potential must be a real, finite scalar that depends on {given} alone. {advice}"
        )
    return V


def _require_invariant(V: Expr, T: np.ndarray, sizes: Sequence[int]) -> None:
    """Check that ∇V · T_a φ = 0 at random φ, with each multiplet at many scales."""
    rng, width = np.random.default_rng(0), T.shape[1]
    exponents = np.arange(-40, 40, 0.25)[:, None] + rng.uniform(-3, 3, (320, len(sizes)))
    phi = rng.normal(size=(320, width)) * np.repeat(10**exponents, sizes, axis=1)
    gradient = np.column_stack([evaluated(slope(V, component(i)), phi) for i in range(width)])
    with np.errstate(all="ignore"):
        terms = gradient * (phi @ T.swapaxes(1, 2))
        size = np.abs(terms).sum(axis=2)
        is_changed = (np.abs(terms.sum(axis=2)) > 1e-6 * size) & (size > 1e-280)
    # Round-off can make up the whole gradient at a few points, as where large terms cancel.
    for a in np.flatnonzero(is_changed.sum(axis=1) > 2):
        raise ValueError(
            f"potential is not gauge invariant: it changes when generator {a} turns φ. "
            "Build it from invariants, such as ufl.dot(phi, phi). A complex multiplet lists its "
            "real parts, then its imaginary parts."
        )


class Higgs:
    """A scalar field φ, with d_A φ = dφ + Aᵃ T_a φ and the energy ½|π|² + ½|d_A φ|² + V(|φ|²).

    Args:
        generators: T_a, for each basis element of the algebra: real and antisymmetric, or complex
            and anti-Hermitian. A complex φ is stored as its real parts, then its imaginary parts.
        potential: Maps the UFL scalar |φ|² to V, by arithmetic and UFL's functions.
    """

    def __init__(self, generators: ArrayLike, potential: Callable) -> None:
        self._T = real_generators(generators)
        self._V = _expression(potential, [SQUARE], *_OF_SQUARE)
        self._multiplets, self._is_radial = [slice(0, self._T.shape[1])], True

    @classmethod
    def multiplets(cls, generators: Sequence[ArrayLike], potential: Callable) -> Higgs:
        """Return several scalars with one potential. Their components make up φ, end to end.

        Args:
            generators: Those of each multiplet, such as `[algebra.fundamental, algebra.singlet]`.
            potential: Maps a UFL vector of each multiplet's real components to V, which must be
                gauge invariant.
        """
        if not isinstance(generators, list | tuple) or not generators:
            raise TypeError("generators must be a list, with the generators of each multiplet.")
        blocks, self = list(map(real_generators, generators)), cls.__new__(cls)
        if len(counts := set(map(len, blocks))) > 1:
            raise ValueError(
                "Each multiplet needs one generator for each basis element of the algebra, but "
                f"they have {sorted(counts)}. A neutral one takes algebra.singlet."
            )
        sizes = [T.shape[1] for T in blocks]
        self._multiplets = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        symbols = list(map(component, range(sum(sizes))))
        vectors = [ufl.as_vector(symbols[part]) for part in self._multiplets]
        self._T = real_generators([block_diag(*parts) for parts in zip(*blocks, strict=True)])
        self._V, self._is_radial = _expression(potential, vectors, *_OF_VECTORS), False
        _require_invariant(self._V, self._T, sizes)
        return self

    @property
    def generators(self) -> np.ndarray:
        """The real T_a, of shape (algebra.dim, m, m)."""
        return self._T

    @property
    def _key(self) -> tuple:
        return self._T.shape, self._T.tobytes(), repr(self._V)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Higgs) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<Higgs field of {self._T.shape[1]} real components>"


def potential_at(higgs: Higgs, phi: np.ndarray) -> np.ndarray:
    """Return V at φ [..., component], or NaN where it isn't defined."""
    return evaluated(higgs._V, phi)
