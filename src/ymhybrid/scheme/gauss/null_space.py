"""The null space of Gauss's law: multipliers constant on a connected component with no walls.

For these d_A λ = [A, λ]. Where that vanishes, the law is solvable only if the net charge is zero.
Where it is small, they form a near null space, which the preconditioner treats separately.
"""

from mpi4py import MPI

import numpy as np
from scipy import sparse

from ymhybrid.meshes.geometry.connectivity import component_sums
from ymhybrid.runtime.parallel import reduced
from ymhybrid.scheme.gauss.multipliers import Multipliers
from ymhybrid.solvers.krylov import SolverError

# [A, λ] counts as zero below this, relative to A or to the inverse size of the mesh.
_NEGLIGIBLE = 1e-12


class FreeComponents:
    """The connected components on which no wall fixes λ. Creating them is collective."""

    def __init__(self, multipliers: Multipliers) -> None:
        d = multipliers.discrete
        self._comm, cells, space = d.comm, d.cells, multipliers.space
        component = cells.components[0]
        count = d.comm.allreduce(int(component.max(initial=0)), op=MPI.MAX) + 1
        of_dof = np.zeros(space.layout.size)
        np.maximum.at(of_dof, space.dofmap, component[:, None].astype(float))
        of_dof = space.layout.combine(of_dof, MPI.MAX).astype(int)
        # Components that touch at a vertex or an edge share dofs, so neither is free.
        touching = of_dof[space.dofmap] != component[:, None]
        neighbours = of_dof[space.dofmap[touching]]
        held = [of_dof[space.fixed], component[touching.any(axis=1)], neighbours]
        holds = d.comm.allreduce(np.bincount(np.concatenate(held), minlength=count))
        free = np.flatnonzero(holds == 0)
        has_boundary = component_sums(d.comm, component, cells.on_boundary.sum(axis=1)) > 0
        # In a closed one of those, charge can leave through a point, where D̂ has no flux.
        self.pinched = ~has_boundary & ~np.isin(component, free)
        self.members = [np.flatnonzero(component == p) for p in free]

        rows = np.arange(space.layout.owned)
        ones = sparse.csr_array((np.ones(len(rows)), (of_dof[rows], rows)), (count, len(rows)))
        self._ones = ones[free].toarray() if len(free) < 3 else ones[free]  # whichever is faster
        self.constants = self._ones.T  # [owned dof, component]
        means = d.per_cell(cells.reference.mode_count(multipliers.degree), 1)
        means[:, 0, 0] = cells.volumes / cells.reference.volume
        integrals = np.bincount(space.dofmap.ravel(), multipliers.load(means).ravel(), len(of_dof))
        self._weights = space.collect(integrals.astype(float))
        self.volumes = self.sums(self._weights)

    def sums(self, load: np.ndarray) -> np.ndarray:
        """Sum a load [owned dof, ...] over each component. Collective."""
        return reduced(self._comm, self._ones @ load)

    def centred(self, field: np.ndarray) -> np.ndarray:
        """Return a field [owned dof, a] less its mean over each component. Collective."""
        means = self.sums(self._weights[:, None] * field) / self.volumes[:, None]
        return field - self.constants @ means

    def spread(self, charges: np.ndarray) -> np.ndarray:
        """Return the load of uniform densities with the total charges [component, a]."""
        return self._weights[:, None] * (self.constants @ (charges / self.volumes[:, None]))


class ConstantModes:
    """The null and near null constant multipliers for a given A. Its methods are collective.

    `shift` is the preconditioner's mass term: 1 / size² plus the mean |[A, λ]|² / |λ|², rounded.
    """

    def __init__(self, m: Multipliers, free: FreeComponents, A: np.ndarray, size: float) -> None:
        self._free, d, f = free, m.discrete, m.discrete.algebra.structure_constants
        modes = d.pairs[0].element.to_modes(d.pairs[0].space.by_cell(A)).swapaxes(2, 3)
        # Rows whose products are ∫ ⟨Aᵃ ∧ εAᵇ⟩, in units of the reference cell's volume.
        rows = m.root[:, None] @ modes
        everywhere = rows.reshape(-1, d.dim)
        square = np.vdot(everywhere.T @ everywhere, np.tensordot(f, f, ((1, 2), (1, 2)))) / d.dim
        square, mass = reduced(d.comm, [square, m.density.sum()])
        if not np.isfinite(square):
            raise SolverError("Gauss's law can't be solved for an A that is not finite.")
        exponent = np.floor(np.log(1 + square / mass * size**2) / np.log(8) + 0.5)
        self.shift = float(8**exponent / size**2)

        self._null, self._coarse = np.zeros((2, len(free.members), d.dim, d.dim))
        for i, members in enumerate(free.members):
            # QR factors keep the small singular values that a Gram matrix would lose.
            own = np.vstack([rows[members].reshape(-1, d.dim), np.zeros((d.dim, d.dim))])
            factors = np.empty((d.comm.size * d.dim, d.dim))
            d.comm.Allgather(np.ascontiguousarray(np.linalg.qr(own, "r")), factors)
            factor, mass = np.linalg.qr(factors, "r"), reduced(d.comm, m.density[members].sum())
            brackets = np.einsum("ka,abc->kcb", factor, f).reshape(-1, d.dim)
            _, rates, directions = np.linalg.svd(brackets / np.sqrt(mass), full_matrices=False)
            is_null = rates <= _NEGLIGIBLE * max(rates.max(), 1 / size)
            self._null[i] = directions.T * is_null @ directions
            gains = np.maximum(np.where(is_null, np.inf, rates) ** -2 - 1 / self.shift, 0)
            self._coarse[i] = directions.T * gains @ directions / (mass * d.cells.reference.volume)
        self._any_null, self._any_coarse = self._null.any(), self._coarse.any()

    def net(self, load: np.ndarray) -> np.ndarray:
        """Return the net charge [component, a] along the null space, which no E can balance."""
        return np.einsum("pab,pb->pa", self._null, self._free.sums(load))

    def neutral(self, load: np.ndarray) -> np.ndarray:
        """Return the load with its `net` charge removed, as a uniform density."""
        return load - self._free.spread(self.net(load)) if self._any_null else load

    def correction(self, load: np.ndarray) -> np.ndarray | float:
        """Return the coarse correction to the preconditioner, on the near null constants."""
        if not self._any_coarse:
            return 0.0
        amplitudes = np.einsum("pab,pb->pa", self._coarse, self._free.sums(load))
        return self._free.constants @ amplitudes
