"""Choosing the next mesh from the cells' estimated errors. All is collective.

A cell needs the level at which its error would meet the tolerance, if it fell at the rate r. So
that the mesh seldom changes, it is refined further ahead of the field than it need be. It is
coarsened only where the error would stay well under the tolerance.
"""

import math
from itertools import product

import numpy as np

from ymhybrid.discrete.data import sample
from ymhybrid.driver import frequencies
from ymhybrid.driver.adapt.options import Adapt
from ymhybrid.driver.resolution import errors_and_strengths
from ymhybrid.meshes.refinement.forest import Forest
from ymhybrid.output.run_record import ResolutionNotes
from ymhybrid.runtime import checks
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.runtime.parallel import largest, reduced, together
from ymhybrid.scheme.interface import State

_REFINE_AT, _COARSEN_AT = 0.7, 0.25  # as parts of the tolerance; the first leaves room to grow
_LEAST_RATE = 3  # at which an error is taken to grow as cells are merged
_SAMPLED_BITS = 12  # `where` is asked at up to about 2¹² points of a cell
_LEAST_SAVING = 0.15  # the part of the cells that a coarsening must remove


class Marking:
    def __init__(self, adapt: Adapt, forest: Forest, state: State, notes: ResolutionNotes) -> None:
        self._adapt, self._forest, self._d = adapt, forest, (d := state.discrete)
        sizes = np.nan_to_num(errors_and_strengths(state, notes, forest), posinf=0)
        self._errors, self._strengths = sizes
        # Much of a small error is noise from the worst cells, which larger cells wouldn't magnify.
        # So we expect less growth than 2ʳ, but enough that the worst cells keep their level.
        room = _REFINE_AT * adapt.tolerance / (largest(d.comm, self._errors) or 1)
        self._rate = min(d.method.r, max(_LEAST_RATE, math.log2(2 * room)))
        # Light takes this long to cross one of the finest cells, or half of an unrefined one. At a
        # low degree that is only a few steps, so it may cross more.
        cells = min(max(1, 3 / d.method.r), 2 ** largest(d.comm, forest.levels) / 2)
        self.interval = cells / frequencies.crossing(d)
        epsilon, mu_inverse = d.extreme_materials()
        self._reach = self.interval * largest(d.comm, np.sqrt(mu_inverse / epsilon))

    def _levels_for(self, part: float) -> np.ndarray:
        allowed, r = part * self._adapt.tolerance, self._d.method.r
        ratios = np.maximum(self._errors / allowed, 1e-30)
        rates = np.where(ratios > 1, r, self._rate)
        levels = self._forest.levels + np.ceil(np.log2(ratios) / rates - 1e-9)
        # Faint noise is all error, so it says nothing of a coarser cell. `vetoed` will tell.
        is_faint = np.maximum(self._errors, self._strengths) < self._adapt.tolerance
        return np.where(is_faint, 0, levels)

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
        needed = np.minimum(self._levels_for(_REFINE_AT), levels + 1 + is_moving)
        kept = np.minimum(self._levels_for(_COARSEN_AT), levels.clip(0, top))
        asked = self._asked_for(t, *[t + self.interval] * is_moving)
        if not is_moving:  # the caller looks again, so only the children that need it are split
            asked = np.minimum(asked, levels + 1)

        def widened(wanted: np.ndarray, looks: int) -> np.ndarray:
            wanted = wanted.clip(0, top)
            if is_moving:  # a margin takes in whole cells, so it splits a large one only once
                margins = forest.widened(wanted, looks * self._reach)
                wanted = np.maximum(wanted, np.minimum(margins, levels + 1))
            return np.maximum(wanted, asked.clip(0, top)).astype(int)

        wanted = np.maximum(widened(needed, 2), kept).astype(int)
        wanted = np.maximum(wanted, levels - 1)
        counts = np.exp2(forest.cells.n * np.minimum(wanted - levels, 0))
        left, total = reduced(self._d.comm, [counts.sum(), len(counts)])
        if may_coarsen and left < (1 - _LEAST_SAVING) * total:
            return wanted
        if largest(self._d.comm, widened(needed, 1) > levels):
            return np.maximum(wanted, levels)
        return levels

    def vetoed(self, wanted: np.ndarray, trial: Forest, errors: np.ndarray) -> np.ndarray:
        """Take back a coarsening where a `trial` of it has too large errors.

        A vacuum has no strength to go by, though A and φ may wind too fast for larger cells.
        """
        overlap, worst = self._forest.overlap(trial), self._d.per_cell()
        np.maximum.at(worst, overlap.new, overlap.fetch(errors)[overlap.old])
        is_too_coarse = worst > np.maximum(_COARSEN_AT * self._adapt.tolerance, 1.5 * self._errors)
        kept = self._forest.levels.clip(0, self._adapt.levels)
        return np.where(is_too_coarse, np.maximum(wanted, kept), wanted)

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
