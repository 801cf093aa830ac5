"""Removing the outside charge that a transfer's truncation error gives lawful links. Collective."""

import numpy as np

from ymhybrid.runtime.parallel import largest, reduced
from ymhybrid.scheme.links import charges, gauss
from ymhybrid.scheme.links.links import Links
from ymhybrid.scheme.links.strengths import Strengths

_MOST = 0.2  # the largest relative change that is put down to a transfer's error
_NET_PASSES = 4  # each removes the net charge along one direction of the algebra


def is_round_off(links: Links, charge: np.ndarray) -> bool:
    scale = largest(links.d.comm, links.fields["p"]) * len(links.grid.inner_points)
    return largest(links.d.comm, charge) <= 1e-9 * scale


def is_lawful(links: Links) -> bool:
    """Return whether no point off the boundary has an outside charge."""
    outside = charges.of_field(links)[0] - charges.of_scalar(links)
    outside[charges.boundary_points(links)] = 0
    return is_round_off(links, outside)


def _spin_down(links: Links, net: np.ndarray) -> bool:
    """Take a net charge [owned point, a] out of the scalar by a least change to π, if it is small.

    No E can balance that charge. Return whether π changed.
    """
    d, owned = links.d, len(net)
    if not d.higgs or largest(d.comm, net) <= 1e-15 * largest(d.comm, links.fields["p"]):
        return False
    masses, phi = links.grid.masses[:owned, None], links.fields["phi"][:owned]
    turned = np.einsum("xa,aij,xj->xi", net / masses, d.higgs.generators, phi)
    mine = np.vdot(net, net / masses), np.vdot(turned, masses * turned)
    charge, inertia, energy = reduced(d.comm, [*mine, Strengths(links).energies[:, :3].sum()])
    if not charge**2 < 2 * _MOST**2 * energy * inertia:
        return False
    links.fields["P"][:owned] -= charge / inertia * masses * turned
    return True


def restore_gauss(links: Links, poisson: gauss.Poisson) -> None:
    """Remove the outside charge, if it is small enough to be a transfer's error.

    That error also gives E a flux through natural sides. So their flux goes too, unless that takes
    a much larger change, as it does where the new mesh cuts through the field.
    """
    d, fields, flux = links.d, links.fields, links.fields["flux"]

    def change_for(flux: np.ndarray | float) -> tuple[np.ndarray, np.ndarray, float]:
        wanted = charges.of_scalar(links) - flux
        change, net = gauss.least_change(links, poisson, wanted, is_repair=True)
        return change, net, gauss.relative_size(links, change)

    change, net, size = change_for(flux)
    if largest(d.comm, flux[d.inverse_masses > 0]):
        closed = change_for(0)
        if closed[2] < min(3 * size, _MOST):
            (change, net, size), flux[:] = closed, 0
    if not size < _MOST:
        return
    fields["p"] += change
    for _ in range(_NET_PASSES):
        if not _spin_down(links, net):
            break
        change, net, _ = change_for(flux)
        fields["p"] += change
    charges.measure_outside(links)
    fields["outside"][links.grid.points.fixed] = 0
