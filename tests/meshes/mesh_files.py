"""Writing mesh files for tests, and measuring what is read from them."""

import re

import basix
import numpy as np
from helpers import COMM, owned_cells

from ymhybrid.meshes.groups import cells_in, facets_in


def written(path, content):
    if COMM.rank == 0:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def gmsh_text(x, cells):
    """Return a file of format 2.2, from rows (Gmsh's element type, nodes counted from 0)."""
    nodes = [f"{i} {' '.join(map(repr, p))}" for i, p in enumerate(np.array(x, float).tolist(), 1)]
    elements = [
        f"{i} {kind} 2 1 1 {' '.join(str(node + 1) for node in row)}"
        for i, (kind, row) in enumerate(cells, 1)
    ]
    sections = {"MeshFormat": ["2.2 0 8"], "Nodes": [str(len(nodes)), *nodes]}
    sections["Elements"] = [str(len(elements)), *elements]
    return "".join("\n".join([f"${k}", *lines, f"$End{k}\n"]) for k, lines in sections.items())


def moved(path, move):
    """Return the text of a file of format 2.2, with `move` applied to its points [node, axis]."""
    head, body, tail = re.split(r"\$Nodes\n\d+\n|\$EndNodes", path.read_text())
    table = np.loadtxt(body.splitlines())
    rows = zip(table[:, 0].astype(int), move(table[:, 1:]).tolist(), strict=True)
    body = "".join(f"{tag} {' '.join(map(repr, point))}\n" for tag, point in rows)
    return f"{head}$Nodes\n{len(table)}\n{body}$EndNodes{tail}"


def nodes_of(mesh):
    """Return the nodes' positions [owned cell, node, axis]."""
    return mesh.geometry.x[mesh.geometry.dofmaps[0][: owned_cells(mesh)], : mesh.geometry.dim]


def size_of(mesh, group=None):
    """Return the area or volume by Basix, since a form for each cell type is slow to compile."""
    cell, degree = mesh.basix_cell(), mesh.geometry.cmaps[0].degree
    variant = basix.LagrangeVariant.equispaced
    points, weights = basix.make_quadrature(cell, 3 * degree)
    slopes = basix.create_element(basix.ElementFamily.P, cell, degree, variant).tabulate(1, points)
    nodes = nodes_of(mesh)[slice(None) if group is None else cells_in(mesh, group)]
    J = np.einsum("jpn,cni->cpji", slopes[1:, :, :, 0], nodes - nodes[:, :1])
    return mesh.comm.allreduce((np.linalg.det(J @ J.swapaxes(2, 3)) ** 0.5 @ weights).sum())


def corners_of(mesh, group):
    """Return the positions [facet, vertex, axis] of a group's facets, on all ranks."""
    cell, facet = facets_in(mesh, group).T
    facets = np.array(basix.topology(mesh.basix_cell())[-2])
    return np.concatenate(mesh.comm.allgather(nodes_of(mesh)[cell[:, None], facets[facet]]))


def counts(mesh):
    """Return the global number of entities of each dimension."""
    for d in range(mesh.topology.dim):
        mesh.topology.create_entities(d)
    return [mesh.topology.index_map(d).size_global for d in range(mesh.topology.dim + 1)]


def wall_count(mesh):
    *_, facets, cells = counts(mesh)
    return 2 * facets - cells * len(basix.topology(mesh.basix_cell())[-2])
