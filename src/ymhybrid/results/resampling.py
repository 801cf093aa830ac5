"""Transfer of fields between non-matching meshes, by cellwise L² projection. All is collective."""

import math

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
    reference, results = cells.reference, []
    exact_to = degree + max(degree, *(field.degree for field in fields)) + 1
    points, firsts = reference.quadrature(exact_to)[0], overlap.starts[:-1]
    is_same = overlap.relations[firsts] == Relation.SAME
    is_same &= (overlap.matrices[firsts] == np.eye(cells.n)).all(axis=(1, 2))
    olds = [overlap.fetch(field.modes) for field in fields]
    for field, old in zip(fields, olds, strict=True):
        modes = np.empty((cells.count, reference.mode_count(degree), *old.shape[2:]))
        kept = old[overlap.old[firsts[is_same]]]
        if field.degree != degree:
            kept = reference.project(
                degree, exact_to, reference.evaluate(field.degree, points, kept)
            )
        modes[is_same] = kept
        results.append(Field(cells, field.kind, degree, modes))

    size = reference.mode_count(exact_to - degree - 1)
    for chunk in in_chunks(np.flatnonzero(~is_same), size * len(points)):
        pairs, x = overlap.locate(points, chunk)
        tables = {
            r: reference.modes(r, x.reshape(-1, cells.n)).T for r in {u.degree for u in fields}
        }
        for field, old, result in zip(fields, olds, results, strict=True):
            table = tables[field.degree].reshape(*pairs.shape, 1, -1)
            values = table @ old[overlap.old[pairs]].reshape(*pairs.shape, table.shape[3], -1)
            pull = pullback(overlap.matrices[pairs], form_degree(field.kind, cells.n))
            values = mapped(values.reshape(*pairs.shape, *old.shape[2:]), pull)
            result.modes[chunk] = reference.project(degree, exact_to, values)
    return results
