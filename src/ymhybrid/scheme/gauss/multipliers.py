"""The Lagrange multipliers λ of Gauss's law: continuous fields that are zero on the walls."""

import functools
from abc import ABC, abstractmethod

import numpy as np

from ymhybrid.discrete.discretisation import Fields
from ymhybrid.discrete.fields import mapped
from ymhybrid.discrete.hodge_stars import hodge_star
from ymhybrid.discrete.spaces import Space
from ymhybrid.kernels.bases import modal
from ymhybrid.maths import elements
from ymhybrid.maths.exterior import wedge_table
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.gauss import forms
from ymhybrid.scheme.interface import Family
from ymhybrid.solvers import multigrid
from ymhybrid.solvers.cg import Map
from ymhybrid.solvers.matrix import Matrix, to_owners

NAME = "Gauss's law"


class Multipliers(ABC):
    """The space of λ, with loads [cell, node, a] and fields [owned dof, a]. It is collective."""

    space: Space
    exact_to: int  # the degree of the quadrature rule whose points `at_points` takes

    def __init__(self, d: Family, degree: int | None = None) -> None:
        """The forms of Gauss's law need the default degree."""
        self.discrete, cells, n = d, d.cells, d.cells.n
        self.degree, self.assemble = degree or d.method.gauss_element.degree, d.assemble
        pairing = cells.orientation[:, None, None] * wedge_table(n, 1, n - 1)[:, :, 0]
        # Roughly, ⟨u ∧ εv⟩ = u · metric · v and ε vol = density, on the reference cell.
        self.metric = pairing @ hodge_star("epsilon", cells, d.epsilon, 0)[:, 0]
        self.root = np.linalg.cholesky(self.metric, upper=True)
        extremes = np.linalg.eigvalsh(self.metric)
        self._is_stretched = largest(d.comm, extremes[:, -1] / extremes[:, 0]) > 30**2
        epsilon = np.einsum("xii->x", d.epsilon.modes[:, 0]) / d.epsilon.modes.shape[2]
        self.density = epsilon * cells.volumes / cells.reference.volume
        self._inverses: dict[float, Map] = {}

    @abstractmethod
    def gauss(self, fields: Fields) -> np.ndarray:
        """Assemble `forms.gauss` as a load."""

    @abstractmethod
    def load(self, modes: np.ndarray) -> np.ndarray:
        """Return ∫ λu on the reference cell, given u's Legendre modes [cell, mode, a]."""

    @abstractmethod
    def at_points(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return λ [cell, point, a], and dλ with its reference components last."""

    @abstractmethod
    def against_gradients(self, u: np.ndarray) -> np.ndarray:
        """Return the load Σ dλ · u, over the points and components of `at_points`."""

    def laplacian(self, metric: np.ndarray) -> Map:
        """Return the map from u to Σ dλ · metric · du, for a metric [cell, point, i, j]."""
        return lambda u: self.sum(self.against_gradients(mapped(self.at_points(u)[1], metric)))

    def close_inverse(self, shift: float) -> Map:
        """Return `inverse_laplacian`, or a closer one if that pays over many solves."""
        return self.inverse_laplacian(shift)

    def scalar_charge(self, fields: Fields) -> np.ndarray:
        """Assemble `forms.gauss_of_scalar` as a load, which is zero with no Higgs field."""
        d = self.discrete
        load = d.per_cell(self.space.dofmap.shape[1], d.dim)
        return self.assemble(forms.gauss_of_scalar, load, **fields) if d.higgs else load

    @abstractmethod
    def stiffness(self) -> np.ndarray:
        """Return the approximate diagonal [cell, node] of the stiffness matrix ∫ ⟨dλ ∧ ε dλ⟩."""

    @abstractmethod
    def _inverse_laplacian(self, shift: float) -> Map:
        """Return a preconditioner for ∫ ⟨dλ ∧ ε dλ⟩ + shift ∫ ελ²."""

    def inverse_laplacian(self, shift: float) -> Map:
        """Return `_inverse_laplacian`. The last two are cached, as the shift may alternate."""
        known = self._inverses
        known[shift] = known.pop(shift) if shift in known else self._inverse_laplacian(shift)
        self._inverses = dict(list(known.items())[-2:])
        return self._inverses[shift]

    def sum(self, load: np.ndarray) -> np.ndarray:
        return self.space.sum(self.discrete.routines, load, self.space.zeros(self.discrete.dim))

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum values [cell, node] into the owned dofs. Unlike `sum`, keep those on the walls."""
        layout = self.space.layout
        sums = np.bincount(self.space.dofmap.ravel(), values.ravel(), layout.size).astype(float)
        return layout.combine(sums)[: layout.owned]

    def operand(self, field: np.ndarray) -> np.ndarray:
        """Return a field in the layout that the forms read, here with its ghost values."""
        return self.space.whole(field)


class OnSimplices(Multipliers):
    def __init__(self, d: Family, degree: int | None = None) -> None:
        super().__init__(d, degree)
        self._element = element = elements.nodal_lagrange(d.cells.n, self.degree)
        self.space = d.space_held_on_walls(element)
        self.assemble = d.assemble.extended({element: self.space.dofmap})
        basis, volume = element.basis[:, 0], element.cell.volume
        slopes = basis @ modal.derivatives(element.cell, self.degree).swapaxes(1, 2)
        self._stiffness = volume * np.einsum("cim,ejm->ceij", slopes, slopes)
        self._mass, self._modes = volume * basis @ basis.T, (basis, slopes)
        self.exact_to = 2 * self.degree + 2

    @functools.cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The basis [point, node], and its gradients [point · component, node]."""
        cell = self._element.cell
        modes = cell.modes(self.degree, cell.quadrature(self.exact_to)[0])
        values, slopes = (x @ modes for x in self._modes)
        return values.T, slopes.transpose(2, 0, 1).reshape(-1, len(values))

    def at_points(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nodes, n = self.space.by_cell(self.operand(field)), self._element.n
        values, slopes = (table @ nodes for table in self._tables)
        return values, slopes.reshape(*values.shape[:2], n, values.shape[2]).swapaxes(2, 3).copy()

    def against_gradients(self, u: np.ndarray) -> np.ndarray:
        slopes = self._tables[1]
        return slopes.T @ u.swapaxes(2, 3).reshape(len(u), len(slopes), u.shape[2])

    def gauss(self, fields: Fields) -> np.ndarray:
        d = self.discrete
        return self.assemble(forms.gauss, d.per_cell(len(self._mass), d.dim), **fields)

    def load(self, modes: np.ndarray) -> np.ndarray:
        return self._element.cell.volume * self._element.basis[:, 0] @ modes

    def stiffness(self) -> np.ndarray:
        return np.tensordot(self.metric, np.einsum("ceii->cei", self._stiffness), 2)

    def _matrices(self, shift: float, basis: np.ndarray) -> np.ndarray:
        stiffness, mass = (basis.T @ table @ basis for table in (self._stiffness, self._mass))
        return np.tensordot(self.metric, stiffness, 2) + shift * self.density[:, None, None] * mass

    def _inverse_laplacian(self, shift: float) -> Map:
        d, n, fine = self.discrete, self.discrete.cells.n, self.space
        matrices = self._matrices(shift, np.eye(len(self._mass)))
        row_sums = self.total(np.abs(matrices).sum(axis=2))
        system = fine.system(d.routines, matrices)
        if self.degree == 1 or multigrid.suits_factoring(system, self._is_stretched):
            return multigrid.approximate_inverse(NAME, system, self._is_stretched)

        hats = self._element.cell.vertex_weights(elements.lagrange_nodes(n, self.degree))
        linear = d.space_held_on_walls(elements.nodal_lagrange(n, 1))
        coarse = linear.system(d.routines, self._matrices(shift, hats))
        solve = multigrid.approximate_inverse(NAME, coarse, self._is_stretched)
        up, down = self._transfers(linear, hats)
        operator = multigrid.as_map(system.operator(), fine.layout.owned)
        return multigrid.two_level(operator, row_sums, lambda b: up(solve(down(b))))

    def _transfers(self, linear: Space, hats: np.ndarray) -> list[Map]:
        """Return the prolongation from the piecewise linear space, and its transpose."""
        fine, (node, vertex) = self.space, np.nonzero(np.abs(hats) > 1e-12)
        rows, columns = fine.dofmap[:, node], linear.dofmap[:, vertex]
        weights = hats[node, vertex] / fine.layout.count(fine.dofmap)[rows]
        kept = ~np.isin(rows, fine.fixed) & ~np.isin(columns, linear.fixed)
        ends = [(fine.layout, rows[kept]), (linear.layout, columns[kept])]
        maps = []
        for (target, i), (source, j) in (ends, ends[::-1]):
            indices = target.global_rows()[i], source.global_rows()[j]
            entries = to_owners(target, *indices, weights[kept], source.total)
            matrix = Matrix(self.discrete.routines, entries, source)
            maps.append(multigrid.as_map(matrix, target.owned))
        return maps
