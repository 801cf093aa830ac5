"""Restoring a closed mesh's total charge, which no flux can mend, by a least change of E and π."""

from collections.abc import Callable

import numpy as np

from ymhybrid.discrete.discretisation import Discretisation, Fields
from ymhybrid.meshes.geometry.connectivity import component_sums

_SMALL = 1e-4  # the most energy that the change may have, as a part of the whole


def restoring_change(
    d: Discretisation,
    fields: Fields,
    defect: np.ndarray,
    energies: np.ndarray,
    velocities_of: Callable[[Fields], Fields],
    charge_of: Callable[[Fields], np.ndarray],
) -> Fields:
    """Return a change to the velocities that adds `defect[cell, a]` to the charge, in sum.

    The least such change is the rate at which a constant member of the algebra turns the fields.
    `velocities_of` converts rates to the family's unknowns, and `charge_of` is linear in those.
    Each connected component is treated by itself. Collective.
    """
    component, generators = d.cells.components[0], [d.algebra.adjoint]
    generators += [d.higgs.generators] if d.higgs else []

    def turning(amounts: np.ndarray) -> Fields:
        rates = {}
        for pair, T in zip(d.pairs, generators, strict=True):
            by_cell = pair.space.by_cell(fields[pair.position])
            turned = by_cell @ np.tensordot(amounts, T, 1).swapaxes(1, 2)
            rates[pair.position] = pair.sign * pair.space.average(turned)
        return velocities_of(rates)

    units = np.repeat(np.eye(d.dim)[:, None], d.cells.count, axis=1)
    responses = np.stack([charge_of(fields | turning(unit)) for unit in units], axis=2)
    columns = [responses.reshape(len(defect), d.dim**2), defect, np.abs(energies).sum(axis=1)]
    sums = component_sums(d.comm, component, np.column_stack(columns))
    first, which = np.unique(component, return_index=True, return_inverse=True)[1:]
    matrices, defects, energy = np.split(sums[first], [d.dim**2, -1], axis=1)
    left, inertias, right = np.linalg.svd(matrices.reshape(-1, d.dim, d.dim))
    wanted = np.einsum("pab,pa->pb", left, defects)
    # A direction that the fields nearly commute with would need a large change, for little charge.
    is_small = (wanted**2 < 2 * _SMALL * energy * inertias) & (inertias > 1e-14 * inertias[:, :1])
    amounts = np.divide(wanted, inertias, out=np.zeros_like(wanted), where=is_small)
    return turning(np.einsum("pab,pa->pb", right, amounts)[which])
