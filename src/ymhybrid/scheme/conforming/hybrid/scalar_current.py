"""The Higgs field's current through each facet, in the conforming families.

The residual of φ's kick in a cell is ∮ ψ · σ̂, for the hybrid normal derivative σ̂. Taking ψ = T_a φ
gives the current's flux. σ̂'s moments are recovered from the residuals, as Ĥ's are.
"""

import numpy as np

from ymhybrid.discrete.discretisation import Fields
from ymhybrid.scheme.conforming import forms
from ymhybrid.scheme.conforming.discretisation import ConformingDiscretisation
from ymhybrid.scheme.conforming.hybrid.fluxes import flux_adder
from ymhybrid.scheme.conforming.hybrid.moments import FacetMoments
from ymhybrid.scheme.conforming.mass import Inertia


class ScalarCurrent:
    """Computes the scalar's J for ∂t D̂ = d_A Ĥ - J. Its methods are collective."""

    def __init__(self, d: ConformingDiscretisation, is_pointwise: bool) -> None:
        self._d, self._is_pointwise, pair = d, is_pointwise, d.pairs[1]
        self._moments = moments = FacetMoments(pair.routines, d.method.phi, pair.space, d.natural)
        facets = d.cells.facets
        self._sides = np.unravel_index(np.unique(facets, return_index=True)[1], facets.shape)
        self._on_facets = d.method.phi.facet_dofs()
        dofmaps = pair.space.dofmap[:, self._on_facets], moments.by_facet
        phi_dofs, moment_dofs = (x[self._sides].copy(order="C") for x in dofmaps)
        self._add_fluxes = flux_adder(d, phi_dofs, moment_dofs, is_scalar=True)
        self._fluxes = np.zeros((len(phi_dofs), d.dim))
        self._refuse_pinches()

    def __call__(self, fields: Fields, inertia: Inertia) -> np.ndarray:
        """Return J's flux through each facet, or if `is_pointwise`, a field with those fluxes."""
        d, moments, residual = self._d, self._moments, inertia.deduct(inertia.rate)
        if self._is_pointwise:
            # Equilibration leaves some moments free. Starting from σ's own keeps J accurate.
            self._deduct(guess := self._mean_moments(fields), residual)
        moments.update(residual, None)
        if self._is_pointwise:
            moments.values += guess
        self._fluxes.fill(0)
        self._add_fluxes(-1.0, fields["phi"], moments.values, self._fluxes)
        if not self._is_pointwise:
            return self._fluxes
        dofs = d.per_cell(d.method.flux.size, d.dim)
        J = d.flux_space.average(d.assemble(forms.scalar_current_dofs, dofs, **fields))
        J[d.flux_dofs[self._sides]] = self._fluxes
        return J

    def _deduct(self, moments: np.ndarray, residual: np.ndarray) -> None:
        outward = self._d.cells.facet_signs[:, :, None, None] * moments[self._moments.by_facet]
        for f, dofs in enumerate(self._on_facets):
            residual[:, dofs] -= outward[:, f]

    def _refuse_pinches(self) -> None:
        """Refuse cells that meet only at a vertex, where φ moves charge through no facet."""
        d, space, corners = self._d, self._d.pairs[1].space, self._d.cells.n + 1
        residual = d.per_cell(space.dofmap.shape[1], d.scalar_width)
        residual[:] = np.sin(7.3 * d.cells.numbers**1.1)[:, None, None]
        residual -= space.average(residual)[space.dofmap]
        self._moments.update(residual, None)
        self._deduct(self._moments.values, residual)
        is_unbalanced = np.abs(residual[:, :corners, 0]).max(axis=1) > 1e-9
        d.cells.refuse(is_unbalanced, "cells that meet only at a point off the walls")

    def _mean_moments(self, fields: Fields) -> np.ndarray:
        d, space = self._d, self._moments.space
        sides = d.per_cell(space.dofmap.shape[1], d.scalar_width)
        d.assemble(forms.sigma_moments, sides, **fields)
        signs = np.repeat(d.cells.facet_signs * ~d.natural, self._on_facets.shape[1], axis=1)
        return space.average(signs[:, :, None] * sides)
