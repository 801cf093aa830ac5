"""Flux equilibration: a least-squares correction that gives each cell a set net outflow of D̂."""

import functools

import numpy as np

from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.discrete.spaces import Space
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.connectivity import component_sums
from ymhybrid.runtime.parallel import largest
from ymhybrid.solvers import cg, multigrid
from ymhybrid.solvers.krylov import SolverError


def _one_dof_between_cells(cells: Cells) -> Space:
    """Return a space with a dof on each inner facet. Fine sides share that of their coarse side."""
    space = Space(cells, (0,) * (cells.n - 1) + (1, 0))
    unused = space.dofmap[cells.on_boundary]
    if hanging := cells.hanging:
        unused = np.append(unused, space.dofmap.flat[hanging.fine])
        coarse = hanging.from_coarse(space.layout.global_rows()[space.dofmap]).astype(int)
        space.layout, space.dofmap.flat[hanging.fine] = space.layout.extended(coarse)
    space.fix(unused)
    return space


class FluxBalance:
    """Each side of a facet has weight 1, so a `boundary_weight` of 2 makes all facets count alike.

    Creating it and calling it are collective.
    """

    def __init__(self, d: Discretisation, boundary_weight: float = 1) -> None:
        self._d, cells = d, d.cells
        self._space = _one_dof_between_cells(cells)
        sizes = np.column_stack([cells.on_boundary.sum(axis=1), cells.volumes])
        boundaries, volumes = component_sums(d.comm, cells.components[0], sizes).T
        self.is_closed = boundaries == 0  # whether a cell's connected component has no boundary
        self._parts = (self.is_closed * cells.volumes / volumes)[:, None]
        # Hybridisation: each cell divides its defect among its facets, and a Lagrange multiplier on
        # each facet makes its two sides agree.
        compliance = np.where(cells.on_boundary, 1 / boundary_weight, 1.0)[:, :, None]
        self._fractions = compliance / compliance.sum(axis=1, keepdims=True)
        self._spread = compliance * (np.eye(compliance.shape[1]) - self._fractions.swapaxes(1, 2))

    @functools.cached_property
    def _maps(self) -> tuple[cg.Map, cg.Map]:
        """The multipliers' operator and its preconditioner."""
        # The shift makes the matrix definite on a component with no boundary.
        matrices = np.ascontiguousarray(self._spread + 1e-11 * np.eye(self._spread.shape[1]))
        shifted = self._space.system(self._d.routines, matrices)
        inverse = multigrid.approximate_inverse("D̂'s fluxes", shifted)
        return multigrid.as_map(shifted.operator(), self._space.layout.owned), inverse

    def _single_valued(self, fluxes: np.ndarray) -> np.ndarray:
        signs = self._d.cells.facet_signs[:, :, None]
        means = signs * self._space.by_cell(self._space.average(signs * fluxes))
        if hanging := self._d.cells.hanging:
            return hanging.matched(np.where(hanging.mask[:, :, None], fluxes, means))
        return means

    def __call__(self, outward: np.ndarray, outflow: np.ndarray) -> np.ndarray:
        """Return the nearest single-valued fluxes to `outward[cell, facet, a]` with that outflow.

        On a connected component with no boundary, the mean of `outflow` is dropped.
        """
        d, space, outward = self._d, self._space, self._single_valued(outward)
        unit = max(largest(d.comm, outward), largest(d.comm, outflow)) or 1.0
        defect = (outflow - outward.sum(axis=1)) / unit
        defect -= self._parts * component_sums(d.comm, d.cells.components[0], defect)
        if largest(d.comm, defect) < 1e-15:
            return outward
        correction = np.ascontiguousarray(self._fractions * defect[:, None])
        potential = space.zeros(d.dim)
        for _ in range(8):
            gap = space.sum(d.routines, correction, space.zeros(d.dim))
            # On a long mesh, the fluxes and their round-off far exceed one cell's defect.
            size = max(1.0, largest(d.comm, correction))
            if (left := largest(d.comm, gap) / size) < 1e-15:
                break
            reduction = max(1e-7, 1e-16 / left)
            potential[: len(gap)] = cg.solve(d.comm, *self._maps, gap, reduction, 500)
            space.share(potential)
            at_facets = space.by_cell(potential)
            correction -= self._spread @ (at_facets - at_facets[:, :1])
        if left < 1e-12:
            return outward + unit * self._single_valued(correction)
        raise SolverError(f"The solve for D̂'s fluxes did not converge: {left:.1e} of them is left.")
