"""Choosing the next mesh from the cells' estimated errors. All is collective.

A cell is refined if its error nears the tolerance, and so is a margin round each strong feature.
A small error doesn't show whether a larger cell would do, as much of it is noise, which refining
only magnifies. So all other cells are coarsened on trial, and the errors there decide.
"""

from itertools import product

import numpy as np

from ymhybrid.discrete.data import sample
from ymhybrid.driver import frequencies
from ymhybrid.driver.adapt.options import Adapt
from ymhybrid.meshes.refinement.forest import Forest
from ymhybrid.runtime import checks
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.runtime.parallel import largest, reduced, together
from ymhybrid.scheme.interface import Family

_REFINE_AT, _COARSEN_AT = 0.7, 0.25  # as parts of the tolerance; the first leaves room to grow
_STRONG = 100  # times the tolerance: a field as strong as this always gets a margin
_SAMPLED_BITS = 12  # `where` is asked at up to about 2¹² points of a cell
_LEAST_SAVING = 0.15  # the part of the cells that a coarsening must remove


class Marking:
    """`sizes` are the `errors_and_strengths`, and `frozen` is as in `AdaptNotes`."""

    def __init__(
        self, adapt: Adapt, forest: Forest, d: Family, sizes: np.ndarray, frozen: float = 0.0
    ) -> None:
        self._adapt, self._forest, self._d = adapt, forest, d
        self._errors, self._strengths = np.nan_to_num(sizes, posinf=0)
        self.worst = largest(d.comm, self._errors)
        self.frozen = min(frozen, self.worst)
        # No refinement removes an error that has been made, so raise the limit above it.
        self._limit = np.clip(1.5 * self.frozen, _REFINE_AT * adapt.tolerance, adapt.tolerance)
        self.errors_refine = False  # `wanted` sets it, if not only `where` asks for a finer mesh
        # Light takes this long to cross one of the finest cells, or half of an unrefined one. At a
        # low degree that is only a few steps, so it may cross more.
        cells = min(max(1, 3 / d.method.r), 2 ** largest(d.comm, forest.levels) / 2)
        self.interval = cells / frequencies.crossing(d)
        epsilon, mu_inverse = d.extreme_materials()
        self._reach = self.interval * largest(d.comm, np.sqrt(mu_inverse / epsilon))

    def _levels_needed(self) -> np.ndarray:
        """Return the levels that too large errors call for, and those of the strong features."""
        comm, r, tolerance = self._d.comm, self._d.method.r, self._adapt.tolerance
        ratios = np.maximum(self._errors / self._limit, 1e-30)
        is_strong = self._strengths > min(largest(comm, self._strengths) / 10, _STRONG * tolerance)
        # A cell of twice the size may have 2ʳ times the error, but not if that is mostly noise.
        is_feature = is_strong & (ratios > max(2.0**-r, min(1 / 8, largest(comm, ratios) / 2)))
        is_faint = np.maximum(self._errors, self._strengths) < tolerance
        more = np.ceil(np.log2(np.maximum(ratios, 1)) / r - 1e-9)
        return np.where((is_feature | (more > 0)) & ~is_faint, self._forest.levels + more, 0)

    def _asked_for(self, *times: float) -> np.ndarray:
        """Return the most that `where` asks for in each cell."""
        cells, where, levels = self._d.cells, self._adapt.where, self._d.per_cell()
        if where is None:
            return levels
        # A region as wide as the finest cells must be seen from the coarsest.
        depths = (self._adapt.levels - self._forest.levels).clip(1, _SAMPLED_BITS // cells.n)
        with together(cells.comm):
            for depth in np.unique(depths).tolist():
                points = np.vstack([cells.reference.centroid, cells.reference.lattice(2**depth)])
                chunks = in_chunks(np.flatnonzero(depths == depth), 8 * len(points))
                for chunk, t in product(chunks, times):
                    x = cells.points(points, chunk)
                    values = sample(f"where(x, t={t:g})", lambda x, t=t: where(x, t), [()], x)
                    levels[chunk] = np.maximum(levels[chunk], np.ceil(values.max(axis=1)))
        return levels

    def wanted(self, t: float, is_moving: bool = True, may_coarsen: bool = True) -> np.ndarray:
        """Return each cell's next level. Unless the field `is_moving`, no margin is added."""
        forest, levels, top = self._forest, self._forest.levels, self._adapt.levels
        # An estimate says little about cells that are far finer or coarser.
        needed = np.minimum(self._levels_needed(), levels + 1 + is_moving)
        asked = self._asked_for(t, *[t + self.interval] * is_moving)
        if not is_moving:  # the caller looks again, so only the children that need it are split
            asked = np.minimum(asked, levels + 1)

        def widened(wanted: np.ndarray, looks: int) -> np.ndarray:
            wanted = wanted.clip(0, top)
            if is_moving:  # a margin takes in whole cells, so it splits a large one only once
                margins = forest.widened(wanted, looks * self._reach)
                wanted = np.maximum(wanted, np.minimum(margins, levels + 1))
            return wanted.astype(int)

        asked, wanted = asked.clip(0, top).astype(int), widened(needed, 2)
        self.errors_refine = bool(largest(self._d.comm, wanted > levels))
        is_short = largest(self._d.comm, np.maximum(widened(needed, 1), asked) > levels)
        wanted = np.maximum(wanted, asked)
        kept = levels.clip(0, top)  # a loaded run may be allowed fewer levels than it has
        self._without_coarsening = np.maximum(wanted, kept) if is_short else kept
        return self._if_it_pays(np.maximum(wanted, kept - 1) if may_coarsen else levels)

    def _if_it_pays(self, wanted: np.ndarray) -> np.ndarray:
        """Return these levels if they remove enough cells to be worth a new mesh."""
        counts = np.exp2(self._d.cells.n * np.minimum(wanted - self._forest.levels, 0))
        left, total = reduced(self._d.comm, [counts.sum(), len(counts)])
        return wanted if left < (1 - _LEAST_SAVING) * total else self._without_coarsening

    def vetoed(self, wanted: np.ndarray, trial: Forest, errors: np.ndarray) -> np.ndarray:
        """Take back a coarsening where a `trial` of it has too large errors."""
        overlap, worst = self._forest.overlap(trial), self._d.per_cell()
        np.maximum.at(worst, overlap.new, overlap.fetch(errors)[overlap.old])
        least, most = (part * self._adapt.tolerance for part in (_COARSEN_AT, _REFINE_AT))
        is_too_coarse = worst > np.clip(1.5 * self._errors, least, most)
        kept = self._forest.levels.clip(0, self._adapt.levels)
        return self._if_it_pays(np.where(is_too_coarse, np.maximum(wanted, kept), wanted))

    def shortfall(self, t: float) -> str | None:
        """Return a warning if a cell that can't be refined is over the tolerance."""
        adapt, cells = self._adapt, self._d.cells
        errors = np.where(self._forest.levels >= adapt.levels, self._errors, 0)
        if (worst := largest(cells.comm, errors)) <= adapt.tolerance:
            return None
        centres = cells.corners[errors >= (1 - 1e-6) * worst].mean(axis=1).tolist()
        where = min(x for found in cells.comm.allgather(sorted(centres)[:1]) for x in found)
        return (
            f"At t = {t:.6g}, levels={adapt.levels} is too few for the tolerance "
            f"{adapt.tolerance:g}: the error is {worst:.2g} near {checks.point(where)}. "
            "Allow more levels, or raise the degree or the tolerance."
        )
