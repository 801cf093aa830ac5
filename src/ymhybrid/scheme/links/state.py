"""The link family's `State`. It hands the work on to the other modules of its folder."""

import copy
import functools
from collections.abc import Callable, Sequence

import numpy as np

from ymhybrid.discrete.data import Data
from ymhybrid.discrete.discretisation import Fields
from ymhybrid.discrete.fields import Field, cell_means
from ymhybrid.discrete.sources import Drive
from ymhybrid.discrete.spaces import Space
from ymhybrid.maths.cube import along
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.runtime import logs
from ymhybrid.runtime.parallel import largest
from ymhybrid.scheme.charges import CellCharges
from ymhybrid.scheme.interface import Settings, State, with_friction
from ymhybrid.scheme.links import charges, error_estimate, frequency, gauss, repair, roughness
from ymhybrid.scheme.links.absorbing import Friction
from ymhybrid.scheme.links.coulomb import coulomb_gauge, stray_phase
from ymhybrid.scheme.links.discretisation import LinkDiscretisation
from ymhybrid.scheme.links.frames import Frames
from ymhybrid.scheme.links.links import Links
from ymhybrid.scheme.links.sampling import at_points
from ymhybrid.scheme.links.snapshots import Snapshots
from ymhybrid.scheme.links.strengths import Strengths
from ymhybrid.scheme.links.transport import Transport, in_representation


class LinkState(State):
    """Its chart is centred on it: the position "A" is the ξ in exp(ξ) V, and so is zero."""

    discrete: LinkDiscretisation

    def __init__(self, discrete: LinkDiscretisation, settings: Settings) -> None:
        self.discrete, self.settings, self.links = discrete, settings, Links.trivial(discrete)
        self.fields, self._lead = self.links.fields, 0.0

    def _with(self, links: Links) -> "LinkState":
        other = copy.copy(self)
        other.links, other.fields = links, links.fields
        return other

    # Time stepping.

    def drift(self, dt: float, slowing: float = 1.0) -> None:
        self.links.drift([dt], slowing)
        self._lead = dt

    def kick(self, drive: Drive, dt: float, then_drift: float = 0.0) -> None:
        """A drift is only a symmetric approximation, so merged drifts would have order 2.

        Instead the two drifts beside a kick add up to its length. That makes the step a composition
        of one method and its adjoint, which has the order of the exact splitting.
        """
        factor, impulse = with_friction(drive.damping, dt)
        for name in ("p", "P", "outside", "flux") if drive.damping else ():
            self.fields.get(name, np.zeros(0))[:] *= factor
        self.links.add_gradient(-impulse, self.fields)
        trail = dt - self._lead
        self._lead = then_drift - trail
        times = [trail, self._lead] if abs(self._lead) > 1e-9 * abs(dt) else [then_drift]
        self.links.drift(times, drive.slowing)

    def set_scale(self, a: float) -> None:
        self.a = self.links.a = a

    def start_at_scale(self, a: float) -> None:
        super().start_at_scale(a)
        if a != 1:
            charges.measure_outside(self.links)

    def absorb(self, dt: float) -> float:
        return self._friction(self.links, dt)

    @functools.cached_property
    def _friction(self) -> Friction:
        assert self.discrete.layers
        return Friction(self.discrete, self.discrete.layers)

    # Results.

    def snapshots(self, names: Sequence[str]) -> list[Field]:
        return list(map(Snapshots(self.links), names))

    def snapshot(self, name: str) -> Field:
        if name == "rho_hat":
            return cell_means(self.discrete.cells, self.cell_charges().rho_hat)
        return Snapshots(self.links)(name)

    def cell_energies(self) -> np.ndarray:
        return Strengths(self.links).energies

    def scalar_kinetic_energy(self) -> float:
        owned = self.discrete.grid.points.layout.owned
        P, inverse_masses = self.fields["P"][:owned], self.discrete.inverse_masses[:owned]
        return float(inverse_masses @ np.einsum("xm,xm->x", P, P)) / (2 * self.a**2)

    def scalar_samples(self) -> np.ndarray:
        return self.fields["phi"][: self.discrete.grid.points.layout.owned]

    def energies_and_errors(self) -> tuple[np.ndarray, np.ndarray]:
        strengths = Strengths(self.links, keeps=True)
        return strengths.energies, self._estimate(self.links, strengths)

    @functools.cached_property
    def _estimate(self) -> error_estimate.ErrorEstimate:
        return error_estimate.ErrorEstimate(self.discrete)

    def error_floors(self) -> tuple[np.ndarray, np.ndarray]:
        return self.discrete.per_cell(), error_estimate.noise(self.links)

    def amplitudes(self) -> np.ndarray:
        return frequency.amplitudes(self.links)

    def cell_charges(self) -> CellCharges:
        links, on_walls = self.links, self.discrete.grid.points.fixed
        Q, rho = charges.of_field(links)
        if self.settings.hybrid == "off":
            return CellCharges(rho, None, None)
        scalar, measured = charges.of_scalar(links), Q + self.fields["flux"]
        expected = self.fields["outside"] + scalar
        measured[on_walls] = expected[on_walls]  # the rest is flux through the wall
        if self.discrete.layers:  # there ρ̃ takes up whatever the friction has removed
            expected[self._friction.is_inside] = measured[self._friction.is_inside]
        return CellCharges(rho, *(charges.in_cells(links, x) for x in (measured, expected, scalar)))

    def scalar_charge(self) -> np.ndarray:
        return charges.in_cells(self.links, charges.of_scalar(self.links))

    def integrate(self, statement: Callable, out: np.ndarray) -> np.ndarray:
        """Assemble a form of A alone."""
        d = self.discrete
        A = Polynomials(d.method.cell, 1, d.method.r).from_modes(self.snapshot("A").modes)
        return d.assemble(statement, out, A=A.reshape(-1, d.dim))

    def holonomy(self, pieces: np.ndarray, T: np.ndarray) -> np.ndarray:
        loop = Transport(Frames(self.links)).holonomy(pieces)
        return in_representation(self.discrete.group, loop, T).T

    # The gauge.

    @functools.cached_property
    def poisson(self) -> gauss.Poisson:
        return gauss.Poisson(self.discrete)

    def fix_gauge(self, slack: float = 0.0) -> tuple[float, bool]:
        if slack and (phase := stray_phase(self.links, self.poisson)) < slack:
            return phase, False
        self.links.transform(coulomb_gauge(self.links, self.poisson, is_rough=bool(slack)))
        return 0.0, True

    def in_smooth_gauge(self) -> State:
        if (error := roughness.polynomial_error(self.links)) < 0.01:
            return self
        fixed = self._with(
            Links(self.discrete, {k: x.copy() for k, x in self.fields.items()}, self.a)
        )
        fixed.fix_gauge()
        if (left := roughness.polynomial_error(fixed.links)) > 0.3:
            logs.warn(
                "Even in Coulomb gauge, the mesh does not resolve the field A or φ, which the new "
                "family needs. Transfer to links on a finer mesh first, or stay with links."
            )
        return fixed if left < error / 5 else self

    def warn_of_gauge(self, name: str) -> None:
        if roughness.is_rough(self.links, name):
            logs.warn(
                f"The gauge is rough, and the components of {name} depend on it, as does whatever "
                "is made from them. Call fix_gauge() first. Gauge-invariant results are right."
            )

    # Checkpoints.

    def _space(self, name: str) -> Space:
        grid = self.discrete.grid
        return grid.links if name == "p" or name.startswith("V") else grid.points

    def to_cells(self) -> Fields:
        self.links.share_momenta()
        return {name: field[self._space(name).dofmap] for name, field in self.fields.items()}

    def from_cells(self, arrays: Fields) -> None:
        for name, field in self.fields.items():
            field[self._space(name).dofmap] = arrays[name]
            self._space(name).layout.update_ghosts(field)

    # Gauss's law.

    def start_charges(self, A0: Data, E0: Data, phi0: Data = 0, pi0: Data = None) -> None:
        d = self.discrete
        if d.has_boundary:
            E = at_points(d, "E0", E0, (d.dim, d.cells.gdim), d.cells.on_boundary.any(axis=1))
            self.fields["flux"][:] = charges.boundary_flux(self.links, E)
        charges.measure_outside(self.links)

    def restart_charges(self, in_cells: np.ndarray) -> None:
        """The points' charges are measured, not set. A field with no outside charge gains none."""
        if repair.is_round_off(self.links, in_cells - self.scalar_charge()):
            repair.restore_gauss(self.links, self.poisson)

    def enforce_gauss(self, rho: Data) -> None:
        change, outside = gauss.lawful(self.links, self.poisson, rho)
        self.fields["p"] += change
        self.fields["outside"][:], self.fields["flux"][:] = outside, 0

    def gauss_residual(self, rho: Data) -> float:
        return gauss.relative_size(self.links, gauss.lawful(self.links, self.poisson, rho)[0])

    # The potential energy near the state.

    @property
    def positions(self) -> Fields:
        A, *phi = self.discrete.pairs
        return {"A": A.zeros()} | {pair.position: self.fields[pair.position] for pair in phi}

    def moved(self, positions: Fields) -> State:
        return self._with(self.links.moved(positions))

    def is_far(self, positions: Fields) -> bool:
        return largest(self.discrete.comm, positions["A"] * self.discrete.group.bracket_rates) > 1

    def frequency_bound(self) -> float:
        return frequency.bound(self.links)

    def _rates(self, momenta: Fields) -> Fields:
        d, links = self.discrete, self.links
        omega = along(links.line.compliance, links.by_line(momenta["p"]))
        rates = {"A": (omega * d.inverse_weights[:, None, None]).reshape(-1, d.dim)}
        rates |= {"phi": momenta["P"] * d.inverse_masses[:, None]} if d.higgs else {}
        for pair in d.pairs:
            pair.space.share(rates[pair.position])
        return self._slowed(rates)

    def velocities(self) -> Fields:
        return self._rates(self.fields)

    def gradient(self, positions: Fields, drive: Drive | None = None) -> Fields:
        d, loads = self.discrete, {}
        sums = {pair.velocity: pair.zeros() for pair in d.pairs}
        self.links.moved(positions).add_gradient(1.0, sums)
        sums["p"] = d.group.pull_back(positions["A"], sums["p"])
        for pair, counts in zip(d.pairs, self._counts, strict=True):
            pair.space.share(sums[pair.velocity])
            loads[pair.position] = (sums[pair.velocity] / counts)[pair.space.dofmap]
        return loads

    @functools.cached_property
    def _counts(self) -> list[np.ndarray]:
        """How many cells share each dof."""
        spaces = (pair.space for pair in self.discrete.pairs)
        return [np.maximum(x.layout.count(x.dofmap), 1)[:, None] for x in spaces]

    def inverse_mass(self, loads: Fields) -> Fields:
        sums = {pair.velocity: pair.zeros() for pair in self.discrete.pairs}
        for pair in self.discrete.pairs:
            pair.space.sum(pair.routines, loads[pair.position], sums[pair.velocity])
        return self._rates(sums)
