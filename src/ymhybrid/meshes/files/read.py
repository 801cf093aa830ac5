"""`read_mesh`: reading a mesh file on rank 0, and distributing the mesh."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

from ymhybrid.meshes.cell_nodes import faces
from ymhybrid.meshes.distribution import distribute, distribute_periodic
from ymhybrid.meshes.files.convert import MeshArrays, convert
from ymhybrid.meshes.files.formats.choice import parse
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.groups import GroupedMesh, Groups
from ymhybrid.runtime.machine import require_memory
from ymhybrid.runtime.parallel import on_root, send_rows, together

File = str | os.PathLike


def _size(path: Path) -> int:
    if not path.is_file():
        raise FileNotFoundError(f"The mesh file {path} does not exist. Check the path.")
    return path.stat().st_size


def _distributed(comm: MPI.Comm, arrays: MeshArrays) -> dolfinx.mesh.Mesh:
    if arrays.joined is None:
        return distribute(comm, arrays.shape, arrays.nodes, arrays.x, arrays.order)

    def positions(cells: np.ndarray) -> np.ndarray:
        requests = np.column_stack([np.full(len(cells), comm.rank), cells])
        ranks, wanted = send_rows(comm, np.zeros(len(cells), int), requests).T
        x = arrays.x[arrays.nodes[wanted]]
        rows = send_rows(comm, ranks, x.reshape(len(x), x.shape[1] * x.shape[2]))
        return rows.reshape(len(cells), *x.shape[1:])

    return distribute_periodic(comm, arrays.shape, arrays.joined, positions, arrays.order)


def _localised(mesh: dolfinx.mesh.Mesh, groups: Groups, per_cell: int) -> Groups:
    """Send rank 0's members of groups, as cell · per_cell + i, to the cells' owners. Collective.

    They arrive as rows (owned cell, i). The other ranks' groups must be empty.
    """
    comm, owned = mesh.comm, mesh.topology.index_map(mesh.topology.dim).size_local
    original = np.asarray(mesh.topology.original_cell_index)[:owned]
    mine = np.column_stack([original, np.full(owned, comm.rank), np.arange(owned)])
    places = send_rows(comm, np.zeros(owned, int), mine.astype(np.int64))
    places = places[np.argsort(places[:, 0]), 1:]
    members = np.concatenate([np.zeros(0, np.int64), *groups.values()])
    group = np.repeat(np.arange(len(groups)), [len(x) for x in groups.values()])
    ranks, cells = places[members // per_cell].T
    rows = send_rows(comm, ranks, np.column_stack([group, cells, members % per_cell]))
    rows = rows[np.lexsort(rows.T[::-1])]
    parts = np.split(rows[:, 1:], np.searchsorted(rows[:, 0], np.arange(1, len(groups))))
    return dict(zip(groups, parts, strict=False))


def read_mesh(
    path: File,
    periodic: bool = True,
    split: bool = True,
    *,
    tags: File | Sequence[File] = (),
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dolfinx.mesh.Mesh:
    """Read a mesh file on rank 0, and distribute the mesh. Collective.

    The file's cells of the highest dimension make the mesh, and may be curved up to order 4.
    Triangles or quadrilaterals that all lie in z = 0 make a planar mesh, and others a surface.
    The mesh keeps the file's groups of cells and facets, by name and by tag, for the `epsilon`,
    `mu` and `natural` arguments of `YangMills`. There is a warning if parts of the mesh overlap,
    or touch without being joined.

    Args:
        path: The file. Its extension gives the format: Gmsh, XDMF, Exodus, MED, Abaqus, Nastran,
            Netgen, Medit, VTK or another that meshio reads.
        periodic: Whether to join the sides that Gmsh or Netgen pairs by a translation. If not, they
            are part of the boundary.
        split: Whether to cut the cells into triangles or tetrahedra. If not, they must all have
            one shape, which may also be the quadrilateral or the hexahedron.
        tags: One or more further XDMF files, which tag the cells or facets of an XDMF mesh.
        comm: The MPI ranks that share the mesh.

    Returns:
        A DOLFINx mesh with ghost cells.

    Raises:
        FileNotFoundError: If a file doesn't exist.
        ValueError: If a file is damaged or unsupported, or its cells don't make a valid mesh.
    """
    for name, flag in (("periodic", periodic), ("split", split)):
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, not {flag!r}.")
    path, others = Path(path), [*map(Path, [tags] if isinstance(tags, File) else tags)]
    size = on_root(comm, lambda: sum(map(_size, [path, *others])))
    require_memory(comm, 2 * size, f"The mesh file {path}")
    try:
        with together(comm):
            if comm.rank == 0:
                contents = parse(path, others)
                arrays, messages = convert(contents, periodic, split), contents.warnings
                del contents
        shared, messages = on_root(comm, lambda: (arrays.without_cells(), messages))
        arrays = shared if comm.rank else arrays
        plain = _distributed(comm, arrays)
        Cells(plain)  # refuses degenerate or folded cells, and non-orientable surfaces
    except ValueError as error:
        raise ValueError(f"Cannot use the mesh file {path}: {error}") from error
    cells = {name: rows[:, 0] for name, rows in _localised(plain, arrays.cell_groups, 1).items()}
    facets = _localised(plain, arrays.facet_groups, len(faces(shared.shape)[-2]))
    for message in messages:
        warnings.warn(f"The mesh file {path} {message}", stacklevel=2)
    return GroupedMesh(plain, cells, facets, joined=shared.joined is not None)
