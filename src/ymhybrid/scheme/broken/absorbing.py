"""Absorbing layers in the broken family: the operands of `Passes.absorb`, and D̂'s friction."""

import numpy as np

from ymhybrid.discrete.absorbing import Layers
from ymhybrid.kernels.jit.linker import Operand
from ymhybrid.maths.method import Method
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.scheme.broken.discretisation import BrokenDiscretisation


def friction_degree(method: Method) -> int:
    """Return the degree at which the kernels take √γ, which is linear along each axis."""
    return method.r if method.is_collocated else 1


class Friction:
    """Creating it is collective."""

    def __init__(self, d: BrokenDiscretisation, layers: Layers) -> None:
        cell, degree = d.method.cell, friction_degree(d.method)
        epsilon, mu_inverse = d.extreme_materials()
        speeds = {"A": np.sqrt(mu_inverse / epsilon)[:, None], "phi": 1.0}
        hats = cell.vertex_weights(cell.quadrature(2 * degree)[0]).T[:, :, None, None]
        dofs = Polynomials(cell, 0, degree).projected(2 * degree, hats, is_dual=True)[:, :, 0]
        # A cell outside the layers has no friction at all, whatever the round-off.
        roots = np.where(layers.cells[:, None], layers.roots, -1.0) @ dofs
        self._roots = {p.position: speeds[p.position] ** 0.5 * roots for p in d.pairs}
        self._kinetic, self._d = {p.position: d.per_cell(2) for p in d.pairs}, d

        rates = speeds["A"] * layers.roots[:, cell.facets].mean(axis=2).clip(0) ** 2
        rates = np.minimum(rates, d.sides.across(rates))
        self._on_sides = np.zeros((d.sides.size, 1))
        d.sides.own(self._on_sides)[:, :, 0] = rates
        self._on_sides[d.sides.beyond_lone] = self._on_sides[d.sides.lone]

    def operands(self, dt: float) -> dict[str, Operand]:
        friction = {f"{q} friction": Operand(x, None, dt**0.5) for q, x in self._roots.items()}
        return friction | {f"{q} kinetic": Operand(x) for q, x in self._kinetic.items()}

    def on_sides(self, dt: float) -> np.ndarray:
        """Return the factors on `SideFluxes`."""
        return np.exp(-dt * self._on_sides)

    def energy(self, a: float) -> float:
        """Return the energy that the latest pass has taken from this rank's cells."""
        lost = {
            q: self._d.cells.orientation @ (x[:, 0] - x[:, 1]) for q, x in self._kinetic.items()
        }
        return float(lost["A"] + lost.get("phi", 0) / a**2) / 2
