"""Serial multifrontal Cholesky factorisation of a sum of dense blocks: symbolic, then numeric."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ymhybrid.runtime.parallel import Layout
from ymhybrid.solvers.matrix import to_petsc
from ymhybrid.solvers.routines import Multifrontal

_PANEL = 4  # the most columns of the factor that are stored together, as in sparse.c


class Factor(NamedTuple):
    """A Cholesky factor in panels of adjacent columns, as the solves in sparse.c read it."""

    panel_count: int
    first: np.ndarray  # each panel's first column
    start: np.ndarray  # each panel's offset into `row`
    row: np.ndarray  # the rows below each panel's diagonal block
    value: np.ndarray


class Cost(NamedTuple):
    entries: float  # in the factor
    flops: float
    memory: float  # bytes, at the peak


def _offsets(sizes: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def _nested_dissection(graph: sparse.csr_array) -> np.ndarray:
    size = graph.shape[0]
    if graph.nnz <= size:
        return np.arange(size)
    ordering = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
    return to_petsc(Layout(MPI.COMM_SELF, size), graph).getOrdering(ordering)[0].getIndices().copy()


def _supervariables(
    sizes: np.ndarray, rows: np.ndarray, inner: np.ndarray, kept: np.ndarray, size: int
) -> tuple[np.ndarray, sparse.csr_array]:
    """Merge rows that lie in the same blocks into nodes (supervariables), ordered to limit fill.

    Return the node of each inner and kept row, and the graph of the nodes. Inner nodes come first.
    """
    block = np.repeat(np.arange(len(sizes)), sizes)
    # Hash each row's set of blocks. A collision only stores a few more zeros in the factor.
    key = np.bincount(rows, np.random.default_rng(0).random(len(sizes))[block], size)
    node, count = np.full(size, -1), 0
    for part in (kept, inner):
        distinct, which = np.unique(key[part], return_inverse=True)
        # Number the nodes in the order of their rows, which is quicker than that of the hashes.
        member = np.zeros(len(distinct), int)
        member[which] = part
        node[node >= 0] += len(distinct)
        node[part], count = np.argsort(np.argsort(member))[which], count + len(distinct)

    used = node[rows] >= 0
    entries = np.ones(used.sum()), (node[rows[used]], block[used])
    incidence = sparse.csr_array(entries, (count, len(sizes)))
    graph = incidence @ incidence.T
    # A node inside one block causes no fill, so it goes first (static condensation).
    is_inside = np.diff(incidence.indptr)[: len(distinct)] <= 1
    rest = np.flatnonzero(~is_inside)
    rest = rest[_nested_dissection(graph[rest][:, rest])]
    order = np.concatenate([np.flatnonzero(is_inside), rest, np.arange(len(distinct), count)])
    return np.argsort(order)[node[np.concatenate([inner, kept])]], graph[order][:, order]


class Elimination:
    """The symbolic factorisation that eliminates the rows `inner`, and keeps the rows `kept`.

    Other rows are ignored. Block b occupies the next `sizes[b]` entries of `rows`. `position` is
    each row's index in the factor, or -1: first the inner rows, then the kept ones in their order.
    """

    def __init__(
        self,
        routines: Multifrontal,
        sizes: np.ndarray,
        rows: np.ndarray,
        inner: np.ndarray,
        kept: np.ndarray,
        size: int,
    ) -> None:
        self._routines, self._sizes, self._rows = routines, sizes.astype(np.int64), rows
        node, graph = _supervariables(sizes, rows, inner, kept, size)
        weight, node = np.bincount(node), node[: len(inner)]
        n = int(node.max(initial=-1)) + 1
        parent, below, place, scratch = np.zeros((4, n), np.int64)
        links = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
        routines.tree(len(weight), n, *links, weight, parent, below, scratch)
        routines.postorder(n, parent, below, place, np.zeros(3 * (n + 1), np.int64))
        order = np.argsort(place)
        parent, below, weight = np.append(place, n)[parent[order]], below[order], weight[order]
        self.position = np.full(size, -1, np.int32)
        in_order = np.concatenate([inner[np.argsort(place[node], kind="stable")], kept])
        self.position[in_order] = np.arange(len(in_order))

        routines.fronts(n, parent, below, weight, scratch)
        # The kept rows make a last front, which is the parent of the roots.
        starts = np.append(np.flatnonzero(scratch), n)
        self._first = np.append(_offsets(weight)[starts], len(in_order))
        ends = starts[1:] - 1
        parent = np.searchsorted(starts, parent[ends], "right") - 1
        self._children = np.bincount(parent, minlength=len(starts))

        def peak(pushed: np.ndarray) -> int:
            popped = np.bincount(parent, pushed, len(starts))[:-1]
            return int(np.cumsum(pushed - popped).max(initial=0))

        k, rest = np.diff(self._first)[:-1], below[ends]
        panels = -(-k // _PANEL)
        self._panels, self._entries = int(panels.sum()), int(k @ (2 * rest + k + 1)) // 2
        self._panel_rows = int(panels @ (rest + k - _PANEL * (panels - 1) // 2))
        self._largest = int((k + rest).max(initial=len(kept)))
        self._stack, self._stack_rows = peak(rest * (rest + 1) // 2), peak(rest)
        self.cost = Cost(
            self._entries,
            float(((k + rest + 0.0) ** 3 - (rest + 0.0) ** 3).sum() / 3),
            8 * (self._entries + self._largest**2 + self._stack) + 4 * self._panel_rows,
        )

    def factor(self, values: np.ndarray, negligible: float) -> tuple[Factor, np.ndarray]:
        """Factor the blocks' concatenated `values`. Also return the kept rows' Schur complement.

        Entries below `negligible` times the square root of their row's diagonal entry are dropped.
        """
        sizes, first, rows = self._sizes, self._first, self.position[self._rows]
        start, value_start, size = _offsets(sizes), _offsets(sizes**2), int(first[-1])
        within = np.arange(len(rows)) - np.repeat(start[:-1], sizes)
        diagonal = values[np.repeat(value_start[:-1], sizes) + within * np.repeat(sizes + 1, sizes)]
        floor = negligible * np.sqrt(np.abs(np.bincount(rows + 1, diagonal, size + 1)[1:]))
        # A block enters the front of its earliest row.
        filled = np.flatnonzero(sizes)
        earliest = np.minimum.reduceat(np.where(rows < 0, size, rows), start[filled])
        by_front = np.argsort(earliest, kind="stable")

        front, done = np.empty(self._largest**2), np.zeros(1, np.int64)
        # Dropped entries leave pages of these arrays unwritten, and such pages take no memory.
        panels = Factor(
            self._panels,
            np.zeros(self._panels + 1, np.int32),
            np.zeros(self._panels + 1, np.int64),
            np.empty(self._panel_rows, np.int32),
            np.empty(self._entries),
        )
        self._routines.factorise(
            *(len(first) - 2, first, self._children),
            *(np.searchsorted(earliest[by_front], first), filled[by_front]),
            *(start, rows, value_start, values, floor),
            *(front, np.empty(self._largest, np.int32), np.full(size, -1, np.int32)),
            *(np.empty(self._stack), np.empty(self._stack_rows, np.int32), np.empty_like(first)),
            *(self._routines.lapack, *panels[1:], done),
        )
        if done[0] < 0:
            raise RuntimeError("A matrix is not positive definite. Look for nearly flat cells.")
        kept = size - first[-2]
        upper = np.triu(front[: kept**2].reshape(kept, kept))
        return panels._replace(value=panels.value[: done[0]]), upper + np.triu(upper, 1).T
