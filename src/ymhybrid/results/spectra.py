"""Power spectra of fields on any mesh of a periodic box, by quadrature and a non-uniform FFT."""

import math
from collections.abc import Iterator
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
from ymhybrid.solvers.fourier import FourierSums

_BATCH_SIZE = 2**25  # a rank's grid nodes times the components in one batch, to bound the memory
_ROUND_SIZE = 2**16  # points that a rank sends or receives at a time, unless its grid is large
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


def _samples(
    field: Field, degrees: np.ndarray, which: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield the quadrature points, weights and values [point, i] of some cells, in chunks."""
    cells = field.cells
    for degree in np.unique(degrees[which]):
        points, weights = cells.reference.quadrature(int(degree))
        for chunk in in_chunks(which[degrees[which] == degree], 4 * len(points)):
            dx = (weights * np.abs(cells.metric(points, chunk).determinant)).ravel()
            x = cells.points(points, chunk).reshape(len(dx), -1)
            yield x, dx, field.at(points, chunk).reshape(len(dx), -1)


def _rounds(
    cells: Cells, degrees: np.ndarray, owners: np.ndarray, most_points: int
) -> list[np.ndarray]:
    """Split the cells into rounds, in which no rank sends or receives much over `most_points`.

    A cell's points go to about the rank `owners[cell]`. Collective.
    """
    distinct, which = np.unique(degrees, return_inverse=True)
    points = np.array([len(cells.reference.quadrature(int(x))[1]) for x in distinct])[which]
    received = reduced(cells.comm, np.bincount(owners, points, cells.comm.size))
    busiest = reduced(cells.comm, max(points.sum(), received.max()), MPI.MAX)
    count = math.ceil(busiest / most_points)
    # Each round takes cells from all over, so that the ranks don't all send to the same one.
    order = np.lexsort((degrees, owners))
    return [order[first::count] for first in range(count)]


def _paired(values: np.ndarray) -> np.ndarray:
    """Pack real columns in pairs as f + ig. The cross terms of its power cancel between ±m."""
    return np.ascontiguousarray(np.pad(values, ((0, 0), (0, values.shape[1] % 2)))).view(complex)


def _squared_norm(field: Field) -> float:
    degrees = 2 * field.degree + 12 * ~field.cells.is_affine
    samples = _samples(field, degrees, np.arange(field.cells.count))
    local = sum((dx @ values**2).sum() for _, dx, values in samples)
    return float(reduced(field.cells.comm, np.array([local], float))[0])


def _power_by_mode(
    field: Field, degrees: np.ndarray, dual: np.ndarray, sums: FourierSums
) -> np.ndarray:
    """Return the power in this rank's modes. Collective."""
    cells, width = field.cells, field.modes.shape[2] * field.modes.shape[3]
    batch = 2 * max(1, _BATCH_SIZE // (2 * sums.size))
    needed = 8 * cells.comm.size * sums.size * (2 + min(batch, width))
    require_memory(cells.comm, needed, "This spectrum")
    owners = sums.owners(cells.corners.mean(axis=1) @ dual + _SHIFT)
    # A round passes over a rank's whole grid, so a larger grid gets more points at a time.
    rounds = _rounds(cells, degrees, owners, max(_ROUND_SIZE, sums.size // 8))

    def weighted(which: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u, c = [np.zeros((0, cells.gdim))], [np.zeros((0, len(columns)))]
        for x, dx, values in _samples(field, degrees, which):
            u.append(x @ dual + _SHIFT)
            c.append(dx[:, None] * values[:, columns])
        return np.concatenate(u), _paired(np.concatenate(c))

    power = np.zeros([len(m) for m in sums.modes])
    for columns in np.split(np.arange(width), range(batch, width, batch)):
        integrals = sums((weighted(which, columns) for which in rounds), (len(columns) + 1) // 2)
        power += np.sum(np.abs(integrals) ** 2, axis=0)
    return power * abs(np.linalg.det(dual))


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
    degrees = field.degree + _wave_degrees(cells, 2 * np.pi * nyquist[:, None] * dual.T)

    sums = FourierSums(comm, nyquist.astype(int).tolist())
    by_mode = _power_by_mode(field, degrees, dual, sums)

    m = np.stack(np.meshgrid(*sums.modes, indexing="ij"), axis=-1)
    is_resolved = np.sum((m / nyquist) ** 2, axis=-1) <= 1 + 1e-9
    spacing = np.linalg.norm(dual, axis=0).min()
    shells = (np.linalg.norm(m[is_resolved] @ dual.T, axis=1) / spacing + 0.5 + 1e-9).astype(int)
    count = int(reduced(comm, shells.max(initial=0), MPI.MAX)) + 1
    power = reduced(comm, np.bincount(shells, by_mode[is_resolved], count))
    total = _squared_norm(field)
    # If the field is fully resolved, quadrature error can lift the shells' sum above the total.
    power *= min(1, total / (power.sum() or 1))
    power = np.append(power, max(total - power.sum(), 0))
    return Spectrum(2 * np.pi * spacing * np.arange(len(power)), power)
