"""The broken family's arrays on facets: traces, numerical fluxes and boundary conditions."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from ymhybrid.discrete.discretisation import Pair
from ymhybrid.kernels.jit.linker import Operand
from ymhybrid.maths.exterior import wedge_table
from ymhybrid.maths.polynomials import Polynomials, modal_traces
from ymhybrid.meshes.geometry.facet_sides import trace_permutations
from ymhybrid.scheme.broken.discretisation import BrokenDiscretisation
from ymhybrid.scheme.broken.mortars import Mortars


def pairing(element: Polynomials) -> np.ndarray:
    """Return the weights w in ∫ v ∧ u = Σ v[i, node] w[i, node] u[-1 - i, node]."""
    table = wedge_table(element.cell.n, element.k, element.cell.n - element.k)[:, :, 0]
    return table.sum(axis=1)[:, None] * element.masses


class Facets:
    """A's `traces` and the `shares` of Ĥ (see `forms`) on each facet side, or those of φ and σ̂.

    Boundary conditions set the exterior side, in the rows `sides.mirrors`. A wall reflects A about
    its Dirichlet value, so Ĥ is twice the inner share. A natural facet has no jump, and a given Ĥ.
    """

    def __init__(self, discrete: BrokenDiscretisation, pair: Pair) -> None:
        self._d, self._sides = d, sides = discrete, discrete.sides
        self.element = Polynomials(d.method.cell.facet, pair.element.k, d.method.r)
        self.traces, self.shares = np.zeros((2, sides.size, self.element.size, pair.width))
        self.penalty = d.penalties[pair.position].copy()  # a scalar's grows with the scale factor
        self.on_walls: np.ndarray | None = None  # Dirichlet values [wall, dof, a]; None is zero
        self._is_natural = d.natural.ravel()[sides.boundary]
        self._reflection = np.where(self._is_natural, 1.0, -1.0)[:, None, None]
        self._hand_traces_over = Mortars(d, pair.element.k, self.traces)
        self._hand_shares_over = Mortars(d, d.cells.n - 1 - pair.element.k, self.shares)

    def set_exterior_traces(self) -> None:
        self._hand_traces_over()
        exterior = self.traces[self._sides.mirrors]
        if not len(exterior):
            return
        np.multiply(self._reflection, self.traces[self._sides.boundary], out=exterior)
        if self.on_walls is not None:
            exterior[~self._is_natural] += 2 * self.on_walls

    def set_exterior_shares(self, on_natural: np.ndarray | None) -> None:
        self._hand_shares_over()
        exterior = self.shares[self._sides.mirrors]
        if not len(exterior):
            return
        np.multiply(-self._reflection, self.shares[self._sides.boundary], out=exterior)
        if on_natural is not None:
            exterior[self._is_natural] += on_natural

    def gaps(self) -> np.ndarray:
        """Return the facets' means less each side's trace, as [cell, facet, mode, a, component]."""
        self.set_exterior_traces()
        sides, element = self._sides, self.element
        beyond = self.traces[sides.beyond]
        if sides.are_turned:
            sources, signs = trace_permutations(element.cell.n, element.k, element.degree)
            beyond = np.take_along_axis(beyond, sources[sides.turns, :, None], axis=2)
            beyond *= signs[sides.turns, :, None]
        gaps = (beyond - sides.own(self.traces)) / 2
        modes = element.to_modes(gaps.reshape(sides.beyond.size, *gaps.shape[2:]))
        return modes.reshape(*sides.beyond.shape, *modes.shape[1:])

    def fitted_to_walls(self, modes: np.ndarray) -> np.ndarray:
        """Return the nearest modes [cell, mode, a] of a scalar that has the Dirichlet values."""
        d, cell, moved = self._d, self._d.method.cell, modes.copy()
        traces = modal_traces(cell, d.method.r, 0).reshape(len(cell.facets), -1, modes.shape[1])
        held = np.zeros((*d.walls.shape, *self.traces.shape[1:]))
        if self.on_walls is not None:
            held[d.walls] = self.element.to_modes(self.on_walls)[..., 0]
        for walls in np.unique(d.walls[d.walls.any(axis=1)], axis=0):
            which, matrix = (d.walls == walls).all(axis=1), np.vstack(traces[walls])
            wanted = held[which][:, walls].reshape(which.sum(), len(matrix), -1)
            moved[which] += np.linalg.pinv(matrix, rcond=1e-10) @ (wanted - matrix @ modes[which])
        return moved

    def wall_power(self, rate: np.ndarray) -> float:
        """Return ∮ Ȧ ∧ Ĥ over the walls."""
        H_hat = 2 * self.shares[self._sides.mirrors][~self._is_natural]
        return self.integral(self._d.walls, rate, H_hat)

    def integral(self, chosen: np.ndarray, v: np.ndarray, H: np.ndarray) -> float:
        """Return ∮ v ∧ H over the sides in a mask [cell, facet], from dofs [side, dof, a]."""
        shape = (len(v), self.element.components, self.element.nodes, v.shape[2])
        factors = self._d.outward[chosen], pairing(self.element), v.reshape(shape)
        return float(np.einsum("s,in,sina,sina", *factors, H.reshape(shape)[:, ::-1]))


def facet_operands(d: BrokenDiscretisation, facets: Mapping[str, Facets]) -> dict[str, Operand]:
    """Return what the passes read and write on facets, given each position's `Facets`."""
    operands = {"outward": Operand(d.outward)}
    for q, own in facets.items():
        operands[f"{q} penalty"] = Operand(own.penalty)
        for name, rows in (("traces", own.traces), ("shares", own.shares)):
            operands[f"{q} {name}"] = Operand(d.sides.own(rows))
            operands[f"{q} {name} beyond"] = Operand(rows, d.sides.beyond)
    return operands


@contextmanager
def exterior_sides(facets: Mapping[str, Facets], H: np.ndarray | None) -> Iterator[None]:
    """Impose the boundary conditions on the traces that a block reads, and the shares it writes."""
    for own in facets.values():
        own.set_exterior_traces()
    yield
    for q, own in facets.items():
        own.set_exterior_shares(H if q == "A" else None)


class SideFluxes:
    """D̂'s flux through each facet. Each side accumulates its own term of it in `by_side`.

    A cell's outward flux is its own term minus its neighbour's, so the flux is conservative. On a
    hanging facet the fine sides keep both terms, and the coarse side takes the sum of their fluxes.
    """

    def __init__(self, d: BrokenDiscretisation) -> None:
        self._sides, self._hanging = d.sides, d.cells.hanging
        self.by_side = np.zeros((d.sides.size, d.dim))

    def add(self, outward: np.ndarray) -> None:
        """Add fluxes [cell, facet, a]. Where the two sides disagree, their mean counts."""
        sides = self._sides
        sides.own(self.by_side)[:] += outward / 2
        self.by_side[sides.beyond_lone] -= outward.reshape(-1, outward.shape[2])[sides.lone] / 2

    def start(self, D_hat: np.ndarray) -> None:
        self.by_side.fill(0)
        self.add(D_hat)

    def damp(self, factor: float | np.ndarray) -> None:
        self.by_side *= factor

    def _outward(self) -> np.ndarray:
        with self._sides.exchanging(self.by_side):
            own = self._sides.own(self.by_side)
        outward = own - self.by_side[self._sides.beyond]
        return self._hanging.matched(outward) if self._hanging else outward

    def outflow(self) -> np.ndarray:
        return self._outward().sum(axis=1)

    def to_cells(self) -> dict[str, np.ndarray]:
        return {"flux": self._outward()}

    def from_cells(self, arrays: dict[str, np.ndarray]) -> None:
        self.start(arrays["flux"])
