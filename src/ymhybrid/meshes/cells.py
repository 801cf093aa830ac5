"""A rank's cells, each with its vertices in an order that all cells agree on."""

import functools
import math
from collections.abc import Iterator
from typing import Literal

from mpi4py import MPI

import dolfinx
import numpy as np

from ymhybrid.maths.exterior import wedge_table
from ymhybrid.maths.simplex import Simplex
from ymhybrid.meshes.graphs import cell_pieces, piece_sums
from ymhybrid.runtime import checks
from ymhybrid.runtime.parallel import Layout, lasting, together

# What a form's components stand for: a value, a vector integrated along lines, a vector
# integrated through facets, or a density.
Kind = Literal["scalar", "line", "flux", "density"]

# Vertices are ordered along this direction. Its irrational slopes make ties rare, so the order
# depends on neither the numbering, nor the partition, nor round-off in the coordinates.
_DIRECTION = (1.0, 0.6180339887498949, 0.41421356237309503)


def _along(x: np.ndarray) -> np.ndarray:
    """Without BLAS, so that a point gets the same last bit on every rank."""
    return functools.reduce(np.add, (x[..., i] * _DIRECTION[i] for i in range(x.shape[-1])))


def flat_cells(corners: np.ndarray) -> np.ndarray:
    """Which of the cells [cell, vertex, axis] have no area or volume, to round-off."""
    lengths = np.linalg.svd(corners[:, 1:] - corners[:, :1], compute_uv=False)
    return lengths[:, -1] <= 1e-12 * lengths[:, 0]


def _require_simplices(mesh: dolfinx.mesh.Mesh) -> None:
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise TypeError(f"mesh must be a dolfinx.mesh.Mesh, not {type(mesh).__name__}.")
    if (name := mesh.topology.cell_name()) not in ("triangle", "tetrahedron"):
        raise ValueError(f"The mesh has {name} cells. Use triangles or tetrahedra.")
    if (degree := mesh.geometry.cmaps[0].degree) != 1:
        raise ValueError(f"The mesh has curved cells, of degree {degree}. Use a first-order mesh.")
    if mesh.geometry.x.dtype != np.float64:
        raise ValueError("The mesh has single-precision coordinates. Create it with float64.")


class Cells:
    """The topology and geometry of the owned cells. Creating it is collective."""

    def __init__(self, mesh: dolfinx.mesh.Mesh) -> None:
        _require_simplices(mesh)
        self.mesh, self.comm = mesh, lasting(mesh.comm)
        topology = mesh.topology
        self.n, self.gdim = n, gdim = topology.dim, mesh.geometry.dim
        self.reference = Simplex(n)
        self.count = count = topology.index_map(n).size_local

        self.layouts, entities = [], []
        for d in range(n):
            topology.create_entities(d)
            topology.create_connectivity(n, d)
            index_map = topology.index_map(d)
            self.layouts.append(Layout(self.comm, index_map.size_local, index_map.ghosts))
            faces = math.comb(n + 1, d + 1)
            entities.append(topology.connectivity(n, d).array.reshape(-1, faces)[:count])
        self.layouts.append(Layout(self.comm, count))

        corners = mesh.geometry.x[mesh.geometry.dofmaps[0][:count]][:, :, :gdim]
        # order[cell, i] is the place in DOLFINx's cell of our vertex i.
        self.order = self._vertex_order(entities[0], corners)
        self.corners = np.take_along_axis(corners, self.order[:, :, None], axis=1)
        self.entities = [self._reordered(d, entities[d]) for d in range(n)]
        self.entities.append(np.arange(count, dtype=np.int32)[:, None])
        self.facets = self.entities[n - 1]

        self.jacobian = (self.corners[:, 1:] - self.corners[:, :1]).transpose(0, 2, 1)
        neighbours = self.layouts[n - 1].count(self.facets)[self.facets]
        self.on_boundary = neighbours == 1
        self.refuse(~np.isfinite(corners).all(axis=(1, 2)), "coordinates that aren't finite")
        self.refuse(flat_cells(self.corners), "a cell of zero area or volume")
        self.refuse((neighbours > 2).any(axis=1), "a non-manifold junction of three cells")
        if gdim == n:
            self.determinant = np.linalg.det(self.jacobian)
        else:
            self.determinant = self._signed_areas()
        self.orientation = np.sign(self.determinant)
        self.volumes = np.abs(self.determinant) * self.reference.volume
        # ±1, as a facet's own orientation is or isn't the one that the cell gives its boundary.
        self.facet_signs = self.orientation[:, None] * self.reference.facet_signs
        facets = self.layouts[n - 1]
        net = facets.count(self.facets[self.facet_signs > 0])[self.facets]
        self.refuse(((net != 1) & ~self.on_boundary).any(axis=1), "cells folded over each other")

    def _vertex_order(self, vertices: np.ndarray, corners: np.ndarray) -> np.ndarray:
        # A vertex of a periodic mesh has several positions.
        key = np.full(self.layouts[0].size, np.inf)
        np.minimum.at(key, vertices, _along(corners))
        self.layouts[0].combine(key, MPI.MIN)
        return np.lexsort((self.layouts[0].global_rows()[vertices], key[vertices]))

    def _reordered(self, d: int, entities: np.ndarray) -> np.ndarray:
        faces = np.array(self.reference.faces(d))
        by_vertex_set = np.zeros(2 ** (self.n + 1), int)
        by_vertex_set[(1 << faces).sum(axis=1)] = range(len(faces))
        places = by_vertex_set[(1 << self.order)[:, faces].sum(axis=2)]
        return np.take_along_axis(entities, places, axis=1)

    def refuse(self, bad: np.ndarray, what: str) -> None:
        """Raise on all ranks if any has a bad cell."""
        with together(self.comm):
            if bad.any():
                where = checks.point(self.corners[bad.argmax()].mean(axis=0))
                raise ValueError(f"The mesh has {what}, near {where}. Repair it or mesh again.")

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """Global cell numbers that depend on positions alone. Collective."""
        gathered = self.comm.gather(sum(self.corners.transpose(1, 0, 2)))
        shares = None
        if gathered is not None:
            centres = np.concatenate(gathered)
            order = np.lexsort((*centres.T, _along(centres)))
            shares = np.split(np.argsort(order), self.layouts[-1].starts[1:-1])
        return self.comm.scatter(shares)

    def pieces(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's connected piece, and signs that orient a piece alike. Collective."""
        names = self.layouts[self.n - 1].global_rows()[self.facets]
        directions = np.broadcast_to(self.reference.facet_signs, names.shape)
        return cell_pieces(self.comm, names, directions)

    def _signed_areas(self) -> np.ndarray:
        """Orient a surface: upward if it has a mean normal, and otherwise outward."""
        piece, sign = self.pieces()
        self.refuse(sign == 0, "a non-orientable surface, on which B has no sign")
        normal = sign[:, None] * np.cross(self.jacobian[:, :, 0], self.jacobian[:, :, 1])
        area = np.linalg.norm(normal, axis=1)
        outward = np.sum(self.corners.mean(axis=1) * normal, axis=1)
        sums = piece_sums(self.comm, piece, np.column_stack([area, outward, normal]))
        decision = sums[:, 1]
        for mean_normal in sums[:, 2:].T:
            decision = np.where(np.abs(mean_normal) > 1e-6 * sums[:, 0], mean_normal, decision)
        return np.where(decision < 0, -sign, sign) * area

    def chunks(self, per_cell: int) -> Iterator[slice]:
        """Ranges of cells, short enough for `per_cell` numbers each to take little memory."""
        length = max(1, 2**20 // per_cell)
        return (slice(first, first + length) for first in range(0, self.count, length))

    def points(self, reference: np.ndarray, which: slice | np.ndarray) -> np.ndarray:
        """The positions [cell, point, axis] of reference points."""
        return self.reference.vertex_weights(reference) @ self.corners[which]

    @functools.cached_property
    def orderings(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows of `order`, and which of them each cell has."""
        codes = self.order @ 4 ** np.arange(self.n + 1)
        _, first, which = np.unique(codes, return_index=True, return_inverse=True)
        return self.order[first], which

    @property
    def B_kind(self) -> Kind:
        return "density" if self.n == 2 else "flux"

    @property
    def H_kind(self) -> Kind:
        return "scalar" if self.n == 2 else "line"

    def shape(self, kind: Kind) -> tuple[int, ...]:
        """That of one component of the algebra, as users see it."""
        return (self.gdim,) if kind in ("line", "flux") else ()

    def push(self, kind: Kind) -> np.ndarray:
        """Matrices [cell, physical, reference] from a form's components to its vector proxy."""
        J, determinant = self.jacobian, self.determinant[:, None, None]
        match kind:
            case "scalar":
                return np.ones_like(determinant)
            case "line":
                return self._inverse_jacobian.transpose(0, 2, 1)
            case "flux":
                return J @ wedge_table(self.n, 1, self.n - 1)[:, :, 0] / determinant
            case "density":
                return 1 / determinant

    def pull(self, kind: Kind) -> np.ndarray:
        """The inverse of `push`. On a surface it drops a vector's normal part."""
        if kind == "line":
            return self.jacobian.transpose(0, 2, 1)
        if kind == "flux":
            table = wedge_table(self.n, 1, self.n - 1)[:, :, 0]
            return table.T @ self._inverse_jacobian * self.determinant[:, None, None]
        return 1 / self.push(kind)

    def star(self, kind: Kind, k: int) -> np.ndarray:
        """Matrices [cell, 1, i, j] of the Hodge star on k-forms."""
        push = self.push(kind)
        products = push.transpose(0, 2, 1) @ push * self.determinant[:, None, None]
        return (wedge_table(self.n, k, self.n - k)[:, :, 0].T @ products)[:, None]

    @functools.cached_property
    def _inverse_jacobian(self) -> np.ndarray:
        return (np.linalg.inv if self.gdim == self.n else np.linalg.pinv)(self.jacobian)
