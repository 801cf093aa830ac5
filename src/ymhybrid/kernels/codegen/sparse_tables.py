"""Sparse storage of reference-cell matrices, for the step `product` in steps.c."""

from typing import NamedTuple

import numpy as np

# CPU cycles per column of a panel, by its number of rows. With few rows, latency sets the cost.
_CYCLES = (0, 4, 4, 4.5, 6)


def drop_round_off(matrix: np.ndarray) -> np.ndarray:
    """Return the matrix with exact zeros in place of entries that are only round-off."""
    return np.where(np.abs(matrix) > 2e-14 * np.abs(matrix).max(initial=0), matrix, 0.0)


class SparseTable(NamedTuple):
    """A matrix in panels: groups of up to four rows, dense in the columns that any row uses."""

    shape: tuple[int, ...]
    panels: np.ndarray  # the struct Panel of steps.c
    columns: np.ndarray
    values: np.ndarray


def _groups(pattern: np.ndarray) -> list[list[int]]:
    """Sort the rows by sparsity pattern, and join neighbours in a panel where that is cheaper."""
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


def _offset(pool: dict[bytes, int], array: np.ndarray) -> int:
    """Append an array to a pool, unless it is there already, and return its offset in entries."""
    last = next(reversed(pool), b"")
    return pool.setdefault(array.tobytes(), pool.get(last, 0) + len(last) // array.itemsize)


def sparse_table(matrix: np.ndarray) -> SparseTable:
    pattern = matrix != 0
    # The components of a form repeat the same panels. Storing each once saves cache.
    columns: dict[bytes, int] = {}
    values: dict[bytes, int] = {}
    panels = []
    for rows in _groups(pattern):
        used = np.flatnonzero(pattern[rows].any(axis=0)).astype(np.int32)
        places = _offset(columns, used), _offset(values, matrix[rows][:, used].T)
        panels.append([len(rows), len(used), *places, *(rows * 4)[:4]])
    return SparseTable(
        matrix.shape,
        np.array(panels, np.int32),
        np.frombuffer(b"".join(columns), np.int32),
        np.frombuffer(b"".join(values), float),
    )
