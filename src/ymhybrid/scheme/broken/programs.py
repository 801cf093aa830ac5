"""The passes of the broken family over its cells, put together from the forms.

A kick needs A's traces from the neighbours, and then their shares of Ĥ. So it takes two passes:
`begin_kick`, and `end_kick_and_drift`, which also leaves the traces for the next one.
"""

import functools
import math
from collections.abc import Callable, Mapping

from ymhybrid import forms
from ymhybrid.kernels.bases import basis_on, facet_integral
from ymhybrid.kernels.pointwise import Pointwise, values_of
from ymhybrid.kernels.program import Buffer, Program
from ymhybrid.maths.calculus import Form
from ymhybrid.maths.method import Method
from ymhybrid.maths.symbols import FacetSymbols, symbols_of
from ymhybrid.meshes.sides import turning_tables


@functools.cache
def _on_a_facet(method: Method, *statements: Callable[[FacetSymbols], Form]) -> Pointwise:
    s = FacetSymbols(method)
    return values_of(*(statement(s) for statement in statements))


def _A_gap(s: FacetSymbols) -> Form:
    return forms.A_hat(s) - s.A


def _H_gap(s: FacetSymbols) -> Form:
    """Ĥ - H, but for the neighbour's share."""
    return forms.H_hat_share(s) - s.H


class Passes:
    """Each public method fills `program` with one pass. Names in quotes are its operands."""

    def __init__(self, method: Method, is_turned: bool, is_orthogonal: bool) -> None:
        self.program = self._p = Program()
        self._m, self._s, self._n = method, symbols_of(method), method.n
        self._basis = basis_on(self._p, method.cell, method.r)
        self._is_turned, self._is_orthogonal = is_turned, is_orthogonal
        self._facets, self._dim = len(method.cell.facets), method.algebra.dim

    def begin_kick(self) -> None:
        """Add to D all of Ḋ that the neighbours' shares of Ĥ aren't in."""
        p, basis, n, s = self._p, self._basis, self._n, self._s
        A, dA, own, beyond, gap = self._curl()
        # Results take the places of what they are made from, to stay in the cache.
        H, D_dot = dA, A
        fields = {"A": A, "dA": dA, "mu_inverse": self._star("mu_inverse", 2)}
        f = values_of(forms.H(s), forms.D_dot_at_points(s))
        basis.at_points(f, self._m.force_rule, fields, [*H.split(math.comb(n, 2)), *D_dot.split(n)])

        H_traces, share = basis.traces(n - 2, H, gap), own
        sides = {"own": own, "beyond": beyond, "H": H_traces, "penalty": self._penalty()}
        self._on_facets(_on_a_facet(self._m, forms.H_hat_share, _H_gap), sides, share, gap)
        p.scatter("shares", share)
        self._flux({"beyond": beyond, "share": share}, self._facets)
        p.scatter("D", basis.derivative(n - 2, H, gap, D_dot, add=True))

    def end_kick(self) -> Buffer:
        p, n = self._p, self._n
        D = p.gather("D", self._form(n - 1))
        self._basis.derivative(n - 2, None, self._beyond("shares", n - 2), D, add=True)
        self._basis.trim(1, D, is_dual=True)
        p.scatter("D", D)
        return D

    def drift(self, D: Buffer | None = None) -> None:
        A = self._E(D)
        self._p.accumulate("A", A)
        self._leave_traces(1, A)

    def end_kick_and_drift(self) -> None:
        self.drift(self.end_kick())

    def trim(self) -> None:
        D = self._p.gather("D", self._form(self._n - 1))
        self._basis.trim(1, D, is_dual=True)
        self._p.scatter("D", D)

    def traces(self) -> None:
        self._leave_traces(1, self._p.gather("A", self._form(1)))

    def D_traces(self) -> None:
        self._leave_traces(self._n - 1, self._p.gather("D", self._form(self._n - 1)))

    def D_jumps(self) -> None:
        own = self._p.gather("own", self._traces(self._n - 1))
        sides = {"own": own, "beyond": self._beyond("traces", self._n - 1)}
        self._integrals("squares", forms.normal_jump_squared, sides, self._facets)

    def E(self) -> None:
        self._p.scatter("A", self._E())

    def E_traces(self) -> None:
        self._leave_traces(1, self._E())

    def derivative(self) -> None:
        """dA with its lifted jumps, and the energy of those jumps on each side."""
        _, dA, own, beyond, _ = self._curl()
        self._p.scatter("dA", dA)
        sides = {"own": own, "beyond": beyond, "penalty": self._penalty()}
        self._integrals("jump_energy", forms.jump_energy, sides, self._facets)

    def mirror_flux(self) -> None:
        """This one runs over the mirror images of the boundary's facets, and not over cells."""
        beyond = self._p.gather("beyond", self._traces(1, 1))
        share = self._p.gather("share", self._traces(self._n - 2, 1))
        self._flux({"beyond": beyond, "share": share}, 1)

    def _form(self, k: int) -> Buffer:
        rows = math.comb(self._n, k) * self._m.cell.mode_count(self._m.r)
        return self._p.buffer(rows, self._dim)

    def _traces(self, k: int, facets: int = 0) -> Buffer:
        rows = math.comb(self._n - 1, k) * self._m.cell.facet.mode_count(self._m.r)
        return self._p.buffer((facets or self._facets) * rows, self._dim)

    def _star(self, name: str, k: int) -> Buffer:
        rows = self._m.cell.mode_count(self._m.star_degree(name))
        return self._p.gather(name, self._p.buffer(rows, math.comb(self._n, k) ** 2))

    def _penalty(self) -> Buffer:
        return self._p.gather("penalty", self._p.buffer(self._facets, (self._n - 1) ** 2))

    def _beyond(self, operand: str, k: int) -> Buffer:
        """The neighbours' k-forms on the facets, in this cell's axes."""
        traces = self._p.gather(operand, self._traces(k))
        if self._is_turned:
            self._p.turn("turns", traces, *turning_tables(self._n - 1, k, self._m.r))
        return traces

    def _leave_traces(self, k: int, u: Buffer) -> None:
        self._p.scatter("traces", self._basis.traces(k, u, self._traces(k)))

    def _curl(self) -> tuple[Buffer, ...]:
        """A, dA + L(Â - A), A's traces from both sides, and Â - A."""
        A = self._p.gather("A", self._form(1))
        own, beyond = self._basis.traces(1, A, self._traces(1)), self._beyond("traces", 1)
        gap = self._traces(1)
        self._on_facets(_on_a_facet(self._m, _A_gap), {"own": own, "beyond": beyond}, gap)
        return A, self._basis.derivative(1, A, gap, self._form(2), add=False), own, beyond, gap

    def _E(self, D: Buffer | None = None) -> Buffer:
        """It takes the place of D."""
        E = D = D or self._p.gather("D", self._form(self._n - 1))
        f = values_of(forms.E(self._s))
        fields = {"D": D, "epsilon_inverse": self._star("epsilon_inverse", 1)}
        if self._m.epsilon_degree:
            self._basis.at_points(f, self._m.mass_rule, fields, E.split(self._n))
        else:
            self._basis.at_nodes(f, fields, E.split(self._n))
        if not self._is_orthogonal:
            self._basis.trim(1, E, is_dual=False)
        return E

    def _on_facets(self, f: Pointwise, sides: Mapping[str, Buffer], *results: Buffer) -> None:
        nodes = self._m.cell.facet.mode_count(self._m.r)
        for i in range(self._facets):
            here = {name: buffer.split(self._facets)[i] for name, buffer in sides.items()}
            parts = [result.split(self._facets)[i] for result in results]
            self._basis.at_nodes(f, here, [c for x in parts for c in x.split(x.rows // nodes)])

    def _flux(self, sides: Mapping[str, Buffer], facets: int) -> None:
        self._integrals("passed", forms.D_hat_flux_share, sides, facets)

    def _integrals(
        self, operand: str, statement: Callable, sides: Mapping[str, Buffer], facets: int
    ) -> None:
        """Those of a product of two traces, over each facet."""
        p, f = self._p, _on_a_facet(self._m, statement)
        sides = {**sides, "outward": p.gather("outward", p.buffer(facets, 1))}
        weights = facet_integral(self._m.cell, self._m.r)
        density, totals = p.buffer(weights.shape[1], *f.widths), p.buffer(facets, *f.widths)
        for i, total in enumerate(totals.split(facets)):
            self._basis.at_nodes(f, {k: v.split(facets)[i] for k, v in sides.items()}, [density])
            p.product(weights, density, total)
        p.scatter(operand, totals)


@functools.cache
def program(build: Callable, method: Method, is_turned: bool, is_orthogonal: bool) -> Program:
    """That of a method of `Passes`."""
    passes = Passes(method, is_turned, is_orthogonal)
    build(passes)
    return passes.program
