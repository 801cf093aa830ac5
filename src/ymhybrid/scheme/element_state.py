"""The base class of the finite element families' states, whose fields are vectors of dofs."""

import functools
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from ymhybrid import forms, higgs_forms
from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Fields
from ymhybrid.discrete.fields import Field, cell_means
from ymhybrid.discrete.sources import Drive
from ymhybrid.kernels.assembler import Statement
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.meshes.geometry.connectivity import component_sums
from ymhybrid.meshes.geometry.metric import Kind
from ymhybrid.runtime.lifetimes import free_petsc_garbage
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme import initial_charge
from ymhybrid.scheme.amplitudes import Amplitudes
from ymhybrid.scheme.charges import CellCharges, Fluxes
from ymhybrid.scheme.error_estimate import ErrorEstimate, floors
from ymhybrid.scheme.flux_balance import FluxBalance
from ymhybrid.scheme.gauge.fixing import GaugeFixer
from ymhybrid.scheme.gauge.total_charge import restoring_change
from ymhybrid.scheme.gauss.enforce import corrected, relative_change
from ymhybrid.scheme.gauss.law import WeakLaw
from ymhybrid.scheme.gauss.multipliers import Multipliers
from ymhybrid.scheme.interface import Family, Settings, State, with_friction


@functools.cache
def modes_of(form: Callable | str, degree: int) -> Statement:
    """Return the form for the Legendre modes of a field, or of the symbol with that name."""
    return lambda s: forms.modes(s, getattr(s, form) if isinstance(form, str) else form(s), degree)


class ElementState(State):
    """A state whose `fields` are arrays [dof, a], where a indexes the algebra's components."""

    fluxes: Fluxes | None = None  # None with hybrid="off"

    def __init__(self, discrete: Family, settings: Settings) -> None:
        self.discrete = d = discrete
        self.settings = settings
        free_petsc_garbage(d.comm)  # frees the solvers of earlier runs
        self.fields = {name: p.zeros() for p in d.pairs for name in (p.position, p.velocity)}
        self.rho_tilde = d.per_cell(d.dim)  # without the scalar's charge
        self._scale = {"a": d.per_cell(1, 1) + 1} if d.method.expands else {}  # for the forms

    @abstractmethod
    def _kick(self, drive: Drive, dt: float, then_drift: float) -> float:
        """Advance D and `fluxes` together, and return the work of moving walls."""

    @abstractmethod
    def _boundary_power(self, fields: Fields, boundary_H: np.ndarray) -> float:
        """Return -∮ ⟨E ∧ H⟩ over this rank's natural facets."""

    @abstractmethod
    def _D_hat_of_data(self, E0: Data, correction: np.ndarray) -> np.ndarray:
        """Return the interpolant of εE0, plus outward fluxes [cell, facet, a]."""

    @abstractmethod
    def _D_hat_of_fields(self, fields: Fields, outflow: np.ndarray) -> np.ndarray:
        """Return the average of D across facets, corrected so that ∫ dD̂ = outflow in each cell."""

    @abstractmethod
    def _weak_law(self) -> WeakLaw: ...

    @abstractmethod
    def _gauge_multipliers(self) -> Multipliers:
        """Return the space of the ξ in a gauge transformation exp ξ."""

    def _velocities_of(self, rates: Fields) -> Fields:
        """Return about the inverse of `velocities`, at a = 1."""
        return {pair.velocity: rates[pair.position] for pair in self.discrete.pairs}

    def _operands(self) -> Fields:
        """Return the arrays that the forms read: the fields, and any derived from them."""
        return self.fields | self._scale

    def _current(self, drive: Drive) -> Fields:
        """Return the arrays from which the forms read J."""
        return {"J": drive.J}

    def set_scale(self, a: float) -> None:
        if a != self.a:
            self.a, self._scale["a"][:] = a, a

    def _damp_momenta(self, factor: float) -> None:
        for pair in self.discrete.pairs:
            self.fields[pair.velocity] *= factor

    def kick(self, drive: Drive, dt: float, then_drift: float = 0.0) -> None:
        d, kicked = self.discrete, self.discrete.pairs[0].velocity
        is_driven = d.method.has_current or drive.H_moments is not None
        before = self.fields[kicked].copy() if is_driven else None
        factor, impulse = with_friction(drive.damping, dt)
        if drive.damping:  # all momenta, charges and fluxes decay alike
            self._damp_momenta(factor)
            self.rho_tilde *= factor
            if self.fluxes is not None:
                self.fluxes.damp(factor)
        if self.fluxes is not None and d.method.has_current:
            rho_tilde, operands = self.rho_tilde[:, None], self._current(drive) | self.fields
            d.assemble.add(forms.rho_tilde_rate, rho_tilde, impulse, **operands)
        work = self._kick(drive, impulse, then_drift)
        # Friction lessens what is left of an impulse, but the sources work for the whole time.
        self.work += work * dt / impulse if drive.damping else work
        if before is not None:
            before += self.fields[kicked]  # the power is linear in E, so E's mean gives the work
            self.work += dt / 2 * self._power(self.fields | {kicked: before}, drive)

    def _power(self, fields: Fields, drive: Drive) -> float:
        d, H = self.discrete, drive.H_moments
        power = 0.0 if H is None else self._boundary_power(fields, H)
        if d.method.has_current:
            power += d.assemble(forms.power, d.per_cell(1, 1), J=drive.J, **fields).sum()
        return float(power)

    def integrate(self, statement: Callable, out: np.ndarray) -> np.ndarray:
        return self.discrete.assemble(statement, out, **self._operands())

    def _energies(self, operands: Fields) -> np.ndarray:
        d = self.discrete
        energies = d.per_cell(1, 2 * len(d.pairs))
        return d.assemble(higgs_forms.total_energies, energies, **operands)[:, 0]

    def cell_energies(self) -> np.ndarray:
        return self._energies(self._operands())

    def scalar_kinetic_energy(self) -> float:
        d, operands = self.discrete, self.fields | self._scale
        return float(d.assemble(higgs_forms.kinetic_energy, d.per_cell(1, 1), **operands).sum())

    def energies_and_errors(self) -> tuple[np.ndarray, np.ndarray]:
        operands = self._operands()
        return self._energies(operands), self._estimate(operands, self.a)

    @functools.cached_property
    def _estimate(self) -> ErrorEstimate:
        return ErrorEstimate(self.discrete)

    def error_floors(self) -> tuple[np.ndarray, np.ndarray]:
        return floors(self)

    def amplitudes(self) -> np.ndarray:
        return self._amplitudes(self.positions)

    def scalar_samples(self) -> np.ndarray:
        cell, pair = self.discrete.cells.reference, self.discrete.pairs[1]
        points = (2 * cell.vertices + cell.centroid) / 3
        phi = pair.element.values(points, pair.space.by_cell(self.fields["phi"]))
        return phi.reshape(-1, pair.width)

    @functools.cached_property
    def _amplitudes(self) -> Amplitudes:
        return Amplitudes(self.discrete)

    def cell_charges(self) -> CellCharges:
        """Return ρ, ρ̂ and ρ̃ in each cell: the paper's steps 7 and 8."""
        d = self.discrete
        parts = d.assemble(forms.parts_of_rho, d.per_cell(2, d.dim), **self.fields)
        rho, bracket = parts[:, 0] + parts[:, 1], parts[:, 1]
        if self.fluxes is None:
            return CellCharges(rho, None, None)
        scalar, rho_hat = self.scalar_charge(), self.fluxes.outflow() + bracket
        rho_tilde = self.rho_tilde + scalar
        if d.layers:  # there ρ̃ takes up whatever the friction has removed
            rho_tilde[d.layers.cells] = rho_hat[d.layers.cells]
        return CellCharges(rho, rho_hat, rho_tilde, scalar)

    def scalar_charge(self) -> np.ndarray:
        return self._scalar_charge(self.fields)

    def _scalar_charge(self, fields: Fields) -> np.ndarray:
        d, charge = self.discrete, self.discrete.per_cell(1, self.discrete.dim)
        return (d.assemble(higgs_forms.charge, charge, **fields) if d.higgs else charge)[:, 0]

    def _field_charge(self, fields: Fields) -> np.ndarray:
        d = self.discrete
        return d.assemble(forms.field_charge, d.per_cell(1, d.dim), **fields)[:, 0]

    def coefficients(self, name: str) -> np.ndarray:
        pair = self.discrete.pair_of(f"{name}0")
        return (self.fields if name == pair.position else self.velocities())[pair.position]

    def snapshot(self, name: str) -> Field:
        d, cells, m = self.discrete, self.discrete.cells, self.discrete.method
        if name in ("A", "E", "phi", "pi"):
            pair = d.pair_of(f"{name}0")
            modes = pair.element.to_modes(pair.space.by_cell(self.coefficients(name)))
            return Field(cells, pair.kind, pair.element.degree, modes)
        if name == "phi_walls":
            return self.snapshot("phi")
        if name == "rho_hat":
            return cell_means(cells, self.cell_charges().rho_hat)
        phi_degree = d.pairs[-1].element.degree
        recipes: dict[str, tuple[Callable | str, int, Kind, int]] = {
            "D": ("D", d.dim, "flux", m.D_degree),
            "B": (forms.B, d.dim, cells.B_kind, 2 * m.r),
            "H": (forms.H, d.dim, cells.H_kind, 2 * m.r + m.mu_degree),
            "rho": (forms.rho, d.dim, "density", m.r + m.D_degree),
            "d_A_phi": (higgs_forms.d_A_phi, d.scalar_width, "line", m.r + phi_degree),
            "V": (higgs_forms.V, 1, "density", min(d.density_degree, 4 * phi_degree)),
        }
        return self._computed(*recipes[name])

    def _computed(
        self, form: Callable | str, width: int, kind: Kind, degree: int, **more: np.ndarray
    ) -> Field:
        d, cells, m = self.discrete, self.discrete.cells, self.discrete.method
        components = cells.n if cells.shape(kind) else 1
        scalar = Polynomials(m.cell, 0, m.r if m.is_collocated else degree)
        out = d.per_cell(scalar.size, width * components)
        d.assemble(modes_of(form, scalar.degree), out, **self._operands(), **more)
        modes = scalar.to_modes(out).reshape(cells.count, scalar.size, width, components)
        return Field(cells, kind, scalar.degree, modes)

    def to_cells(self) -> Fields:
        arrays = {
            name: pair.element.to_modes(pair.space.by_cell(self.fields[name]))
            for pair in self.discrete.pairs
            for name in (pair.position, pair.velocity)
        }
        if self.fluxes is not None:
            arrays |= {"rho_tilde": self.rho_tilde, **self.fluxes.to_cells()}
        return arrays

    def from_cells(self, arrays: Fields) -> None:
        for pair in self.discrete.pairs:
            for name in (pair.position, pair.velocity):
                self.fields[name][:] = pair.space.average(pair.element.from_modes(arrays[name]))
        if self.fluxes is not None:
            self.rho_tilde[:] = arrays["rho_tilde"]
            self.fluxes.from_cells(arrays)

    def start_charges(self, A0: Data, E0: Data, phi0: Data = 0, pi0: Data = None) -> None:
        """Start ρ̂ and ρ̃ at the data's charge, with the discrete scalar's in place of the exact."""
        if self.fluxes is not None:
            d, carried = self.discrete, self._field_charge(self.fields)
            if pi0 is not None:
                carried += self.a**2 * initial_charge.of_scalar(d, phi0, pi0) - self.scalar_charge()
            correction = initial_charge.correcting_fluxes(d, A0, E0, carried)
            self._start_fluxes(self._D_hat_of_data(E0, correction))

    def restart_charges(self, charges: np.ndarray, **changed: np.ndarray) -> None:
        """Restart ρ̂ and ρ̃, and take on the `changed` fields unless the solve for D̂ fails."""
        fields, D_hat = self.fields | changed, None
        if self.fluxes is not None:
            D_hat = self._D_hat_of_fields(fields, charges - self._field_charge(fields))
        for name, field in changed.items():
            self.fields[name][:] = field
        if D_hat is not None:
            self._start_fluxes(D_hat)

    def enforce_gauss(self, rho: Data) -> None:
        E, charges = corrected(self, self._weak_law, rho)
        self.restart_charges(charges, **{self.discrete.pairs[0].velocity: E})

    def gauss_residual(self, rho: Data) -> float:
        d, operands, name = self.discrete, self._operands(), self.discrete.pairs[0].velocity
        change = corrected(self, self._weak_law, rho)[0] - self.fields[name]
        own, of_change = self._energies(operands), self._energies(operands | {name: change})
        return relative_change(d.comm, of_change[:, 0].sum(), own)

    @functools.cached_property
    def _balanced(self) -> FluxBalance:
        return FluxBalance(self.discrete)

    @functools.cached_property
    def _gauge_fixer(self) -> GaugeFixer:
        return GaugeFixer(self._gauge_multipliers())

    def fix_gauge(self, slack: float = 0.0) -> tuple[float, bool]:
        phase, changed, turning = self._gauge_fixer(self.fields, slack)
        if not changed:
            return phase, False
        free = self.discrete.per_cell(self.discrete.dim)
        if self.fluxes is not None:
            is_turned = self.discrete.algebra.structure_constants.any(axis=(1, 2))
            _, carried, needs_own = self.free_charges(is_turned)
            free = np.einsum("xab,xb->xa", turning, carried)
            if needs_own.any():
                free += needs_own * self.standard_free_charges(**changed)
        self.resume_charges(free, **changed)
        return phase, True

    def _bound(self, fields: Fields) -> np.ndarray:
        """Return the part of each cell's free charge that isn't D̂'s outflow."""
        return self._field_charge(fields) - self._scalar_charge(fields)

    def standard_free_charges(self, **changed: np.ndarray) -> np.ndarray:
        """Return ρ less the scalar's charge, which the fields alone determine."""
        d, fields = self.discrete, self.fields | changed
        parts = d.assemble(forms.parts_of_rho, d.per_cell(2, d.dim), **fields)
        return parts.sum(axis=1) - self._scalar_charge(fields)

    def free_charges(self, is_moved: np.ndarray | bool = True) -> tuple[np.ndarray, ...]:
        """Return the free charges [cell, a], the part to carry through a change, and a mask [a].

        A change of gauge or mesh carries cell sums only roughly, which will do if they are as small
        as the error. For a real outside charge, the part is what `standard_free_charges` lacks, and
        the mask says to add those back afterwards. Only the components that `is_moved` count.
        """
        assert self.fluxes is not None
        d, free = self.discrete, self.fluxes.outflow() + self._bound(self.fields)
        is_moved = np.broadcast_to(is_moved, d.dim)
        if is_moved.any():
            rest = free - is_moved * self.standard_free_charges()
            counted = np.ix_(~d.layers.cells if d.layers else np.arange(len(free)), is_moved)
            if largest(d.comm, free[counted]) > largest(d.comm, rest[counted]):
                return free, rest, is_moved
        return free, free, np.zeros(d.dim, bool)

    def resume_charges(self, free: np.ndarray, **changed: np.ndarray) -> None:
        """Do `restart_charges` for free charges, and restore their total where no flux can."""
        d, new = self.discrete, self.fields | changed
        if self.fluxes is not None:
            bound = self._bound(new)
            defect = self._balanced.is_closed[:, None] * (free - bound)
            sums = component_sums(d.comm, d.cells.components[0], np.hstack([defect, np.abs(bound)]))
            if largest(d.comm, sums[:, : d.dim]) > 1e-14 * largest(d.comm, sums[:, d.dim :]):
                maps = self._velocities_of, self._bound
                change = restoring_change(d, new, defect, self.cell_energies(), *maps)
                changed |= {name: new[name] + x for name, x in change.items()}
        self.restart_charges(free + self._scalar_charge(self.fields | changed), **changed)

    def _start_fluxes(self, D_hat: np.ndarray) -> None:
        assert self.fluxes is not None
        self.fluxes.start(D_hat)
        rho_hat = self.fluxes.outflow() + self._field_charge(self.fields)
        self.rho_tilde[:] = rho_hat - self.scalar_charge()
