"""The nonconforming method's mass solve, for when Ĥ's degree is too low to make A continuous.

Ė is in the broken space, with M Ė + C λ = load and Cᵀ Ė = 0, where C λ = ∮ v ∧ λ for continuous λ
of the multiplier's degree. Static condensation of Ė leaves a Schur complement for λ on the facets.
"""

from mpi4py import MPI

import numpy as np

from ymhybrid.discrete.spaces import Space
from ymhybrid.maths import elements
from ymhybrid.meshes.geometry.connectivity import node_components
from ymhybrid.runtime.parallel import reduced
from ymhybrid.scheme.conforming.discretisation import ConformingDiscretisation
from ymhybrid.solvers.krylov import Options


def _redundant_dofs(d: ConformingDiscretisation, skeleton: Space) -> np.ndarray:
    """Return one vertex dof to fix for each λ in the null space of C.

    One degree below conformity, C annihilates each edge's highest Legendre polynomial. These join
    into a continuous λ if their degree is even, or if the vertices can alternate in sign.
    """
    edges = skeleton.dofmap[:, d.cells.reference.facets][~d.natural]
    odd = np.full(len(edges), d.multiplier_degree % 2 == 1)
    component, sign = node_components(skeleton.layout, edges, odd)
    dofs = np.flatnonzero(sign)
    names = skeleton.layout.global_rows()[dofs]
    first = np.full(int(reduced(d.comm, component.max(initial=0), MPI.MAX)) + 1, np.inf)
    np.minimum.at(first, component[dofs], names)
    return dofs[names == reduced(d.comm, first, MPI.MIN)[component[dofs]]]


class SkeletonSolver:
    """Finds Ė in the broken space from a load [cell, dof, a]."""

    iterates = False

    def __init__(self, d: ConformingDiscretisation, matrices: np.ndarray, options: Options) -> None:
        method, element = d.method, elements.standard(2, 0, d.multiplier_degree)
        self._routines = d.routines
        self._skeleton = skeleton = Space(d.cells, (*element.counts[:2], 0))
        size = skeleton.dofmap.shape[1]

        C = d.per_cell(method.A.size, size)
        rules = elements.facet_moments(method.A, method.trimmed, method.r + element.degree)
        for f, (points, matrix) in enumerate(zip(*rules, strict=True)):
            pairing = np.einsum("ipc,jcp->ij", matrix, element(points)[:size])
            signs = d.cells.facet_signs[:, f] * ~d.natural[:, f]
            C[:, method.A.facet_dofs()[f]] += signs[:, None, None] * pairing

        in_use = skeleton.layout.count(skeleton.dofmap[:, element.facet_dofs()][~d.natural])
        fixed = np.flatnonzero(in_use == 0)
        if d.multiplier_degree == method.H_hat_degree - 1:
            fixed = np.concatenate([fixed, _redundant_dofs(d, skeleton)])
        skeleton.fix(fixed)

        self._inverse = np.linalg.inv(matrices)
        response = self._inverse @ C
        system = skeleton.system(d.routines, C.transpose(0, 2, 1) @ response)
        self._solve = system.solver("mass", options, None)
        self._to_skeleton, self._from_skeleton = response.transpose(0, 2, 1).copy(), -response
        self._multiplier, self._b = skeleton.zeros(d.dim), skeleton.zeros(d.dim)
        self._by_cell = d.per_cell(size, d.dim)

    def _add(self, matrices: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
        self._routines.add_products(*matrices.shape, matrices, x, y)

    def __call__(self, load: np.ndarray, x: np.ndarray) -> None:
        skeleton, multiplier, by_cell = self._skeleton, self._multiplier, self._by_cell
        load = np.ascontiguousarray(load)
        by_cell.fill(0)
        self._add(self._to_skeleton, load, by_cell)
        b = skeleton.sum(self._routines, by_cell, self._b)
        self._solve(b, multiplier[: len(b)])
        skeleton.share(multiplier)
        x.fill(0)
        self._add(self._inverse, load, x)
        self._add(self._from_skeleton, multiplier.take(skeleton.dofmap, 0, by_cell, "clip"), x)
