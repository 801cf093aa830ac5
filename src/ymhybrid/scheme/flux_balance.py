"""A new start for D̂: the mean of D's two sides, corrected to give each cell its charge."""

import functools

import numpy as np

from ymhybrid import forms
from ymhybrid.discrete.discretisation import Discretisation, Fields
from ymhybrid.discrete.spaces import Space
from ymhybrid.kernels.assembler import Statement
from ymhybrid.maths.polynomials import Polynomials, facet_points, facet_pullbacks
from ymhybrid.meshes.geometry.connectivity import piece_sums
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.state import State
from ymhybrid.solvers import cg, multigrid
from ymhybrid.solvers.krylov import SolverError


def _balanced(d: Discretisation, outward: np.ndarray, outflow: np.ndarray) -> np.ndarray:
    """The fluxes [cell, facet, a] nearest to these that neighbours agree on, with a net outflow.

    A piece with no boundary has no outflow in all, so what is asked of it is spread evenly.
    """
    cells, count = d.cells, outward.shape[1]
    space, signs = Space(cells, (0,) * (cells.n - 1) + (1, 0)), cells.facet_signs[:, :, None]
    space.fix(space.dofmap[cells.on_boundary])

    def agreed(fluxes: np.ndarray) -> np.ndarray:
        return signs * space.average(signs * fluxes)[space.dofmap]

    outward = agreed(outward)
    unit = max(largest(d.comm, outward), largest(d.comm, outflow)) or 1.0
    defect = (outflow - outward.sum(axis=1)) / unit
    columns = np.column_stack([cells.on_boundary.sum(axis=1), cells.volumes, defect])
    sums = piece_sums(d.comm, cells.pieces()[0], columns)
    defect -= (sums[:, :1] == 0) * sums[:, 2:] * cells.volumes[:, None] / sums[:, 1:2]
    if largest(d.comm, defect) < 1e-15:
        return outward

    # Each cell shares its defect among its facets, and a potential there makes neighbours agree.
    spread = np.eye(count) - 1 / count
    shares = np.repeat(defect[:, None] / count, count, axis=1)
    # The shift makes the matrix definite on a piece with no boundary.
    shifted = space.system(d.routines, np.tile(spread + 1e-11 * np.eye(count), (cells.count, 1, 1)))
    inverse = multigrid.approximate_inverse("D̂'s fluxes", shifted)
    operator = multigrid.as_map(shifted.operator(), space.layout.owned)
    potential = space.zeros(d.dim)
    for _ in range(8):
        gap = space.sum(d.routines, shares, space.zeros(d.dim))
        if (left := largest(d.comm, gap)) < 1e-15:
            return outward + unit * agreed(shares)
        reduction = max(1e-7, 1e-16 / left)
        potential[: len(gap)] = cg.solved(d.comm, operator, inverse, gap, reduction, 500)
        space.share(potential)
        at_facets = potential[space.dofmap]
        shares -= spread @ (at_facets - at_facets[:, :1])
    if left < 1e-12:
        return outward + unit * agreed(shares)
    raise SolverError(f"The solve for D̂'s fluxes did not converge: {left:.1e} of them is left.")


@functools.cache
def _modes_of_D(degree: int) -> Statement:
    return lambda s: forms.modes(s, forms.D(s), degree)


def _D_hat(d: Discretisation, fields: Fields, outflow: np.ndarray) -> np.ndarray:
    """What `Charges.start` takes, with ∫ dD̂ = outflow in each cell."""
    cells, cell, m = d.cells, d.cells.reference, d.method
    if m.is_broken:
        modes = Polynomials(cell, m.n - 1, m.r).to_modes(d.space.by_cell(fields["D"]))
        points, weights = cell.facet.quadrature(m.r)
        means = np.array([cell.modes(m.r, x) @ weights for x in facet_points(cell, points)])
        table = means[:, :, None] * facet_pullbacks(cell, m.n - 1)
        signs = cells.orientation[:, None] * cell.facet_signs
        own = np.einsum("xmac,fmc->xfa", modes, table, optimize=True)
        return _balanced(d, signs[:, :, None] * own, outflow)

    size = cell.mode_count(m.D_degree)
    modes = d.assemble(_modes_of_D(m.D_degree), d.per_cell(size, d.dim * m.n), **fields)
    points, moments = m.flux.interpolation(m.D_degree + m.r + 1)
    table = cell.modes(m.D_degree, points) @ moments
    dofs = np.einsum("xmac,imc->xia", modes.reshape(-1, size, d.dim, m.n), table, optimize=True)
    D_hat, signs = d.flux_space.average(dofs), cells.facet_signs[:, :, None]
    D_hat[d.flux_dofs] = signs * _balanced(d, signs * D_hat[d.flux_dofs], outflow)
    return D_hat


def restart_charges(state: State, charges: np.ndarray, velocity: np.ndarray | None = None) -> None:
    """Start D̂ again from D, so that ρ̂ and ρ̃ are these charges [cell, a]. Collective.

    On a piece with no boundary the fields fix the total, and what differs is spread evenly.
    Given a `velocity`, E or a broken D becomes that, unless there is an error.
    """
    d, name = state.discrete, state.discrete.pairs[0].velocity
    fields = state.fields | ({} if velocity is None else {name: velocity})
    if state.charges is not None:
        bracket = d.assemble(forms.field_charge, d.per_cell(1, d.dim), **fields)[:, 0]
        D_hat = _D_hat(d, fields, charges - bracket)
    state.fields[name][:] = fields[name]
    if state.charges is not None:
        state.restart_charges(D_hat)
