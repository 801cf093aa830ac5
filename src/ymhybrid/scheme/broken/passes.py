"""The broken family's kernels, built from the forms. Each is one pass over the cells.

A kick needs the neighbours' traces of A, and then their shares of Ĥ (see `forms`). So it takes two
passes: `begin_kick`, and `end_kick_and_drift`, which also stores the traces for the next kick.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ymhybrid.kernels.bases.derivatives import basis_on, facet_integral
from ymhybrid.kernels.codegen.pointwise import Pointwise, values_of
from ymhybrid.kernels.codegen.program import Buffer, Program
from ymhybrid.maths.calculus import Form
from ymhybrid.maths.method import Method
from ymhybrid.meshes.geometry.facet_sides import trace_permutations
from ymhybrid.scheme.broken import forms
from ymhybrid.scheme.broken.force import pointwise_terms
from ymhybrid.scheme.broken.method import FacetSymbols, symbols_of


class _Sector(NamedTuple):
    """The symbol names of one field: A, D and E for the gauge field, or φ, P and π."""

    position: str
    momentum: str
    rate: str
    inverse: str  # the Hodge star that takes the momentum to the rate
    k: int  # the position is a k-form
    width: int


def _sectors(m: Method) -> list[_Sector]:
    sectors = [_Sector("A", "D", "E", "epsilon_inverse", 1, m.couplings.bracket.width)]
    if generators := m.couplings.generators:
        sectors.append(_Sector("phi", "P", "pi", "volume_inverse", 0, generators.width))
    return sectors


@functools.cache
def _on_a_facet(method: Method, k: int, *statements: Callable[[FacetSymbols], Form]) -> Pointwise:
    s = FacetSymbols(method, k)
    return values_of(*(statement(s) for statement in statements))


def _A_gap(s: FacetSymbols) -> Form:
    return forms.A_hat(s) - s.A


def _H_gap(s: FacetSymbols) -> Form:
    """Ĥ - H, without the neighbour's share of Ĥ."""
    return forms.H_hat_share(s) - s.H


class Passes:
    """Each public method fills `program` with one pass. Names in quotes are its operands.

    The comments speak of A, but a Higgs field goes through the same steps in the same pass.
    """

    def __init__(self, method: Method, is_permuted: bool, is_orthogonal: bool) -> None:
        self.program = self._p = Program()
        self._m, self._s, self._n = method, symbols_of(method), method.n
        self._basis = basis_on(self._p, method.cell, method.r)
        self._is_permuted, self._is_orthogonal = is_permuted, is_orthogonal
        self._facets, self._sectors = len(method.cell.facets), _sectors(method)

    def begin_kick(self) -> None:
        """Add to D the whole of Ḋ, except for the neighbours' shares of Ĥ."""
        p, basis, n = self._p, self._basis, self._n
        curls = {x: self._curl(x) for x in self._sectors}
        fields: dict[str, Buffer] = {}
        in_place = []
        for x, (A, dA, *_) in curls.items():
            fields |= {x.position: A, f"d{x.position}": dA}
            # H and Ḋ overwrite the dA and A that they are made from, to stay in the cache.
            in_place += [*dA.split(math.comb(n, x.k + 1)), *A.split(math.comb(n, x.k))]
        *others, (rule, f) = pointwise_terms(self._s).items()
        for other_rule, other in others:
            rates = {x: self._form(x, n - x.k) for x in self._sectors}
            out = [part for x, rate in rates.items() for part in rate.split(math.comb(n, x.k))]
            basis.at_points(other, other_rule, self._with_inputs(other, fields), out)
            for x, rate in rates.items():
                p.scatter(x.momentum, rate)
        basis.at_points(f, rule, self._with_inputs(f, fields), in_place)

        for x, (D_dot, H, own, neighbour, gap) in curls.items():
            H_traces, share = basis.traces(n - 1 - x.k, H, gap), own
            sides = {"own": own, "neighbour": neighbour, "H": H_traces, "penalty": self._penalty(x)}
            self._on_facets(x, (forms.H_hat_share, _H_gap), sides, share, gap)
            p.scatter(f"{x.position} shares", share)
            self._flux(x, {"neighbour": neighbour, "share": share}, self._facets)
            p.scatter(x.momentum, basis.derivative(n - 1 - x.k, H, gap, D_dot, add=True))

    def end_kick(self) -> None:
        for x in self._sectors:
            self._end_kick(x)

    def drift(self) -> None:
        for x in self._sectors:
            self._drift(x, self._D(x))

    def end_kick_and_drift(self) -> None:
        for x in self._sectors:
            self._drift(x, self._end_kick(x))

    def trim(self) -> None:
        self._basis.trim(1, D := self._D(self._sectors[0]), is_dual=True)
        self._p.scatter("D", D)

    def traces(self) -> None:
        for x in self._sectors:
            self._store_traces(x, x.k, self._p.gather(x.position, self._form(x, x.k)))

    def E(self) -> None:
        for x in self._sectors:
            self._p.scatter(x.position, self._E(x, self._D(x)))

    def E_traces(self) -> None:
        self._store_traces(x := self._sectors[0], 1, self._E(x, self._D(x)))

    def derivative(self) -> None:
        """Compute dA with its lifted jumps, and the energy of those jumps on each side."""
        for x in self._sectors:
            _, dA, own, neighbour, _ = self._curl(x)
            self._p.scatter(f"d{x.position}", dA)
            sides = {"own": own, "neighbour": neighbour, "penalty": self._penalty(x)}
            self._integrals(x, f"{x.position} jumps", forms.jump_energy, sides, self._facets)

    def boundary_flux(self) -> None:
        """Add the exterior sides' terms of D̂'s flux. This runs over boundary facets, not cells."""
        for x in self._sectors:
            neighbour = self._p.gather(f"{x.position} traces", self._traces(x, x.k, 1))
            share = self._p.gather(f"{x.position} shares", self._traces(x, self._n - 1 - x.k, 1))
            self._flux(x, {"neighbour": neighbour, "share": share}, 1)

    def _form(self, x: _Sector, k: int) -> Buffer:
        rows = math.comb(self._n, k) * self._m.cell.mode_count(self._m.r)
        return self._p.buffer(rows, x.width)

    def _traces(self, x: _Sector, k: int, facets: int = 0) -> Buffer:
        rows = math.comb(self._n - 1, k) * self._m.cell.facet.mode_count(self._m.r)
        return self._p.buffer((facets or self._facets) * rows, x.width)

    def _with_inputs(self, f: Pointwise, fields: Mapping[str, Buffer]) -> dict[str, Buffer]:
        """Gather the other inputs of a step, such as Hodge stars and J."""
        others = {row.field: None for row in f.inputs if row.field.name not in fields}
        buffers = {x.name: self._p.buffer(x.element.size, x.width) for x in others}
        return {**fields, **{name: self._p.gather(name, x) for name, x in buffers.items()}}

    def _penalty(self, x: _Sector) -> Buffer:
        buffer = self._p.buffer(self._facets, math.comb(self._n - 1, x.k) ** 2)
        return self._p.gather(f"{x.position} penalty", buffer)

    def _neighbour(self, x: _Sector, operand: str, k: int) -> Buffer:
        """Gather the neighbours' k-forms on the facets, permuted to this cell's axes."""
        traces = self._p.gather(f"{x.position} {operand}", self._traces(x, k))
        if self._is_permuted:
            self._p.turn("turns", traces, *trace_permutations(self._n - 1, k, self._m.r))
        return traces

    def _store_traces(self, x: _Sector, k: int, u: Buffer) -> None:
        self._p.scatter(f"{x.position} traces", self._basis.traces(k, u, self._traces(x, k)))

    def _curl(self, x: _Sector) -> tuple[Buffer, ...]:
        """Return A, dA + L(Â - A), A's traces from both sides, and Â - A."""
        A, k = self._p.gather(x.position, self._form(x, x.k)), x.k
        own = self._basis.traces(k, A, self._traces(x, k))
        neighbour, gap = self._neighbour(x, "traces", k), self._traces(x, k)
        self._on_facets(x, (_A_gap,), {"own": own, "neighbour": neighbour}, gap)
        dA = self._basis.derivative(k, A, gap, self._form(x, k + 1), add=False)
        return A, dA, own, neighbour, gap

    def _D(self, x: _Sector) -> Buffer:
        return self._p.gather(x.momentum, self._form(x, self._n - x.k))

    def _end_kick(self, x: _Sector) -> Buffer:
        D, k = self._D(x), self._n - 1 - x.k
        self._basis.derivative(k, None, self._neighbour(x, "shares", k), D, add=True)
        self._basis.trim(x.k, D, is_dual=True)
        self._p.scatter(x.momentum, D)
        return D

    def _drift(self, x: _Sector, D: Buffer) -> None:
        self._p.accumulate(x.position, A := self._E(x, D))
        self._store_traces(x, x.k, A)

    def _E(self, x: _Sector, D: Buffer) -> Buffer:
        """Compute E = ε⁻¹D, overwriting D's buffer."""
        f, components = values_of(getattr(self._s, x.rate)), D.split(math.comb(self._n, x.k))
        fields = self._with_inputs(f, {x.momentum: D})
        if self._m.star_degree(x.inverse):
            self._basis.at_points(f, self._m.mass_rule, fields, components)
        else:
            self._basis.at_nodes(f, fields, components)
        if not self._is_orthogonal:
            self._basis.trim(x.k, D, is_dual=False)
        return D

    def _on_facets(
        self, x: _Sector, statements: tuple, sides: Mapping[str, Buffer], *results: Buffer
    ) -> None:
        f = _on_a_facet(self._m, x.k, *statements)
        nodes = self._m.cell.facet.mode_count(self._m.r)
        for i in range(self._facets):
            here = {name: buffer.split(self._facets)[i] for name, buffer in sides.items()}
            parts = [result.split(self._facets)[i] for result in results]
            self._basis.at_nodes(f, here, [c for y in parts for c in y.split(y.rows // nodes)])

    def _flux(self, x: _Sector, sides: Mapping[str, Buffer], facets: int) -> None:
        self._integrals(x, "fluxes", forms.D_hat_flux_share, sides, facets)

    def _integrals(
        self, x: _Sector, name: str, statement: Callable, sides: Mapping[str, Buffer], facets: int
    ) -> None:
        """Integrate a product of two traces over each facet, into the operand `name`."""
        p, f = self._p, _on_a_facet(self._m, x.k, statement)
        sides = {**sides, "outward": p.gather("outward", p.buffer(facets, 1))}
        weights = facet_integral(self._m.cell, self._m.r)
        density, totals = p.buffer(weights.shape[1], *f.widths), p.buffer(facets, *f.widths)
        for i, total in enumerate(totals.split(facets)):
            self._basis.at_nodes(f, {k: v.split(facets)[i] for k, v in sides.items()}, [density])
            p.product(weights, density, total)
        p.scatter(name, totals)


@functools.cache
def program(build: Callable, method: Method, is_permuted: bool, is_orthogonal: bool) -> Program:
    """Return the program that `build`, a method of `Passes`, makes."""
    passes = Passes(method, is_permuted, is_orthogonal)
    build(passes)
    return passes.program
