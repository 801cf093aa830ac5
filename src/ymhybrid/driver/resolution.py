"""The error indicator, and the warnings about a field that the mesh loses. All is collective."""

import math

import numpy as np

from ymhybrid.driver import frequencies
from ymhybrid.meshes.refinement.forest import Forest
from ymhybrid.output.run_record import Ledger, ResolutionNotes
from ymhybrid.runtime.parallel import largest, reduced
from ymhybrid.scheme.interface import State

_UNRESOLVED, _SPOILT = 0.5, 0.02  # the errors at which we warn, and do so if the gauge is to blame
_SETTLING = 32  # the steps in which a source's first front crosses a few cells


def first_notes(state: State) -> ResolutionNotes:
    """Measure the least strength and the round-off, which are all that a pure gauge has."""
    d, cells, (floor, noise) = state.discrete, state.discrete.cells, state.error_floors()
    energy, volume = reduced(
        d.comm, np.array([floor @ cells.volumes, cells.volumes.sum()])
    ).tolist()
    notes = ResolutionNotes(energy, largest(d.comm, floor), largest(d.comm, noise))
    notes.at_rest = 1e4 * notes.noise * volume
    if any(frequencies.couplings(d)) and not d.is_gauge_invariant:
        notes.first_A = largest(d.comm, state.amplitudes()[:, 0])
    return notes


def _above_noise(errors: np.ndarray, notes: ResolutionNotes, volumes: np.ndarray) -> np.ndarray:
    return np.maximum(errors - notes.noise * volumes, 0)


def errors_and_strengths(state: State, notes: ResolutionNotes, forest: Forest | None) -> np.ndarray:
    """Return their RMS in each cell, over the largest RMS strength in a cell of the user's mesh."""
    (energies, errors), volumes = state.energies_and_errors(), state.discrete.cells.volumes
    strengths = energies[:, :3].sum(axis=1)
    densities = (
        forest.sum_to_roots(strengths) / forest.first.volumes if forest else strengths / volumes
    )
    unit = largest(state.discrete.comm, densities) + notes.floor_density + notes.noise
    both = np.array([_above_noise(errors, notes, volumes), np.abs(strengths)])
    return np.sqrt(both / volumes / (unit or math.inf))


class Resolution:
    """Its methods take the results of `State.energies_and_errors`."""

    def __init__(self, state: State, ledger: Ledger) -> None:
        self._state, self._ledger, self._comm = state, ledger, state.discrete.comm
        self._volumes = state.discrete.cells.volumes

    def indicator(self, energies: np.ndarray, errors: np.ndarray) -> tuple[float, str | None]:
        """Return the error's L² norm over that of the strengths, and any warning it calls for."""
        notes, clock = self._ledger.resolution, self._ledger.clock
        parts = np.ones(len(errors)) @ energies
        mine = np.array(
            [_above_noise(errors, notes, self._volumes).sum(), parts[0], parts[:3].sum()]
        )
        error, electric, strength = reduced(self._comm, mine).tolist()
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
            remedy = (
                'Pass gauge="coulomb", or use'
                if self._state.settings.gauge == "temporal"
                else "Fixing the gauge has not undone that. Use"
            )
            return value, (
                f"At t = {clock.t:.6g} the gauge is spoiling the run. In the temporal gauge, A "
                "grows beside a charge or behind a moving soliton, until the mesh does not resolve "
                f"the field. The error indicator has risen to {value:.2g}, and later results can "
                f"be far off: charges decay, and solitons slow down. {remedy} "
                'family="links", which no gauge affects, if rectangular cells will do. A finer '
                "mesh or a higher degree only delays this."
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
        if d.is_gauge_invariant or not (g or e):  # nor do Maxwell's equations feel the gauge
            return False
        A, *phi = self._state.amplitudes().T
        terms = d.extreme_materials()[1] * (g * A * A / 2) ** 2 + sum((e * A * x) ** 2 for x in phi)
        columns = [np.ones_like(A), A, terms * self._volumes / 2, energies[:, :3].sum(axis=1)]
        weight, size, apart, together = reduced(
            d.comm, np.array(columns) @ (errors / largest(d.comm, errors))
        )
        return size > 1.5 * self._ledger.resolution.first_A * weight and apart > 3 * together
