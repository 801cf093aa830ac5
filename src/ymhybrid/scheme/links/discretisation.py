"""The link family's grid and group on a mesh, its defaults and its unsupported options."""

import functools
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ymhybrid.discrete.discretisation import Arguments, Pair
from ymhybrid.discrete.materials import Material
from ymhybrid.kernels.assembler import Assembler
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.method import Method
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.symbols import Symbols
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.scheme.interface import Family, refusing
from ymhybrid.scheme.links.grid import Grid, require_rectangular
from ymhybrid.scheme.links.group import Group
from ymhybrid.scheme.links.lines import MAX_DEGREE, line_of_degree
from ymhybrid.solvers.routines import Routines

_BROKEN = 'Use family="broken"'
_ADVICE = {
    'hybrid="fields"': 'Use hybrid="charges", or family="full" on simplices',
    "petsc_options": "Its step solves no system, so leave them out",
    "constrained=True": "It keeps Gauss's law at every point as it is",
    'mass="lumped"': "Its step needs no global solve as it is",
    "multiplier_degree": "It has no multiplier, so leave that out",
    "quadrature_degree": "It integrates at its own points, so leave that out",
    f"a degree over {MAX_DEGREE}": "Use more cells instead",
    "adapt": _BROKEN,
    "current": _BROKEN,
    "boundary_H": _BROKEN,
    "a boundary_A that moves": _BROKEN,
    "an epsilon or mu that varies, or is a matrix": _BROKEN,
}


@dataclass(frozen=True, kw_only=True)
class LinkMethod(Method):
    """Only `integrate` uses its rules, on the polynomial A. They are the cube's Gauss rule."""

    @property
    def mass_rule(self) -> int:
        return 2 * self.r + 1

    force_rule = scalar_mass_rule = mass_rule

    @property
    def D_degree(self) -> int:
        return self.r


@functools.cache
def _symbols(method: Method) -> Symbols:
    s = Symbols(method)
    s.A = s.field("A", Polynomials(method.cell, 1, method.r))
    return s


class LinkDiscretisation(Family):
    """A's unknowns are transporters V with momenta p, and φ's are point values with momenta P."""

    cell_types = (Cube,)
    hybrid_modes = ("charges", "off")
    compositions = {**Family.compositions, 4: "PEFRL"}  # noqa: RUF012
    refusals = refusing('family="links"', _ADVICE)
    is_gauge_invariant = True

    def __init__(self, cells: Cells, arguments: Arguments) -> None:
        r = arguments.degree
        asked = {
            'mass="lumped"': arguments.mass == "lumped",
            "multiplier_degree": arguments.multiplier_degree is not None,
            "quadrature_degree": arguments.quadrature_degree is not None,
            f"a degree over {MAX_DEGREE}": r > MAX_DEGREE,
        }
        self.require(*(option for option, is_asked in asked.items() if is_asked))
        require_rectangular(cells)
        super().__init__(cells, arguments, cells.n * r**cells.n, 0)
        self.permittivity, self.reluctivity = map(self._number, (self.epsilon, self.mu_inverse))
        self.method, self.multiplier_degree = LinkMethod(**self._method_fields()), r + 2
        self.group = Group(self.comm, self.method, self.algebra, self.higgs)
        self.grid = grid = Grid(cells, line_of_degree(r), self.walls)
        # A line's rates are K⁻¹p over its weight, and a point's are P over its mass.
        self.inverse_weights = grid.inverted_weights(grid.lines) / self.permittivity
        self.inverse_masses = grid.inverted_weights(grid.points)

        A, phi = (Polynomials(cells.reference, k, r) for k in (1, 0))
        self.pairs = (Pair("A", "p", 1.0, A, grid.links, self.routines),)
        if self.higgs:
            routines = Routines(self.comm, self.scalar_width)
            self.pairs += (Pair("phi", "P", 1.0, phi, grid.points, routines),)

    def _number(self, material: Material) -> float:
        mean = material.modes[:, 0]
        is_scalar = np.array_equal(mean, mean[:, :1, :1] * np.eye(mean.shape[1]))
        if not material.is_uniform(self.comm) or self.comm.allreduce(int(not is_scalar)):
            self.require("an epsilon or mu that varies, or is a matrix")
        return self.comm.allreduce(float(mean.max(initial=0)), op=MPI.MAX)

    @functools.cached_property
    def assemble(self) -> Assembler:  # type: ignore[override]
        dofmaps = {Polynomials(self.method.cell, k, self.method.r): None for k in (0, 1)}
        return self._assembler(self.method, _symbols, dofmaps)
