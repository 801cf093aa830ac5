"""Recovery of Ĥ's facet moments ∫_F v ∧ Ĥ from the kick's residual, by flux equilibration.

Each dof of A has a patch: the cells and facets where its basis form v doesn't vanish. In each of
those cells, the signed moments on its facets sum to the residual. A facet's dof gives one equation
per side for a single moment. An edge's dof in 3D gives a fan of equations, solved in least norm.

A patch's equations are consistent only up to the mass solve's error. So each facet keeps one
moment, never one per side, and a poor solve shows as drift in ρ̂.
"""

import numpy as np
from scipy import sparse

from ymhybrid.discrete.spaces import Space
from ymhybrid.maths.elements import Element
from ymhybrid.runtime.logs import stage
from ymhybrid.runtime.parallel import Layout, send_rows
from ymhybrid.solvers.matrix import Matrix, to_owners
from ymhybrid.solvers.routines import Routines


def _local_indices(patch: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Number the distinct names within each patch from 0."""
    span = names.max(initial=0) + 1
    pairs, which = np.unique(patch * span + names, return_inverse=True)
    return which - np.searchsorted(pairs, pairs - pairs % span)[which]


def _invert_patches(terms: np.ndarray) -> tuple[np.ndarray, ...]:
    """Pseudo-invert terms (patch, equation, moment, sign), giving (moment, equation, weight)."""
    patch, equation, moment, sign = terms.T
    patch = np.unique(patch, return_inverse=True)[1]
    row, column = _local_indices(patch, equation), _local_indices(patch, moment)
    shapes = np.zeros((patch.max(initial=-1) + 1, 2), int)
    np.maximum.at(shapes[:, 0], patch, row + 1)
    np.maximum.at(shapes[:, 1], patch, column + 1)

    entries = [(moment[:0], equation[:0], np.zeros(0))]
    for shape in np.unique(shapes, axis=0):
        members = (shapes == shape).all(axis=1)
        mine, count = members[patch], members.sum()
        p = np.cumsum(members)[patch[mine]] - 1
        signs = np.zeros((count, *shape), np.int8)
        equations, moments = np.zeros((count, shape[0]), int), np.zeros((count, shape[1]), int)
        signs[p, row[mine], column[mine]] = sign[mine]
        equations[p, row[mine]], moments[p, column[mine]] = equation[mine], moment[mine]

        as_bytes = signs.reshape(count, -1).view(f"V{shape.prod()}").ravel()
        _, first, pattern = np.unique(as_bytes, return_index=True, return_inverse=True)
        weights = np.linalg.pinv(signs[first], rcond=1e-10)[pattern]
        p, i, j = np.nonzero(np.abs(weights) > 1e-12)
        entries.append((moments[p, i], equations[p, j], weights[p, i, j]))
    return tuple(map(np.concatenate, zip(*entries, strict=True)))


def _recovery(
    element: Element, space: Space, natural: np.ndarray, moments: Space, residuals: Layout
) -> sparse.csr_array:
    """Return the matrix that takes the cells' residuals to the facet moments."""
    cells, facet_dofs = space.cells, element.facet_dofs()
    cell, facet = np.nonzero(~natural)
    dofs = space.dofmap[cell[:, None], facet_dofs[facet]]
    columns = (
        space.layout.global_rows()[dofs],
        residuals.start + cell[:, None] * element.size + facet_dofs[facet],
        moments.layout.global_rows()[moments.dofmap.reshape(-1, *facet_dofs.shape)[cell, facet]],
        cells.facet_signs[cell, facet, None].astype(int),
    )
    terms = np.stack(np.broadcast_arrays(*columns), axis=2).reshape(-1, len(columns))
    terms = send_rows(cells.comm, space.layout.owner(terms[:, 0]), terms)
    rows, equations, weights = _invert_patches(terms)
    return to_owners(moments.layout, rows, equations, weights, residuals.total)


class FacetMoments:
    """Holds the moments of the latest kick in `values`. Its methods are collective.

    The moments are against the traces of `element`, whose conforming `space` defines the patches.
    `routines.dim` is the number of components. On `natural` facets the moments are prescribed.
    """

    def __init__(
        self, routines: Routines, element: Element, space: Space, natural: np.ndarray
    ) -> None:
        cells, shape = space.cells, element.facet_dofs().shape
        self.space = Space(cells, (0,) * (cells.n - 1) + (shape[1], 0))
        self.values = self.space.zeros(routines.dim)
        self.by_facet = self.space.dofmap.reshape(-1, *shape)
        self._natural = self.by_facet[natural]
        residuals = Layout(cells.comm, cells.count * element.size)
        with stage(cells.comm, "balancing the facet moments"):
            recovery = _recovery(element, space, natural, self.space, residuals)
        self._recover = Matrix(routines, recovery, residuals)

    def update(self, residual: np.ndarray, on_natural: np.ndarray | None) -> None:
        layout = self.space.layout
        if on_natural is not None:
            self.values.fill(0)
            self.values[self._natural] = on_natural
            given = layout.combine(self.values.copy())
        self._recover(residual.reshape(-1, self.values.shape[1]), self.values[: layout.owned])
        layout.update_ghosts(self.values)
        if on_natural is not None:
            self.values += given
