"""Warnings for a transferred field that doesn't fit its new walls or periods. It is collective."""

import numpy as np

from ymhybrid.discrete.discretisation import Discretisation
from ymhybrid.driver import frequencies
from ymhybrid.driver.evolution import Evolution
from ymhybrid.maths.polynomials import facet_points
from ymhybrid.results.diagnostics import energy
from ymhybrid.results.fields import snapshot
from ymhybrid.results.resampling import project_to_mesh
from ymhybrid.runtime import logs
from ymhybrid.runtime.parallel import largest, reduced
from ymhybrid.scheme.initial_checks import check_seams
from ymhybrid.scheme.interface import State

_GAIN = 0.25  # in energy, as a part of what the old field has in the new domain


def _outline(d: Discretisation) -> tuple[np.ndarray, np.ndarray]:
    """Return the volume and the walls' area, and the walls' centre, which identify a domain."""
    cells, cell, areas = d.cells, d.cells.reference, d.cells.facet_areas() * d.walls
    middles = facet_points(cell, cell.facet.centroid)[:, 0]
    moments = np.einsum("cf,cfi->i", areas, cells.points(middles, slice(None)))
    sums = reduced(d.comm, np.array([cells.volumes.sum(), areas.sum(), *moments]))
    return sums[:2], sums[2:] / (sums[1] or 1)


def _is_same_domain(old: Discretisation, new: Discretisation) -> bool:
    (sizes, centre), (new_sizes, new_centre) = _outline(old), _outline(new)
    # Meshes only approximate a curved shape.
    slack = 1e-6 + sum(largest(d.comm, d.cells.maps.misalignment()) for d in (old, new))
    shift = np.linalg.norm(new_centre - centre) / sizes[0] ** (1 / old.cells.n)
    return bool(shift <= slack and np.allclose(new_sizes, sizes, rtol=slack, atol=0))


def _round_off(state: State) -> float:
    """Return a bound on a vacuum's energy: that of A and φ varying by 1e-9 across each cell."""
    d, centre = state.discrete, state.discrete.cells.reference.centroid.reshape(1, -1)
    squares = [largest(d.comm, snapshot(state, p.position).at(centre)) ** 2 for p in d.pairs]
    squares[0] *= largest(d.comm, d.epsilon.modes[:, 0])
    volume = d.comm.allreduce(d.cells.volumes.sum())
    return (1e-9 * frequencies.crossing(d)) ** 2 * sum(squares) * volume


def _warn_of_seams(old: State, d: Discretisation) -> bool:
    """Check the periodic sides directly, since a jump there adds little energy in large cells."""
    for pair in d.pairs if d.cells.is_periodic else ():
        names = [name.removesuffix("0") for name in pair.data]
        fields = project_to_mesh(
            [snapshot(old, n) for n in names], d.cells, pair.element.degree + 2
        )
        for name, field in zip(names, fields, strict=True):
            if check_seams(d, f"{name}0", field, f"The transferred {name}"):
                return True
    return False


def warn_unless_it_fits(old: Evolution, new: Evolution) -> None:
    """Warn if the field gained energy by being forced to fit a different domain or wall data."""
    d = new.state.discrete
    has_same_data = old.problem._sources.boundary_A is new.problem._sources.boundary_A
    if not old.comm.allreduce(not (_is_same_domain(old.state.discrete, d) and has_same_data)):
        return
    if _warn_of_seams(old.state, d):
        return
    (density,) = project_to_mesh([snapshot(old.state, "energy_density")], d.cells, 0)
    shares = density.modes[:, 0, 0, 0] * d.cells.orientation * d.cells.reference.volume
    before, size = reduced(d.comm, np.array([shares.sum(), np.abs(shares).sum()]))
    after = energy(new.state)
    if after - before > _GAIN * size + _round_off(new.state):
        logs.warn(
            "The field breaks the boundary conditions of the new problem: making it fit the walls "
            f"or periods raised its energy there from {before:.3g} to {after:.3g}. Keep the old "
            "walls and periods, or cut a part out with natural=True."
        )
