"""Flux reconstruction (Huynh, 2007): a correction of degree r + 1 that closes a field's jumps.

A jump is part of a cell's truncation error, and the scheme balances it. Smaller cells don't, and
charge it twice the energy, so it would leave as short waves that call for yet smaller cells. The
corrected field is nearly continuous, and its derivative is the scheme's, with the lifted jumps.
"""

import functools

import numpy as np
from scipy import sparse

from ymhybrid.discrete.discretisation import Pair
from ymhybrid.discrete.fields import Field
from ymhybrid.kernels.bases.modal import derivatives
from ymhybrid.kernels.codegen.sparse_tables import drop_round_off
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.exterior import wedge_table
from ymhybrid.maths.polynomials import facet_points, facet_pullbacks, modal_lifting, modal_traces
from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.scheme.broken.discretisation import BrokenDiscretisation


def _on_cube(cell: Cube, r: int, k: int) -> sparse.csr_array:
    """Extend each trace along the normal, by the Radau polynomial that is 0 on the far side."""
    points, project = cell.facet.projection(r, 2 * r + 1)
    index, blocks = np.indices((r + 2,) * cell.n).reshape(cell.n, -1), []
    facets = zip(cell.sides, facet_points(cell, points), facet_pullbacks(cell, k), strict=True)
    for (axis, _), x, pullback in facets:
        is_used = (index[axis] >= r) & (np.delete(index, axis, 0) <= r).all(axis=0)
        extension = cell.modes(r + 1, x) @ project.T * (is_used / (4 * index[axis] + 2))[:, None]
        blocks.append(sparse.kron(pullback.T, sparse.csr_array(drop_round_off(extension))))
    return sparse.csr_array(sparse.hstack(blocks))


def _on_simplex(cell: ReferenceCell, r: int, k: int) -> np.ndarray:
    """Fit the traces and the lifting by least squares, as no polynomial can match them all."""
    size, given = cell.facet.mode_count(r + 1), cell.facet.mode_count(r)
    traces, wedges = modal_traces(cell, r + 1, k), wedge_table(cell.n, 1, k)
    is_given = np.arange(len(traces)) % size < given
    d = np.sum(list(map(np.kron, wedges.swapaxes(1, 2), derivatives(cell, r + 1))), axis=0)
    lifting = modal_lifting(cell, r + 1, k)[:, is_given]
    lifting[np.arange(len(lifting)) % cell.mode_count(r + 1) >= cell.mode_count(r)] = 0
    weight = 3 * (r + 1)  # a trace counts for about as much as in the jump penalty
    matrix = np.vstack([d, weight * traces, np.eye(d.shape[1])])
    wanted = np.vstack([lifting, weight * np.eye(len(traces))[:, is_given]])
    return np.linalg.pinv(matrix)[:, : len(wanted)] @ wanted


@functools.cache
def _extension(cell: ReferenceCell, r: int, k: int) -> np.ndarray | sparse.csr_array:
    """Return the matrix from a k-form's traces [facet, component, mode] to [component, mode]."""
    return _on_cube(cell, r, k) if isinstance(cell, Cube) else _on_simplex(cell, r, k)


def correction(d: BrokenDiscretisation, pair: Pair, gaps: np.ndarray) -> Field:
    """Return the correction that has the traces `gaps` [cell, facet, mode, a, component]."""
    cell, r, count = d.method.cell, d.method.r, d.cells.count
    matrix = _extension(cell, r, pair.element.k)
    modes = matrix @ gaps.transpose(1, 4, 2, 0, 3).reshape(matrix.shape[1], count * pair.width)
    modes = modes.reshape(pair.element.components, cell.mode_count(r + 1), count, pair.width)
    return Field(d.cells, pair.kind, r + 1, modes.transpose(2, 1, 3, 0))
