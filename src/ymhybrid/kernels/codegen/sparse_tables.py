"""Matrices in the form that the step `product` multiplies by."""

from typing import NamedTuple

import numpy as np

# Cycles for each column of a panel with so many rows. Few rows wait for their own additions.
_CYCLES = (0, 4, 4, 4.5, 6)


def without_noise(matrix: np.ndarray) -> np.ndarray:
    """Exact zeros in place of those that round-off has blurred."""
    return np.where(np.abs(matrix) > 2e-14 * np.abs(matrix).max(initial=0), matrix, 0.0)


class SparseTable(NamedTuple):
    """Groups of up to four rows, each dense in the columns where it has entries."""

    shape: tuple[int, ...]
    panels: np.ndarray  # the struct Panel of steps.c
    columns: np.ndarray
    values: np.ndarray


def _groups(pattern: np.ndarray) -> list[list[int]]:
    """Rows with like patterns come together when sorted. They share a panel where that pays."""
    masks = [int.from_bytes(row.tobytes()) for row in np.packbits(pattern, axis=1)]
    groups: list[list[int]] = []
    union = 0
    for row in sorted(range(len(masks)), key=masks.__getitem__, reverse=True):
        size = len(groups[-1]) if groups else 4
        apart = _CYCLES[size] * union.bit_count() + _CYCLES[1] * masks[row].bit_count()
        if size < 4 and _CYCLES[size + 1] * (union | masks[row]).bit_count() <= apart:
            groups[-1].append(row)
            union |= masks[row]
        else:
            groups.append([row])
            union = masks[row]
    return groups


def sparse_table(matrix: np.ndarray) -> SparseTable:
    pattern = matrix != 0
    # Each component of a form repeats the same table, which should fill the cache only once.
    columns: dict[bytes, int] = {}
    values: dict[bytes, int] = {}
    ends = [0, 0]

    def stored(kind: int, known: dict[bytes, int], array: np.ndarray) -> int:
        start = known.setdefault(array.tobytes(), ends[kind])
        ends[kind] = max(ends[kind], start + array.size)
        return start

    panels = []
    for rows in _groups(pattern):
        used = np.flatnonzero(pattern[rows].any(axis=0)).astype(np.int32)
        places = stored(0, columns, used), stored(1, values, matrix[rows][:, used].T)
        panels.append([len(rows), len(used), *places, *(rows * 4)[:4]])
    return SparseTable(
        matrix.shape,
        np.array(panels, np.int32),
        np.frombuffer(b"".join(columns), np.int32),
        np.frombuffer(b"".join(values), float),
    )
