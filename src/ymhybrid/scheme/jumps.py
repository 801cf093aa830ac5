"""How far D's normal part jumps between cells, which in the exact solution it doesn't."""

import numpy as np

from ymhybrid import forms
from ymhybrid.discrete.discretisation import Discretisation, Fields
from ymhybrid.discrete.spaces import Space
from ymhybrid.maths.polynomials import facet_points, facet_tangents


def jump_weights(d: Discretisation) -> np.ndarray:
    """Take the mean square of a jump on a reference facet to an energy, for each [cell, facet].

    That is the energy of a field of the jump's size, in a layer as deep as the dofs are apart.
    """
    cell = d.method.cell
    metric = d.cells.metric(facet_points(cell, cell.facet.centroid)[:, 0])
    tangents = metric.jacobian @ facet_tangents(cell)
    squared_areas = np.linalg.det(tangents.swapaxes(2, 3) @ tangents)
    epsilon = np.linalg.eigvalsh(d.epsilon.modes[:, 0])[:, -1:]
    volumes = d.cells.volumes[:, None] / (d.method.r + 1)
    return ~d.cells.on_boundary * volumes / (2 * epsilon * squared_areas)


class ConformingJumps:
    """The energy of the jumps on a rank's facets. Calls are collective."""

    def __init__(self, d: Discretisation) -> None:
        element = d.method.facet_modes
        self._space = Space(d.cells, element.counts)
        self._assemble = d.assemble.extended({element: self._space.dofmap})
        self._jumps = self._space.zeros(d.dim)
        weights = np.repeat(jump_weights(d), element.counts[-2]) / d.method.cell.facet.volume**2
        sums = np.bincount(self._space.dofmap.ravel(), weights, len(self._jumps)).astype(float)
        self._weights = self._space.collect(sums)

    def __call__(self, fields: Fields) -> float:
        jumps = self._space.collect(self._assemble(forms.normal_jumps, self._jumps, **fields))
        return float((self._weights @ np.square(jumps, out=jumps)).sum())
