"""`Cells`: the topology and geometry of a rank's owned cells, in a canonical vertex order."""

import functools
from collections.abc import Callable, Iterator

from mpi4py import MPI

import dolfinx
import numpy as np

from ymhybrid.maths.cube import Cube
from ymhybrid.maths.polynomials import facet_points, facet_tangents
from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.maths.simplex import Simplex
from ymhybrid.meshes.geometry import vertex_order
from ymhybrid.meshes.geometry.cell_maps import CellMaps, Which, reordered_nodes
from ymhybrid.meshes.geometry.connectivity import cell_components, component_sums
from ymhybrid.meshes.geometry.hanging import Hanging
from ymhybrid.meshes.geometry.metric import Kind, Metric, oriented_measure
from ymhybrid.runtime import checks
from ymhybrid.runtime.indices import require_local
from ymhybrid.runtime.lifetimes import persistent_comm
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.runtime.parallel import Layout, largest, reduced, together

_REFERENCES = {
    "triangle": Simplex(2),
    "tetrahedron": Simplex(3),
    "quadrilateral": Cube(2),
    "hexahedron": Cube(3),
}


def _singular(matrices: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return a mask of the Jacobians that are singular, to within the corners' round-off."""
    # The determinant bounds the least singular value from below, which spares most cells an SVD.
    floor = vertex_order.round_off(corners) / 8
    longest = np.sqrt(np.square(matrices).sum(axis=(1, 2)))
    tall = matrices if matrices.shape[1] >= matrices.shape[2] else matrices.swapaxes(1, 2)
    volume = np.linalg.norm(oriented_measure(tall), axis=1)
    doubtful = ~(volume > np.maximum(1e-10 * longest, 2 * floor) * longest ** (tall.shape[2] - 1))
    lengths = np.linalg.svd(matrices[doubtful], compute_uv=False)
    doubtful[doubtful] = lengths[:, -1] <= np.maximum(1e-12 * lengths[:, 0], floor[doubtful])
    return doubtful


def _reference_of(mesh: dolfinx.mesh.Mesh) -> ReferenceCell:
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise TypeError(f"mesh must be a dolfinx.mesh.Mesh, not {type(mesh).__name__}.")
    if (name := mesh.topology.cell_name()) not in _REFERENCES:
        raise ValueError(
            f"The mesh has {name} cells. Use triangles, tetrahedra, quadrilaterals or hexahedra."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise ValueError("The mesh has single-precision coordinates. Create it with float64.")
    return _REFERENCES[name]


class Cells:
    """The topology and geometry of the owned cells. Creating it is collective.

    Vertices are ordered by position. Simplices agree on a shared face's order, but cubes need not.
    A facet either `is_joined` to one neighbour, or is `on_boundary`, or hangs.
    """

    hanging: Hanging | None = None  # only a refined mesh has such facets

    def __init__(self, mesh: dolfinx.mesh.Mesh) -> None:
        self.reference = reference = _reference_of(mesh)
        self.mesh, self.comm = mesh, persistent_comm(mesh.comm)
        topology = mesh.topology
        self.n, self.gdim = n, gdim = topology.dim, mesh.geometry.dim
        self.count = count = topology.index_map(n).size_local
        # Each facet of a cell has a row for its own side, and at most one for the side beyond.
        require_local(self.comm, 2 * count * len(reference.facets), "sides of facets")

        self.layouts, entities = [], []
        for d in range(n):
            topology.create_entities(d)
            topology.create_connectivity(n, d)
            index_map = topology.index_map(d)
            self.layouts.append(Layout(self.comm, index_map.size_local, index_map.ghosts))
            faces = len(reference.faces(d))
            entities.append(topology.connectivity(n, d).array.reshape(-1, faces)[:count])
        self.layouts.append(Layout(self.comm, count))

        x, nodes = mesh.geometry.x[:, :gdim], mesh.geometry.dofmaps[0][:count]
        self.corners = corners = x[nodes[:, : len(reference.vertices)]]
        finite = np.isfinite(x).all(axis=1)[nodes].all(axis=1)
        self.refuse(~finite, "coordinates that aren't finite")
        keys = vertex_order.vertex_keys(self.layouts[0], entities[0], corners)
        # order[cell, i] is DOLFINx's local number for our vertex i.
        if isinstance(reference, Cube):
            self.order = vertex_order.cube_orders(reference, corners)
            keys = np.take_along_axis(keys, self.order, axis=1)
            signs = vertex_order.facet_orientations(reference, keys)
        else:
            self.order, signs = keys.argsort(axis=1), np.ones(1)
        self._directions = signs * reference.facet_signs
        self.corners = np.take_along_axis(corners, self.order[:, :, None], axis=1)
        self.entities = [self.reordered(d, entities[d]) for d in range(n)]
        self.entities.append(np.arange(count, dtype=np.int32)[:, None])
        self.facets = self.entities[n - 1]

        degree = mesh.geometry.cmaps[0].degree
        nodes = self.corners if degree == 1 else reordered_nodes(mesh, reference, *self.orderings)
        self.maps = maps = CellMaps(reference, degree, nodes)
        self.is_affine = maps.is_affine
        self.all_affine: bool = self.comm.allreduce(bool(self.is_affine.all()), op=MPI.LAND)

        neighbours = self.layouts[n - 1].count(self.facets)[self.facets]
        self.on_boundary, self.is_joined = neighbours == 1, neighbours > 1
        central = maps.jacobians(reference.centroid, slice(None))[:, 0]
        self.refuse(_singular(central, corners), "a cell of zero area or volume")
        self.refuse(
            maps.tangled(),
            "a tangled cell, whose Jacobian vanishes or changes sign",
            "Mesh it finer, or smooth its curved cells, as with Gmsh's Mesh.HighOrderOptimize = 1.",
        )
        self.refuse((neighbours > 2).any(axis=1), "a non-manifold junction of three cells")
        self.orientation = np.sign(oriented_measure(central)[:, 0]) if gdim == n else self._orient()
        self.volumes = maps.volumes()
        # +1 where a facet's global orientation is the one that the cell induces, or else -1.
        self.facet_signs = self.orientation[:, None] * self._directions
        net = self.layouts[n - 1].count(self.facets[self.facet_signs > 0])[self.facets]
        self.refuse(((net != 1) & self.is_joined).any(axis=1), "cells folded over each other")

    def reordered(self, d: int, values: np.ndarray) -> np.ndarray:
        """Permute values [cell, face] on faces of dimension d from DOLFINx's order to ours."""
        faces = np.array(self.reference.faces(d))
        by_vertex_set = np.zeros(2 ** self.order.shape[1], int)
        by_vertex_set[(1 << faces).sum(axis=1)] = range(len(faces))
        ours = by_vertex_set[(1 << self.order)[:, faces].sum(axis=2)]
        return np.take_along_axis(values, ours, axis=1)

    def of_first_mesh(self, values: Callable[["Cells"], np.ndarray]) -> np.ndarray:
        """Return `values(cells)` [cell, facet], as evaluated on the unrefined mesh. Collective.

        `RefinedCells` overrides this, to carry the values from there to its own facets.
        """
        return values(self)

    def refuse(self, bad: np.ndarray, what: str, fix: str = "Repair it or mesh again.") -> None:
        """Raise a `ValueError` on all ranks if any rank has a `bad` cell. Collective."""
        with together(self.comm):
            if bad.any():
                where = checks.point(self.corners[bad.argmax()].mean(axis=0))
                raise ValueError(f"The mesh has {what}, near {where}. {fix}")

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """Global cell numbers that depend only on positions, not on the partition. Collective."""
        sums = functools.reduce(np.add, self.corners.transpose(1, 0, 2))
        return vertex_order.numbers_by_position(self.layouts[-1], sums)

    @functools.cached_property
    def extent(self) -> float:
        """The longest side of the box around the whole mesh. Collective."""
        ends = [x.max(axis=(0, 1), initial=-np.inf) for x in (self.corners, -self.corners)]
        return float(reduced(self.comm, ends, MPI.MAX).sum(axis=0).max())

    @functools.cached_property
    def precision(self) -> float:
        """A bound on the coordinates' round-off, relative to the cell's height. Collective."""
        longest = np.linalg.norm(self.maps.chords, axis=1).max(axis=1)
        heights = self.volumes / longest ** (self.n - 1)
        return largest(self.comm, vertex_order.round_off(self.corners) / heights)

    @functools.cached_property
    def seams(self) -> tuple[np.ndarray, np.ndarray]:
        """The mask `on_seam`, and the translations [facet, axis] across its facets. Collective."""
        layout, shifts = self.layouts[self.n - 1], []
        for x in self.corners.transpose(2, 0, 1):
            signed = self.facet_signs * x[:, self.reference.facets].min(axis=2)
            shifts.append(layout.count(self.facets, signed)[self.facets])
        near = 1e-6 * self.volumes ** (1 / self.n) + vertex_order.round_off(self.corners)
        on_seam = (sum(map(np.abs, shifts)) > near[:, None]) & self.is_joined
        return on_seam, np.column_stack([shift[on_seam] for shift in shifts])

    @property
    def on_seam(self) -> np.ndarray:
        """A mask [cell, facet] of the facets at which periodic sides are joined. Collective."""
        return self.seams[0]

    @functools.cached_property
    def is_periodic(self) -> bool:
        """Whether the mesh has any periodic sides. Collective."""
        return self.comm.allreduce(bool(self.on_seam.any()), op=MPI.LOR)

    @functools.cached_property
    def components(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's connected component, and signs that orient each one. Collective."""
        directions = np.broadcast_to(self._directions, self.facets.shape)
        return cell_components(self.layouts[self.n - 1], self.facets, directions)

    def _orient(self) -> np.ndarray:
        """Return signs that orient a surface upward if it has a mean normal, or else outward."""
        piece, sign = self.components
        self.refuse(sign == 0, "a non-orientable surface, on which B has no sign")
        # The straight cells' normals sum to zero over a closed surface, however it is curved.
        normal = sign[:, None] * oriented_measure(self.maps.chords)
        area, centres = np.linalg.norm(normal, axis=1), self.corners.mean(axis=1)
        sums = component_sums(self.comm, piece, np.column_stack([area, area[:, None] * centres]))
        outward = np.sum((centres - sums[:, 1:] / sums[:, :1]) * normal, axis=1)
        totals = component_sums(self.comm, piece, np.column_stack([outward, normal]))
        decision, *mean_normal = totals.T
        for component in mean_normal:
            decision = np.where(np.abs(component) > 1e-6 * sums[:, 0], component, decision)
        return np.where(decision < 0, -sign, sign).astype(float)

    def chunks(self, per_cell: int) -> Iterator[slice]:
        """Yield ranges of cells, short enough that `per_cell` numbers each take little memory."""
        return (slice(c[0], c[-1] + 1) for c in in_chunks(np.arange(self.count), per_cell))

    def alike_chunks(self, per_cell: int) -> Iterator[Which]:
        """Yield chunks that are all affine or all non-affine, so that affine cells stay cheap."""
        if self.is_affine.all():
            yield from self.chunks(per_cell)
        else:
            for alike in (self.is_affine, ~self.is_affine):
                yield from in_chunks(np.flatnonzero(alike), per_cell)

    def points(self, reference: np.ndarray, which: Which = slice(None)) -> np.ndarray:
        """Return the physical positions [cell, point, axis] of reference points."""
        return self.maps.points(reference, which)

    def metric(self, reference: np.ndarray, which: Which = slice(None)) -> Metric:
        """Return the metric at the same reference points in each of the chosen cells."""
        return Metric(self.maps.jacobians(reference, which), self.orientation[which])

    def metric_at_each(self, reference: np.ndarray, cells: np.ndarray) -> Metric:
        """Return the metric [point, 1, ...] at `reference[i]` in `cells[i]`, for each i."""
        return Metric(self.maps.at_each(reference, cells)[1][:, None], self.orientation[cells])

    def facet_metric(self) -> np.ndarray:
        """Return the Gram matrices [cell, facet, i, j] of each facet's tangents at its centroid."""
        centroids = facet_points(self.reference, self.reference.facet.centroid)[:, 0]
        tangents = self.metric(centroids).jacobian @ facet_tangents(self.reference)
        return tangents.swapaxes(2, 3) @ tangents

    def facet_areas(self) -> np.ndarray:
        """Return the areas [cell, facet] by the midpoint rule, which is exact on affine cells."""
        return np.sqrt(np.linalg.det(self.facet_metric())) * self.reference.facet.volume

    def star(self, kind: Kind, k: int) -> np.ndarray:
        """Return matrices [cell, 1, i, j] of the Hodge star on k-forms, at each cell's centroid."""
        return self.metric(self.reference.centroid).star(kind, k)

    @functools.cached_property
    def orderings(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows of `order`, and each cell's index into them."""
        codes = self.order @ 8 ** np.arange(self.order.shape[1])
        _, first, which = np.unique(codes, return_index=True, return_inverse=True)
        return self.order[first], which

    @property
    def B_kind(self) -> Kind:
        return "density" if self.n == 2 else "flux"

    @property
    def H_kind(self) -> Kind:
        return "scalar" if self.n == 2 else "line"

    def shape(self, kind: Kind) -> tuple[int, ...]:
        """Return the shape of one Lie algebra component of a field, as users see it."""
        return (self.gdim,) if kind in ("line", "flux") else ()
