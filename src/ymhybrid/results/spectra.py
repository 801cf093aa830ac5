"""A field's power by shells of wave number, on any mesh of a periodic box."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ymhybrid.maths.fourier import FourierSums
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.search.points import Search
from ymhybrid.results import fields
from ymhybrid.results.diagnostics import totals
from ymhybrid.runtime.machine import in_chunks, require_memory
from ymhybrid.scheme.state import State

_GRID_NUMBERS = 2**25  # more than these, and the components take turns


class Spectrum(NamedTuple):
    """`power[j]` is the part of ∫|field|² in the waves whose wave number is nearest to `k[j]`."""

    k: np.ndarray
    power: np.ndarray


def _rule_degrees(cells: Cells, waves: np.ndarray) -> np.ndarray:
    """For each cell, the degree that follows the wave vectors in the ellipsoid with these axes."""
    phases = cells.shapes.nodes @ waves.T
    if len(cells.reference.vertices) > cells.n + 1:  # a cube's degree holds along each axis
        turn = np.linalg.norm(waves @ cells.shapes.chords, axis=1).max(axis=1) / 2
    else:
        corners = phases[:, : cells.n + 1]
        turn = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max(axis=(1, 2)) / 2
    return (
        np.ceil(turn + 3.5 * np.cbrt(turn)).astype(int) + 2 * cells.shapes.degree * ~cells.is_affine
    )


def _samples(field: fields.Field, degrees: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Positions, weights and values [point, i] of rules with a degree for each cell."""
    cells = field.cells
    for degree in np.unique(degrees):
        points, weights = cells.reference.quadrature(int(degree))
        for chunk in in_chunks(np.flatnonzero(degrees == degree), 4 * len(points)):
            masses = (weights * np.abs(cells.metric(points, chunk).determinant)).ravel()
            x = cells.points(points, chunk).reshape(len(masses), -1)
            yield x, masses, field.at(points, chunk).reshape(len(masses), -1)


def _squared_norm(field: fields.Field) -> float:
    degrees = 2 * field.degree + 12 * ~field.cells.is_affine
    mine = sum((masses @ values**2).sum() for _, masses, values in _samples(field, degrees))
    return float(totals(field.cells.comm, np.array([mine], float))[0])


def spectrum(state: State, name: str) -> Spectrum:
    """Fourier integrals up to the mesh's resolution. The last shell holds the rest. Collective."""
    cells, comm, r = state.discrete.cells, state.discrete.comm, state.discrete.method.r
    periods = Search(cells).periods
    if len(periods) < cells.gdim:
        raise ValueError(
            f"A spectrum needs a mesh that is periodic along all {cells.gdim} axes, and this one "
            f"is along {len(periods)}. Use torus, or box with periodic=True."
        )
    field, dual = fields.snapshot(state, name), np.linalg.inv(periods)
    # The cells' mean extent along each period sets how many waves fit: two nodes to each.
    extents = np.ptp(cells.corners @ dual, axis=1)
    moments = totals(comm, np.append(cells.volumes @ extents, cells.volumes.sum()))
    reach = np.round(r * moments[-1] / moments[:-1] / 2, 3) + 1
    most = reach.astype(int)
    degrees = field.degree + _rule_degrees(cells, 2 * np.pi * reach[:, None] * dual.T)

    m = np.moveaxis(np.indices(2 * most + 1), 0, -1) - most
    grid, width = math.prod(4 * most + 16), field.modes.shape[2] * field.modes.shape[3]
    batch = min(width, max(1, _GRID_NUMBERS // grid))
    require_memory(comm, 40 * comm.size * grid * batch, "This spectrum")
    by_wave = np.zeros(m.shape[:-1])
    for first in range(0, width, batch):
        sums = FourierSums(most.tolist(), min(batch, width - first))
        for x, masses, values in _samples(field, degrees):
            sums.add(x @ dual, masses[:, None] * values[:, first : first + batch])
        integrals = np.ascontiguousarray(sums.sums())
        comm.Allreduce(MPI.IN_PLACE, integrals)
        by_wave += np.sum(np.abs(integrals) ** 2, axis=-1) * abs(np.linalg.det(dual))

    is_resolved = np.sum((m / reach) ** 2, axis=-1) <= 1 + 1e-9
    spacing = np.linalg.norm(dual, axis=0).min()
    shells = np.linalg.norm(m[is_resolved] @ dual.T, axis=1) / spacing
    power, whole = (
        np.bincount((shells + 0.5 + 1e-9).astype(int), by_wave[is_resolved]),
        _squared_norm(field),
    )
    # With nothing beyond the resolution, the quadrature's error can exceed what is left over.
    power *= min(1, whole / (power.sum() or 1))
    power = np.append(power, max(whole - power.sum(), 0))
    return Spectrum(2 * np.pi * spacing * np.arange(len(power)), power)
