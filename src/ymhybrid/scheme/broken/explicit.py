"""The broken family's drift and kick."""

import functools
import math

import numpy as np

from ymhybrid import forms
from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Fields, Pair
from ymhybrid.discrete.sources import Drive
from ymhybrid.kernels.jit.linker import Operand
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.scheme.broken.facets import Facets, pairing
from ymhybrid.scheme.broken.family import BrokenDiscretisation
from ymhybrid.scheme.broken.fluxes import SideFluxes
from ymhybrid.scheme.broken.initial import initial_fluxes
from ymhybrid.scheme.broken.passes import Passes
from ymhybrid.scheme.broken.projection import Projection
from ymhybrid.scheme.broken.sweeps import Sweeps
from ymhybrid.scheme.interface import Scheme, Settings
from ymhybrid.scheme.jumps import jump_weights

Operands = dict[str, Operand]


def _by_cell(pair: Pair, field: np.ndarray, scale: float = 1.0, add: bool = False) -> Operand:
    return Operand(pair.space.by_cell(field), None, scale, add)


class Explicit(Scheme):
    """No system is solved: Ĥ is given by the traces on a facet's two sides."""

    def __init__(self, discrete: BrokenDiscretisation, settings: Settings) -> None:
        self._d = d = discrete
        self._run, self._facets = Sweeps(d), {p.position: Facets(d, p) for p in d.pairs}
        self._pairs = [(pair, self._facets[pair.position]) for pair in d.pairs]
        self._traces = [facets.traces for facets in self._facets.values()]
        self._fluxes = SideFluxes(d.sides, d.dim)
        self.charges = None if settings.hybrid == "off" else self._fluxes

    def initial_D_hat(self, A0: Data, E0: Data, field_charge: np.ndarray) -> np.ndarray:
        return initial_fluxes(self._d, A0, E0, field_charge)

    def place_walls(self, A: np.ndarray | None) -> None:
        self._facets["A"].on_walls = A

    def hold_scalar(self, phi0: Data) -> None:
        d, r = self._d, self._d.method.r
        projection = Projection(d.cells, "scalar", d.method.scalar_width, r, 2 * r + 3)
        self._facets["phi"].on_walls = projection.on_facets("phi0", phi0, d.walls)

    def held_scalar(self, modes: np.ndarray) -> np.ndarray:
        return self._facets["phi"].on_its_walls(modes)

    def to_cells(self) -> Fields:
        if (facets := self._facets.get("phi")) is None or not self._d.has_walls:
            return {}
        values = self._d.per_cell(self._d.walls.shape[1], *facets.traces.shape[1:])
        values[self._d.walls] = 0 if facets.on_walls is None else facets.on_walls
        return {"phi_walls": values}

    def from_cells(self, arrays: Fields) -> None:
        if "phi_walls" in arrays:
            self._facets["phi"].on_walls = arrays["phi_walls"][self._d.walls]

    def drift(self, fields: Fields, dt: float) -> None:
        self._run(Passes.drift, self._drifting(fields, dt), sends=self._traces)

    def kick(self, fields: Fields, drive: Drive, dt: float, then_drift: float = 0.0) -> float:
        d, motion = self._d, drive.wall_motion
        self.place_walls(drive.wall_A)
        if drive.J_flux is not None:
            d.routines.axpy(len(fields["D"]), -dt, drive.J, fields["D"])
            self._fluxes.add(-dt * drive.J_flux)
        self._begin_kick(fields, drive.H_moments, dt, self._fluxes.passed)
        self._pass_through_mirrors(dt)
        operands = self._drifting(fields, then_drift) | self._shares_beyond(dt)
        self._run(Passes.end_kick_and_drift, operands, sends=self._traces)
        return dt * self._facets["A"].wall_power(motion.rate) if motion else 0.0

    def _drifting(self, fields: Fields, dt: float) -> Operands:
        operands = {}
        for pair, facets in self._pairs:
            operands[pair.position] = _by_cell(pair, fields[pair.position], pair.sign * dt)
            operands[pair.velocity] = _by_cell(pair, fields[pair.velocity])
            operands[f"{pair.position} traces"] = Operand(self._d.sides.own(facets.traces))
        return operands

    def _reading(self, fields: Fields) -> Operands:
        """What a pass needs to take dA, once the traces are up to date."""
        d, operands = self._d, {"outward": Operand(self._d.outward)}
        for pair, facets in self._pairs:
            facets.mirror_traces()
            operands[q := pair.position] = _by_cell(pair, fields[pair.position])
            operands[f"{q} traces"] = Operand(facets.traces, d.sides.beyond)
            operands[f"{q} penalty"] = Operand(d.penalties[q])
        return operands

    def _shares_beyond(self, dt: float) -> Operands:
        beyond = self._d.sides.beyond
        return {f"{q} shares": Operand(f.shares, beyond, dt) for q, f in self._facets.items()}

    def _begin_kick(
        self, fields: Fields, boundary_H: np.ndarray | None, dt: float, passed: np.ndarray
    ) -> None:
        sides = self._d.sides
        operands = self._reading(fields) | {"passed": Operand(sides.own(passed), None, dt, True)}
        for pair, facets in self._pairs:
            operands[pair.velocity] = _by_cell(pair, fields[pair.velocity], dt, True)
            operands[f"{pair.position} shares"] = Operand(sides.own(facets.shares))
        self._run(Passes.begin_kick, operands, sends=[f.shares for f in self._facets.values()])
        for q, facets in self._facets.items():
            facets.mirror_shares(boundary_H if q == "A" else None)

    def _pass_through_mirrors(self, dt: float) -> None:
        d, sides = self._d, self._d.sides
        if not d.has_boundary:
            return
        boundary = sides.boundary.astype(np.int32)[:, None]
        operands = {
            "outward": Operand(d.outward.reshape(-1, 1), boundary, -1.0),
            "passed": Operand(self._fluxes.passed[sides.mirrors], None, dt, True),
        }
        for q, facets in self._facets.items():
            operands[f"{q} traces"] = Operand(facets.traces, boundary)
            operands[f"{q} shares"] = Operand(facets.shares[sides.mirrors])
        self._run.kernels(Passes.mirror_flux)[0](len(boundary), operands)

    def _take_traces(self, fields: Fields) -> None:
        operands = {}
        for pair, facets in self._pairs:
            operands[pair.position] = _by_cell(pair, fields[pair.position])
            operands[f"{pair.position} traces"] = Operand(self._d.sides.own(facets.traces))
        self._run(Passes.traces, operands, sends=self._traces)

    def operands(self, fields: Fields) -> Fields:
        d, results = self._d, {}
        self._take_traces(fields)
        for pair in d.pairs:
            rows = math.comb(d.cells.n, pair.element.k + 1) * d.method.cell.mode_count(d.method.r)
            results[f"d{pair.position}"] = np.empty((d.cells.count, rows, pair.width))
            results[f"{pair.position} jumps"] = np.empty(d.outward.shape)
        operands = {name: Operand(array) for name, array in results.items()}
        self._run(Passes.derivative, self._reading(fields) | operands)
        for pair, name in zip(d.pairs, ("jump_energy", "scalar_jump_energy"), strict=False):
            jumps = results.pop(f"{pair.position} jumps")
            results[name] = jumps.sum(axis=1)[:, None, None] / d.method.cell.volume
        return fields | results

    def current(self, drive: Drive) -> Fields:
        d = self._d
        assert drive.J_flux is not None
        mean = drive.J_flux.sum(axis=1) * d.cells.orientation[:, None] / d.method.cell.volume
        return {"J": drive.J, "dJ": mean[:, None]}

    def velocities(self, fields: Fields) -> Fields:
        E = {pair.position: np.empty_like(fields[pair.velocity]) for pair in self._d.pairs}
        operands = {}
        for pair in self._d.pairs:
            operands[pair.velocity] = _by_cell(pair, fields[pair.velocity])
            operands[pair.position] = _by_cell(pair, E[pair.position])
        self._run(Passes.E, operands)
        return E

    def power(self, fields: Fields, drive: Drive) -> float:
        d, facets, power = self._d, self._facets["A"], 0.0
        if d.method.has_current:
            power += d.assemble(forms.power, d.per_cell(1, 1), J=drive.J, **fields).sum()
        if drive.H_moments is not None:
            touches = d.natural.any(axis=1)
            rows = (np.cumsum(touches, dtype=np.int32) - 1)[:, None]
            E = np.empty((touches.sum(), d.natural.shape[1], facets.element.size, d.dim))
            operands = {"D": _by_cell(d.pairs[0], fields["D"]), "A traces": Operand(E, rows)}
            self._run.among(touches, Passes.E_traces, operands)
            power -= facets.integral(d.natural, E[d.natural[touches]], drive.H_moments)
        return float(power)

    def D_jumps(self, fields: Fields) -> float:
        d, sides = self._d, self._d.sides
        traces = np.zeros((sides.size, self._facets["A"].element.nodes, d.dim))
        own, squares = Operand(sides.own(traces)), np.empty(d.outward.shape)
        D = _by_cell(d.pairs[0], fields["D"])
        self._run(Passes.D_traces, {"D": D, "A traces": own}, sends=[traces])
        operands = {
            "own": own,
            "A traces": Operand(traces, sides.beyond),
            "squares": Operand(squares),
        }
        self._run(Passes.D_jumps, operands | {"outward": Operand(d.outward)})
        return float(np.vdot(self._jump_weights, squares)) / d.method.cell.facet.volume

    @functools.cached_property
    def _jump_weights(self) -> np.ndarray:
        return jump_weights(self._d)

    def gradient(self, positions: Fields, drive: Drive | None = None) -> Fields:
        pairs = self._d.pairs
        rates = {pair.velocity: np.zeros_like(positions[pair.position]) for pair in pairs}
        if drive and drive.J_flux is not None:
            rates["D"] -= drive.J
        self._take_traces(positions)
        boundary_H = drive.H_moments if drive else None
        self._begin_kick(positions | rates, boundary_H, 1.0, np.zeros_like(self._fluxes.passed))
        operands = {pair.velocity: _by_cell(pair, rates[pair.velocity]) for pair in pairs}
        self._run(Passes.end_kick, operands | self._shares_beyond(1.0))
        return {
            p.position: self._paired(p.space.by_cell(rates[p.velocity]), -p.sign * self._pairing(p))
            for p in pairs
        }

    def inverse_mass(self, loads: Fields) -> Fields:
        D = {
            p.velocity: self._paired(loads[p.position], 1 / self._pairing(p)[::-1]).reshape(
                -1, p.width
            )
            for p in self._d.pairs
        }
        # A load may have parts that no field feels.
        self._run(Passes.trim, {"D": _by_cell(self._d.pairs[0], D["D"])})
        return self.velocities(D)

    def _pairing(self, pair: Pair) -> np.ndarray:
        return pairing(Polynomials(self._d.method.cell, pair.element.k, self._d.method.r))

    def _paired(self, dofs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Reverse the components, and weight them."""
        cells, _, width = dofs.shape
        by_component = dofs.reshape(cells, len(weights), weights.shape[1] * width)
        result = by_component[:, ::-1] * np.repeat(weights, width, axis=1)
        result *= self._d.cells.orientation[:, None, None]
        return result.reshape(dofs.shape)
