"""The conforming families' spaces on a mesh, their defaults and unsupported options."""

import functools

import numpy as np

from ymhybrid.discrete.discretisation import Arguments, Pair
from ymhybrid.discrete.spaces import BrokenSpace, Space
from ymhybrid.maths.simplex import Simplex
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.runtime import checks
from ymhybrid.scheme.conforming.method import ConformingMethod, symbols_of
from ymhybrid.scheme.interface import Family, refusing
from ymhybrid.solvers.routines import Routines

_NEED_EXACT_MASS = dict.fromkeys(
    ("higgs", "boundary_A", "relax", "enforce_gauss", "fix_gauge", "adapt", "constrained=True"),
    "Use the default mass and multiplier_degree",
)


class ConformingDiscretisation(Family):
    """A is in a Nédélec space, which a low `multiplier_degree` makes discontinuous."""

    cell_types = (Simplex,)
    hybrid_modes = ("fields", "charges", "off")
    method: ConformingMethod

    def __init__(self, cells: Cells, arguments: Arguments) -> None:
        r, trimmed = arguments.degree, arguments.family == "trimmed"
        lumped, conforming = arguments.mass == "lumped", r + 2 - trimmed
        if lumped and (trimmed or r > 1):
            raise ValueError('mass="lumped" needs degree=1 and family="full".')
        given = conforming if arguments.multiplier_degree is None else arguments.multiplier_degree
        self.multiplier_degree = checks.integer("multiplier_degree", given, 1)
        if given != conforming and cells.n == 3:
            raise ValueError(f"multiplier_degree can differ from {conforming} in 2D only.")
        self.is_conforming, self.refusals = given >= conforming, {}
        if lumped or not self.is_conforming:
            variant = 'mass="lumped"' if lumped else "The nonconforming method"
            self.refusals = refusing(variant, _NEED_EXACT_MASS)
        layers = refusing(f'family="{arguments.family}"', {"absorbing": 'Use family="broken"'})
        self.refusals = {**self.refusals, **layers}

        dofs = cells.n * cells.reference.mode_count(r - trimmed)
        super().__init__(cells, arguments, dofs, matrices=3 * cells.layouts[-1].total)
        degree = max(conforming, self.multiplier_degree)
        self.method = m = ConformingMethod(
            **self._method_fields(), H_hat_degree=degree, trimmed=trimmed, lumped=lumped
        )
        self.conforming_space = self.space_held_on_walls(m.A)
        self.space = self.conforming_space if self.is_conforming else BrokenSpace(cells, m.A.size)
        self.pairs = (Pair("A", "E", -1.0, m.A, self.space, self.routines),)
        if self.higgs:
            space = self.space_held_on_walls(m.phi)
            routines = Routines(self.comm, self.scalar_width)
            self.pairs += (Pair("phi", "pi", 1.0, m.phi, space, routines),)
        dofmaps = {pair.element: pair.space.dofmap for pair in self.pairs}
        dofmaps |= {m.flux: self.flux_space.dofmap} if m.has_current else {}
        self.assemble = self._assembler(m, symbols_of, dofmaps)

    @functools.cached_property
    def flux_space(self) -> Space:
        """The H(div) space of J and the initial D̂. Its first use is collective."""
        return Space(self.cells, self.method.flux.counts)

    @property
    def flux_dofs(self) -> np.ndarray:
        """The dofs [cell, facet] of `flux_space` that are the total flux through a facet."""
        return self.flux_space.dofmap[:, self.method.flux.dofs(self.cells.n - 1)[:, 0]]
