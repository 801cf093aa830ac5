"""The Yang–Mills equations on a mesh."""

import math
from collections.abc import Callable

import dolfinx

from ymhybrid.discrete.boundary import Natural, natural_facets
from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.discrete.materials import material
from ymhybrid.discrete.sources import Sources
from ymhybrid.maths.algebra import LieAlgebra
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.method import Method
from ymhybrid.meshes.cells import Cells
from ymhybrid.runtime import checks
from ymhybrid.runtime.machine import one_thread, require_memory


class YangMills:
    """The equations in temporal gauge, discretised in space. Creating them is collective.

    Args:
        mesh: Triangles, in the plane or in space, or tetrahedra. They may be curved.
        algebra: The Lie algebra of the gauge group.
        degree: The polynomial degree r of A.
        family: "full" or "trimmed": Nédélec elements of the second or the first kind.
        epsilon: The permittivity, a number or a matrix at each point, or a dict of constants by
            physical group.
        mu: The permeability, given likewise. It is a matrix only in 3D.
        current: J(x, t), shaped like A.
        natural: Where tangential H is given, instead of tangential A = 0. True for the whole
            boundary, a predicate on x, or physical groups.
        boundary_H: H(x, t) on the natural boundary. Zero by default.
        multiplier_degree: The degree of Ĥ, in 2D. Below r + 2, or r + 1 for the trimmed family,
            A is nonconforming.
        mass: "exact", or "lumped" for a step with no global solve at degree 1.
    """

    @one_thread
    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        algebra: LieAlgebra,
        degree: int = 1,
        *,
        family: str = "full",
        epsilon: Data = 1,
        mu: Data = 1,
        current: Callable | None = None,
        natural: Natural = False,
        boundary_H: Callable | None = None,
        multiplier_degree: int | None = None,
        mass: str = "exact",
    ) -> None:
        if not isinstance(algebra, LieAlgebra):
            raise TypeError(f"algebra must be a LieAlgebra, such as su(2), not {algebra!r}.")
        r = checks.integer("degree", degree, 1)
        checks.one_of("family", family, ("full", "trimmed"))
        checks.one_of("mass", mass, ("exact", "lumped"))
        trimmed, lumped = family == "trimmed", mass == "lumped"
        if lumped and (trimmed or r > 1):
            raise ValueError('mass="lumped" needs degree=1 and family="full".')

        cells = Cells(mesh)
        if isinstance(cells.reference, Cube):
            raise ValueError(
                f'The mesh has {mesh.topology.cell_name()} cells, which family="{family}" does not '
                'take. Pass family="broken", or cut them into simplices, as read_mesh does.'
            )
        n, total = cells.n, cells.layouts[cells.n].total
        dofs = n * cells.reference.mode_count(r - trimmed)
        needed = 8 * total * dofs * (3 * dofs + 4 * algebra.dim)
        require_memory(mesh.comm, needed, f"Degree {r} on {total:,} cells")

        conforming = r + 2 - trimmed
        if multiplier_degree is None:
            multiplier_degree = conforming
        if checks.integer("multiplier_degree", multiplier_degree, 1) != conforming and n == 3:
            raise ValueError(f"multiplier_degree can differ from {conforming} in 2D only.")

        varying = max(r, 2)
        epsilon_h = material("epsilon", epsilon, cells, cells.gdim, varying, invert=False)
        mu_inverse = material("mu", mu, cells, math.comb(n, 2), varying, invert=True)
        method = Method(
            algebra=algebra,
            cell=cells.reference,
            r=r,
            family=family,
            lumped=lumped,
            H_hat_degree=max(conforming, int(multiplier_degree)),
            epsilon_degree=epsilon_h.star_degree(cells, varying),
            mu_degree=mu_inverse.star_degree(cells, varying),
            has_current=current is not None,
        )
        self._discrete = Discretisation(
            cells,
            method,
            epsilon_h,
            mu_inverse,
            natural_facets(cells, natural),
            int(multiplier_degree),
        )
        self._sources = Sources(self._discrete, current, boundary_H)

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        return self._discrete.cells.mesh

    @property
    def algebra(self) -> LieAlgebra:
        return self._discrete.method.algebra

    @property
    def num_dofs(self) -> int:
        """The unknowns in A over all ranks and components, those on the boundary included."""
        return self._discrete.space.layout.total * self.algebra.dim
