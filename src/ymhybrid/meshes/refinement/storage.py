"""Leaves as a table of integers that doesn't depend on the partition, for checkpoints."""

from mpi4py import MPI

import numpy as np

from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.refinement import cubes
from ymhybrid.meshes.refinement.exchange import Fetcher, Matching, anywhere
from ymhybrid.meshes.refinement.intersections import intersecting
from ymhybrid.meshes.refinement.leaves import HIGHEST_LEVEL, SIDE, Leaves
from ymhybrid.runtime.parallel import together


def to_table(first: Cells, leaves: Leaves) -> np.ndarray:
    """Return a row for each leaf: its root's number, and then its vertices. Collective."""
    numbers = Fetcher(first.comm, first.count, leaves.roots)(first.numbers)
    return Leaves(leaves.reference, numbers, leaves.vertices).rows()


def from_table(first: Cells, table: np.ndarray) -> Leaves:
    """Return the leaves in all ranks' rows, having checked that they tile the mesh. Collective."""
    comm, layout, width = first.comm, first.layouts[-1], 1 + first.reference.vertices.size
    with together(comm):
        table = np.asarray(table)
        if table.shape[1:] != (width,) or table.dtype.kind not in "iuf":
            raise ValueError(
                f"A refinement of this mesh has {width} integers for each cell, "
                f"not an array of {table.dtype} with shape {table.shape}."
            )
    highest = np.array([layout.total - 1] + [SIDE] * (width - 1))
    is_valid = (table >= 0) & (table <= highest) & (table == np.round(table))
    refuse(comm, ~is_valid, "entries that are out of range")
    leaves = Leaves.from_rows(first.reference, table.astype(np.int64))
    leaves, numbers = leaves.canonical().evened(comm, leaves.roots)

    matching = Matching(comm, np.concatenate([first.numbers, numbers])[:, None])
    rows = matching.maxima(np.concatenate([layout.global_rows(), np.full(len(numbers), -1)]))
    leaves = Leaves(first.reference, rows[first.count :], leaves.vertices)
    _require_tiling(first, leaves)
    return leaves


def refuse(comm: MPI.Comm, bad: np.ndarray, what: str) -> None:
    if anywhere(comm, bad):
        raise ValueError(f"This is no refinement of the mesh: it has {what}.")


def _require_tiling(first: Cells, leaves: Leaves) -> None:
    comm, volumes = first.comm, np.abs(leaves.determinants)
    misshapen = "cells that no halving gives"
    refuse(comm, np.bitwise_count(volumes) != 1, misshapen)
    if leaves.are_simplices:
        refuse(comm, leaves.vertices.sum(axis=2) > SIDE, "cells outside their roots")
    else:
        levels = np.clip(leaves.levels, 0, HIGHEST_LEVEL)
        refuse(comm, cubes.at_levels(leaves, levels).vertices != leaves.vertices, misshapen)
    filled = Fetcher(comm, first.count, leaves.roots).sums(0.5**leaves.bisections)
    refuse(comm, np.abs(filled - 1) > 1e-12, "too few cells, or too many")
    meetings = np.bincount(intersecting(comm, leaves, leaves, disjoint=False)[0])
    refuse(comm, meetings > 1, "cells that overlap")
    if not leaves.are_simplices:
        unbalanced = cubes.balanced_levels(first, leaves) > leaves.levels
        refuse(comm, unbalanced, "neighbours more than a level apart")
