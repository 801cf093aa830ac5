"""Arithmetic on arrays of the gauge group's elements."""

import functools
import math
from itertools import accumulate, pairwise
from typing import Any

from mpi4py import MPI

import numpy as np

from ymhybrid.maths.algebra import LieAlgebra
from ymhybrid.maths.higgs import Higgs
from ymhybrid.maths.method import Method
from ymhybrid.scheme.links import representations
from ymhybrid.scheme.links.kernels.library import gauge_library, scalar_library
from ymhybrid.scheme.links.lines import padded
from ymhybrid.scheme.links.representations import Representation


def _packed(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if values.shape[:-1] != shape:
        values = np.broadcast_to(values, (*shape, values.shape[-1]))
    return np.ascontiguousarray(values, float)


class Group:
    """Elements are arrays [..., size], which hold a matrix for each of the `factors` in turn.

    The first factors are the algebra's `summands`. A Higgs field has a last one of its own, unless
    the gauge field's serves. Members of the algebra are arrays [..., dim]. Creation is collective.
    """

    def __init__(
        self, comm: MPI.Comm, method: Method, algebra: LieAlgebra, higgs: Higgs | None
    ) -> None:
        self.dim, self.summands = algebra.dim, representations.of_summands(algebra)
        self.is_abelian = all(summand.is_additive for summand in self.summands)
        scalar = representations.of_scalar(higgs.generators) if higgs else None
        own = None if scalar and scalar.is_like(self.summands[0]) else scalar
        self.factors = self.summands + ([own] if own else [])
        f = algebra.structure_constants
        self.gauge = [gauge_library(comm, method.r, f, x, own) for x in self.summands]
        if scalar:
            self.scalar = scalar_library(comm, method, scalar)
        self.libraries = self.gauge + ([self.scalar] if own else [])
        # For each basis element, a bound on the rate at which it turns the algebra.
        self.bracket_rates = np.sqrt(np.square(f).sum(axis=(1, 2)) / 2)
        ends = list(accumulate((factor.size for factor in self.factors), initial=0))
        self.columns, self.size = [slice(*pair) for pair in pairwise(ends)], ends[-1]
        self.identity = np.concatenate([factor.identity for factor in self.factors])

    def is_like(self, other: "Group") -> bool:
        """Return whether the two store their elements alike."""
        ours, theirs = self.factors, other.factors
        return len(ours) == len(theirs) and all(map(Representation.is_like, ours, theirs))

    def _joined(self, shape: tuple[int, ...], name: str, *arguments: Any) -> np.ndarray:
        """Run a routine for each factor. A callable argument is given the factor's columns."""
        parts, each = [], zip(self.libraries, self.columns, self.factors, strict=True)
        for library, columns, factor in each:
            given = [x(columns) if callable(x) else x for x in arguments]
            parts.append(np.empty((*shape, factor.size)))
            library(name, math.prod(shape), *given, parts[-1])
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def _product(self, a: np.ndarray, b: np.ndarray, inverses: int) -> np.ndarray:
        shape = np.broadcast_shapes(a.shape, b.shape)[:-1]
        left, right = (lambda part, x=x: _packed(x[..., part], shape) for x in (a, b))
        return self._joined(shape, "multiply", left, right, inverses)

    def times(self, *elements: np.ndarray) -> np.ndarray:
        return functools.reduce(lambda a, b: self._product(a, b, 0), elements)

    def under(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return a⁻¹ b. For any matrix a, it is the adjoint of a times b."""
        return self._product(a, b, 1)

    def over(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return a b⁻¹."""
        return self._product(a, b, 2)

    def exp(self, xi: np.ndarray) -> np.ndarray:
        return self._joined(xi.shape[:-1], "exponential", np.ascontiguousarray(xi, float))

    def collocate(self, A: np.ndarray, tableau: np.ndarray) -> np.ndarray:
        """Solve V' = V A over [0, 1] by a Butcher tableau, from A [path, stage, a]."""
        arguments = np.ascontiguousarray(A), A.shape[1], padded(tableau)
        g = self._joined(A.shape[:1], "ordered_exponential", *arguments)
        # Gauss's law needs all factors to be the same element, but their truncation errors differ.
        return g if len(self.factors) == len(self.summands) else self.exp(self.log(g))

    def log(self, g: np.ndarray) -> np.ndarray:
        """Return the ξ of exp ξ = g by Newton's method, for a g within about a radian of 1.

        For other matrices it is some member of the algebra, that depends on them continuously.
        """
        xi = self.tangent(g)
        for _ in range(0 if self.is_abelian else 3):
            xi += self.tangent(self.over(g, self.exp(xi)))
        return xi

    def tangent(self, matrices: np.ndarray) -> np.ndarray:
        """Return the nearest members of the algebra."""
        return matrices @ self._projection

    @functools.cached_property
    def _projection(self) -> np.ndarray:
        matrix = np.zeros((self.size, self.dim))
        for summand, columns in zip(self.summands, self.columns, strict=False):
            matrix[columns, summand.span] = summand.generators.T / summand.square_norm
        return matrix

    def log_slope(self, V: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Return V⁻¹V' in the algebra, from the slopes of V's entries."""
        return self.tangent(self.under(V * self.is_matrix, slopes))

    @functools.cached_property
    def is_matrix(self) -> np.ndarray:
        """A mask of the columns that hold the entries of matrices, and not ∫A."""
        return np.concatenate([np.full(x.size, not x.is_additive) for x in self.factors])

    @functools.cached_property
    def matrix_rates(self) -> np.ndarray:
        """For each basis element, a bound on the norm of the matrices that represent it."""
        rates = np.zeros(self.dim)
        for x in (factor for factor in self.factors if not factor.is_additive):
            rates[x.span] = np.maximum(rates[x.span], np.linalg.norm(x.generators, axis=1))
        return rates

    def act(
        self, g: np.ndarray, x: np.ndarray, *, on_scalar: bool = False, inverse: bool = False
    ) -> np.ndarray:
        """Return x [..., a] or [..., vector, a], turned by g [..., size] or by its inverse."""
        shape, turned = x.shape[: g.ndim - 1], np.array(x, float, order="C")
        sizes = int(inverse), math.prod(x.shape[g.ndim - 1 : -1])
        by = list(zip(self.gauge, self.columns, self.summands, strict=False))
        if on_scalar:
            by = [(self.scalar, self.columns[-1], self.factors[-1])]
        for library, columns, factor in by:
            if not factor.is_additive:
                library("act", math.prod(shape), _packed(g[..., columns], shape), *sizes, turned)
        return turned

    def pull_back(self, xi: np.ndarray, force: np.ndarray) -> np.ndarray:
        """Return the gradient by ξ of a function of exp ξ, from that by η in exp(η) exp(ξ)."""
        result = np.array(force, order="C")
        for library in self.gauge if not self.is_abelian else ():
            library("average", xi.size // self.dim, np.ascontiguousarray(-xi), result)
        return result
