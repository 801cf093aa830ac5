"""The error indicator, and the warnings about a field that the mesh loses. All is collective."""

import math

import numpy as np

from ymhybrid.driver import frequencies
from ymhybrid.output.run_record import Ledger, ResolutionNotes
from ymhybrid.results.diagnostics import totals
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.interface import State

_FLOOR = 0.03  # the least strength, as a part of the slopes of A and φ
_ROUND_OFF = 1e-11  # in a strength, as a part of A or φ over the cell's height
_UNRESOLVED, _SPOILT = 0.5, 0.02  # the errors at which we warn, and do so if the gauge is to blame
_SETTLING = 32  # the steps in which a source's first front crosses a few cells


def first_notes(state: State) -> ResolutionNotes:
    """Measure the slopes and the round-off of A and φ, which are all that a pure gauge has."""
    d, cells = state.discrete, state.discrete.cells
    points = cells.reference.quadrature(2)[0]
    longest = np.linalg.norm(cells.maps.chords, axis=1).max(axis=1)
    heights = cells.volumes / longest ** (cells.n - 1)
    floor, noise = d.per_cell(), d.per_cell()
    for pair, stiffness in zip(d.pairs, [frequencies.materials(d)[1], np.ones(1)], strict=False):
        field, variance, square = state.snapshot(pair.position), d.per_cell(), d.per_cell()
        for chunk in cells.alike_chunks(len(points) * pair.width * cells.gdim):
            values = field.at(points, chunk)
            variance[chunk] = values.var(axis=1).sum(axis=(1, 2))
            square[chunk] = np.square(values).mean(axis=1).sum(axis=(1, 2))
        # Over a length h, a slope s has the variance s²h²/12 and the energy density s²/2.
        floor += 6 * stiffness * variance * (_FLOOR / longest) ** 2
        noise += stiffness * square * (_ROUND_OFF / heights) ** 2
    energy, volume = totals(d.comm, np.array([floor @ cells.volumes, cells.volumes.sum()])).tolist()
    notes = ResolutionNotes(energy, largest(d.comm, floor), largest(d.comm, noise))
    notes.at_rest = 1e4 * notes.noise * volume
    if any(frequencies.couplings(d)):
        notes.first_A = largest(d.comm, state.amplitudes()[:, 0])
    return notes


class Resolution:
    """Its methods take the results of `State.energies_and_errors`."""

    def __init__(self, state: State, ledger: Ledger) -> None:
        self._state, self._ledger, self._comm = state, ledger, state.discrete.comm
        self._volumes = state.discrete.cells.volumes

    def _above_noise(self, errors: np.ndarray) -> np.ndarray:
        return np.maximum(errors - self._ledger.resolution.noise * self._volumes, 0)

    def cell_errors(self, energies: np.ndarray, errors: np.ndarray) -> np.ndarray:
        notes, densities = self._ledger.resolution, energies[:, :3].sum(axis=1) / self._volumes
        unit = largest(self._comm, densities) + notes.floor_density + notes.noise
        return np.sqrt(self._above_noise(errors) / self._volumes / (unit or math.inf))

    def indicator(self, energies: np.ndarray, errors: np.ndarray) -> tuple[float, str | None]:
        """Return the error's L² norm over that of the strengths, and any warning it calls for."""
        notes, clock = self._ledger.resolution, self._ledger.clock
        parts = np.ones(len(errors)) @ energies
        mine = np.array([self._above_noise(errors).sum(), parts[0], parts[:3].sum()])
        error, electric, strength = totals(self._comm, mine).tolist()
        value = math.sqrt(error / (strength + notes.floor or math.inf))
        if notes.first_error is None:
            notes.first_error, notes.peak = error, strength
        if strength >= notes.peak:
            notes.peak = strength
            if error <= _UNRESOLVED**2 * (strength + notes.floor) and (clock.steps or not strength):
                notes.settled = clock.steps + _SETTLING
        if "resolution" in self._ledger.warned:
            return value, None
        # What is left when the sources have taken the energy back matters little.
        whole = notes.peak + notes.floor
        # A slow soliton's motion holds a small part of its energy, and the error feeds on that.
        # With this factor, a vortex has lost under 1% of its speed when we warn.
        moving = min(whole, 200 * electric + notes.floor)
        if error - 2 * notes.first_error > _SPOILT**2 * moving and self._is_wound(energies, errors):
            return value, (
                f"At t = {clock.t:.6g} the gauge is spoiling the run. In the temporal gauge, A "
                "grows beside a charge or behind a moving soliton, until the mesh does not resolve "
                f"the field. The error indicator has risen to {value:.2g}, and later results can "
                "be far off: charges decay, and solitons slow down. A finer mesh or a higher "
                "degree delays this, so compare with such a run, or stop here."
            )
        if error > _UNRESOLVED**2 * whole and clock.steps >= notes.settled:
            return value, (
                f"At t = {clock.t:.6g} the mesh does not resolve the field: the error indicator "
                f"reads {value:.2g}, though charge is conserved. Refine the mesh, or raise the "
                "degree."
            )
        return value, None

    def _is_wound(self, energies: np.ndarray, errors: np.ndarray) -> bool:
        """Return whether the error lies where A has grown, and where its terms in B and d_A φ
        mostly cancel against the derivatives.
        """
        d = self._state.discrete
        g, e = frequencies.couplings(d)
        if not (g or e):
            return False  # Maxwell's equations don't feel the gauge
        A, *phi = self._state.amplitudes().T
        terms = frequencies.materials(d)[1] * (g * A * A / 2) ** 2 + sum(
            (e * A * x) ** 2 for x in phi
        )
        columns = [np.ones_like(A), A, terms * self._volumes / 2, energies[:, :3].sum(axis=1)]
        weight, size, apart, together = totals(
            d.comm, np.array(columns) @ (errors / largest(d.comm, errors))
        )
        return size > 1.5 * self._ledger.resolution.first_A * weight and apart > 3 * together
