"""How far D's normal part jumps between cells, which in the exact solution it doesn't."""

import numpy as np

from ymhybrid.discrete.discretisation import Discretisation


def jump_weights(d: Discretisation) -> np.ndarray:
    """Take the mean square of a jump on a reference facet to an energy, for each [cell, facet].

    That is the energy of a field of the jump's size, in a layer as deep as the dofs are apart.
    """
    squared_areas = (d.cells.facet_areas() / d.cells.reference.facet.volume) ** 2
    epsilon = np.linalg.eigvalsh(d.epsilon.modes[:, 0])[:, -1:]
    volumes = d.cells.volumes[:, None] / (d.arguments.degree + 1)
    return ~d.cells.on_boundary * volumes / (2 * epsilon * squared_areas)
