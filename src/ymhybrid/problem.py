"""`YangMills`: the equations on a mesh, with their materials, sources and boundary conditions."""

from __future__ import annotations

import copy
from collections.abc import Callable

import dolfinx

from ymhybrid.discrete.absorbing import Absorbing
from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Arguments
from ymhybrid.discrete.expansion import ScaleFactor
from ymhybrid.discrete.natural_boundary import Natural
from ymhybrid.discrete.refined_arguments import arguments_on
from ymhybrid.discrete.sources import Sources
from ymhybrid.maths.algebra import LieAlgebra, representation
from ymhybrid.maths.higgs import Higgs
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.refinement.forest import Forest
from ymhybrid.runtime import checks
from ymhybrid.runtime.machine import one_thread
from ymhybrid.scheme.families import FAMILIES, family_name
from ymhybrid.scheme.interface import Family


class YangMills:
    """The equations in temporal gauge, discretised in space. Creating them is collective.

    Args:
        mesh: Triangles or quadrilaterals, in the plane or in space, or tetrahedra or hexahedra.
            They may be curved.
        algebra: The Lie algebra of the gauge group.
        degree: The polynomial degree r of A.
        family: "full" or "trimmed": Nédélec elements of the second or the first kind. Or
            "broken", an explicit scheme. Or "links", an explicit and exactly gauge invariant one,
            for rectangles and rectangular boxes. The default is "full" on simplices, and else
            "broken".
        epsilon: The permittivity, a number or a matrix at each point, or constants by physical
            group, as `{"lens": 3.0}` or `(tags, {7: 3.0})`.
        mu: The permeability, given likewise. It is a matrix only in 3D.
        current: J(x, t), shaped like A.
        natural: Where tangential H is given: True for the whole boundary, physical groups,
            `(tags, [2, 3])`, or a predicate on x that holds at all of a facet's vertices. The rest
            of the boundary is walls, where tangential A is given.
        boundary_H: H(x, t) on the natural boundary. Zero by default.
        boundary_A: A(x, t), whose tangential part holds on walls. Zero by default.
        higgs: A scalar field.
        scale_factor: a(t), for an expanding universe, in conformal time and comoving coordinates.
        absorbing: The width of a layer along the boundary that absorbs waves, or a dict of widths
            by physical group. About three wavelengths will do.
        multiplier_degree: The degree of Ĥ, in 2D. Below r + 2, or r + 1 for the trimmed family,
            A is nonconforming.
        mass: "exact", or "lumped" for a step with no global solve, in the full family at degree 1.
        quadrature_degree: The degree of the force's quadrature on simplices. By default it is
            exact, or 2r + 1 in the broken family.
    """

    # An adaptive run works on private copies, which know their refinement and the user's problem.
    _forest: Forest | None = None
    _original: YangMills | None = None

    @one_thread
    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        algebra: LieAlgebra,
        degree: int = 1,
        *,
        family: str | None = None,
        epsilon: Data = 1,
        mu: Data = 1,
        current: Callable | None = None,
        natural: Natural = False,
        boundary_H: Callable | None = None,
        boundary_A: Callable | None = None,
        higgs: Higgs | None = None,
        scale_factor: Callable | None = None,
        absorbing: Absorbing = None,
        multiplier_degree: int | None = None,
        mass: str = "exact",
        quadrature_degree: int | None = None,
    ) -> None:
        if not isinstance(algebra, LieAlgebra):
            raise TypeError(f"algebra must be a LieAlgebra, such as su(2), not {algebra!r}.")
        if higgs is not None:
            if not isinstance(higgs, Higgs):
                raise TypeError(f"higgs must be a Higgs(generators, potential), not {higgs!r}.")
            representation(algebra, higgs.generators)
        r = checks.integer("degree", degree, 1)
        checks.one_of("mass", mass, ("exact", "lumped"))
        cells = Cells(mesh)
        arguments = Arguments(
            family=family_name(family, cells),
            algebra=algebra,
            higgs=higgs,
            degree=r,
            epsilon=epsilon,
            mu=mu,
            natural=natural,
            has_current=current is not None,
            mass=mass,
            multiplier_degree=multiplier_degree,
            quadrature_degree=quadrature_degree,
            expands=scale_factor is not None,
            absorbing=absorbing,
        )
        self._discrete: Family = FAMILIES[arguments.family](cells, arguments)
        sources = {"current": current, "boundary_H": boundary_H, "boundary_A": boundary_A}
        d, given = self._discrete, {"higgs": higgs, "absorbing": absorbing, **sources}
        d.require(*(name for name, value in given.items() if value is not None))
        _ = d.layers  # refuses a bad one now
        self._scale_factor = None if scale_factor is None else ScaleFactor(d.comm, scale_factor)
        must_rest = d.refusals.get("a boundary_A that moves")
        self._sources = Sources(d, d.samplings, current, boundary_H, boundary_A, must_rest)

    def _on(self, forest: Forest) -> YangMills:
        """Return a copy on a refinement of the user's mesh. Collective."""
        original = self._original or self
        other, first, old = copy.copy(original), original._discrete, original._sources
        other._forest, other._original = forest, original
        arguments = arguments_on(forest, first)  # refuses what can't follow the cells
        if forest.cells is not first.cells:
            other._discrete = d = FAMILIES[arguments.family](forest.cells, arguments)
            other._sources = Sources(d, d.samplings, old.current, old.boundary_H, old.boundary_A)
        return other

    def _a(self, t: float) -> float:
        """Return the scale factor, as far as the fields feel it. Collective."""
        a = self._scale_factor(t)[0] if self._scale_factor else 1.0
        return a if self._discrete.method.expands else 1.0

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        """The mesh."""
        return self._discrete.cells.mesh

    @property
    def algebra(self) -> LieAlgebra:
        """The Lie algebra."""
        return self._discrete.algebra

    @property
    def higgs(self) -> Higgs | None:
        """The scalar field, if there is one."""
        return self._discrete.higgs

    @property
    def num_dofs(self) -> int:
        """The number of A's stored values over all ranks and components, the boundary's included.

        In the broken family on cubes, that is (r + 1)/r times the number of unknowns, since each
        component's highest mode along its own axis stays zero.
        """
        return self._discrete.pairs[0].space.layout.total * self.algebra.dim
