"""Multipliers that are constant on a piece of the mesh with no walls.

For these d_A λ = [A, λ]. Where that vanishes, the law asks for no net charge, and no E can help.
Where it is small, they are the slow modes of the solve.
"""

from mpi4py import MPI

import numpy as np
from scipy import sparse

from ymhybrid.meshes.geometry.connectivity import component_sums
from ymhybrid.scheme.gauss.multipliers import Multipliers
from ymhybrid.scheme.interface import Family
from ymhybrid.solvers.krylov import SolverError

# [A, λ] counts as zero below this, beside A's own size or the inverse size of the mesh.
_NEGLIGIBLE = 1e-12


class FreeComponents:
    """The pieces on which λ is free to be constant. Creating them is collective."""

    def __init__(self, d: Family, multipliers: Multipliers) -> None:
        self._comm, cells, space = d.comm, d.cells, multipliers.space
        piece = cells.components()[0]
        count = d.comm.allreduce(int(piece.max(initial=0)), op=MPI.MAX) + 1
        of_dof = np.zeros(space.layout.size)
        np.maximum.at(of_dof, space.dofmap, piece[:, None].astype(float))
        of_dof = space.layout.combine(of_dof, MPI.MAX).astype(int)
        # Pieces that touch at a vertex or an edge hold each other.
        touching = of_dof[space.dofmap] != piece[:, None]
        held = [of_dof[space.fixed], piece[touching.any(axis=1)], of_dof[space.dofmap[touching]]]
        free = np.flatnonzero(
            d.comm.allreduce(np.bincount(np.concatenate(held), minlength=count)) == 0
        )
        has_boundary = component_sums(d.comm, piece, cells.on_boundary.sum(axis=1)) > 0
        # There the law lets charge through a point, which no flux of D̂ can follow.
        self.pinched = ~has_boundary & ~np.isin(piece, free)
        self.members = [np.flatnonzero(piece == p) for p in free]

        rows = np.arange(space.layout.owned)
        ones = sparse.csr_array((np.ones(len(rows)), (of_dof[rows], rows)), (count, len(rows)))
        self._ones = ones[free].toarray() if len(free) < 3 else ones[free]  # whichever is faster
        self.constants = self._ones.T  # [owned dof, piece]
        means = d.per_cell(cells.reference.mode_count(multipliers.degree), 1)
        means[:, 0, 0] = cells.volumes / cells.reference.volume
        self._weights = multipliers.total(multipliers.load(means))
        self.volumes = self.sums(self._weights)

    def sums(self, load: np.ndarray) -> np.ndarray:
        """Over each piece, for a load [owned dof, ...]. Collective."""
        return self._comm.allreduce(self._ones @ load)

    def spread(self, charges: np.ndarray) -> np.ndarray:
        """The load of charges [piece, a] of even density."""
        return self._weights[:, None] * (self.constants @ (charges / self.volumes[:, None]))


class ConstantModes:
    """What a given A does to the constants. Its methods are collective.

    `shift` is a round figure for the mean of |[A, λ]|² / |λ|², or the Laplacian's own least scale.
    """

    def __init__(
        self,
        d: Family,
        multipliers: Multipliers,
        pieces: FreeComponents,
        A: np.ndarray,
        size: float,
    ) -> None:
        self._pieces, f = pieces, d.algebra.structure_constants
        modes = d.pairs[0].element.to_modes(d.pairs[0].space.by_cell(A)).swapaxes(2, 3)
        # Rows whose products are ∫ ⟨Aᵃ ∧ εAᵇ⟩, in units of the reference cell's volume.
        rows = multipliers.root[:, None] @ modes
        everywhere = rows.reshape(-1, d.dim)
        square = np.vdot(everywhere.T @ everywhere, np.tensordot(f, f, ((1, 2), (1, 2)))) / d.dim
        square, mass = d.comm.allreduce(np.array([square, multipliers.density.sum()]))
        if not np.isfinite(square):
            raise SolverError("Gauss's law can't be solved for an A that is not finite.")
        self.shift = float(
            8 ** np.floor(np.log(1 + square / mass * size**2) / np.log(8) + 0.5) / size**2
        )

        self._idle, self._boost = np.zeros((2, len(pieces.members), d.dim, d.dim))
        for i, members in enumerate(pieces.members):
            # Triangular factors keep the small singular values that products would lose.
            own = np.vstack([rows[members].reshape(-1, d.dim), np.zeros((1, d.dim))])
            factor = np.vstack(d.comm.allgather(np.linalg.qr(own, "r")))
            mass = d.comm.allreduce(multipliers.density[members].sum())
            brackets = np.einsum("ka,abc->kcb", factor, f).reshape(-1, d.dim)
            _, rates, directions = np.linalg.svd(brackets / np.sqrt(mass), full_matrices=False)
            is_idle = rates <= _NEGLIGIBLE * max(rates.max(), 1 / size)
            self._idle[i] = directions.T * is_idle @ directions
            boosts = np.maximum(np.where(is_idle, np.inf, rates) ** -2 - 1 / self.shift, 0)
            self._boost[i] = directions.T * boosts @ directions / (mass * d.cells.reference.volume)
        self._any_idle, self._any_boost = self._idle.any(), self._boost.any()

    def net(self, load: np.ndarray) -> np.ndarray:
        """The part [piece, a] of a load's total that no E can balance."""
        return np.einsum("pab,pb->pa", self._idle, self._pieces.sums(load))

    def neutral(self, load: np.ndarray) -> np.ndarray:
        """The load without that part."""
        return load - self._pieces.spread(self.net(load)) if self._any_idle else load

    def correction(self, load: np.ndarray) -> np.ndarray | float:
        """What the shifted Laplacian's inverse lacks, on constants that A hardly turns."""
        if not self._any_boost:
            return 0.0
        return self._pieces.constants @ np.einsum(
            "pab,pb->pa", self._boost, self._pieces.sums(load)
        )
