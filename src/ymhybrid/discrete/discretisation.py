"""The base class of each family's discretisation: cells, materials, boundary and assembler."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ymhybrid.discrete.absorbing import Absorbing, Layers, layers
from ymhybrid.discrete.data import Data
from ymhybrid.discrete.hodge_stars import hodge_star
from ymhybrid.discrete.materials import material
from ymhybrid.discrete.natural_boundary import Natural, natural_facets
from ymhybrid.discrete.spaces import Space
from ymhybrid.kernels.assembler import Assembler
from ymhybrid.kernels.regions import regions
from ymhybrid.maths.algebra import LieAlgebra
from ymhybrid.maths.couplings import separate
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.elements import Element
from ymhybrid.maths.higgs import Higgs
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.symbols import Symbols
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import Kind
from ymhybrid.runtime import checks
from ymhybrid.runtime.machine import require_memory
from ymhybrid.solvers.routines import Routines

Fields = dict[str, np.ndarray]  # arrays of unknowns, by their names in `Symbols`


@dataclass(frozen=True)
class Arguments:
    """The arguments of `YangMills` that its discretisation depends on."""

    family: str
    algebra: LieAlgebra
    higgs: Higgs | None
    degree: int
    epsilon: Data
    mu: Data
    natural: Natural
    has_current: bool
    mass: str
    multiplier_degree: int | None
    quadrature_degree: int | None
    expands: bool
    absorbing: Absorbing


class Pair(NamedTuple):
    """A position and its velocity or momentum in the leapfrog: A with E or D, or φ with π or P."""

    position: str
    velocity: str
    sign: float  # the sign in Ȧ = -E or φ̇ = π
    element: Element | Polynomials
    space: Space
    routines: Routines

    @property
    def width(self) -> int:
        """The number of components at each dof."""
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
    """The internals of a `YangMills` problem, which a `Family` extends. Creation is collective."""

    pairs: tuple[Pair, ...]
    assemble: Assembler

    def __init__(self, cells: Cells, arguments: Arguments, dofs: int, matrices: int) -> None:
        """Estimate memory from A's `dofs` per cell and the number of `matrices` of that size."""
        self.cells, self.comm, self.arguments = cells, cells.comm, arguments
        self.algebra, self.higgs, r = arguments.algebra, arguments.higgs, arguments.degree
        self.dim, total = self.algebra.dim, cells.layouts[cells.n].total
        self.scalar_width = self.higgs.generators.shape[1] if self.higgs else 0
        needed = 8 * dofs * (matrices * dofs + 4 * total * self.dim)
        require_memory(self.comm, needed, f"Degree {r} on {total:,} cells")

        is_cube = isinstance(cells.reference, Cube)
        self._star_degree = degree = r if is_cube else max(r, 2)
        self.epsilon = material("epsilon", arguments.epsilon, cells, cells.gdim, degree, False)
        self.mu_inverse = material("mu", arguments.mu, cells, math.comb(cells.n, 2), degree, True)
        self.natural = natural_facets(cells, arguments.natural)
        self.walls = cells.on_boundary & ~self.natural
        self.has_walls = bool(self.comm.allreduce(int(self.walls.any())))
        self.has_boundary = bool(self.comm.allreduce(int(cells.on_boundary.any())))
        # An energy density of higher degree is projected to this one, to limit its cost.
        self.density_degree = max(16 if cells.n == 2 else 8, r + 2 if is_cube else 2 * r + 2)
        self._couplings, self._constants = separate(self.algebra, self.higgs)
        self.routines = Routines(self.comm, self.dim)

    def _method_fields(self) -> dict[str, Any]:
        """Return the fields of `Method` that all families share."""
        cells, r, rule = self.cells, self.arguments.degree, self.arguments.quadrature_degree
        if rule is not None and isinstance(cells.reference, Cube):
            raise ValueError(
                "quadrature_degree is for simplices. Quadrilaterals and hexahedra are integrated "
                "at their own Gauss points, so leave it out."
            )
        if rule is not None:  # a lower rule than this would leave some waves with no force at all
            lowest = 2 * r if self.higgs else max(2 * r - 2, 1)
            rule = checks.integer(f"quadrature_degree, at degree {r},", rule, lowest)
        curved = 0 if cells.all_affine else self._star_degree
        return {
            "couplings": self._couplings,
            "cell": cells.reference,
            "r": r,
            "has_current": self.arguments.has_current,
            "expands": self.arguments.expands and bool(self.higgs),
            "quadrature_degree": rule,
            "epsilon_degree": curved or self.epsilon.degree,
            "mu_degree": curved or self.mu_inverse.degree,
            "metric_degree": curved,
        }

    def _assembler(
        self, method: Any, symbols_of: Callable[..., Symbols], dofmaps: Mapping, **stars: np.ndarray
    ) -> Assembler:
        """Return the assembler of a `Method`. Hodge stars not given are computed on first use."""
        cells, materials = self.cells, {"epsilon": self.epsilon, "mu": self.mu_inverse}
        varies = ~cells.is_affine | self.epsilon.varies | self.mu_inverse.varies

        def modes(name: str) -> np.ndarray:
            if name in stars:
                return stars.pop(name)
            medium = materials.get(name.removesuffix("_inverse"))
            return hodge_star(name, cells, medium, method.star_degree(name))

        found = regions(method, varies, modes)
        return Assembler(self.comm, symbols_of, found, self._constants, cells.orientation, dofmaps)

    def extreme_materials(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the least ε and the greatest μ⁻¹ of each cell."""
        epsilon, mu_inverse = (
            means[:, 0] if means.shape[1] == 1 else np.linalg.eigvalsh(means)
            for means in (self.epsilon.modes[:, 0], self.mu_inverse.modes[:, 0])
        )
        return epsilon[:, 0], mu_inverse[:, -1]

    @functools.cached_property
    def layers(self) -> Layers | None:
        """Any absorbing layers. Their first use is collective."""
        return layers(self.cells, self.arguments.absorbing)

    @functools.cached_property
    def turning_rates(self) -> np.ndarray:
        """The most radians by which each basis element of the algebra turns a field."""
        generators = [self.algebra.adjoint, *([self.higgs.generators] if self.higgs else [])]
        return np.max([np.linalg.norm(T, 2, axis=(1, 2)) for T in generators], axis=0)

    def pair_of(self, data: str) -> Pair:
        """Return the pair that some initial data, such as "E0", belongs to."""
        return next(pair for pair in self.pairs if data in pair.data)

    def per_cell(self, *shape: int) -> np.ndarray:
        return np.zeros((self.cells.count, *shape))

    def space_held_on_walls(self, element: Element) -> Space:
        """Return a conforming space whose dofs on the walls are fixed. Collective."""
        space = Space(self.cells, element.counts)
        space.fix(space.dofmap[:, element.facet_dofs()][self.walls])
        return space
