"""Power spectra of fields on any mesh of a periodic box, by quadrature and a non-uniform FFT."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ymhybrid.discrete.fields import Field
from ymhybrid.maths.cube import Cube
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.search.points import Search
from ymhybrid.results import fields
from ymhybrid.runtime.machine import in_chunks, require_memory
from ymhybrid.runtime.parallel import reduced
from ymhybrid.scheme.interface import State

_BATCH_SIZE = 2**25  # grid points times components in one batch, which bounds the memory
# A translation leaves the power unchanged. An irrational one keeps a regular mesh's points off the
# jump at the edge of FINUFFT's kernel, where round-off would change the spectrum by 1e-8.
_SHIFT = math.sqrt(0.5)


class Spectrum(NamedTuple):
    """`power[j]` is the part of ∫|field|² in the waves whose wave number is nearest to `k[j]`."""

    k: np.ndarray
    power: np.ndarray


def _wave_degrees(cells: Cells, waves: np.ndarray) -> np.ndarray:
    """Return each cell's quadrature degree for exp(ik·x), for k in the ellipsoid of these axes."""
    if isinstance(cells.reference, Cube):  # its degree holds along each axis
        phase = np.linalg.norm(waves @ cells.maps.chords, axis=1).max(axis=1) / 2
    else:
        corners = cells.maps.nodes[:, : cells.n + 1] @ waves.T
        phase = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max(axis=(1, 2)) / 2
    for_curvature = 2 * cells.maps.degree * ~cells.is_affine
    return np.ceil(phase + 3.5 * np.cbrt(phase)).astype(int) + for_curvature


def _samples(field: Field, degrees: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield quadrature points, weights and values [point, i] in chunks, for a degree per cell."""
    cells = field.cells
    for degree in np.unique(degrees):
        points, weights = cells.reference.quadrature(int(degree))
        for chunk in in_chunks(np.flatnonzero(degrees == degree), 4 * len(points)):
            dx = (weights * np.abs(cells.metric(points, chunk).determinant)).ravel()
            x = cells.points(points, chunk).reshape(len(dx), -1)
            yield x, dx, field.at(points, chunk).reshape(len(dx), -1)


def _fourier_sums(chunks: Iterable[tuple[np.ndarray, ...]], shape: tuple[int, ...]) -> np.ndarray:
    """Return Σ c exp(-2πi m·u) as [i, *m], centred on m = 0, from u [axis, point], c [i, point]."""
    import finufft  # it loads an OpenMP runtime of its own, which only spectra need

    # Left to FINUFFT, the upsampling would depend on the number of points, and so on the partition.
    plan = finufft.Plan(1, shape[1:], shape[0], eps=1e-7, isign=-1, nthreads=1, upsampfac=2.0)
    sums = np.zeros(shape, complex)
    # Each call takes an FFT of the whole grid, so a larger grid gets more points at a time.
    for group in itertools.batched(chunks, 1 + math.prod(shape[1:]) // 2**17):
        u, c = map(np.hstack, zip(*group, strict=True))
        plan.setpts(*np.ascontiguousarray(2 * np.pi * u))
        sums += plan.execute(np.ascontiguousarray(c))
    return sums


def _paired(values: np.ndarray) -> np.ndarray:
    """Pack real columns in pairs as f + ig. The cross terms of its power cancel between ±m."""
    return np.ascontiguousarray(np.pad(values, ((0, 0), (0, values.shape[1] % 2)))).view(complex)


def _squared_norm(field: Field) -> float:
    degrees = 2 * field.degree + 12 * ~field.cells.is_affine
    local = sum((dx @ values**2).sum() for _, dx, values in _samples(field, degrees))
    return float(reduced(field.cells.comm, np.array([local], float))[0])


def spectrum(state: State, name: str) -> Spectrum:
    """Return the power per shell of |k|. The last shell holds all unresolved modes. Collective."""
    cells, comm, r = state.discrete.cells, state.discrete.comm, state.discrete.method.r
    periods = Search(cells).periods
    if len(periods) < cells.gdim:
        raise ValueError(
            f"A spectrum needs a mesh that is periodic along all {cells.gdim} axes, and this one "
            f"is along {len(periods)}. Use torus, or box with periodic=True."
        )
    state.warn_of_gauge(name)
    field, dual = fields.snapshot(state, name), np.linalg.inv(periods)
    # The Nyquist limit along each period, from the cells' mean extent: two nodes per wavelength.
    extents = np.ptp(cells.corners @ dual, axis=1)
    moments = reduced(comm, np.append(cells.volumes @ extents, cells.volumes.sum()))
    nyquist = np.round(r * moments[-1] / moments[:-1] / 2, 3) + 1
    m_max = nyquist.astype(int)
    degrees = field.degree + _wave_degrees(cells, 2 * np.pi * nyquist[:, None] * dual.T)

    m = np.moveaxis(np.indices(2 * m_max + 1), 0, -1) - m_max
    grid, width = math.prod(4 * m_max + 2), field.modes.shape[2] * field.modes.shape[3]
    batch = 2 * max(1, _BATCH_SIZE // (2 * grid))
    require_memory(comm, comm.size * grid * (16 + 2 * min(batch, width)), "This spectrum")
    by_mode = np.zeros(m.shape[:-1])
    for first in range(0, width, batch):
        chunks = (
            ((x @ dual + _SHIFT).T, _paired(dx[:, None] * values[:, first : first + batch]).T)
            for x, dx, values in _samples(field, degrees)
        )
        integrals = _fourier_sums(chunks, ((min(batch, width - first) + 1) // 2, *by_mode.shape))
        comm.Allreduce(MPI.IN_PLACE, integrals)
        by_mode += np.sum(np.abs(integrals) ** 2, axis=0) * abs(np.linalg.det(dual))

    is_resolved = np.sum((m / nyquist) ** 2, axis=-1) <= 1 + 1e-9
    spacing = np.linalg.norm(dual, axis=0).min()
    shells = np.linalg.norm(m[is_resolved] @ dual.T, axis=1) / spacing
    power = np.bincount((shells + 0.5 + 1e-9).astype(int), by_mode[is_resolved])
    total = _squared_norm(field)
    # If the field is fully resolved, quadrature error can lift the shells' sum above the total.
    power *= min(1, total / (power.sum() or 1))
    power = np.append(power, max(total - power.sum(), 0))
    return Spectrum(2 * np.pi * spacing * np.arange(len(power)), power)
