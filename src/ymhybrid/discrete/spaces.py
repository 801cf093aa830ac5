"""Finite element spaces: dof numbering, ghost updates, and patches for Schwarz smoothers."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.runtime.parallel import Layout
from ymhybrid.solvers.matrix import to_owners
from ymhybrid.solvers.routines import Routines
from ymhybrid.solvers.system import System


class Space:
    """The dofs of one component of the algebra, with `counts[d]` on each entity of dimension d.

    A field is an array [dof, a]. Indexing by `dofmap` copies it into each cell: this is the matrix
    G that embeds the space in the broken one. Creation and the methods are collective.
    """

    def __init__(self, cells: Cells, counts: Sequence[int]) -> None:
        self.cells, self.counts = cells, counts
        by_dimension = zip(counts, cells.layouts, cells.entities, strict=True)
        parts = [part for part in by_dimension if part[0]]
        owned = sum(count * layout.owned for count, layout, _ in parts)
        start = Layout(cells.comm, owned).start
        next_owned, next_ghost = 0, owned
        ghosts, columns = [], []
        for count, layout, entities in parts:
            mine = next_owned + count * np.arange(layout.owned)
            theirs = next_ghost + count * np.arange(len(layout.ghosts))
            next_owned += count * len(mine)
            next_ghost += count * len(theirs)
            firsts, within = np.concatenate([mine, theirs]), np.arange(count)
            dofs = firsts[entities][:, :, None] + within
            columns.append(dofs.reshape(cells.count, entities.shape[1] * count))
            numbers = (start + firsts).astype(float)
            layout.update_ghosts(numbers)
            ghosts.append((numbers[layout.owned :, None] + within).ravel())
        self.layout = Layout(cells.comm, owned, np.concatenate(ghosts))
        self.dofmap = np.ascontiguousarray(np.hstack(columns), np.int32)
        self.fixed = np.zeros(0, int)  # the dofs that are held at zero

    def fix(self, dofs: np.ndarray) -> None:
        """Constrain to zero the dofs that any rank lists."""
        self.fixed = np.flatnonzero(self.layout.count(dofs))

    @property
    def dependent(self) -> np.ndarray:
        """The dofs that are no unknowns, since `share` sets them."""
        return self.fixed

    def zeros(self, dim: int) -> np.ndarray:
        return np.zeros((self.layout.size, dim))

    def by_cell(self, field: np.ndarray) -> np.ndarray:
        """Return each cell's dofs [cell, dof, a]."""
        return field[self.dofmap]

    def system(
        self, routines: Routines, matrices: np.ndarray, dofs: np.ndarray | None = None
    ) -> System:
        """Sum matrices [block, i, j] at `dofs`, by default the cells'. They may be overwritten."""
        dofs = self.dofmap if dofs is None else dofs
        return System(routines, self.layout, dofs, self.fixed, matrices)

    def sum(self, routines: Routines, load: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Assemble Gᵀ load into `out`, for a load [cell, dof, a], and return the owned rows."""
        out.fill(0)
        routines.scatter_add(self.dofmap.size, self.dofmap, load, out)
        return self.collect(out)

    def collect(self, load: np.ndarray) -> np.ndarray:
        """Sum a load [dof, a] over the ranks, zero its fixed dofs, and return the owned rows."""
        self.layout.reduce(load)
        load[self.fixed] = 0
        return load[: self.layout.owned]

    def share(self, field: np.ndarray) -> None:
        """Update a field's ghosts from their owners, and zero its fixed dofs."""
        self.layout.update_ghosts(field)
        field[self.fixed] = 0

    def whole(self, owned: np.ndarray) -> np.ndarray:
        """Return the field that has these owned rows."""
        field = self.zeros(owned.shape[1])
        field[: len(owned)] = owned
        self.share(field)
        return field

    def average(self, broken: np.ndarray) -> np.ndarray:
        """Return the field that averages values [cell, dof, a] over the cells that share a dof."""
        rows = self.dofmap.ravel()
        columns = [*broken.reshape(len(rows), broken.shape[2]).T, np.ones(len(rows))]
        sums = np.column_stack([np.bincount(rows, c, self.layout.size) for c in columns])
        sums = self.layout.combine(sums.astype(float))
        return sums[:, :-1] / np.maximum(sums[:, -1:], 1)

    def entity_patches(self, d: int) -> sparse.csr_array:
        """Return patches: each d-entity's star without cell interiors, then each cell interior."""
        n, faces = self.cells.n, self.cells.reference.faces
        # The vertices of the entity that each local dof belongs to.
        homes = [set(f) for e, k in enumerate(self.counts) for f in faces(e) for _ in range(k)]
        around = np.array([[home >= set(centre) for home in homes] for centre in faces(d)])
        inside = np.array([[len(home) > n for home in homes]])
        return sparse.vstack([self.patches(d, around & ~inside), self.patches(n, inside)], "csr")

    def patches(self, d: int, belongs: np.ndarray) -> sparse.csr_array:
        """Return a row of global dofs for each owned d-entity, chosen by `belongs[face, dof]`."""
        layout = self.cells.layouts[d]
        face, dof = np.nonzero(belongs)
        rows = layout.global_rows()[self.cells.entities[d][:, face]].ravel()
        columns = self.layout.global_rows()[self.dofmap[:, dof]].ravel()
        return to_owners(layout, rows, columns, np.ones(len(rows)), self.layout.total)


class BrokenSpace(Space):
    """A space whose cells share no dofs, so that G is the identity and its methods return views."""

    def __init__(self, cells: Cells, dofs_per_cell: int) -> None:
        self.cells, self.counts = cells, (0,) * cells.n + (dofs_per_cell,)
        self.layout, self.fixed = Layout(cells.comm, cells.count * dofs_per_cell), np.zeros(0, int)

    @functools.cached_property
    def dofmap(self) -> np.ndarray:  # type: ignore[override]
        return np.arange(self.layout.size, dtype=np.int32).reshape(-1, self.counts[-1])

    def by_cell(self, field: np.ndarray) -> np.ndarray:
        return field.reshape(self.cells.count, self.counts[-1], field.shape[1])

    def average(self, broken: np.ndarray) -> np.ndarray:
        return broken.reshape(-1, broken.shape[2])
