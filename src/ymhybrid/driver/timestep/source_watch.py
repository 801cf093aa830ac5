"""How fast a source oscillates, judged from samples within the coming step. All is collective."""

import math

from mpi4py import MPI

import numpy as np

from ymhybrid.discrete.sources import Drive, Sources
from ymhybrid.output.run_record import SourceNotes
from ymhybrid.runtime.parallel import largest

_Sample = tuple[float, np.ndarray]
_MARKS = np.array([0.001, 0.131, 0.318, 0.463, 0.674, 0.809, 1])  # uneven, so that no period hides
_SILENT = 1e-6  # relative to the peak
_STEPS_PER_LOOK = 256  # a look costs seven samples


def _bend(a: _Sample, b: _Sample, c: _Sample) -> np.ndarray:
    """Return the second derivative in time."""
    return ((c[1] - b[1]) / (c[0] - b[0]) - (b[1] - a[1]) / (b[0] - a[0])) * (2 / (c[0] - a[0]))


class SourceWatch:
    """Follows one source. It is measured against its own peak, so its unit doesn't matter."""

    def __init__(self, comm: MPI.Comm, sources: Sources, name: str, notes: SourceNotes) -> None:
        self._comm, self._sources, self.name, self.notes = comm, sources, name, notes
        self._latest = [(t, sources.values(name, t)) for t in notes.times]

    def _size(self, values: np.ndarray) -> float:
        self.notes.peak = max(self.notes.peak, size := largest(self._comm, values))
        return size

    def is_due(self, drive: Drive, dt: float, end: float | None) -> bool:
        """Return whether to look closer: on schedule, or if the kicks' samples start or bend."""
        notes, now = self.notes, (drive.t, self._sources.part(self.name, drive))
        samples = [*(x for x in self._latest if x[0] < drive.t), now]
        self._latest, notes.times = samples[-2:], [t for t, _ in samples[-2:]]
        was_silent, notes.is_silent = notes.is_silent, self._size(now[1]) <= _SILENT * notes.peak
        notes.steps += 1
        if notes.is_silent and end is not None:
            return self._size(self._sources.values(self.name, end)) > _SILENT * notes.peak
        if notes.steps >= _STEPS_PER_LOOK or notes.strikes or was_silent > notes.is_silent:
            return True
        is_judged = len(samples) == 3 and (notes.steps > 8 or not notes.is_rough)
        return is_judged and largest(self._comm, _bend(*samples)) * dt**2 > 0.64 * notes.peak

    def frequency(self, start: float, end: float, dt: float) -> float:
        """Return the angular frequency, found by zooming in on the sharpest bend until it settles.

        That of a jump, a kink or noise never does. No step resolves those, so they count as 0.
        """
        notes, found, peak = self.notes, 0.0, 0.0
        notes.steps, notes.is_rough = 0, False
        for zoom in range(10):
            times = np.unique(start + (end - start) * _MARKS).tolist()
            if len(times) < 3:
                break
            samples = [(t, self._sources.values(self.name, t)) for t in times]
            *_, before, last = (self._size(values) for _, values in samples)
            if not zoom and last == notes.peak:  # it is being switched on, so allow for its growth
                peak = last + (last - before) * dt / (times[-1] - times[-2])
            # An oscillation bends towards zero. A source's faint start bends away, and is harmless.
            triples = zip(samples, samples[1:], samples[2:], strict=False)
            pulls = [np.minimum(_bend(a, b, c) * np.sign(b[1]), 0) for a, b, c in triples]
            sizes = [largest(self._comm, pull) for pull in pulls]
            coarser, found = found, math.sqrt(max(sizes) / (max(peak, notes.peak) or 1))
            start, middle, end = times[int(np.argmax(sizes)) :][:3]
            if not found or (not zoom and found * dt < 0.5):
                return found
            if (is_settled := found < 1.2 * coarser and found * (end - start) < 1) or not zoom:
                twins = (
                    self._sources.values(self.name, t) for t in (middle, np.nextafter(middle, end))
                )
                if largest(self._comm, np.subtract(*twins)) > 1e-6 * notes.peak:
                    break  # noise
                if is_settled:
                    return found
        notes.is_rough = True
        return 0.0
