"""Gauge transformations of values at points."""

import math
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ymhybrid.kernels.codegen.program import source_of
from ymhybrid.kernels.jit.linker import VECTOR_CHOICES
from ymhybrid.kernels.jit.routines import compiled_routines

_SOURCE = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
_ANGLE = 2.0  # the most that one Taylor series turns by, so that its terms hardly cancel


class Action:
    """A representation with the generators T[a, to, from]. Only its creation is collective."""

    def __init__(self, comm: MPI.Comm, generators: np.ndarray) -> None:
        entries, (dim, width, _) = np.argwhere(generators).tolist(), generators.shape
        table = "".join(f"{{{a}, {to}, {source}}}, " for a, to, source in [*entries, (0, 0, 0)])
        head = f"enum {{ DIM = {dim}, WIDTH = {width}, COUNT = {len(entries)} }};\n"
        source = f"{source_of('vector.h')}{head}static const int ENTRIES[][3] = {{{table}}};\n"
        self._flow = compiled_routines(comm, source + _SOURCE, VECTOR_CHOICES)("flow")
        self._values = generators[generators != 0]
        self.rates = np.linalg.norm(generators, 2, axis=(1, 2))  # how fast each T_a turns

    def generate(self, xi: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return ξᵃT_a x, as the first term of the series in `transform`."""
        moved = x.copy()
        self._flow(xi[..., 0].size, x.shape[3], self._values, 1, 1, xi, False, x, moved)
        return moved - x

    def transform(self, xi: np.ndarray, x: np.ndarray, d_xi: np.ndarray | None = None) -> None:
        """Turn x[cell, point, a, component] by g = exp ξ[cell, point, a], in place.

        With `d_xi` it is a connection, and becomes g x g⁻¹ - dg g⁻¹.
        """
        angle = float((np.abs(xi) @ self.rates).max(initial=0))
        pieces, terms = max(math.ceil(angle / _ANGLE), 1), 1
        while (angle / pieces) ** terms > 1e-16 * math.factorial(terms + 1):
            terms += 1
        drive = d_xi is not None, x if d_xi is None else d_xi
        self._flow(xi[..., 0].size, x.shape[3], self._values, pieces, terms, xi, *drive, x)
