"""What every part of a step works with: cells, spaces, materials and compiled forms."""

import functools
from collections.abc import Callable

import numpy as np

from ymhybrid.kernels.assembler import Assembler
from ymhybrid.kernels.sparse import Routines
from ymhybrid.materials import Material
from ymhybrid.meshes.cells import Cells
from ymhybrid.spaces import Space, broken_space
from ymhybrid.symbols import Method


class Discretisation:
    """The private side of `YangMills`. Its lazy properties are collective on first use."""

    def __init__(
        self,
        cells: Cells,
        method: Method,
        epsilon: Material,
        mu_inverse: Material,
        natural: np.ndarray,
        multiplier_degree: int,
    ) -> None:
        self.cells, self.comm, self.method = cells, cells.comm, method
        self.epsilon, self.mu_inverse = epsilon, mu_inverse
        self.natural, self.multiplier_degree = natural, multiplier_degree
        self.dim = method.algebra.dim

        self.conforming_space = Space(cells, method.A.counts)
        on_facets = self.conforming_space.dofmap[:, method.A.facet_dofs()]
        self.conforming_space.fix(on_facets[cells.on_boundary & ~natural])
        self.is_conforming = multiplier_degree == method.H_hat_degree
        self.space = (
            self.conforming_space if self.is_conforming else broken_space(cells, method.A.size)
        )

        self.routines = Routines(self.comm, method.algebra)
        constants = {
            "orientation": cells.orientation[:, None, None],
            "epsilon": epsilon.star(cells, "line", "flux"),
            "mu_inverse": mu_inverse.star(cells, cells.B_kind, cells.H_kind),
        }
        self.assemble = Assembler(self.comm, method, cells.count, constants)
        self.assemble.dofmaps[method.A] = self.space.dofmap
        # The default mass solver, kept for the next simulation of this problem.
        self.mass_solver: Callable[[np.ndarray, np.ndarray], None] | None = None

    def per_cell(self, *shape: int) -> np.ndarray:
        return np.zeros((self.cells.count, *shape))

    @functools.cached_property
    def flux_space(self) -> Space:
        """Forms whose normal component is continuous."""
        space = Space(self.cells, self.method.flux.counts)
        self.assemble.dofmaps[self.method.flux] = space.dofmap
        return space

    @property
    def flux_dofs(self) -> np.ndarray:
        """The dofs [cell, facet] of `flux_space` that are the total flux through a facet."""
        return self.flux_space.dofmap[:, self.method.flux.dofs(self.cells.n - 1)[:, 0]]
