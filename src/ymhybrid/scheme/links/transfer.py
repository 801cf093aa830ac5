"""Transfers from links to links, which never go through A, and so work in any gauge."""

import math

from mpi4py import MPI

import numpy as np

from ymhybrid.meshes.search.inverse_map import Hits
from ymhybrid.meshes.search.points import Search, require_covered
from ymhybrid.runtime.parallel import in_step
from ymhybrid.scheme.links.discretisation import LinkDiscretisation
from ymhybrid.scheme.links.grid import totals
from ymhybrid.scheme.links.path_ordering import from_links
from ymhybrid.scheme.links.sampling import CellLines, lines_in_chunks
from ymhybrid.scheme.links.snapshots import Snapshots
from ymhybrid.scheme.links.transport import SLACK, Transport


def resampled(old: Snapshots, d: LinkDiscretisation) -> dict[str, np.ndarray]:
    """Return the arrays that `LinkData.fill` takes, from links on another mesh. Collective.

    A new point keeps the gauge that the old fields have there. In a rough gauge neighbouring cells
    interpolate that differently, so all is first found in the gauge of the nearest old point.
    """
    frames, grid, cells = old.frames, d.grid, d.cells
    group, transport, search = frames.group, Transport(frames), Search(frames.grid.cells)
    comm, outside = frames.grid.cells.comm, []
    names = ["E0"] + ["phi0", "pi0"] * bool(d.higgs)
    fields = [old(name.removesuffix("0")).in_any_gauge() for name in names]

    def at_hits(hits: Hits, _: np.ndarray) -> np.ndarray:
        to_nearest = transport.to_nearest(hits.cell, hits.point)
        columns = [group.times(to_nearest, frames.at_each(hits.point, hits.cell))]
        for name, field in zip(names, fields, strict=True):
            values = field.at_each(hits.point, hits.cell).swapaxes(1, 2)
            values = group.act(to_nearest, values, on_scalar=name != "E0")
            columns.append(values.reshape(len(values), math.prod(values.shape[1:])))
        return np.hstack(columns)

    shapes = [(group.size,), (cells.gdim, d.dim)] + [(1, d.scalar_width)] * (len(names) - 1)
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    points = grid.reference_points.clip(1e-10, 1 - 1e-10)  # inside, for the sake of E's jumps
    found = d.per_cell(len(points), ends[-1])
    for chunk in in_step(comm, list(cells.chunks(64 * len(points))), slice(0, 0)):
        x = cells.points(points, chunk).reshape(-1, cells.gdim)
        values = search.scattered(x, SLACK, at_hits)
        outside += x[np.isnan(values[:, 0])][:1].tolist()
        found[chunk] = values.reshape(found[chunk].shape)
    require_covered(comm, cells, outside)
    # k takes the gauge at a new point to that of its nearest old point.
    k, *parts = (
        part.reshape(*found.shape[:2], *shape)
        for part, shape in zip(np.split(found, ends[:-1], axis=2), shapes, strict=True)
    )
    k = totals(grid.points, k * grid.homes(grid.points)[:, :, None])
    arrays = {
        name: group.act(k[grid.points.dofmap], values, on_scalar=name != "E0", inverse=True)
        for name, values in zip(names, parts, strict=True)
    }
    arrays["E0"] = cells.maps.chords.swapaxes(1, 2)[:, None] @ arrays["E0"]
    return arrays | {"A0": _transporters(transport, d, comm, k)}


def _transporters(
    transport: Transport, d: LinkDiscretisation, comm: MPI.Comm, k: np.ndarray
) -> np.ndarray:
    """Return V [line, moving point, size]. k takes a point's gauge to its nearest old point's."""
    grid, line, outside = d.grid, d.grid.line, []
    V, nowhere = np.zeros((grid.lines.layout.size, line.r, d.group.size)), np.zeros(0, int)
    chunks = list(lines_in_chunks(d, grid.homes(grid.lines)))
    for lines in in_step(comm, chunks, CellLines(d, nowhere, nowhere)):
        x = lines.positions(np.arange(len(lines.cell)), line.points[None])
        starts = x[:, :-1].reshape(-1, d.cells.gdim)
        U = transport.along(starts, np.diff(x, axis=1).reshape(starts.shape))
        outside += starts[np.isnan(U[:, 0])][:1].tolist()
        U, ends = U.reshape(len(x), *V.shape[1:]), k[grid.line_points[lines.numbers]]
        U = d.group.under(ends[:, :-1], d.group.times(U, ends[:, 1:]))
        V[lines.numbers] = from_links(d.group, U, line.base)
    require_covered(comm, d.cells, outside)
    return grid.lines.layout.combine(V)
