"""Transfer of fields between non-matching meshes, by cellwise L² projection. All is collective."""

import math
from dataclasses import replace

import numpy as np

from ymhybrid.discrete.fields import Field, mapped
from ymhybrid.maths.exterior import pullback
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import form_degree
from ymhybrid.meshes.refinement.overlap import Overlap, Relation
from ymhybrid.meshes.search.inverse_map import Hits
from ymhybrid.meshes.search.points import INSIDE_SLACK, MAX_SLACK, Search, require_covered
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.runtime.parallel import in_step


def _sampled(fields: list[Field], x: np.ndarray) -> list[np.ndarray]:
    """Return each field's values [point, i] at this rank's points, or NaN far from the mesh."""
    cells = fields[0].cells
    widths = [field.modes.shape[2] * math.prod(cells.shape(field.kind)) for field in fields]

    def values(hits: Hits, _: np.ndarray) -> np.ndarray:
        parts = (field.at_each(hits.point, hits.cell) for field in fields)
        return np.hstack([u.reshape(len(u), n) for u, n in zip(parts, widths, strict=True)])

    result = Search(cells).scattered(x, INSIDE_SLACK, values)
    # Two meshes of a curved shape each stick out of the other a little.
    missing = np.isnan(result[:, 0])
    if cells.comm.allreduce(int(missing.any())):
        result[missing] = Search(cells).scattered(x[missing], MAX_SLACK, values, off_walls=True)
    return np.split(result, np.cumsum(widths)[:-1], axis=1)


def project_to_mesh(fields: list[Field], cells: Cells, degree: int) -> list[Field]:
    """Project fields of one mesh onto polynomials of the given degree in each cell of another.

    The quadrature points are interior to the new cells, so a field that lies in the new space is
    reproduced exactly, even if it jumps across facets.
    """
    reference, comm = cells.reference, fields[0].cells.comm
    exact_to = degree + max(degree, *(field.degree for field in fields)) + 1
    points, size = reference.quadrature(exact_to)[0], reference.mode_count(degree)
    results = []
    for field in fields:
        shape = cells.count, size, field.modes.shape[2], cells.n if cells.shape(field.kind) else 1
        results.append(Field(cells, field.kind, degree, np.empty(shape)))

    outside = []
    for chunk in in_step(comm, list(cells.chunks(8 * len(points))), slice(0, 0)):
        x = cells.points(points, chunk).reshape(-1, cells.gdim)
        samples = _sampled(fields, x)
        outside += x[np.isnan(samples[0][:, 0])][:1].tolist()
        for result, values in zip(results, samples, strict=True) if len(x) else ():
            values = values.reshape(len(x) // len(points), len(points), result.modes.shape[2], -1)
            components = mapped(values, cells.metric(points, chunk).pull(result.kind))
            result.modes[chunk] = reference.project(degree, exact_to, components)
    require_covered(comm, cells, outside)
    return results


def project_to_refinement(
    fields: list[Field], cells: Cells, overlap: Overlap, degree: int
) -> list[Field]:
    """Do the same between two refinements of one mesh, by the maps between reference cells."""
    crosses = np.zeros(cells.count, bool)
    crosses[overlap.new[overlap.relations == Relation.CROSSES]] = True
    results = []
    for field in fields:
        old = replace(field, modes=overlap.fetch(field.modes))
        shape = cells.count, cells.reference.mode_count(degree), *old.modes.shape[2:]
        results.append(new := Field(cells, field.kind, degree, np.zeros(shape)))
        _add_nested(old, new, overlap, np.flatnonzero(~crosses[overlap.new]))
        _sample_crossing(old, new, overlap, np.flatnonzero(crosses))
    return results


def add_in_children(field: Field, new: Field, overlap: Overlap) -> None:
    """Add a field's projection to a `new` one, in the cells that are parts of old cells."""
    old = replace(field, modes=overlap.fetch(field.modes))
    _add_nested(old, new, overlap, np.flatnonzero(overlap.relations == Relation.INSIDE))


def _add_nested(old: Field, new: Field, overlap: Overlap, pairs: np.ndarray) -> None:
    """Integrate exactly over the smaller cell of each pair. Pairs with one map share a matrix."""
    cell = new.cells.reference
    points, weights = cell.quadrature(old.degree + new.degree)
    maps = np.concatenate([overlap.matrices, overlap.offsets[:, None]], axis=1)[pairs]
    distinct, which = np.unique(maps, axis=0, return_inverse=True)
    for i, (matrix, offset) in enumerate(zip(distinct[:, :-1], distinct[:, -1], strict=True)):
        ours, theirs, ratio = points, offset + points @ matrix.T, abs(np.linalg.det(matrix))
        if ratio > 1:
            ours, theirs = np.linalg.solve(matrix, (points - offset).T).T, points
        table = cell.modes(new.degree, ours) * weights @ cell.modes(old.degree, theirs).T
        table /= cell.volume * max(ratio, 1)
        pull = pullback(matrix, form_degree(old.kind, cell.n))
        for chunk in in_chunks(pairs[which == i], math.prod(old.modes.shape[1:])):
            modes = np.tensordot(old.modes[overlap.old[chunk]], pull, (3, 1))
            new.modes[overlap.new[chunk]] += np.tensordot(table, modes, (1, 1)).swapaxes(0, 1)


def _sample_crossing(old: Field, new: Field, overlap: Overlap, chosen: np.ndarray) -> None:
    """Project by quadrature in the chosen cells, which are neither parts nor unions of old ones."""
    cell, exact_to = new.cells.reference, new.degree + max(new.degree, old.degree) + 1
    points = cell.quadrature(exact_to)[0]
    for chunk in in_chunks(chosen, old.modes.shape[1] * len(points)):
        pairs, x = overlap.locate(points, chunk)
        table = cell.modes(old.degree, x.reshape(-1, cell.n)).T.reshape(*pairs.shape, 1, -1)
        values = table @ old.modes[overlap.old[pairs]].reshape(*pairs.shape, table.shape[3], -1)
        pull = pullback(overlap.matrices[pairs], form_degree(old.kind, cell.n))
        values = mapped(values.reshape(*pairs.shape, *old.modes.shape[2:]), pull)
        new.modes[chunk] = cell.project(new.degree, exact_to, values)
