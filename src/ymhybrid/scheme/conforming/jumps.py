"""The energy of D's normal jumps in the paper's families, for the error indicator."""

import numpy as np

from ymhybrid.discrete.discretisation import Fields
from ymhybrid.discrete.spaces import Space
from ymhybrid.maths import elements
from ymhybrid.scheme.conforming import forms
from ymhybrid.scheme.interface import Family
from ymhybrid.scheme.jumps import jump_weights


class NormalJumps:
    """The energy of the jumps on a rank's facets. Calls are collective."""

    def __init__(self, d: Family) -> None:
        element = elements.facet_modes(d.cells.n, d.method.r)
        self._space = Space(d.cells, element.counts)
        self._assemble = d.assemble.extended({element: self._space.dofmap})
        self._jumps = self._space.zeros(d.dim)
        weights = np.repeat(jump_weights(d), element.counts[-2]) / d.method.cell.facet.volume**2
        sums = np.bincount(self._space.dofmap.ravel(), weights, len(self._jumps)).astype(float)
        self._weights = self._space.collect(sums)

    def __call__(self, fields: Fields) -> float:
        jumps = self._space.collect(self._assemble(forms.normal_jumps, self._jumps, **fields))
        return float((self._weights @ np.square(jumps, out=jumps)).sum())
