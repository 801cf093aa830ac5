"""What every part of a step works with: cells, spaces, materials and compiled forms."""

import functools
from typing import NamedTuple

import numpy as np

from ymhybrid.discrete.materials import Material
from ymhybrid.discrete.spaces import Space, broken_space
from ymhybrid.kernels.assembler import Assembler
from ymhybrid.kernels.sparse import Routines
from ymhybrid.maths.elements import Element
from ymhybrid.maths.method import Method
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.meshes.cells import Cells

Fields = dict[str, np.ndarray]  # arrays [dof, component], by their names in `Symbols`


class Pair(NamedTuple):
    """A field that drifts, and the one that is kicked: A and E, or D."""

    position: str
    velocity: str
    sign: float  # that of the position's rate, which is -E
    element: Element | Polynomials
    space: Space
    width: int  # the components at each dof

    def zeros(self) -> np.ndarray:
        return self.space.zeros(self.width)


class Discretisation:
    """The private side of `YangMills`. Nothing changes it once it is built."""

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
        self.routines = Routines(self.comm, method.algebra)
        self._build()

    def _build(self) -> None:
        cells, method, natural = self.cells, self.method, self.natural
        self.conforming_space = Space(cells, method.A.counts)
        on_facets = self.conforming_space.dofmap[:, method.A.facet_dofs()]
        self.conforming_space.fix(on_facets[cells.on_boundary & ~natural])
        self.is_conforming = self.multiplier_degree == method.H_hat_degree
        self.space = (
            self.conforming_space if self.is_conforming else broken_space(cells, method.A.size)
        )

        stars = {
            "epsilon": self.epsilon.star(cells, "line", "flux", method.epsilon_degree),
            "mu_inverse": self.mu_inverse.star(cells, cells.B_kind, cells.H_kind, method.mu_degree),
        }
        self.pairs: tuple[Pair, ...] = (Pair("A", "E", -1.0, method.A, self.space, self.dim),)
        dofmaps = {pair.element: pair.space.dofmap for pair in self.pairs}
        if method.has_current:
            dofmaps[method.flux] = self.flux_space.dofmap
        self.assemble = Assembler(self.comm, method, cells.orientation, stars, dofmaps)

    def per_cell(self, *shape: int) -> np.ndarray:
        return np.zeros((self.cells.count, *shape))

    @functools.cached_property
    def flux_space(self) -> Space:
        """Forms whose normal component is continuous. Collective on first use."""
        return Space(self.cells, self.method.flux.counts)

    @property
    def flux_dofs(self) -> np.ndarray:
        """The dofs [cell, facet] of `flux_space` that are the total flux through a facet."""
        return self.flux_space.dofmap[:, self.method.flux.dofs(self.cells.n - 1)[:, 0]]
