"""The broken family's side of `YangMills`: A is a polynomial of its own in each cell."""

import numpy as np

from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Discretisation, Pair
from ymhybrid.discrete.materials import Material
from ymhybrid.discrete.spaces import broken_space
from ymhybrid.kernels.assembler import Assembler
from ymhybrid.maths.exterior import wedge_table
from ymhybrid.maths.polynomials import Polynomials, facet_points, facet_tangents
from ymhybrid.meshes.geometry.facet_sides import Sides
from ymhybrid.scheme.broken.projection import Projection

_PENALTY = 2.0  # σ. More would shorten the stable step, and less let jumps oscillate slowly.


class BrokenDiscretisation(Discretisation):
    """It keeps D and P, so that no mass matrix is inverted where ε or the metric varies."""

    def _build(self) -> None:
        cells, m = self.cells, self.method
        element = Polynomials(m.cell, 1, m.r)
        self.space = broken_space(cells, element.size)
        self.pairs = (Pair("A", "D", -1.0, element, self.space, self.routines),)
        self.sides = Sides(cells)
        # ±1, as a side's own axes do or don't orient it as the cell's boundary.
        self.outward = cells.orientation[:, None] * m.cell.facet_signs

        stars = {
            "epsilon_inverse": self.epsilon.star(cells, "line", "flux", m.epsilon_degree, True),
            "mu_inverse": self.mu_inverse.star(cells, cells.B_kind, cells.H_kind, m.mu_degree),
        }
        self.is_orthogonal = self._tidied(stars["epsilon_inverse"])
        stiffest = np.linalg.eigvalsh(self.mu_inverse.modes[:, 0])[:, -1:]
        self.penalties = {"A": self._penalty(1, stiffest)}
        if m.higgs:
            scalar = Polynomials(m.cell, 0, m.r)
            space, routines = broken_space(cells, scalar.size), self._scalar_routines()
            self.pairs += (Pair("phi", "P", 1.0, scalar, space, routines),)
            self.penalties["phi"] = self._penalty(0, np.ones_like(stiffest))
            stars |= self._scalar_stars()
        dofmaps = {Polynomials(m.cell, k, m.r): None for k in range(m.n + 1)}
        self.assemble = Assembler(self.comm, m, cells.orientation, stars, dofmaps)

    def outward_fluxes(
        self,
        name: str,
        data: Data,
        exact_to: int,
        material: Material | None = None,
        inset: float = 0,
    ) -> np.ndarray:
        """A vector field's flux [cell, facet, a], the same from both sides. Collective."""
        cells, everywhere = self.cells, np.ones(self.outward.shape, bool)
        projection = Projection(cells, "flux", self.dim, 0, exact_to, material)
        means = projection.on_facets(name, data, everywhere, inset).reshape(
            *everywhere.shape, self.dim
        )
        own = means * (self.outward * cells.reference.facet.volume)[:, :, None]
        return np.where(cells.on_boundary[:, :, None], own, (own - self.sides.across(own)) / 2)

    def _tidied(self, star: np.ndarray) -> bool:
        """Whether ε⁻¹ is constant and keeps components apart. Then its round-off is removed."""
        mixing = np.flip(np.eye(self.cells.n), axis=0) == 0
        sizes = np.abs(star[:, 0][:, ~mixing]).min(axis=1, keepdims=True)
        is_apart = (np.abs(star[:, 0][:, mixing]) <= 1e-13 * sizes).all() and star.shape[1] == 1
        if self.comm.allreduce(int(not is_apart)):
            return False
        star[:, :, mixing] = 0
        return True

    def _penalty(self, k: int, stiffness: np.ndarray) -> np.ndarray:
        """σ/h times a stiffness, times the Hodge star [cell, facet, i, j] of k-forms on facets."""
        cells, cell = self.cells, self.method.cell
        metric = cells.metric(facet_points(cell, cell.facet.centroid)[:, 0])
        tangents = metric.jacobian @ facet_tangents(cell)
        products = tangents.swapaxes(2, 3) @ tangents
        area = np.sqrt(np.linalg.det(products))
        size = stiffness * area / np.abs(metric.determinant)
        size = _PENALTY * (size + self.sides.across(size)) / 2 * area * self.outward
        inner = np.linalg.inv(products) if k else np.ones((1, 1))
        pairing = wedge_table(cell.n - 1, k, cell.n - 1 - k)[:, :, 0]
        return np.ascontiguousarray(size[:, :, None, None] * (pairing.T @ inner))
