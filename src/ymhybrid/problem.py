"""The Yang–Mills equations on a mesh."""

import math
from collections.abc import Callable

import dolfinx

from ymhybrid.discrete import combinations
from ymhybrid.discrete.boundary import Natural, natural_facets
from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.discrete.materials import material
from ymhybrid.discrete.sources import Sources
from ymhybrid.maths.algebra import LieAlgebra, representation
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.higgs import Higgs
from ymhybrid.maths.method import Method
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.runtime import checks
from ymhybrid.runtime.machine import one_thread, require_memory
from ymhybrid.scheme.broken.family import BrokenDiscretisation


def _family(family: str | None, cells: Cells) -> str:
    is_cube = isinstance(cells.reference, Cube)
    if family is None:
        return "broken" if is_cube else "full"
    checks.one_of("family", family, ("full", "trimmed", "broken"))
    if is_cube and family != "broken":
        raise ValueError(
            f'The mesh has {cells.mesh.topology.cell_name()} cells, which family="{family}" does '
            'not take. Pass family="broken", or cut them into simplices, as read_mesh does.'
        )
    return family


def _quadrature_degree(degree: int | None, cells: Cells, r: int, lowest: int) -> int | None:
    if degree is None:
        return None
    if isinstance(cells.reference, Cube):
        raise ValueError(
            "quadrature_degree is for simplices. Quadrilaterals and hexahedra are integrated at "
            "their own Gauss points, so leave it out."
        )
    return checks.integer(f"quadrature_degree, at degree {r},", degree, lowest)


def _require_memory(cells: Cells, algebra: LieAlgebra, family: str, r: int) -> None:
    total = cells.layouts[cells.n].total
    dofs = cells.n * cells.reference.mode_count(r - (family == "trimmed"))
    # Fields, and matrices: one for each cell, or the broken family's tables.
    matrices = 3 * total if family != "broken" else 0 if isinstance(cells.reference, Cube) else 8
    needed = 8 * dofs * (matrices * dofs + 4 * total * algebra.dim)
    require_memory(cells.mesh.comm, needed, f"Degree {r} on {total:,} cells")


class YangMills:
    """The equations in temporal gauge, discretised in space. Creating them is collective.

    Args:
        mesh: Triangles or quadrilaterals, in the plane or in space, or tetrahedra or hexahedra.
            They may be curved.
        algebra: The Lie algebra of the gauge group.
        degree: The polynomial degree r of A.
        family: "full" or "trimmed": Nédélec elements of the second or the first kind. Or
            "broken", an explicit scheme. The default is "full" on simplices, and else "broken".
        epsilon: The permittivity, a number or a matrix at each point, or a dict of constants by
            physical group.
        mu: The permeability, given likewise. It is a matrix only in 3D.
        current: J(x, t), shaped like A.
        natural: Where tangential H is given, instead of tangential A. True for the whole
            boundary, a predicate on x, or physical groups.
        boundary_H: H(x, t) on the natural boundary. Zero by default.
        boundary_A: A(x, t), whose tangential part holds on the rest of it. Zero by default.
        higgs: A scalar field.
        multiplier_degree: The degree of Ĥ, in 2D. Below r + 2, or r + 1 for the trimmed family,
            A is nonconforming.
        mass: "exact", or "lumped" for a step with no global solve at degree 1.
        quadrature_degree: That of the force's rule on simplices. By default it is exact, or
            2r + 1 in the broken family.
    """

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
        family, n = _family(family, cells), cells.n
        if mass == "lumped" and (family != "full" or r > 1):
            raise ValueError('mass="lumped" needs degree=1 and family="full".')
        _require_memory(cells, algebra, family, r)

        conforming = r + 2 - (family == "trimmed")
        if multiplier_degree is None:
            multiplier_degree = conforming
        elif family == "broken":
            raise ValueError('family="broken" has no multiplier. Leave multiplier_degree out.')
        if checks.integer("multiplier_degree", multiplier_degree, 1) != conforming and n == 3:
            raise ValueError(f"multiplier_degree can differ from {conforming} in 2D only.")

        varying = r if isinstance(cells.reference, Cube) else max(r, 2)
        epsilon_h = material("epsilon", epsilon, cells, cells.gdim, varying, invert=False)
        mu_inverse = material("mu", mu, cells, math.comb(n, 2), varying, invert=True)
        # A lower rule would leave some waves with no force at all.
        lowest = 2 * r if higgs else max(2 * r - 2, 1)
        method = Method(
            algebra=algebra,
            cell=cells.reference,
            r=r,
            family=family,
            lumped=mass == "lumped",
            H_hat_degree=max(conforming, int(multiplier_degree)),
            epsilon_degree=epsilon_h.star_degree(cells, varying),
            mu_degree=mu_inverse.star_degree(cells, varying),
            has_current=current is not None,
            quadrature_degree=_quadrature_degree(quadrature_degree, cells, r, lowest),
            higgs=higgs,
            metric_degree=varying if higgs and not cells.all_affine else 0,
        )
        self._discrete = (BrokenDiscretisation if method.is_broken else Discretisation)(
            cells,
            method,
            epsilon_h,
            mu_inverse,
            natural_facets(cells, natural),
            int(multiplier_degree),
        )
        given = {"higgs": higgs, "boundary_A": boundary_A}
        combinations.require(self._discrete, *(k for k, v in given.items() if v is not None))
        self._sources = Sources(self._discrete, current, boundary_H, boundary_A)

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        return self._discrete.cells.mesh

    @property
    def algebra(self) -> LieAlgebra:
        return self._discrete.method.algebra

    @property
    def higgs(self) -> Higgs | None:
        return self._discrete.method.higgs

    @property
    def num_dofs(self) -> int:
        """The unknowns in A over all ranks and components, those on the boundary included."""
        return self._discrete.space.layout.total * self.algebra.dim
