"""The broken family's spaces and penalties on a mesh, its defaults and unsupported options."""

from dataclasses import replace

import numpy as np

from ymhybrid.discrete.discretisation import Arguments, Pair
from ymhybrid.discrete.hodge_stars import hodge_star
from ymhybrid.discrete.spaces import BrokenSpace
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.exterior import wedge_table
from ymhybrid.maths.polynomials import Polynomials, facet_points
from ymhybrid.maths.simplex import Simplex
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.facet_sides import FacetSides
from ymhybrid.runtime.parallel import reduced
from ymhybrid.scheme.broken.distortion import warn_if_distorted
from ymhybrid.scheme.broken.method import BrokenMethod, symbols_of
from ymhybrid.scheme.interface import Family, refusing
from ymhybrid.solvers.routines import Routines

PENALTY = 2.0  # σ. More would shorten the stable step, and less would let jumps oscillate slowly.
_ADVICE = {
    'hybrid="fields"': 'Use hybrid="charges", or family="full" on simplices',
    "petsc_options": "It solves no system, so leave them out",
    "constrained=True": 'Use family="full" or "trimmed", on simplices',
}


class BrokenDiscretisation(Family):
    """The unknowns are D and P = ★π, so a varying ε or metric needs no inverse mass matrix."""

    method: BrokenMethod
    cell_types = (Simplex, Cube)
    hybrid_modes = ("charges", "off")
    # The step is limited by stability, and PEFRL takes fewer kicks than S6 for a given time.
    compositions = {**Family.compositions, 4: "PEFRL"}  # noqa: RUF012
    lanczos_steps = 8  # few, as runs can be short; the frequency comes out at most 3% low
    refusals = refusing('family="broken"', _ADVICE)

    def __init__(self, cells: Cells, arguments: Arguments) -> None:
        if arguments.mass == "lumped":
            raise ValueError('mass="lumped" needs degree=1 and family="full".')
        if arguments.multiplier_degree is not None:
            raise ValueError('family="broken" has no multiplier. Leave multiplier_degree out.')
        element, scalar = (Polynomials(cells.reference, k, arguments.degree) for k in (1, 0))
        tables = 8 if isinstance(cells.reference, Simplex) else 0  # cubes need none of full size
        super().__init__(cells, arguments, element.size, tables)
        self.method = m = BrokenMethod(**self._method_fields())
        warn_if_distorted(cells, m.r)
        self.sides, self.multiplier_degree = FacetSides(cells), m.r + 2
        # +1 where a facet's reference orientation is that of the cell's boundary, or else -1.
        self.outward = cells.orientation[:, None] * m.cell.facet_signs

        self.space = BrokenSpace(cells, element.size)
        self.pairs = (Pair("A", "D", -1.0, element, self.space, self.routines),)
        stiffest = np.linalg.eigvalsh(self.mu_inverse.modes[:, 0])[:, -1:]
        self.penalties = {"A": self._penalty(1, stiffest)}
        if self.higgs:
            space = BrokenSpace(cells, scalar.size)
            routines = Routines(self.comm, self.scalar_width)
            self.pairs += (Pair("phi", "P", 1.0, scalar, space, routines),)
            self.penalties["phi"] = self._penalty(0, np.ones_like(stiffest))

        media = {"epsilon_inverse": self.epsilon, "mu_inverse": self.mu_inverse, "star": None}
        names = list(media)[: 3 if self.higgs else 2] if m.is_collocated else []
        stars = {x: hodge_star(x, cells, media[x], m.star_degree(x)) for x in names}
        self.method = m = replace(m, diagonal_stars=self._made_diagonal(stars))
        dofmaps = {Polynomials(m.cell, k, m.r): None for k in range(m.n + 1)}
        self.assemble = self._assembler(m, symbols_of, dofmaps, **stars)

    def _made_diagonal(self, stars: dict[str, np.ndarray]) -> tuple[str, ...]:
        """Name the stars that are diagonal and constant in each cell, and zero their round-off."""
        mixing = {name: np.eye(star.shape[2])[::-1] == 0 for name, star in stars.items()}

        def is_mixed(name: str) -> bool:
            means = np.abs(stars[name][:, 0])
            sizes = means[:, ~mixing[name]].min(axis=1, keepdims=True)
            return stars[name].shape[1] > 1 or bool((means[:, mixing[name]] > 1e-13 * sizes).any())

        counts = reduced(self.comm, list(map(is_mixed, stars)))
        names = tuple(name for name, count in zip(stars, counts, strict=True) if not count)
        for name in names:
            stars[name][:, :, mixing[name]] = 0
        return names

    def _penalty(self, k: int, stiffness: np.ndarray) -> np.ndarray:
        """Return σ/h times a stiffness, times the Hodge star [cell, facet, i, j] on the facets."""
        cells, cell = self.cells, self.method.cell
        areas = cells.facet_areas() / cell.facet.volume
        centres = facet_points(cell, cell.facet.centroid)[:, 0]
        size = stiffness * areas / np.abs(cells.metric(centres).determinant)
        size = PENALTY * (size + self.sides.across(size)) / 2 * areas * self.outward
        inner = np.linalg.inv(cells.facet_metric()) if k else np.ones((1, 1))
        pairing = wedge_table(cell.n - 1, k, cell.n - 1 - k)[:, :, 0]
        return np.ascontiguousarray(size[:, :, None, None] * (pairing.T @ inner))
