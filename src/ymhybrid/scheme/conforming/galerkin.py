"""The conforming families' state: the Galerkin kick, followed by hybrid post-processing."""

import functools

import numpy as np

from ymhybrid import forms, higgs_forms
from ymhybrid.discrete.data import Data, fine_degree, functionals, pulls
from ymhybrid.discrete.discretisation import Fields
from ymhybrid.discrete.fields import Field
from ymhybrid.discrete.sources import Drive
from ymhybrid.maths.elements import Element
from ymhybrid.runtime.parallel import together
from ymhybrid.scheme.conforming.discretisation import ConformingDiscretisation
from ymhybrid.scheme.conforming.hybrid.fluxes import FacetFluxes
from ymhybrid.scheme.conforming.hybrid.least_squares import HybridFields
from ymhybrid.scheme.conforming.hybrid.moments import FacetMoments
from ymhybrid.scheme.conforming.hybrid.scalar_current import ScalarCurrent
from ymhybrid.scheme.conforming.mass import Inertia
from ymhybrid.scheme.conforming.walls import MovingWalls
from ymhybrid.scheme.element_state import ElementState, modes_of
from ymhybrid.scheme.gauss.forms import constraint_force, covariant_laplacian
from ymhybrid.scheme.gauss.law import WeakLaw
from ymhybrid.scheme.gauss.multipliers import OnSimplices
from ymhybrid.scheme.initial_charge import D_of_data, inset
from ymhybrid.scheme.interface import Settings

_LEAST_SQUARES = "hybrid_"  # the prefix of that solver's PETSc options


@functools.cache
def _flux_dofs_of_modes(flux: Element, degree: int, exact_to: int) -> np.ndarray:
    points, moments = flux.interpolation(exact_to)
    return flux.cell.modes(degree, points) @ moments


class GalerkinState(ElementState):
    """A, E, φ and π. The nonconforming method differs only in its mass solve."""

    discrete: ConformingDiscretisation
    fluxes: HybridFields | FacetFluxes | None

    def __init__(self, discrete: ConformingDiscretisation, settings: Settings) -> None:
        super().__init__(d := discrete, settings)
        mode, options = settings.hybrid, settings.petsc_options
        hybrid = {k: v for k, v in options.items() if k.startswith(_LEAST_SQUARES)}
        if mode == "fields" and (wrong := [k for k in hybrid if not k.startswith("hybrid_ksp_")]):
            raise ValueError(
                f"The least-squares solver has no use for the PETSc options {wrong}. It has its "
                "own preconditioner, so only options that start with hybrid_ksp_ apply."
            )
        mass = {k: v for k, v in options.items() if k not in hybrid}
        self._inertias = {pair.position: Inertia(d, pair, mass) for pair in d.pairs}

        cell, facet = np.nonzero(d.natural)
        self._natural_dofs = (cell[:, None], d.method.A.facet_dofs()[facet])
        self._natural_signs = d.cells.facet_signs[cell, facet, None, None]

        if mode != "off":
            self._moments = FacetMoments(d.routines, d.method.A, d.conforming_space, d.natural)
            self._scalar = ScalarCurrent(d, mode == "fields") if d.higgs else None
        if mode == "fields":
            own = {k.removeprefix(_LEAST_SQUARES): v for k, v in hybrid.items()}
            self.fluxes = HybridFields(d, self._moments, settings.hybrid_length, own)
        elif mode == "charges":
            self.fluxes = FacetFluxes(d, self._moments)

    def drift(self, dt: float, slowing: float = 1.0) -> None:
        for pair, time in zip(self.discrete.pairs, (dt, slowing * dt), strict=False):
            q, v = self.fields[pair.position], self.fields[pair.velocity]
            pair.routines.axpy(len(q), pair.sign * time, v, q)

    def _kick(self, drive: Drive, dt: float, then_drift: float) -> float:
        fields, gauge, work = self._operands(), self._inertias["A"], 0.0
        self._forces(fields, drive, {q: inertia.load for q, inertia in self._inertias.items()})
        on_walls = None
        if drive.wall_motion:
            gauge.deduct(on_walls := self._walls.E_dot(fields, drive.wall_motion, dt))
        for inertia in self._inertias.values():  # step 2
            inertia.accelerate(drive.t)
        if self.fluxes is not None or on_walls is not None:
            # The residual left in the load is ∮ ⟨v ∧ Ĥ⟩, over the facets that aren't natural.
            gauge.deduct(gauge.rate)
        if on_walls is not None:
            gauge.rate += on_walls
        for pair in self.discrete.pairs:  # step 4
            rate = self._inertias[pair.position].rate
            pair.routines.axpy(len(rate), -pair.sign * dt, rate, fields[pair.velocity])
        if on_walls is not None:
            work = self._walls.work(fields["E"], gauge.load, dt)
        if self.fluxes is not None:  # steps 3 and 5
            self._moments.update(gauge.load, drive.H_moments)
            J_scalar = self._scalar(fields, self._inertias["phi"]) if self._scalar else None
            self.fluxes.kick(fields["A"], gauge.rate, drive, J_scalar, dt)
        if on_walls is not None:
            gauge.rate -= on_walls  # an iterative solve takes the rate as its first guess
        self.drift(then_drift, drive.slowing)
        return work

    def _forces(self, fields: Fields, drive: Drive, loads: Fields) -> Fields:
        by_test = {f"{q}*": load for q, load in loads.items()}
        self.discrete.assemble(higgs_forms.total_force, by_test, J=drive.J, **fields)
        if drive.H_moments is not None:
            np.subtract.at(loads["A"], self._natural_dofs, self._natural_signs * drive.H_moments)
        return loads

    @functools.cached_property
    def _walls(self) -> MovingWalls:
        return MovingWalls(self.discrete.space, self.discrete.dim)

    def _boundary_power(self, fields: Fields, boundary_H: np.ndarray) -> float:
        E = fields["E"][self.discrete.space.dofmap[self._natural_dofs]]
        return -float(np.vdot(E, self._natural_signs * boundary_H))

    def snapshot(self, name: str) -> Field:
        d, cells, m, kept = self.discrete, self.discrete.cells, self.discrete.method, self.fluxes
        match name, kept:
            case "D_hat", HybridFields() as kept:
                return Field(cells, "flux", m.D_hat_degree, kept.D_hat)
            case "H_hat", HybridFields() as kept:
                return Field(cells, cells.H_kind, m.H_hat_degree, kept.H_hat())
            case "rho_hat", HybridFields() as kept:
                degree = max(m.D_hat_degree - 1, m.r + m.D_degree)
                field = self._computed(forms.rho_hat, d.dim, "density", degree, D_hat=kept.D_hat)
            case _:
                field = super().snapshot(name)
        if m.lumped and name.startswith("rho") and field.kind == "density":
            # Match the cell charges, which integrate the bracket by the lumped rule.
            charges = getattr(self.cell_charges(), name)
            field.modes[:, 0, :, 0] = charges * cells.orientation[:, None] / m.cell.volume
        return field

    def _D_hat_of_data(self, E0: Data, correction: np.ndarray) -> np.ndarray:
        d, cells = self.discrete, self.discrete.cells
        points, matrix = d.method.flux.interpolation(fine_degree(cells.n, d.method.r))
        points = points + inset(d) * (cells.reference.centroid - points)
        with together(d.comm):
            D = D_of_data(d, E0, points)
            dofs = functionals(cells, d.dim, D, pulls(cells, d.dim, "flux", points), matrix)
        D_hat = d.flux_space.average(dofs)
        D_hat[d.flux_dofs] += cells.facet_signs[:, :, None] * correction
        return D_hat

    def _D_hat_of_fields(self, fields: Fields, outflow: np.ndarray) -> np.ndarray:
        d, m = self.discrete, self.discrete.method
        modes = d.per_cell(m.cell.mode_count(m.D_degree), d.dim, m.n)
        d.assemble(modes_of("D", m.D_degree), modes, **fields)
        table = _flux_dofs_of_modes(m.flux, m.D_degree, m.D_degree + m.r + 1)
        D_hat = d.flux_space.average(np.tensordot(modes, table, ((1, 3), (1, 2))).swapaxes(1, 2))
        signs = d.cells.facet_signs[:, :, None]
        D_hat[d.flux_dofs] = signs * self._balanced(signs * D_hat[d.flux_dofs], outflow)
        return D_hat

    def _weak_law(self) -> WeakLaw:
        # The closures must not hold `self`, which may keep the law: that would be a cycle.
        d, m, inverse_mass = self.discrete, OnSimplices(self.discrete), self._inertias["A"].solve

        def change(A: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
            load, E = d.per_cell(d.method.A.size, d.dim), d.space.zeros(d.dim)
            m.assemble(constraint_force, load, A=A, multiplier=m.operand(multiplier))
            inverse_mass(load, E)
            return E

        def laplacian(A: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
            field = m.operand(multiplier)
            image = m.assemble(covariant_laplacian, np.empty_like(field), A=A, multiplier=field)
            return m.space.collect(image)

        return WeakLaw(m, change, laplacian)

    def _gauge_multipliers(self) -> OnSimplices:
        return OnSimplices(self.discrete)

    def velocities(self) -> Fields:
        return self._slowed({p.position: self.fields[p.velocity] for p in self.discrete.pairs})

    def gradient(self, positions: Fields, drive: Drive | None = None) -> Fields:
        d = self.discrete
        J = d.flux_space.zeros(d.dim) if d.method.has_current else np.zeros((0, 0))
        loads = {q: np.empty_like(inertia.load) for q, inertia in self._inertias.items()}
        return self._forces(positions | self._scale, drive or Drive(0.0, J), loads)

    def inverse_mass(self, loads: Fields) -> Fields:
        fields = {pair.position: pair.zeros() for pair in self.discrete.pairs}
        for q, x in fields.items():
            self._inertias[q].solve(loads[q], x)
        return self._slowed(fields)
