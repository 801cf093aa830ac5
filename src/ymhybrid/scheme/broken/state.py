"""The broken family's state, with its drift and kick."""

import functools
import math

import numpy as np

from ymhybrid.discrete.data import Data, fine_degree
from ymhybrid.discrete.discretisation import Fields, Pair
from ymhybrid.discrete.fields import Field
from ymhybrid.discrete.hodge_stars import hodge_star
from ymhybrid.discrete.sources import Drive
from ymhybrid.kernels.jit.linker import Operand
from ymhybrid.maths.polynomials import Polynomials, facet_fluxes
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.broken import frequency, reconstruction
from ymhybrid.scheme.broken.absorbing import Friction
from ymhybrid.scheme.broken.discretisation import BrokenDiscretisation
from ymhybrid.scheme.broken.facets import (
    Facets,
    SideFluxes,
    exterior_sides,
    facet_operands,
    pairing,
)
from ymhybrid.scheme.broken.gauss import weak_law
from ymhybrid.scheme.broken.multipliers import OnCubes
from ymhybrid.scheme.broken.passes import Passes
from ymhybrid.scheme.broken.projection import Projection
from ymhybrid.scheme.broken.sources import outward_fluxes
from ymhybrid.scheme.broken.stepping import Stepper
from ymhybrid.scheme.broken.sweeps import Sweeps, row_operands
from ymhybrid.scheme.element_state import ElementState
from ymhybrid.scheme.gauss.law import WeakLaw
from ymhybrid.scheme.gauss.multipliers import Multipliers, OnSimplices
from ymhybrid.scheme.initial_charge import inset
from ymhybrid.scheme.interface import Settings

_WEAK = 0.1  # A is weak if the mass that it gives waves is under this part of the top frequency


class BrokenState(ElementState):
    """A, D, φ and P. The kick needs no solve, as the traces on a facet's two sides give Ĥ."""

    discrete: BrokenDiscretisation

    def __init__(self, discrete: BrokenDiscretisation, settings: Settings) -> None:
        d = discrete
        self._run, self._facets = Sweeps(d), {p.position: Facets(d, p) for p in d.pairs}
        self._known, self._fluxes = facet_operands(d, self._facets), SideFluxes(d)
        self.fluxes = None if settings.hybrid == "off" else self._fluxes
        super().__init__(d, settings)
        self._known |= {name: Operand(a) for name, a in self._scale.items()}

    @property
    def fields(self) -> Fields:
        """Reading them is collective, since it finishes a step's last pass."""
        return self._stepper.rows()

    @fields.setter
    def fields(self, rows: Fields) -> None:
        self._stepper = Stepper(
            self.discrete, self._run, self._facets, self._known, self._fluxes.by_side, rows
        )

    def _D_hat_of_data(self, E0: Data, correction: np.ndarray) -> np.ndarray:
        d, exact_to = self.discrete, fine_degree(self.discrete.cells.n, self.discrete.method.r)
        means = Projection(d.cells, "flux", d.dim, 0, exact_to, d.epsilon)
        sides = means.sides(np.ones(d.outward.shape, bool), inset(d))
        return outward_fluxes(d, means, "E0", E0, sides) + correction

    def _D_hat_of_fields(self, fields: Fields, outflow: np.ndarray) -> np.ndarray:
        d, m = self.discrete, self.discrete.method
        modes = Polynomials(m.cell, m.n - 1, m.r).to_modes(d.space.by_cell(fields["D"]))
        own = np.tensordot(modes, facet_fluxes(m.cell, m.r), ((1, 3), (1, 2))).swapaxes(1, 2)
        return self._balanced(d.cells.orientation[:, None, None] * own, outflow)

    def _weak_law(self) -> WeakLaw:
        return weak_law(self.discrete)

    def _gauge_multipliers(self) -> Multipliers:
        """φ can't follow a ξ of higher degree than its own, and d_A φ would be left with its dξ."""
        d = self.discrete
        return OnCubes(d) if d.method.is_collocated else OnSimplices(d, d.method.r + (not d.higgs))

    def place_walls(self, A: np.ndarray | None) -> None:
        self._facets["A"].on_walls = A

    def hold_scalar(self, phi0: Data) -> None:
        d, r = self.discrete, self.discrete.method.r
        projection = Projection(d.cells, "scalar", d.scalar_width, r, 2 * r + 3)
        self._facets["phi"].on_walls = projection.on_facets("phi0", phi0, projection.sides(d.walls))

    def snapshot(self, name: str) -> Field:
        field = super().snapshot(name)
        if name == "phi_walls":
            field.modes[..., 0] = self._facets["phi"].fitted_to_walls(field.modes[..., 0])
        return field

    def jump_corrections(self) -> dict[str, Field]:
        d, found = self.discrete, {}
        for is_rate, fields in enumerate((self.fields, self.velocities())):
            self._take_traces(fields)
            for pair in d.pairs:
                gaps = self._facets[pair.position].gaps()
                if is_rate:  # the walls' values are those of the positions
                    gaps[d.walls] = 0
                found[pair.data[is_rate]] = reconstruction.correction(d, pair, gaps)
        return found

    def to_cells(self) -> Fields:
        d, arrays = self.discrete, super().to_cells()
        if (facets := self._facets.get("phi")) and d.has_walls:
            arrays["phi_walls"] = d.per_cell(d.walls.shape[1], *facets.traces.shape[1:])
            arrays["phi_walls"][d.walls] = 0 if facets.on_walls is None else facets.on_walls
        return arrays

    def from_cells(self, arrays: Fields) -> None:
        super().from_cells(arrays)
        if "phi_walls" in arrays:
            self._facets["phi"].on_walls = arrays["phi_walls"][self.discrete.walls]

    def drift(self, dt: float, slowing: float = 1.0) -> None:
        self._stepper.drift(dt, slowing)

    def set_scale(self, a: float) -> None:
        if a != self.a:
            np.multiply(self.discrete.penalties["phi"], a * a, out=self._facets["phi"].penalty)
        super().set_scale(a)

    def _damp_momenta(self, factor: float) -> None:
        for pair in self.discrete.pairs:
            for array in self._stepper.batches(pair.velocity):
                array *= factor

    def absorb(self, dt: float) -> float:
        friction = self._friction
        self._fluxes.damp(friction.on_sides(dt))
        self._stepper.apply(Passes.absorb, friction.operands, dt)
        return friction.energy(self.a)

    @functools.cached_property
    def _friction(self) -> Friction:
        assert self.discrete.layers
        return Friction(self.discrete, self.discrete.layers)

    def _kick(self, drive: Drive, dt: float, then_drift: float) -> float:
        motion, J = drive.wall_motion, drive.J if self.discrete.method.has_current else None
        self.place_walls(drive.wall_A)
        if drive.J_flux is not None:
            self._fluxes.add(-dt * drive.J_flux)
        self._stepper.kick(dt, (then_drift, drive.slowing), J, drive.H_moments)
        self._add_exterior_fluxes(dt)
        return dt * self._facets["A"].wall_power(motion.rate) if motion else 0.0

    def squared_speeds(self) -> list[float]:
        if not self._stepper.is_batched:
            return super().squared_speeds()
        rates = (self._stepper.batches(pair.velocity) for pair in self.discrete.pairs)
        return [float(sum(np.vdot(x, x) for x in arrays)) for arrays in rates]

    def _add_exterior_fluxes(self, dt: float) -> None:
        d, sides = self.discrete, self.discrete.sides
        if not (d.has_boundary or d.cells.hanging):
            return
        lone = sides.lone.astype(np.int32)[:, None]
        operands = {
            "outward": Operand(d.outward.reshape(-1, 1), lone, -1.0),
            "fluxes": Operand(self._fluxes.by_side[sides.beyond_lone], None, dt, True),
        }
        for q, facets in self._facets.items():
            operands[f"{q} traces"] = Operand(facets.traces, lone)
            operands[f"{q} shares"] = Operand(facets.shares[sides.beyond_lone])
        self._run.kernels(Passes.exterior_flux)[0](len(lone), operands)

    def _take_traces(self, fields: Fields) -> None:
        traces = [facets.traces for facets in self._facets.values()]
        self._run(Passes.traces, self._known | row_operands(self.discrete, fields), traces)

    def _operands(self) -> Fields:
        d, fields, results = self.discrete, self.fields, {}
        self._take_traces(fields)
        for pair in d.pairs:
            rows = math.comb(d.cells.n, pair.element.k + 1) * d.method.cell.mode_count(d.method.r)
            results[f"d{pair.position}"] = np.empty((d.cells.count, rows, pair.width))
            results[f"{pair.position} jumps"] = np.empty(d.outward.shape)
        for facets in self._facets.values():
            facets.set_exterior_traces()
        operands = {name: Operand(array) for name, array in results.items()}
        self._run(Passes.derivative, self._known | row_operands(self.discrete, fields) | operands)
        for pair, name in zip(d.pairs, ("jump_energy", "scalar_jump_energy"), strict=False):
            jumps = results.pop(f"{pair.position} jumps")
            results[name] = jumps.sum(axis=1)[:, None, None] / d.method.cell.volume
        return fields | self._scale | results

    def jump_energy(self) -> float:
        means = (x.sum() for name, x in self._operands().items() if name.endswith("jump_energy"))
        return float(sum(means) * self.discrete.method.cell.volume)

    def _current(self, drive: Drive) -> Fields:
        d = self.discrete
        assert drive.J_flux is not None
        mean = drive.J_flux.sum(axis=1) * d.cells.orientation[:, None] / d.method.cell.volume
        return {"J": drive.J, "dJ": mean[:, None]}

    def frequency_bound(self) -> float | None:
        """Return about the highest frequency, if the grid is uniform and A is weak."""
        d = self.discrete
        if d.higgs or (highest := frequency.of_free_waves(d)) is None:
            return None
        g = np.abs(d.algebra.structure_constants).max()
        epsilon, mu_inverse = d.extreme_materials()
        masses = g * self.amplitudes()[:, 0] * np.sqrt(mu_inverse / epsilon) if g else np.zeros(0)
        mass = largest(d.comm, masses)  # it raises the frequency by about a quarter of itself
        return highest + mass / 4 if mass <= _WEAK * highest else None

    def velocities(self) -> Fields:
        return self._rates(self.fields)

    def _velocities_of(self, rates: Fields) -> Fields:
        d, found = self.discrete, {}
        for pair, star in zip(d.pairs, self._mean_stars, strict=True):
            size = pair.element.size * pair.width // star.shape[1]
            by_component = rates[pair.position].reshape(d.cells.count, star.shape[1], size)
            found[pair.velocity] = (star @ by_component).reshape(-1, pair.width)
        self._run(Passes.trim, row_operands(d, found))
        return found

    @functools.cached_property
    def _mean_stars(self) -> list[np.ndarray]:
        d = self.discrete
        media = {"epsilon": d.epsilon} | ({"volume": None} if d.higgs else {})
        return [hodge_star(name, d.cells, medium, 0)[:, 0] for name, medium in media.items()]

    def _rates(self, fields: Fields) -> Fields:
        E = {pair.position: np.empty_like(fields[pair.velocity]) for pair in self.discrete.pairs}
        self._run(Passes.E, row_operands(self.discrete, fields | E))
        return self._slowed(E)

    def _boundary_power(self, fields: Fields, boundary_H: np.ndarray) -> float:
        d, facets, touches = self.discrete, self._facets["A"], self.discrete.natural.any(axis=1)
        rows = (np.cumsum(touches, dtype=np.int32) - 1)[:, None]
        E = np.empty((touches.sum(), d.natural.shape[1], facets.element.size, d.dim))
        operands = {"D": Operand(d.space.by_cell(fields["D"])), "A traces": Operand(E, rows)}
        self._run.among(touches, Passes.E_traces, operands)
        return -facets.integral(d.natural, E[d.natural[touches]], boundary_H)

    def gradient(self, positions: Fields, drive: Drive | None = None) -> Fields:
        self._stepper.rows()  # finishes any kick, which still needs its shares
        d, pairs = self.discrete, self.discrete.pairs
        rates = {pair.velocity: np.empty_like(positions[pair.position]) for pair in pairs}
        operands = self._known | row_operands(d, positions | rates)
        operands["fluxes"] = Operand(d.per_cell(d.outward.shape[1], d.dim))
        if d.method.has_current:
            operands["J"] = Operand(d.space.by_cell(drive.J if drive else d.pairs[0].zeros()))
        self._take_traces(positions)
        with exterior_sides(self._facets, drive.H_moments if drive else None):
            self._run(Passes.begin_force, operands, [x.shares for x in self._facets.values()])
        self._run(Passes.end_force, operands)
        return {p.position: self._dual(p, rates[p.velocity]) for p in pairs}

    def inverse_mass(self, loads: Fields) -> Fields:
        pairs = self.discrete.pairs
        D = {p.velocity: self._dual(p, loads[p.position], inverse=True) for p in pairs}
        # Drop the modes that the trimmed space on cubes leaves out.
        self._run(Passes.trim, row_operands(self.discrete, D))
        return self._rates(D)

    def _dual(self, pair: Pair, x: np.ndarray, inverse: bool = False) -> np.ndarray:
        """Return the gradient ∫ v ∧ Ḋ or -∫ ψ Ṗ, or if `inverse` the D or P that has load x."""
        cells, m = self.discrete.cells, self.discrete.method
        weights = pairing(Polynomials(m.cell, pair.element.k, m.r))
        weights = 1 / weights[::-1] if inverse else -pair.sign * weights
        weights = np.repeat(weights, pair.width, axis=1)
        result = x.reshape(cells.count, *weights.shape)[:, ::-1] * weights
        result *= cells.orientation[:, None, None]
        dofs = result.reshape(-1, pair.width)
        return dofs if inverse else pair.space.by_cell(dofs)
