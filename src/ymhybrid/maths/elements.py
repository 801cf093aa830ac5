"""Finite elements for real k-forms on the reference simplex.

Every dof is a moment ∫ q ∧ u over a face, as in finite element exterior calculus. Cells list
their vertices in one global order, so neighbours agree on shared dofs with no transformation.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import basix
import numpy as np
from scipy.linalg import block_diag

from ymhybrid.maths.exterior import pullback, wedge_table
from ymhybrid.maths.polynomials import modal_lifting
from ymhybrid.maths.simplex import Simplex

# Maps points on a face to the values [q, component, point] of the forms q in the moments ∫ q ∧ u.
Weights = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Element:
    """A basis of polynomial k-forms in n dimensions. Dofs are ordered by face dimension."""

    name: str  # tells apart the elements that have the same n, k and degree
    n: int
    k: int
    degree: int
    basis: np.ndarray = field(compare=False)  # [dof, component, mode]
    counts: tuple[int, ...]  # dofs on one face of each dimension
    weights: tuple[Weights | None, ...] = field(default=(), compare=False)  # by face dimension

    def __reduce__(self) -> tuple:
        """Leave out the `weights`, which are closures. A stored kernel has no use for them."""
        return Element, (self.name, self.n, self.k, self.degree, self.basis, self.counts)

    @property
    def cell(self) -> Simplex:
        return Simplex(self.n)

    @property
    def components(self) -> int:
        return self.basis.shape[1]

    @property
    def size(self) -> int:
        return len(self.basis)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the basis functions' values [dof, component, point]."""
        return self.basis @ self.cell.modes(self.degree, points)

    def dofs(self, d: int) -> np.ndarray:
        """Return the dofs [face, i] that belong to the faces of dimension d."""
        sizes = [count * math.comb(self.n + 1, e + 1) for e, count in enumerate(self.counts)]
        faces = math.comb(self.n + 1, d + 1)
        return sum(sizes[:d]) + np.arange(sizes[d]).reshape(faces, self.counts[d])

    def facet_dofs(self) -> np.ndarray:
        """Return the dofs [facet, i] in each facet's closure, ordered as in the trace element."""
        cell, parts = self.cell, []
        for d in range(self.n):
            faces = np.array(cell.facets)[:, cell.facet.faces(d)].tolist()
            numbers = [[cell.faces(d).index(face) for face in of_facet] for of_facet in faces]
            parts.append(self.dofs(d)[numbers].reshape(len(numbers), -1))
        return np.hstack(parts)

    def interpolation(self, exact_to: int) -> tuple[np.ndarray, np.ndarray]:
        """Return points, and the matrix [dof, point, component] from values there to dofs."""
        return _moments(self.n, self.k, self.weights, exact_to)

    def values(self, points: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """Evaluate dofs [cell, dof, a] to give [cell, point, a, component]."""
        return np.tensordot(dofs, self(points), (1, 0)).transpose(0, 3, 1, 2)

    def at_quadrature(self, exact_to: int, dofs: np.ndarray) -> np.ndarray:
        """Return `values` at the points of `quadrature(exact_to)`, as a new array."""
        basis = _quadrature_tables(self, exact_to)[0]
        return np.tensordot(dofs, basis, (1, 0)).transpose(0, 3, 1, 2).copy()

    def projected(self, exact_to: int, values: np.ndarray, is_dual: bool = False) -> np.ndarray:
        """Return the dofs of the polynomial of degree `exact_to // 2` that is nearest to values."""
        matrix = _quadrature_tables(self, exact_to)[1]
        return np.tensordot(values, matrix, ((1, 3), (2, 1))).swapaxes(1, 2)

    def to_modes(self, dofs: np.ndarray) -> np.ndarray:
        """Convert dofs [cell, dof, a] to Legendre modes [cell, mode, a, component]."""
        return np.einsum("xia,icm->xmac", dofs, self.basis, optimize=True)

    def from_modes(self, modes: np.ndarray) -> np.ndarray:
        return np.einsum("xmac,icm->xia", modes, self.dual, optimize=True)

    @functools.cached_property
    def dual(self) -> np.ndarray:
        """The dual basis [dof, component, mode], which gives the dofs of a form in the span."""
        return np.linalg.pinv(self.basis.reshape(self.size, -1)).T.reshape(self.basis.shape)


@functools.cache
def _quadrature_tables(element: Element, exact_to: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the basis [dof, component, point], and the matrix of that shape back to dofs."""
    cell, degree = element.cell, exact_to // 2
    points, project = cell.projection(degree, exact_to)
    nodes, moments = element.interpolation(degree + element.degree)
    return element(points), moments.swapaxes(1, 2) @ cell.modes(degree, nodes).T @ project


def _span(n: int, k: int, degree: int, trimmed: bool) -> np.ndarray:
    """Return a basis [form, component, mode] of P_r Λ^k, or of the trimmed space P⁻_r Λ^k."""
    components, size = math.comb(n, k), Simplex(n).mode_count(degree)
    if not trimmed or k == 0:
        return np.eye(components * size).reshape(-1, components, size)
    if k == n:
        return np.eye(size)[: Simplex(n).mode_count(degree - 1), None]
    family = basix.ElementFamily.N1E if k == 1 else basix.ElementFamily.RT
    element = basix.create_element(
        family, Simplex(n).cell_type, degree, basix.LagrangeVariant.legendre
    )
    span = element.wcoeffs.reshape(-1, components, size)
    return span if k == 1 else wedge_table(n, 1, k)[:, :, 0].T @ span


def _standard_weights(d: int, k: int, degree: int, trimmed: bool) -> Weights | None:
    """Return the (d-k)-forms that define the dofs on a face of dimension d, if it has any."""
    if d == k == 0:
        return lambda points: np.ones((1, 1, 1))
    order = degree + k - d - trimmed
    if d < k or order < (0 if trimmed else 1):
        return None
    span = _span(d, d - k, order, not trimmed)
    if d == k == order == 1:
        # Dofs that are values at an edge's two ends make the lumped mass block-diagonal.
        span = Simplex(1).modes(1, Simplex(1).vertices).T[:, None]
    return lambda points: span @ Simplex(d).modes(order, points)


def _moments(
    n: int, k: int, weights: tuple[Weights | None, ...], exact_to: int
) -> tuple[np.ndarray, np.ndarray]:
    points, blocks = [], []
    for d, q in enumerate(weights):
        if q is None:
            continue
        x, w = Simplex(d).quadrature(exact_to)
        pairing = np.einsum("qip,ij,p->qpj", q(x), wedge_table(d, d - k, k)[:, :, 0], w)
        for face in Simplex(n).faces(d):
            corners = Simplex(n).vertices[face]
            points.append(Simplex(d).vertex_weights(x) @ corners)
            trace = pullback((corners[1:] - corners[0]).T, k)
            blocks.append((pairing @ trace).reshape(len(pairing), -1))
    matrix = block_diag(*blocks)
    return np.vstack(points), matrix.reshape(len(matrix), -1, math.comb(n, k))


def _dual_basis(
    name: str, n: int, k: int, degree: int, trimmed: bool, weights: list[Weights | None]
) -> Element:
    span = _span(n, k, degree, trimmed)
    points, matrix = _moments(n, k, tuple(weights), 2 * degree)
    values = span @ Simplex(n).modes(degree, points)
    vandermonde = np.einsum("scp,ipc->si", values, matrix, optimize=True)
    basis = np.linalg.solve(vandermonde, span.reshape(len(span), -1)).reshape(span.shape)
    counts = [0 if q is None else len(q(np.zeros((1, d)))) for d, q in enumerate(weights)]
    return Element(name, n, k, degree, basis, tuple(counts), tuple(weights))


@functools.cache
def standard(n: int, k: int, degree: int, trimmed: bool = False) -> Element:
    """Return P_r Λ^k or P⁻_r Λ^k. For k = 1, these are Nédélec's second and first kinds."""
    weights = [_standard_weights(d, k, degree, trimmed) for d in range(n + 1)]
    return _dual_basis("P⁻" if trimmed else "P", n, k, degree, trimmed, weights)


@dataclass(frozen=True)
class Multiplier:
    """The element of Ĥ, split into facet moments, which A's equation fixes, and a free part."""

    whole: Element
    moments: Element  # dofs ∫_F v ∧ Ĥ, for each v in the basis of A's trace on each facet F
    free: Element  # the forms with ∮ v ∧ Ĥ = 0 over the cell's boundary, for every v


@functools.cache
def multiplier(n: int, r: int, trimmed: bool, degree: int) -> Multiplier:
    """Return Ĥ's element of the given degree, for A in P_r Λ¹ or P⁻_r Λ¹."""
    A, trace = standard(n, 1, r, trimmed), standard(n - 1, 1, r, trimmed)

    def facet_weights(points: np.ndarray) -> np.ndarray:
        if n == 3:
            return trace(points)
        # An edge has further dofs where the degree is higher than conformity needs.
        higher = Simplex(1).modes(degree - 2, points)[trace.size :, None]
        return np.concatenate([trace(points), higher])

    weights = [_standard_weights(d, n - 2, degree, not trimmed) for d in range(n + 1)]
    weights[n - 1] = facet_weights
    name = f"Ĥ for {A.name}{r}"
    whole = _dual_basis(name, n, n - 2, degree, not trimmed, weights)
    on_facets = whole.basis[whole.dofs(n - 1)]
    fixed = on_facets[:, : trace.size]
    counts = (0,) * (n - 1) + (trace.size, 0)
    moments = Element(f"moments of {name}", n, n - 2, degree, np.concatenate(list(fixed)), counts)

    free = [whole.basis[whole.dofs(d)] for d in range(n + 1)]
    free[n - 1] = on_facets[:, trace.size :]
    if n == 3:
        # An edge dof of A sees two faces of the cell. Moments that circulate about the edge
        # cancel between them, so each edge dof leaves one more parameter free.
        circulating = np.zeros((A.size, *whole.basis.shape[1:]))
        for dofs, forms in zip(A.facet_dofs(), fixed, strict=True):
            for side, on_side in enumerate(trace.dofs(1)):
                circulating[dofs[on_side]] += (-1) ** side * forms[on_side]
        free[1] = np.concatenate([free[1], circulating[A.dofs(1)]], axis=1)
    basis = np.concatenate([forms for faces in free for forms in faces])
    counts = tuple(faces.shape[1] for faces in free)
    return Multiplier(whole, moments, Element(f"free {name}", n, n - 2, degree, basis, counts))


def facet_moments(A: Element, trimmed: bool, exact_to: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each facet's points and matrix that give an (n-2)-form's `Multiplier.moments`."""
    n, trace = A.n, standard(A.n - 1, 1, A.degree, trimmed)
    points, matrix = _moments(n, n - 2, (None,) * (n - 1) + (trace,), exact_to)
    blocks = matrix.reshape(n + 1, trace.size, n + 1, -1, matrix.shape[2])
    return points.reshape(n + 1, -1, n), blocks[range(n + 1), :, range(n + 1)]


@functools.cache
def facet_modes(n: int, r: int) -> Element:
    """Return 1-forms w such that ∫ w ∧ u is a Legendre moment of u's flux out of one facet."""
    cell = Simplex(n)
    basis = modal_lifting(cell, r, 0).T.reshape(-1, n, cell.mode_count(r))
    return Element("facet modes", n, 1, r, basis, (0,) * (n - 1) + (cell.facet.mode_count(r), 0))


@functools.cache
def lagrange_on_facets(n: int, degree: int) -> Element:
    """Return the analogue of `facet_modes` for moments against the Lagrange basis's traces."""
    traces, modes = standard(n - 1, 0, degree).basis[:, 0], facet_modes(n, degree)
    by_facet = modes.basis.reshape(n + 1, len(traces), -1)
    basis = (traces @ by_facet).reshape(modes.basis.shape)
    return replace(modes, name="Lagrange on facets", basis=basis)


@functools.cache
def functionals(element: Element) -> Element:
    """Return the dual basis as an element: its mean dot products with u are the dofs of u."""
    return replace(element, name=f"dual of {element.name}", basis=element.dual)


@functools.cache
def lagrange_nodes(n: int, degree: int) -> np.ndarray:
    """Return warped Gauss–Lobatto nodes [node, axis] of the simplex, ordered by face."""
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, Simplex(n).cell_type, degree, variant).points


@functools.cache
def nodal_lagrange(n: int, degree: int) -> Element:
    """Return the element whose dofs are point values, which suit a diagonal smoother."""
    basis = np.linalg.inv(Simplex(n).modes(degree, lagrange_nodes(n, degree)))[:, None]
    counts = tuple(math.comb(degree - 1, d) for d in range(n + 1))
    return Element("nodal Lagrange", n, 0, degree, basis, counts)
