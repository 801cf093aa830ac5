"""Evaluation of piecewise polynomials at scattered points, by point_values.c."""

from pathlib import Path

from mpi4py import MPI

import numpy as np

from ymhybrid.kernels.jit.routines import compiled_routines
from ymhybrid.maths import cube
from ymhybrid.maths.reference import ReferenceCell

_SOURCE = Path(__file__).with_name("point_values.c").read_text(encoding="utf-8")


def _factors(cell: ReferenceCell, degree: int, points: np.ndarray) -> list[np.ndarray]:
    """Return two tables [point, i], whose outer product is the basis of `Polynomials`."""
    outer = np.ones((len(points), 1))
    if not isinstance(cell, cube.Cube):
        if not len(points):
            return [np.zeros((0, cell.mode_count(degree))), outer]
        return [cell.modes(degree, points).T.copy(), outer]
    *firsts, last = (cube.gauss_lagrange(degree, x).T.copy() for x in points.T)
    for table in firsts:
        outer = (outer[:, :, None] * table[:, None]).reshape(
            len(points), outer.shape[1] * (degree + 1)
        )
    return [outer, last]


class PointEvaluator:
    """Evaluates `Polynomials` at fixed reference points. Creating it is collective."""

    def __init__(
        self,
        comm: MPI.Comm,
        cell: ReferenceCell,
        degree: int,
        points: np.ndarray,
        parts: int,
        width: int,
    ) -> None:
        self._tables = outer, inner = _factors(cell, degree, points)
        self._shape = len(points), width, parts
        sizes = {"PARTS": parts, "OUTER": outer.shape[1], "INNER": inner.shape[1], "WIDTH": width}
        header = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
        self._routine = compiled_routines(comm, header + _SOURCE)("at_points")

    def __call__(self, dofs: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return values [point, a, part], from dofs [cell, part, node, a] and the points' cells."""
        out = np.empty(self._shape)
        self._routine(
            len(out), cells.astype(np.int64), *self._tables, np.ascontiguousarray(dofs), out
        )
        return out
