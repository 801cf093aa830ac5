"""The broken family's kernels, built from the forms. Each is one pass over the cells.

A kick needs the neighbours' traces of A, and then their shares of Ĥ (see `forms`). So it takes two
passes: `begin_kick`, and `advance`, which also drifts and stores the traces for the next kick.
"""

import copy
import functools
import math
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from ymhybrid.kernels.bases.derivatives import basis_on, facet_integral
from ymhybrid.kernels.codegen.pointwise import Pointwise, values_of
from ymhybrid.kernels.codegen.program import Buffer, Program
from ymhybrid.kernels.codegen.sparse_tables import sparse_table
from ymhybrid.kernels.jit.generated import kept
from ymhybrid.maths.calculus import Form, pair
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.meshes.geometry.facet_sides import trace_permutations
from ymhybrid.scheme.broken import forms
from ymhybrid.scheme.broken.absorbing import friction_degree
from ymhybrid.scheme.broken.force import pointwise_terms
from ymhybrid.scheme.broken.method import BrokenMethod, FacetSymbols, symbols_of

# What `advance` leaves: the fields in rows [cell, dof, a], in batches, or ready for a kick.
Ending = Literal["rows", "batches", "traces"]


class _Sector(NamedTuple):
    """The symbol names of one field: A, D and E for the gauge field, or φ, P and π."""

    position: str
    momentum: str
    rate: str
    inverse: str  # the Hodge star that takes the momentum to the rate
    k: int  # the position is a k-form
    width: int


def _sectors(m: BrokenMethod) -> list[_Sector]:
    sectors = [_Sector("A", "D", "E", "epsilon_inverse", 1, m.couplings.bracket.width)]
    if generators := m.couplings.generators:
        sectors.append(_Sector("phi", "P", "pi", "volume_inverse", 0, generators.width))
    return sectors


_facet_symbols = functools.cache(FacetSymbols)


def _D_hat_flux_share(s: FacetSymbols) -> Form:
    s = copy.copy(s)
    s.H_share = forms.H_hat_share(s)
    return forms.D_hat_flux_share(s)


class Passes:
    """Each public method fills `program` with one pass. Names in quotes are its operands.

    The comments speak of A, but a Higgs field goes through the same steps in the same pass.
    """

    def __init__(self, method: BrokenMethod, is_permuted: bool) -> None:
        self.program = self._p = Program()
        self._m, self._s, self._n = method, symbols_of(method), method.n
        self._basis, self._is_permuted = basis_on(self._p, method.cell, method.r), is_permuted
        self._facets, self._sectors = len(method.cell.facets), _sectors(method)

    def begin_kick(self) -> None:
        """Add to D the whole of Ḋ, except for the lifting of Ĥ."""
        self._add_rates({x: self._batched(x) for x in self._sectors})

    def advance(self, loads: bool, ends_kick: bool, drifts: int, ending: Ending) -> None:
        """Take the fields from rows if it `loads`, finish any kick, and take some drifts."""
        p = self._p
        for x in self._sectors:
            A, D = self._batched(x)
            if loads:
                p.gather(x.position, A)
                p.gather(x.momentum, D)
            if ends_kick:
                self._end_kick(x, D)
            names = [f"{x.position} drift {i}" for i in range(drifts)]
            self._drift(x, D, [p.in_place(name, A.rows, A.width) for name in names])
            if ending == "traces":
                self._store_traces(x, x.k, A)
            elif ending == "rows":
                p.scatter(x.position, A)
                p.scatter(x.momentum, D)

    def absorb(self) -> None:
        """Apply the absorbing layers' friction to D, and store ∫ E ∧ D before and after."""
        p, s, n = self._p, self._s, self._n
        for x in self._sectors:
            D, loss = self._batched(x)[1], self._form(x, n - x.k)
            momentum = getattr(s, x.momentum)
            root = s.coefficient(f"{x.position} friction", friction_degree(self._m), (1,))[0]
            f = values_of(forms.absorbed(momentum, root))
            energies = p.buffer(2, 1)
            self._twice_kinetic(x, D, energies.part(0, 1))
            parts, fields = loss.split(math.comb(n, x.k)), self._with_inputs(f, {x.momentum: D})
            self._basis.at_points(f, self._m.mass_rule, fields, parts)
            self._basis.trim(x.k, loss, is_dual=True)
            targets = D.split(len(parts))
            self._basis.at_nodes(values_of(-1 * momentum), {x.momentum: loss}, targets, targets)
            self._twice_kinetic(x, D, energies.part(1, 1))
            p.scatter(f"{x.position} kinetic", energies)

    def _twice_kinetic(self, x: _Sector, D: Buffer, out: Buffer) -> None:
        s, masses = self._s, Polynomials(self._m.cell, 0, self._m.r).masses
        density = pair(getattr(s, x.position), getattr(s, x.momentum))
        fields = {x.position: self._E(x, D, self._form(x, x.k)), x.momentum: D}
        f, products = values_of(s.form(0, np.array([[density]]))), self._p.buffer(len(masses), 1)
        self._basis.at_nodes(f, fields, [products])
        self._p.product(sparse_table(masses[None]), products, out)

    def begin_force(self) -> None:
        """Set D to Ḋ, as `begin_kick` finds it, for fields in rows."""
        p = self._p
        fields = {x: (self._A(x), p.clear(self._form(x, self._n - x.k))) for x in self._sectors}
        self._add_rates(fields)
        for x, (_, D_dot) in fields.items():
            p.scatter(x.momentum, D_dot)

    def end_force(self) -> None:
        for x in self._sectors:
            self._end_kick(x, D := self._D(x))
            self._p.scatter(x.momentum, D)

    def trim(self) -> None:
        self._basis.trim(1, D := self._D(self._sectors[0]), is_dual=True)
        self._p.scatter("D", D)

    def traces(self) -> None:
        for x in self._sectors:
            self._store_traces(x, x.k, self._A(x))

    def E(self) -> None:
        for x in self._sectors:
            self._p.scatter(x.position, self._E(x, D := self._D(x), D))

    def E_traces(self) -> None:
        self._store_traces(x := self._sectors[0], 1, self._E(x, D := self._D(x), D))

    def derivative(self) -> None:
        """Compute dA with its lifted jumps, and the energy of those jumps on each side."""
        for x in self._sectors:
            dA, sides, _ = self._curl(x, self._A(x))
            self._p.scatter(f"d{x.position}", dA)
            self._on_facets(x, (forms.jump_energy,), sides, [], f"{x.position} jumps")

    def exterior_flux(self) -> None:
        """Add the exterior sides' terms of D̂'s flux. This runs over `FacetSides.lone`."""
        for x in self._sectors:
            neighbour = self._p.gather(f"{x.position} traces", self._traces(x, x.k, 1))
            share = self._p.gather(f"{x.position} shares", self._traces(x, self._n - 1 - x.k, 1))
            sides = {"neighbour": neighbour, "share": share}
            self._on_facets(x, (forms.D_hat_flux_share,), sides, [], "fluxes", facets=1)

    def _add_rates(self, pairs: Mapping[_Sector, tuple[Buffer, Buffer]]) -> None:
        """Add R + d°H to each D, and store the cell's shares of Ĥ and of D̂'s flux."""
        basis, n = self._basis, self._n
        curls = {x: self._curl(x, A) for x, (A, _) in pairs.items()}
        fields: dict[str, Buffer] = {}
        rates, outputs = [], []
        for x, (A, D) in pairs.items():
            dA, parts = curls[x][0], D.split(math.comb(n, x.k))
            fields |= {x.position: A, f"d{x.position}": dA}
            rates += parts
            # H overwrites the dA that it is made from, to stay in the cache.
            outputs += [*dA.split(math.comb(n, x.k + 1)), *parts]
        *others, (rule, f) = pointwise_terms(self._s).items()
        for other_rule, other in others:
            basis.at_points(other, other_rule, self._with_inputs(other, fields), rates, rates)
        basis.at_points(f, rule, self._with_inputs(f, fields), outputs, rates)

        for x, (H, sides, share) in curls.items():
            basis.add_weak_derivative(n - 1 - x.k, H, share, pairs[x][1])
            statements = forms.H_hat_share, _D_hat_flux_share
            self._on_facets(x, statements, sides | {"H": share}, [share], "fluxes")
            self._p.scatter(f"{x.position} shares", share)

    def _form(self, x: _Sector, k: int) -> Buffer:
        rows = math.comb(self._n, k) * self._m.cell.mode_count(self._m.r)
        return self._p.buffer(rows, x.width)

    def _A(self, x: _Sector) -> Buffer:
        return self._p.gather(x.position, self._form(x, x.k))

    def _D(self, x: _Sector) -> Buffer:
        return self._p.gather(x.momentum, self._form(x, self._n - x.k))

    def _batched(self, x: _Sector) -> tuple[Buffer, Buffer]:
        """Return A and D where they are stored."""
        rows = math.comb(self._n, x.k) * self._m.cell.mode_count(self._m.r)
        A, D = (self._p.in_place(f"{y} batches", rows, x.width) for y in (x.position, x.momentum))
        return A, D

    def _traces(self, x: _Sector, k: int, facets: int = 0) -> Buffer:
        rows = math.comb(self._n - 1, k) * self._m.cell.facet.mode_count(self._m.r)
        return self._p.buffer((facets or self._facets) * rows, x.width)

    def _with_inputs(self, f: Pointwise, fields: Mapping[str, Buffer]) -> dict[str, Buffer]:
        """Gather the other inputs of a step, such as Hodge stars and J."""
        others = {row.field: None for row in f.inputs if row.field.name not in fields}
        buffers = {x.name: self._p.buffer(x.element.size, x.width) for x in others}
        return {**fields, **{name: self._p.gather(name, x) for name, x in buffers.items()}}

    def _neighbour(self, x: _Sector, operand: str, k: int) -> Buffer:
        """Gather the neighbours' k-forms on the facets, permuted to this cell's axes."""
        traces = self._p.gather(f"{x.position} {operand} beyond", self._traces(x, k))
        if self._is_permuted:
            self._p.turn("turns", traces, *trace_permutations(self._n - 1, k, self._m.r))
        return traces

    def _store_traces(self, x: _Sector, k: int, u: Buffer) -> None:
        self._p.scatter(f"{x.position} traces", self._basis.traces(k, u, self._traces(x, k)))

    def _curl(self, x: _Sector, A: Buffer) -> tuple[Buffer, dict[str, Buffer], Buffer]:
        """Return d°A + L(Â), the inputs of the forms on facets, and a spare buffer for traces."""
        p, k = self._p, x.k
        penalty = p.buffer(self._facets, math.comb(self._n - 1, k) ** 2)
        sides = {
            "own": p.gather(f"{x.position} traces", self._traces(x, k)),
            "neighbour": self._neighbour(x, "traces", k),
            "penalty": p.gather(f"{x.position} penalty", penalty),
        }
        self._on_facets(x, (forms.A_hat,), sides, [A_hat := self._traces(x, k)])
        return self._basis.derivative(k, A, A_hat, self._form(x, k + 1)), sides, A_hat

    def _end_kick(self, x: _Sector, D: Buffer) -> None:
        k = self._n - 1 - x.k
        H_hat = self._p.gather_add(f"{x.position} shares", self._neighbour(x, "shares", k))
        self._basis.add_lifting(k, H_hat, D)
        self._basis.trim(x.k, D, is_dual=True)

    def _drift(self, x: _Sector, D: Buffer, targets: list[Buffer]) -> None:
        """Add E to each target. They are all A, but each with the scale of one drift."""
        f, fields = values_of(getattr(self._s, x.rate)), {x.momentum: D}
        if targets and (self._m.star_degree(x.inverse) or self._needs_trim(x)):
            f = values_of(getattr(self._s, x.position))
            fields = {x.position: self._E(x, D, self._form(x, x.k))}
        fields = self._with_inputs(f, fields)
        for A in targets:
            self._basis.at_nodes(f, fields, parts := A.split(math.comb(self._n, x.k)), parts)

    def _needs_trim(self, x: _Sector) -> bool:
        """Return whether ε⁻¹ takes a D in its own space out of A's."""
        return bool(x.k) and self._m.is_collocated and x.inverse not in self._m.diagonal_stars

    def _E(self, x: _Sector, D: Buffer, E: Buffer) -> Buffer:
        """Set E = ε⁻¹D. The two may share a buffer."""
        f, components = values_of(getattr(self._s, x.rate)), E.split(math.comb(self._n, x.k))
        fields = self._with_inputs(f, {x.momentum: D})
        if self._m.star_degree(x.inverse):
            self._basis.at_points(f, self._m.mass_rule, fields, components)
        else:
            self._basis.at_nodes(f, fields, components)
        if self._needs_trim(x):
            self._basis.trim(x.k, E, is_dual=False)
        return E

    def _on_facets(
        self,
        x: _Sector,
        statements: tuple,
        sides: Mapping[str, Buffer],
        results: list[Buffer],
        integral: str = "",
        facets: int = 0,
    ) -> None:
        """Evaluate forms on each facet. The last may be integrated, into the operand `integral`."""
        p, s, facets = self._p, _facet_symbols(self._m, x.k), facets or self._facets
        f = values_of(*(statement(s) for statement in statements))
        weights, width = facet_integral(self._m.cell, self._m.r), f.widths[-1]
        nodes = weights.shape[1]
        if integral:
            sides = {**sides, "outward": p.gather("outward", p.buffer(facets, 1))}
            density, totals = p.buffer(nodes, width), p.buffer(facets, width)
        for i in range(facets):
            here = {name: buffer.split(facets)[i] for name, buffer in sides.items()}
            parts = [y.split(facets)[i] for y in results]
            outputs = [component for y in parts for component in y.split(y.rows // nodes)]
            self._basis.at_nodes(f, here, [*outputs, density] if integral else outputs)
            if integral:
                p.product(weights, density, totals.part(i, 1))
        if integral:
            p.scatter(integral, totals)


@kept
def program(method: BrokenMethod, is_permuted: bool, build: Callable, *options: object) -> Program:
    """Return the program that `build`, a method of `Passes`, makes with these arguments."""
    passes = Passes(method, is_permuted)
    build(passes, *options)
    return passes.program
