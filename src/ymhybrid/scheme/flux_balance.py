"""Flux equilibration: a least-squares correction that gives each cell a set net outflow of D̂."""

import numpy as np

from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.discrete.spaces import Space
from ymhybrid.meshes.geometry.connectivity import component_sums
from ymhybrid.runtime.parallel import largest
from ymhybrid.solvers import cg, multigrid
from ymhybrid.solvers.krylov import SolverError


def balanced(
    d: Discretisation, outward: np.ndarray, outflow: np.ndarray, boundary_weight: float = 1
) -> np.ndarray:
    """Return the nearest single-valued fluxes to `outward[cell, facet, a]` with that net outflow.

    Each side of a facet has weight 1, so a `boundary_weight` of 2 makes all facets count alike. On
    a connected component with no boundary, the mean of `outflow` is dropped. Collective.
    """
    cells, count = d.cells, outward.shape[1]
    space, signs = Space(cells, (0,) * (cells.n - 1) + (1, 0)), cells.facet_signs[:, :, None]
    space.fix(space.dofmap[cells.on_boundary])

    def single_valued(fluxes: np.ndarray) -> np.ndarray:
        return signs * space.average(signs * fluxes)[space.dofmap]

    outward = single_valued(outward)
    unit = max(largest(d.comm, outward), largest(d.comm, outflow)) or 1.0
    defect = (outflow - outward.sum(axis=1)) / unit
    columns = np.column_stack([cells.on_boundary.sum(axis=1), cells.volumes, defect])
    sums = component_sums(d.comm, cells.components()[0], columns)
    defect -= (sums[:, :1] == 0) * sums[:, 2:] * cells.volumes[:, None] / sums[:, 1:2]
    if largest(d.comm, defect) < 1e-15:
        return outward

    # Hybridisation: each cell divides its defect among its facets, and a Lagrange multiplier on
    # each facet makes its two sides agree.
    compliance = np.where(cells.on_boundary, 1 / boundary_weight, 1.0)[:, :, None]
    fractions = compliance / compliance.sum(axis=1, keepdims=True)
    spread = compliance * (np.eye(count) - fractions.swapaxes(1, 2))
    correction = np.ascontiguousarray(fractions * defect[:, None])
    # The shift makes the matrix definite on a component with no boundary.
    shifted = space.system(d.routines, np.ascontiguousarray(spread + 1e-11 * np.eye(count)))
    inverse = multigrid.approximate_inverse("D̂'s fluxes", shifted)
    operator = multigrid.as_map(shifted.operator(), space.layout.owned)
    potential = space.zeros(d.dim)
    for _ in range(8):
        gap = space.sum(d.routines, correction, space.zeros(d.dim))
        # On a long mesh, the fluxes and their round-off add up to far more than one cell's defect.
        size = max(1.0, largest(d.comm, correction))
        if (left := largest(d.comm, gap) / size) < 1e-15:
            break
        reduction = max(1e-7, 1e-16 / left)
        potential[: len(gap)] = cg.solve(d.comm, operator, inverse, gap, reduction, 500)
        space.share(potential)
        at_facets = potential[space.dofmap]
        correction -= spread @ (at_facets - at_facets[:, :1])
    if left < 1e-12:
        return outward + unit * single_valued(correction)
    raise SolverError(f"The solve for D̂'s fluxes did not converge: {left:.1e} of them is left.")
