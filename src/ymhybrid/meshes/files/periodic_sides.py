"""Joining the periodic sides of a mesh file. Error messages follow the file's name."""

import functools
from itertools import combinations, count

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.spatial import KDTree

from ymhybrid.meshes.cell_nodes import is_simplex
from ymhybrid.meshes.files.cut_mesh import CutMesh
from ymhybrid.meshes.files.formats.contents import PeriodicLink, refuse
from ymhybrid.meshes.geometry.connectivity import components
from ymhybrid.meshes.numbering import distinct_rows, find_rows, multiplicity
from ymhybrid.runtime import checks

_OR_UNJOINED = "or read it with periodic=False, which makes walls of them."


class PeriodicSides:
    """The periodic pairs among the `used` nodes of an n-dimensional mesh, and their classes."""

    def __init__(self, links: list[PeriodicLink], x: np.ndarray, used: np.ndarray, n: int) -> None:
        self.x, self.n, self._used = x, n, np.flatnonzero(used)
        # Gmsh's geometry kernels place each side's nodes separately, to within a tolerance.
        self.tolerance = 1e-6 * np.ptp(x[used], axis=0).max() + 1e-14 * np.abs(x[used]).max()
        present = np.append(used, False)  # an unknown node is -1
        links = [link._replace(sides=[s[present[s]] for s in link.sides]) for link in links]
        links = [self._matched(k) if k.dim == n - 1 and not len(k.pairs) else k for k in links]
        links = [link._replace(pairs=link.pairs[present[link.pairs].all(axis=1)]) for link in links]
        self.links = [link for link in links if len(link.pairs)]
        for link in self.links:
            self._require_translation(link)
        self.pairs = np.vstack([np.zeros((0, 2), int), *(link.pairs for link in self.links)])
        self.classes = components(len(x), self.pairs)

    @functools.cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.x[self._used])

    def _matched(self, link: PeriodicLink) -> PeriodicLink:
        """Pair nodes by position, since Gmsh lists no pairs on transfinite or extruded surfaces."""
        first, second = (self.x[side] for side in link.sides)
        if not len(first) + len(second):
            return link
        where, matrix = checks.point(np.vstack([first, second]).mean(axis=0)), link.matrix
        if matrix is not None and not np.allclose(matrix[:3, :3], np.eye(3), rtol=0, atol=1e-9):
            raise self._not_translated(where)
        if len(first) == len(second):  # the matrix ignores Mesh.ScalingFactor
            shift = first.min(axis=0) - second.min(axis=0)
        elif matrix is not None and np.all(np.abs(matrix) < 1e50):
            shift = matrix[:3, 3]
        else:
            raise self._mismatch(where, "it tells neither their pairs of nodes nor their map")
        pairs = []
        for sign, side in zip((1, -1), link.sides, strict=True):
            distances, nearest = self._tree.query(self.x[side] - sign * shift)
            if (lone := distances > 2 * self.tolerance).any():
                raise self._mismatch(self._near(side[:, None], lone), "a node has no partner")
            pairs.append(np.column_stack([side, self._used[nearest]])[:, ::sign])
        return link._replace(pairs=np.vstack(pairs))

    def _require_translation(self, link: PeriodicLink) -> None:
        first, second = (self.x[side] - self.x[side[0]] for side in link.pairs.T)
        where = checks.point(self.x[link.pairs[np.abs(first - second).max(axis=1).argmax(), 0]])
        if link.dim >= self.n:
            raise ValueError(
                f"it calls whole cells periodic, near {where}, and only sides can be joined. "
                "Read it with periodic=False."
            )
        if np.abs(first - second).max() <= self.tolerance:
            return
        turned = second @ orthogonal_procrustes(second, first)[0]
        if np.abs(first - turned).max() <= self.tolerance:
            raise self._not_translated(where)
        raise self._mismatch(where, "no one translation takes the nodes to their partners")

    def _not_translated(self, where: str) -> ValueError:
        return ValueError(
            f"its periodic sides near {where} are paired by a rotation, a reflection or a scaling. "
            f"Only a translation can join them. Mesh the whole domain, {_OR_UNJOINED}"
        )

    def _mismatch(self, where: str, how: str) -> ValueError:
        return ValueError(
            f"it has a mismatch between its periodic sides near {where}: {how}. "
            f"Mesh them again, {_OR_UNJOINED}"
        )

    def _near(self, rows: np.ndarray, bad: np.ndarray) -> str:
        return checks.point(self.x[rows[bad.argmax()]].mean(axis=0))

    def join(self, cells: CutMesh, outer: np.ndarray, tagged: np.ndarray) -> np.ndarray:
        """Return vertex numbers that join the periodic `outer` facets, bisecting if need be."""
        # Drop pairs that join no facets, as on curves merely meshed alike: they pinch the mesh.
        glued = outer[multiplicity(self.classes[outer]) > 1]
        pairs = self.pairs[np.isin(self.pairs, glued).all(axis=1)]
        sides = [*combinations(range(outer.shape[1]), 2)]
        fixed = np.vstack([outer, tagged])[:, sides].reshape(-1, 2)  # edges not to bisect
        # Gmsh leaves the inside of a volume coarser than its sides, so a few edges may be too long.
        most = 8 * len(cells.vertices)
        for rounds in count():
            self.x, numbers = cells.x, components(len(cells.x), pairs)
            edges = cells.edges()
            if not is_simplex(cells.shape) or rounds > 100 or len(edges) > most:
                fixed = edges.reshape(-1, 2)
            long = self._too_long(numbers, edges.reshape(-1, 2), fixed)
            if not long.any():
                break
            cells.bisect(long.reshape(edges.shape[:2]))
        self._require_partners(numbers, cells.facets(), outer)
        return numbers

    def _require_partners(self, numbers: np.ndarray, facets: np.ndarray, outer: np.ndarray) -> None:
        inner = facets[np.isin(facets, self.pairs).all(axis=1)]
        inner = inner[multiplicity(inner) > 1]
        if (crowded := find_rows(self.classes[inner], self.classes[outer]) >= 0).any():
            raise ValueError(
                f"it pairs the side near {self._near(outer, crowded)} with one inside the mesh. "
                f"Make only outer sides periodic, {_OR_UNJOINED}"
            )
        left = outer[multiplicity(numbers[outer]) != 2]
        for side in (side for link in self.links if link.dim == self.n - 1 for side in link.sides):
            if (lone := np.isin(left, side).all(axis=1)).any():
                raise self._mismatch(self._near(left, lone), "a facet has no partner")

    def _too_long(self, numbers: np.ndarray, edges: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """Return a mask of the edges to bisect, because DOLFINx identifies edges by their ends.

        Edges with the same ends must be translates. If not, a `fixed` one or the shortest is kept.
        """
        near = np.flatnonzero((np.bincount(numbers) > 1)[numbers[edges]].any(axis=1))
        ends = np.take_along_axis(edges[near], numbers[edges[near]].argsort(axis=1), axis=1)
        vectors, loose = self.x[ends[:, 1]] - self.x[ends[:, 0]], find_rows(fixed, ends) < 0
        order = np.lexsort([np.linalg.norm(vectors, axis=1), loose])
        near, ends, vectors, loose = near[order], ends[order], vectors[order], loose[order]
        first, which = distinct_rows(numbers[ends])
        long = np.abs(vectors - vectors[first[which]]).max(axis=1) > 8 * self.tolerance
        long |= numbers[ends[:, 0]] == numbers[ends[:, 1]]
        fix = f"Mesh it with at least 3 cells across, {_OR_UNJOINED}"
        refuse(self.x, ends, long & ~loose, "is too coarse between its periodic sides", fix)
        return np.isin(np.arange(len(edges)), near[long])
