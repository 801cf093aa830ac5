"""What every part of a step works with: cells, spaces, materials and compiled forms."""

import functools
from typing import NamedTuple

import numpy as np

from ymhybrid.discrete.materials import Material
from ymhybrid.discrete.spaces import Space, broken_space
from ymhybrid.kernels.assembler import Assembler
from ymhybrid.maths.elements import Element
from ymhybrid.maths.method import Method
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import Kind
from ymhybrid.solvers.routines import Routines

Fields = dict[str, np.ndarray]  # arrays [dof, component], by their names in `Symbols`


class Pair(NamedTuple):
    """A field that drifts, and the one that is kicked: A with E or D, and φ with π or P."""

    position: str
    velocity: str
    sign: float  # that of the position's rate, which is -E or π
    element: Element | Polynomials
    space: Space
    routines: Routines

    @property
    def width(self) -> int:
        """The components at each dof."""
        return self.routines.dim

    @property
    def kind(self) -> Kind:
        return "line" if self.element.k else "scalar"

    @property
    def data(self) -> tuple[str, str]:
        """The names of the initial data."""
        return ("A0", "E0") if self.element.k else ("phi0", "pi0")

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
        self.walls = cells.on_boundary & ~natural
        self.has_walls, self.has_boundary = (
            bool(self.comm.allreduce(int(mask.any()))) for mask in (self.walls, cells.on_boundary)
        )
        self.dim = method.algebra.dim
        self.routines = Routines(self.comm, method.algebra)
        self._build()

    def _build(self) -> None:
        cells, method = self.cells, self.method
        self.conforming_space = self._held_on_walls(method.A)
        self.is_conforming = self.multiplier_degree == method.H_hat_degree
        self.space = (
            self.conforming_space if self.is_conforming else broken_space(cells, method.A.size)
        )

        stars = {
            "epsilon": self.epsilon.star(cells, "line", "flux", method.epsilon_degree),
            "mu_inverse": self.mu_inverse.star(cells, cells.B_kind, cells.H_kind, method.mu_degree),
        }
        self.pairs: tuple[Pair, ...] = (Pair("A", "E", -1.0, method.A, self.space, self.routines),)
        if method.higgs:
            space, routines = self._held_on_walls(method.phi), self._scalar_routines()
            self.pairs += (Pair("phi", "pi", 1.0, method.phi, space, routines),)
            stars |= self._scalar_stars()
        dofmaps = {pair.element: pair.space.dofmap for pair in self.pairs}
        if method.has_current:
            dofmaps[method.flux] = self.flux_space.dofmap
        self.assemble = Assembler(self.comm, method, cells.orientation, stars, dofmaps)

    def _held_on_walls(self, element: Element) -> Space:
        space = Space(self.cells, element.counts)
        space.fix(space.dofmap[:, element.facet_dofs()][self.walls])
        return space

    def _scalar_routines(self) -> Routines:
        return Routines(self.comm, self.method.scalar_width)

    def _scalar_stars(self) -> dict[str, np.ndarray]:
        cells, degree = self.cells, self.method.metric_degree
        vacuum = Material(np.ones((cells.count, 1, 1, 1)), 0)
        stars = {
            "star": vacuum.star(cells, "line", "flux", degree),
            "volume": vacuum.star(cells, "scalar", "density", degree),
        }
        if self.method.is_broken:
            stars["volume_inverse"] = vacuum.star(cells, "scalar", "density", degree, True)
        return stars

    def pair_of(self, data: str) -> Pair:
        return next(pair for pair in self.pairs if data in pair.data)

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
