"""Meshes from files."""

import os
import warnings
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from ymhybrid.maths.simplex import Simplex
from ymhybrid.meshes.building import distribute
from ymhybrid.meshes.cells import Cells, flat_cells
from ymhybrid.meshes.formats.blocks import Block
from ymhybrid.meshes.formats.msh import read_gmsh
from ymhybrid.meshes.formats.xdmf import read_xdmf
from ymhybrid.meshes.groups import Group, GroupedMesh
from ymhybrid.runtime import checks
from ymhybrid.runtime.machine import require_memory
from ymhybrid.runtime.parallel import on_root, together

_SIMPLICES = {"vertex": 0, "line": 1, "triangle": 2, "tetra": 3}
_NAMES = {"quad": "quadrilateral", "tetra": "tetrahedron", "wedge": "prism"}
Groups = dict[Group, np.ndarray]


def _require_simplices(blocks: list[Block]) -> int:
    """The mesh's dimension."""
    for kind in sorted({block.kind for block in blocks} - set(_SIMPLICES), reverse=True):
        shape = kind.rstrip("0123456789")
        if shape not in _SIMPLICES:
            raise ValueError(
                f"it has {_NAMES.get(shape, shape)} cells. Mesh it with triangles or tetrahedra "
                "alone: in Gmsh, don't recombine."
            )
        if shape != "line":
            raise ValueError(
                f"it has curved, higher-order cells ({kind}), which aren't supported. "
                "Save a first-order mesh: in Gmsh, set Mesh.ElementOrder = 1."
            )
    n = max((_SIMPLICES.get(block.kind, 1) for block in blocks if len(block.nodes)), default=0)
    if n < 2:
        raise ValueError(
            "it has no triangles or tetrahedra. If there are physical groups, Gmsh saves only "
            "their cells: add one for the surface or volume."
        )
    return n


def _row_numbers(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Where `table` first has each of `rows`, in any order of vertices, or -1."""
    both = np.sort(np.vstack([table, rows]), axis=1)
    _, first, which = np.unique(both, axis=0, return_index=True, return_inverse=True)
    found = first[which.ravel()[len(table) :]]
    return np.where(found < len(table), found, -1)


def _groups(blocks: list[Block], table: np.ndarray) -> Groups:
    """For each group, the rows of `table` in it."""
    blocks = [b for b in blocks if b.groups and _SIMPLICES.get(b.kind) == table.shape[1] - 1]
    if not blocks:
        return {}
    rows = _row_numbers(table, np.vstack([block.nodes for block in blocks]))
    members: dict[Group, list[np.ndarray]] = {}
    parts = np.split(rows, np.cumsum([len(block.nodes) for block in blocks])[:-1])
    for block, part in zip(blocks, parts, strict=True):
        for group in block.groups:
            members.setdefault(group, []).append(part[part >= 0])
    return {group: np.unique(np.concatenate(parts)) for group, parts in members.items()}


def _cleaned(x: np.ndarray, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray, Groups, Groups]:
    """Cells listed once, the points in use, and groups of cells and of (cell, facet) pairs."""
    n = _require_simplices(blocks)
    cells = np.vstack([b.nodes for b in blocks if _SIMPLICES.get(b.kind) == n]).astype(np.int64)
    if cells.min() < 0 or cells.max() >= len(x):
        raise ValueError("its cells refer to nodes that it doesn't have. Save it again.")
    # Gmsh 2.2 repeats a cell for each group that it is in.
    cells = cells[np.sort(np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1])]
    facets = cells[:, Simplex(n).facets].reshape(-1, n)
    cell_groups, facet_groups = _groups(blocks, cells), _groups(blocks, facets)

    used, renumbered = np.unique(cells, return_inverse=True)
    x, cells = np.asarray(x, float)[used], renumbered.reshape(cells.shape)
    if not np.isfinite(x).all():
        raise ValueError("it has coordinates that aren't finite. Save it again.")
    if n == 2 and np.abs(x[:, 2:]).max(initial=0) <= 1e-12 * np.abs(x).max():
        x = x[:, :2]
    if (flat := flat_cells(x[cells])).any():
        where = checks.point(x[cells[flat.argmax()]].mean(axis=0))
        raise ValueError(
            f"it has a cell of zero {('area', 'volume')[n - 2]}, near {where}. Mesh it again."
        )
    # DOLFINx can't partition such a mesh, so this check can't wait for `Cells`.
    if np.bincount(_row_numbers(facets, facets)).max() > 2:
        raise ValueError("it is non-manifold: three or more cells share a facet. Repair it.")
    return cells, x, cell_groups, facet_groups


def _size(path: Path) -> int:
    if not path.is_file():
        raise FileNotFoundError(f"The mesh file {path} does not exist. Check the path.")
    return path.stat().st_size


def _read(path: Path) -> tuple[np.ndarray, np.ndarray, Groups, Groups]:
    reader = {".msh": read_gmsh, ".xdmf": read_xdmf, ".xmf": read_xdmf}.get(path.suffix.lower())
    if reader is None:
        raise ValueError("its name doesn't end in .msh or .xdmf. Save it in one of those formats.")
    if not _size(path):
        raise ValueError("it is empty. Save it again.")
    cells, x, cell_groups, facet_groups = _cleaned(*reader(path))
    if len(np.unique(np.round(x / np.ptp(x), 12), axis=0)) < len(x):
        warnings.warn(
            f"{path} has distinct nodes in the same place, so there are walls between its parts. "
            "If they should be joined, use BooleanFragments or Coherence in Gmsh.",
            stacklevel=3,
        )
    return cells, x, cell_groups, facet_groups


def _localised(mesh: dolfinx.mesh.Mesh, groups: Groups, per_cell: int) -> Groups:
    """From rank 0's rows, `per_cell` to a cell of the file, to rows (owned cell, which)."""
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    rows = np.asarray(mesh.topology.original_cell_index)[:owned, None] * per_cell + range(per_cell)
    return {name: np.argwhere(np.isin(rows, g)) for name, g in mesh.comm.bcast(groups).items()}


def read_mesh(path: str | os.PathLike, *, comm: MPI.Comm = MPI.COMM_WORLD) -> dolfinx.mesh.Mesh:
    """Read triangles or tetrahedra from a Gmsh or XDMF file. Collective.

    Triangles that all lie in z = 0 make a planar mesh. The mesh keeps the file's physical groups,
    by name and by tag, for the `epsilon`, `mu` and `natural` arguments of `YangMills`.
    """
    path = Path(path)
    require_memory(comm, 2 * on_root(comm, lambda: _size(path)), f"The mesh file {path}")
    cell_groups: Groups = {}
    facet_groups: Groups = {}
    try:
        with together(comm):
            if comm.rank == 0:
                cells, x, cell_groups, facet_groups = _read(path)
        corners, gdim = on_root(comm, lambda: (cells.shape[1], x.shape[1]))
        if comm.rank > 0:
            cells, x = np.zeros((0, corners), np.int64), np.zeros((0, gdim))
        plain = distribute(
            comm, Simplex(corners - 1).cell_type.name, cells, np.ascontiguousarray(x)
        )
        Cells(plain)  # refuses folds, and a surface that can't be oriented
    except ValueError as error:
        raise ValueError(f"Cannot use the mesh file {path}: {error}") from error
    mesh = GroupedMesh(plain._cpp_object, ufl.Mesh(plain.ufl_domain().ufl_coordinate_element()))
    mesh._cell_groups = {name: g[:, 0] for name, g in _localised(mesh, cell_groups, 1).items()}
    mesh._facet_groups = _localised(mesh, facet_groups, corners)
    return mesh
