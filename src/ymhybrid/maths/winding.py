"""The inner product on a Lie algebra that makes winding numbers (Chern–Simons) integers."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ymhybrid.maths.algebra import LieAlgebra


def winding_form(algebra: LieAlgebra) -> np.ndarray:
    """Return K[a, b], on each simple summand the long roots' squared length (g² in su(n)).

    The centre has no roots, so there K is the square of the coupling.
    """
    f, dim = algebra.structure_constants, algebra.dim
    axes, sizes, _ = np.linalg.svd(f.reshape(dim, -1), full_matrices=False)
    is_simple = sizes > 1e-12 * sizes[0]
    centre = axes[:, ~is_simple] @ axes[:, ~is_simple].T
    K = centre @ np.diag(algebra._couplings**2) @ centre
    if is_simple.any():
        # Find the roots from a generic element, scaled so that all summands' are alike in size.
        noise = np.random.default_rng(0).normal(size=dim)
        element = axes[:, is_simple] @ ((noise @ axes)[is_simple] / sizes[is_simple])
        values, vectors = np.linalg.eigh(1j * np.tensordot(element, f, 1))
        vectors = vectors[:, np.abs(values) > 1e-10]
        roots = np.einsum("br,abc,cr->ra", vectors.conj(), f, vectors, optimize=True).imag
        lengths = np.linalg.norm(roots, axis=1)
        directions = roots / lengths[:, None]
        count, summand = connected_components(np.abs(directions @ directions.T) > 0.1)
        for own in summand == np.arange(count)[:, None]:
            cartan = np.linalg.pinv(directions[own], 1e-3) @ directions[own]
            K += lengths[own].max() ** 2 * (
                cartan + (vectors[:, own] @ vectors[:, own].conj().T).real
            )
    return np.where(np.abs(K) > 1e-12 * np.sqrt(np.abs(np.outer(K.diagonal(), K.diagonal()))), K, 0)
