"""The broken family's drift and kick."""

import functools
import math

import numpy as np

from ymhybrid import forms
from ymhybrid.discrete.broken import BrokenDiscretisation
from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Fields
from ymhybrid.discrete.sources import Drive
from ymhybrid.kernels.program import Operand
from ymhybrid.maths.exterior import wedge_table
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.scheme.broken.fluxes import SideFluxes
from ymhybrid.scheme.broken.initial import initial_fluxes
from ymhybrid.scheme.broken.programs import Passes
from ymhybrid.scheme.broken.sweeps import Sweeps
from ymhybrid.scheme.interface import Scheme, Settings
from ymhybrid.scheme.jumps import jump_weights


def _pairing(element: Polynomials) -> np.ndarray:
    """∫ v ∧ u = Σ v[i, node] · this[i, node] · u[-1 - i, node], for v in the element."""
    table = wedge_table(element.cell.n, element.k, element.cell.n - element.k)[:, :, 0]
    return table.sum(axis=1)[:, None] * element.masses


class Explicit(Scheme):
    """No system is solved: Ĥ is given by the traces on a facet's two sides."""

    def __init__(self, discrete: BrokenDiscretisation, settings: Settings) -> None:
        self._d = d = discrete
        self._run, self._element = Sweeps(d), Polynomials(d.method.cell, 1, d.method.r)
        self._trace = Polynomials(d.method.cell.facet, 1, d.method.r)
        self._traces, self._shares = np.zeros((2, d.sides.size, self._trace.size, d.dim))
        self._fluxes = SideFluxes(d.sides, d.dim)
        self.charges = None if settings.hybrid == "off" else self._fluxes
        self._is_natural = d.natural.ravel()[d.sides.boundary]
        # A wall mirrors A about zero. Ĥ is then twice the inner share, and zero if natural.
        self._reflection = np.where(self._is_natural, 1.0, -1.0)[:, None, None]

    def initial_D_hat(self, A0: Data, E0: Data, field_charge: np.ndarray) -> np.ndarray:
        return initial_fluxes(self._d, A0, E0, field_charge)

    def drift(self, fields: Fields, dt: float) -> None:
        self._run(Passes.drift, self._drifting(fields, dt), sends=[self._traces])

    def kick(self, fields: Fields, drive: Drive, dt: float, then_drift: float = 0.0) -> None:
        d = self._d
        if drive.J_flux is not None:
            d.routines.axpy(len(fields["D"]), -dt, drive.J, fields["D"])
            self._fluxes.add(-dt * drive.J_flux)
        self._begin_kick(fields, drive.H_moments, dt, self._fluxes.passed)
        sides, boundary = d.sides, d.sides.boundary.astype(np.int32)[:, None]
        mirrors = {
            "beyond": Operand(self._traces, boundary),
            "share": Operand(self._shares[sides.mirrors]),
            "outward": Operand(d.outward.reshape(-1, 1), boundary, -1.0),
            "passed": Operand(self._fluxes.passed[sides.mirrors], None, dt, True),
        }
        self._run.kernel(Passes.mirror_flux, d.method)(len(boundary), mirrors)
        operands = self._drifting(fields, then_drift)
        operands["shares"] = Operand(self._shares, sides.beyond, dt)
        self._run(Passes.end_kick_and_drift, operands, sends=[self._traces])

    def _by_cell(self, field: np.ndarray, scale: float = 1.0, add: bool = False) -> Operand:
        return Operand(self._d.space.by_cell(field), None, scale, add)

    def _drifting(self, fields: Fields, dt: float) -> dict[str, Operand]:
        return {
            "A": self._by_cell(fields["A"], -dt),
            "D": self._by_cell(fields["D"]),
            "traces": Operand(self._d.sides.own(self._traces)),
        }

    def _reading(self, A: np.ndarray) -> dict[str, Operand]:
        """What a pass needs to take dA, once the traces are up to date."""
        d, sides = self._d, self._d.sides
        self._traces[sides.mirrors] = self._reflection * self._traces[sides.boundary]
        return {
            "A": self._by_cell(A),
            "traces": Operand(self._traces, sides.beyond),
            "penalty": Operand(d.penalties["A"]),
            "outward": Operand(d.outward),
        }

    def _begin_kick(
        self, fields: Fields, boundary_H: np.ndarray | None, dt: float, passed: np.ndarray
    ) -> None:
        sides, shares = self._d.sides, self._shares
        operands = self._reading(fields["A"]) | {
            "D": self._by_cell(fields["D"], dt, True),
            "shares": Operand(sides.own(shares)),
            "passed": Operand(sides.own(passed), None, dt, True),
        }
        self._run(Passes.begin_kick, operands, sends=[shares])
        shares[sides.mirrors] = -self._reflection * shares[sides.boundary]
        if boundary_H is not None:
            shares[sides.mirrors][self._is_natural] += boundary_H

    def _take_traces(self, A: np.ndarray) -> None:
        operands = {"A": self._by_cell(A), "traces": Operand(self._d.sides.own(self._traces))}
        self._run(Passes.traces, operands, sends=[self._traces])

    def operands(self, fields: Fields) -> Fields:
        d = self._d
        self._take_traces(fields["A"])
        dA = np.empty((d.cells.count, math.comb(d.cells.n, 2) * self._element.nodes, d.dim))
        energies = np.empty(d.outward.shape)
        results = {"dA": Operand(dA), "jump_energy": Operand(energies)}
        self._run(Passes.derivative, self._reading(fields["A"]) | results)
        mean = energies.sum(axis=1)[:, None, None] / d.method.cell.volume
        return fields | {"dA": dA, "jump_energy": mean}

    def current(self, drive: Drive) -> Fields:
        d = self._d
        assert drive.J_flux is not None
        mean = drive.J_flux.sum(axis=1) * d.cells.orientation[:, None] / d.method.cell.volume
        return {"J": drive.J, "dJ": mean[:, None]}

    def velocities(self, fields: Fields) -> Fields:
        E = np.empty_like(fields["D"])
        self._run(Passes.E, {"D": self._by_cell(fields["D"]), "A": self._by_cell(E)})
        return {"A": E}

    def power(self, fields: Fields, drive: Drive) -> float:
        d, power = self._d, 0.0
        if d.method.has_current:
            power += d.assemble(forms.power, d.per_cell(1, 1), J=drive.J, **fields).sum()
        if drive.H_moments is not None:
            touches = d.natural.any(axis=1)
            rows = (np.cumsum(touches, dtype=np.int32) - 1)[:, None]
            E = np.empty((touches.sum(), d.natural.shape[1], self._trace.size, d.dim))
            operands = {"D": self._by_cell(fields["D"]), "traces": Operand(E, rows)}
            self._run.among(touches, Passes.E_traces, operands)
            shape = (-1, self._trace.components, self._trace.nodes, d.dim)
            E, H = E[d.natural[touches]].reshape(shape), drive.H_moments.reshape(shape)
            weights = _pairing(self._trace)
            power -= np.einsum("s,in,sina,sina", d.outward[d.natural], weights, E, H[:, ::-1])
        return float(power)

    def D_jumps(self, fields: Fields) -> float:
        d, sides = self._d, self._d.sides
        traces = np.zeros((sides.size, self._trace.nodes, d.dim))
        own, squares = Operand(sides.own(traces)), np.empty(d.outward.shape)
        self._run(Passes.D_traces, {"D": self._by_cell(fields["D"]), "traces": own}, sends=[traces])
        operands = {
            "own": own,
            "traces": Operand(traces, sides.beyond),
            "squares": Operand(squares),
        }
        self._run(Passes.D_jumps, operands | {"outward": Operand(d.outward)})
        return float(np.vdot(self._jump_weights, squares)) / d.method.cell.facet.volume

    @functools.cached_property
    def _jump_weights(self) -> np.ndarray:
        return jump_weights(self._d)

    def gradient(self, positions: Fields) -> Fields:
        rate = np.zeros_like(positions["A"])
        self._take_traces(positions["A"])
        self._begin_kick(positions | {"D": rate}, None, 1.0, np.zeros_like(self._fluxes.passed))
        shares = Operand(self._shares, self._d.sides.beyond)
        self._run(Passes.end_kick, {"D": self._by_cell(rate), "shares": shares})
        return {"A": self._paired(self._d.space.by_cell(rate), _pairing(self._element))}

    def inverse_mass(self, loads: Fields) -> Fields:
        D = self._paired(loads["A"], 1 / _pairing(self._element)[::-1]).reshape(-1, self._d.dim)
        # A load may have parts that no field feels.
        self._run(Passes.trim, {"D": self._by_cell(D)})
        return self.velocities({"D": D})

    def _paired(self, dofs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Reverse the components, and weight them."""
        d = self._d
        by_component = dofs.reshape(d.cells.count, len(weights), weights.shape[1] * d.dim)
        result = by_component[:, ::-1] * np.repeat(weights, d.dim, axis=1)
        result *= d.cells.orientation[:, None, None]
        return result.reshape(dofs.shape)
