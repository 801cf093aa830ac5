"""The link family's unknowns, and their drift and kick."""

from collections.abc import Iterator, Sequence

import numpy as np

from ymhybrid.discrete.discretisation import Fields
from ymhybrid.runtime.machine import in_chunks
from ymhybrid.scheme.links.discretisation import LinkDiscretisation


class Links:
    """The arrays of a state. Methods that change them are collective.

    "V0", "V1" and so on hold each factor's transporters, from the moving points of a line to its
    base. "p" holds their momenta, at the base. "phi" and its momentum "P" lie on the points. The
    ghosts of V and φ are kept up to date, and those of the momenta only by `share_momenta`.

    "outside" is each point's charge that the scalar doesn't account for, and "flux" is what leaves
    the mesh through a point of its natural boundary. No step changes those two.
    """

    def __init__(self, d: LinkDiscretisation, fields: Fields, a: float = 1.0) -> None:
        self.a = a  # the scale factor
        self.d, self.grid, self.group, self.fields = d, d.grid, d.group, fields
        self.line, self.count = d.grid.line, d.grid.lines.layout.size
        self.V = [fields[f"V{i}"] for i in range(len(d.group.factors))]

    @classmethod
    def trivial(cls, d: LinkDiscretisation) -> "Links":
        rows, factors = d.grid.links.layout.size, enumerate(d.group.factors)
        fields = {f"V{i}": np.tile(factor.identity, (rows, 1)) for i, factor in factors}
        fields |= {pair.velocity: pair.zeros() for pair in d.pairs}
        fields |= {name: d.grid.points.zeros(d.dim) for name in ("outside", "flux")}
        return cls(d, fields | {pair.position: pair.zeros() for pair in d.pairs[1:]})

    def by_line(self, array: np.ndarray) -> np.ndarray:
        """Return a view [line, moving point, ...] of V or p."""
        return array.reshape(self.count, self.line.r, array.shape[1])

    def transporters(self, lines: np.ndarray, j: np.ndarray | None = None) -> np.ndarray:
        """Return these lines' elements [..., size] at point j, or [..., point, size] at all."""
        if j is None:
            lines, j = lines[..., None], np.arange(self.line.r + 1)
        moving = np.minimum(j - (j > self.line.base), self.line.r - 1)  # any will do for the base
        rows = self.line.r * lines.astype(np.int64) + moving
        parts = [V.take(rows, axis=0) for V in self.V]
        elements = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        elements[np.broadcast_to(j == self.line.base, rows.shape)] = self.group.identity
        return elements

    def store(self, elements: np.ndarray, lines: np.ndarray | slice = slice(None)) -> None:
        """Set these lines' transporters [line, moving point, size]."""
        for V, columns in zip(self.V, self.group.columns, strict=True):
            self.by_line(V)[lines] = elements[..., columns]

    def share_momenta(self) -> None:
        for pair in self.d.pairs:
            pair.space.layout.update_ghosts(self.fields[pair.velocity])

    def share_positions(self) -> None:
        with self.grid.lines.layout.updating_ghosts(*map(self.by_line, self.V)):
            if self.d.higgs:
                self.grid.points.layout.update_ghosts(self.fields["phi"])

    def drift(self, times: Sequence[float], slowing: float) -> None:
        """Drift for each of these times in turn. Each line moves by itself."""
        d, fields, owned = self.d, self.fields, self.grid.lines.layout.owned
        arguments = self.line.rule, owned, d.inverse_weights, len(times), np.array(times, float)
        for library, V in zip(self.group.gauge, self.V, strict=False):
            library("drift", *arguments, V, fields["p"], self.V[-1])
        if d.higgs:
            count, dt = self.grid.points.layout.owned, float(slowing * sum(times))
            self.group.scalar("drift", count, d.inverse_masses, dt, fields["phi"], fields["P"])
        self.share_positions()

    def add_gradient(self, factor: float, momenta: Fields) -> None:
        """Add `factor` times the potential energy's gradient to the owned "p" and any "P"."""
        d, grid, rule, p = self.d, self.grid, self.line.rule, momenta["p"]
        for pair in d.pairs:
            momenta[pair.velocity][pair.space.layout.owned :] = 0
        planes = len(grid.plane_lines), grid.plane_lines, grid.plane_sums.local
        for library, V in zip(self.group.gauge, self.V, strict=False):
            library("kick", rule, *planes, factor * d.reluctivity, V, p)
        if d.higgs:
            lines, phi = (self.count, grid.line_points, grid.line_sums.local), self.fields["phi"]
            self.group.scalar(
                "kick", rule, *lines, self.a**2 * factor, self.V[-1], phi, p, momenta["P"]
            )
            self.potential(phi, grid.point_sums.local, self.a**4 * factor, momenta["P"])
        for pair in d.pairs:
            pair.space.collect(momenta[pair.velocity])

    def potential(
        self,
        phi: np.ndarray,
        masses: np.ndarray | None = None,
        factor: float = 0.0,
        P: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return V at values φ [..., m], and add its gradient times `factor` and `masses` to P."""
        values = np.empty(phi.shape[:-1])
        masses = np.ones(values.size) if masses is None else masses
        arguments = values.size, masses, factor, np.ascontiguousarray(phi)
        P = np.zeros(phi.shape) if P is None else P
        self.group.scalar("potential_kick", self.d._constants, *arguments, P, values)
        return values

    def peaks_of_phi(self) -> np.ndarray:
        """Return the largest |φ| in each cell."""
        phi = self.fields["phi"]
        return np.einsum("xm,xm->x", phi, phi)[self.grid.points.dofmap].max(axis=1) ** 0.5

    def moved(self, positions: Fields) -> "Links":
        """Return links at exp(ξ) V and φ, for the positions "A" and "phi". They share momenta."""
        moved = {f"V{i}": V.copy() for i, V in enumerate(self.V)}
        moved |= {name: x for name, x in positions.items() if name != "A"}
        links = Links(self.d, self.fields | moved, self.a)
        for lines in self.chunks():
            turns = self.group.exp(self.by_line(positions["A"])[lines])
            V = self.transporters(lines[:, None], self.line.moving)
            links.store(self.group.times(turns, V), lines)
        return links

    def chunks(self) -> Iterator[np.ndarray]:
        return in_chunks(np.arange(self.count), 8 * (self.line.r + 1) * self.group.size)

    def transform(self, g: np.ndarray) -> None:
        """Apply the gauge transformation that has an element g [point, size] at each point."""
        self.share_momenta()
        group, fields, p = self.group, self.fields, self.by_line(self.fields["p"])
        for lines in self.chunks():
            ends = g[self.grid.line_points[lines]]
            base, moving = ends[:, self.line.base], ends[:, self.line.moving]
            V = self.transporters(lines[:, None], self.line.moving)
            self.store(group.times(base[:, None], group.over(V, moving)), lines)
            p[lines] = group.act(base, p[lines])
        for name in ("phi", "P") if self.d.higgs else ():
            fields[name][:] = group.act(g, fields[name], on_scalar=True)
        for name in ("outside", "flux"):
            fields[name][:] = group.act(g, fields[name])
        self.share_positions()
