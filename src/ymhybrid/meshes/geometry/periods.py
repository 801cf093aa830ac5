"""The translations that join the sides of a periodic mesh."""

import numpy as np

from ymhybrid.meshes.geometry.cells import Cells


def _distinct(shifts: np.ndarray) -> np.ndarray:
    """One of each shift and its negative, shortest first, in an order that round-off keeps."""
    scale = np.abs(shifts).max(initial=0)
    keys = np.round(shifts / scale, 7) if len(shifts) else shifts
    signs = np.sign(keys[np.arange(len(keys)), (keys != 0).argmax(axis=1)])[:, None]
    keys, first = np.unique(keys * signs + 0.0, axis=0, return_index=True)
    return (shifts * signs)[first[np.argsort(np.sum(keys**2, axis=1).round(6), kind="stable")]]


def periods(cells: Cells) -> np.ndarray:
    """A basis [period, axis] of them, which is empty if no sides are joined. Collective."""
    basis = np.zeros((0, cells.gdim))
    if not cells.is_periodic:
        return basis
    cell, facet = np.nonzero(cells.on_seam)
    names, layout = cells.facets[cell, facet], cells.layouts[cells.n - 1]
    lowest = cells.corners[cell[:, None], np.array(cells.reference.facets)[facet]].min(axis=1)
    gaps = np.zeros((layout.size, cells.gdim))
    np.add.at(gaps, names, cells.facet_signs[cell, facet, None] * lowest)
    shifts = _distinct(layout.combine(gaps)[names])
    for shift in _distinct(np.concatenate(cells.comm.allgather(shifts))):
        more = np.vstack([basis, shift])
        directions = more / np.linalg.norm(more, axis=1, keepdims=True)
        if np.linalg.matrix_rank(directions, 1e-6) > len(basis):
            basis = more
    return basis
