"""How fast the sources vary, found by sampling them. All of it is collective.

Sizes are largest magnitudes, which don't depend on the partition. Each source is measured against
its own peak, so its unit doesn't matter.
"""

import math
import warnings
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ymhybrid.discrete.sources import Drive, Sources

SPAN = 6  # the steps that a survey looks ahead
_RESOLVED = 0.15  # a sample this near to the line through its neighbours, relative to the peak
_ZOOMS = 9  # each by a factor of about 3, after which what is still unresolved is a jump
_NOISE = 1e-3  # relative to the peak. Less than this can't pass for a high frequency.


def names_of(drive: Drive) -> list[str]:
    return [name for name, part in drive._asdict().items() if isinstance(part, np.ndarray)]


def arrays_of(drive: Drive) -> list[np.ndarray]:
    return [getattr(drive, name) for name in names_of(drive)]


def _peaks(comm: MPI.Comm, arrays: Sequence[np.ndarray]) -> np.ndarray:
    peaks = np.array([max(a.max(initial=0), -a.min(initial=0)) for a in arrays], float)
    comm.Allreduce(MPI.IN_PLACE, peaks, MPI.MAX)
    return peaks


def _changes(comm: MPI.Comm, first: Drive, second: Drive) -> np.ndarray:
    return _peaks(comm, [b - a for a, b in zip(arrays_of(first), arrays_of(second), strict=True)])


def sample(sources: Sources, t: float) -> Drive | None:
    """Ahead of the run, past whose end a source need not be defined."""
    try:
        with warnings.catch_warnings():
            # Ours about the seams comes only once, so it must get through.
            warnings.filterwarnings("ignore", r"(?!current\(x, t=)")
            return sources.at(t)
    except Exception:
        return None


def sizes(comm: MPI.Comm, drive: Drive) -> np.ndarray:
    return _peaks(comm, arrays_of(drive))


def bends(comm: MPI.Comm, drives: Sequence[Drive]) -> tuple[np.ndarray, float]:
    """How far each source's middle sample of three is off the line, and what makes that |J''|."""
    before, after = drives[1].t - drives[0].t, drives[2].t - drives[1].t
    offsets = []
    for first, middle, last in zip(*map(arrays_of, drives), strict=True):
        offset = last - first
        offset *= before / (before + after)
        offset += first
        offset -= middle
        offsets.append(offset)
    return _peaks(comm, offsets), 2 / (before * after)


def relative(values: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    return values / np.where(peaks > 0, peaks, np.inf)


class _Scan(NamedTuple):
    """Arrays [sample, source]. Row i of `bends` is about the samples i to i + 2."""

    times: list[float]
    sizes: np.ndarray
    changes: np.ndarray
    bends: np.ndarray
    factors: np.ndarray


def _scan(comm: MPI.Comm, sources: Sources, start: float, end: float, gaps: int) -> _Scan | None:
    """The gaps are uneven, so that no period can hide in them."""
    marks = np.cumsum([0, *(1 + np.arange(1, gaps + 1) * 0.6180339887498949 % 1)])
    latest: deque[Drive] = deque(maxlen=3)
    times, seen, changes, bent = [], [], [], []
    for t in np.unique(start + (end - start) * marks / marks[-1]).tolist():
        if (drive := sample(sources, t)) is None:
            break
        latest.append(drive)
        times.append(t)
        seen.append(sizes(comm, latest[-1]))
        if len(latest) > 1:
            changes.append(_changes(comm, latest[-2], latest[-1]))
        if len(latest) > 2:
            bent.append(bends(comm, latest))
    if not bent:
        return None
    offsets, factors = map(np.array, zip(*bent, strict=True))
    return _Scan(times, np.array(seen), np.array(changes), offsets, factors[:, None])


def _noise(comm: MPI.Comm, sources: Sources, times: list[float], peaks: np.ndarray) -> np.ndarray:
    """Which sources differ between two samples that only round-off in t sets apart."""
    gaps = np.zeros_like(peaks)
    for t in times:
        first, second = sample(sources, t), sample(sources, math.nextafter(t, -math.inf))
        if first and second:
            gaps = np.maximum(gaps, _changes(comm, first, second))
    return relative(gaps, peaks) > _NOISE


class Survey(NamedTuple):
    """Its arrays have an entry for each source."""

    peaks: np.ndarray
    noisy: np.ndarray
    rises_at: float = math.inf  # when a source whose peak is still to come begins to matter
    frequency: float = 0.0
    fastest: int = 0  # the source that has it
    swings: float = 0.0  # how many times its peak that source travels
    is_smooth: bool = True


def survey(
    comm: MPI.Comm, sources: Sources, t: float, dt: float, known: Survey, harmless: float
) -> Survey:
    """The sources' highest frequency over the next steps. Below `harmless` it may be rough."""
    peaks, noisy = known.peaks, known.noisy
    scan = _scan(comm, sources, t + 1e-3 * dt, t + SPAN * dt, 16)
    if scan is None:
        return Survey(peaks, noisy)
    early = np.maximum(peaks, scan.sizes[:-4].max(axis=0, initial=0))
    peaks = np.maximum(peaks, scan.sizes.max(axis=0))
    rising = peaks > 2 * early
    squares = relative(scan.bends * scan.factors, np.where(rising | noisy, 0, peaks)).max(axis=1)
    if squares.max() >= harmless**2:
        worst = int(squares.argmax())
        noisy = noisy | _noise(comm, sources, scan.times[worst:][:3] + scan.times[::3], peaks)
    ignored, matters = rising | noisy, (scan.sizes > 0.01 * peaks) & rising & ~noisy
    rises_at = min(np.compress(matters.any(axis=1), scan.times), default=math.inf)
    judged = np.where(ignored, 0, peaks)
    # A sine travels 2ω/π times its peak in unit time. This also serves for a train of jumps.
    travel = relative(scan.changes.sum(axis=0), judged)
    by_travel = math.pi / 2 * max(travel.max() - 2, 0) / (scan.times[-1] - scan.times[0])
    for _ in range(_ZOOMS):
        squares = relative(scan.bends * scan.factors, judged)
        worst, source = divmod(int(squares.argmax()), len(peaks))
        frequency = math.sqrt(squares[worst, source])
        if frequency < harmless or relative(scan.bends[worst], judged).max() < _RESOLVED:
            return Survey(peaks, noisy, rises_at, frequency, source, travel[source])
        closer = _scan(comm, sources, scan.times[worst], scan.times[worst + 2], 6)
        if closer is None:
            break
        scan, peaks = closer, np.maximum(peaks, closer.sizes.max(axis=0))
        judged = np.where(ignored, 0, peaks)
    # No step resolves a jump, and one does little harm. Noise jumps between all its samples.
    changes = relative(scan.changes, judged).max(axis=1)
    frequency = 0.0 if changes.sum() > 1.5 * changes.max() else by_travel
    return Survey(peaks, noisy, rises_at, frequency, int(travel.argmax()), travel.max(), False)
