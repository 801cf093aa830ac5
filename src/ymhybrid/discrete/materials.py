"""The materials ε and μ⁻¹, as symmetric positive definite polynomials in each cell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mpi4py import MPI

import dolfinx
import numpy as np

from ymhybrid.discrete.data import Data, Sampler, Shape, broadcast, holds_ufl
from ymhybrid.discrete.periodicity import warn_unless_periodic
from ymhybrid.maths.reference import ReferenceCell
from ymhybrid.meshes.geometry.cell_maps import Which
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.groups import cells_in
from ymhybrid.meshes.tags import has_tags, tagged
from ymhybrid.runtime import checks
from ymhybrid.runtime.parallel import together


@dataclass(frozen=True)
class Material:
    """A matrix field, as Legendre coefficients [cell, mode, i, j]. A scalar material is 1 × 1."""

    modes: np.ndarray
    degree: int

    @property
    def varies(self) -> np.ndarray:
        """A mask of the cells within which the material isn't constant."""
        return self.modes[:, 1:].any(axis=(1, 2, 3))

    def means(self, size: int) -> np.ndarray:
        """Return the mean over each cell, as a size × size matrix."""
        return _matrices(self.modes[:, 0], size)

    def is_uniform(self, comm: MPI.Comm) -> bool:
        """Return whether the material is the same everywhere. Collective."""
        first = np.concatenate(comm.allgather(self.modes[:1]))[:1]
        return not self.degree and comm.allreduce(bool((self.modes == first).all()), op=MPI.LAND)

    def at(self, cell: ReferenceCell, points: np.ndarray, which: Which, invert: bool) -> np.ndarray:
        """Return the material or its inverse [cell, point, i, j], with one point if constant."""
        modes = self.modes[which]
        values = cell.evaluate(self.degree, points, modes) if self.degree else modes
        if not invert:
            return values
        return 1 / values if values.shape[-1] == 1 else np.linalg.inv(values)

    def apply(
        self, cell: ReferenceCell, points: np.ndarray, which: Which, vectors: np.ndarray
    ) -> np.ndarray:
        """Multiply vectors [cell, point, a, axis] by the material at the reference points."""
        if self.modes.shape[1:] == (1, 1, 1):
            factors = self.modes[which]
            return vectors if (factors == 1).all() else vectors * factors
        at_points = cell.evaluate(self.degree, points, self.modes[which])
        return vectors @ _matrices(at_points, vectors.shape[3])


def _matrices(values: np.ndarray, size: int) -> np.ndarray:
    return values if values.shape[-1] == size else values * np.eye(size)


def _smallest_eigenvalue(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., 0, 0] if matrices.shape[-1] == 1 else np.linalg.eigvalsh(matrices)[..., 0]


def _require_positive(name: str, values: np.ndarray, x: np.ndarray) -> None:
    asymmetry = np.abs(values - values.swapaxes(2, 3)).max(axis=(2, 3))
    bad = asymmetry > 1e-12 * np.abs(values).max(axis=(2, 3))
    bad |= _smallest_eigenvalue(values) <= 0
    if bad.any():
        raise ValueError(
            f"{name} must be a positive number or a symmetric positive definite matrix, but is "
            f"{values[bad][0].squeeze().tolist()} at x = {checks.point(x[bad][0])}."
        )


def _by_group(name: str, data: Mapping, masks: dict, shapes: list, cells: Cells) -> np.ndarray:
    """Return values [cell, i, j] from a constant for each physical group or tag, and else 1."""
    if any(map(callable, data.values())):
        raise TypeError(f"{name} takes a constant for each group. To vary it, give one callable.")
    given = {k: np.atleast_2d(broadcast(name, v, shapes, 1)[..., 0]) for k, v in data.items()}
    size = max((len(value) for value in given.values()), default=1)
    values, taken = np.tile(np.eye(size), (cells.count, 1, 1)), np.zeros(cells.count, bool)
    for group, value in given.items():
        if not np.isfinite(value).all():
            raise ValueError(f"{name} is not finite in the group {group!r}.")
        members = np.flatnonzero(masks[group]) if masks else cells_in(cells.mesh, group)
        value = _matrices(value, size)
        if (values[members[taken[members]]] != value).any():
            raise ValueError(
                f"{name} has two values in cells that {group!r} shares with another group. "
                "Give overlapping groups one value, or name only one of them."
            )
        values[members], taken[members] = value, True
    return values


def material(name: str, data: Data, cells: Cells, size: int, degree: int, invert: bool) -> Material:
    """Project a scalar or size × size material, or its inverse, to a degree. Collective."""
    if isinstance(data, Material):
        return data
    cell, masks = cells.reference, {}
    shapes: list[Shape] = [(), (size, size)] if size > 1 else [()]
    match data:
        case (dolfinx.mesh.MeshTags() as tags, Mapping() as by_tag):
            data, masks = by_tag, tagged(name, cells, tags, cells.n, by_tag)
    if has_tags(data):
        raise TypeError(f"Give {name} the tags with a dict of values, as in (tags, {{7: 3.0}}).")
    constant = not callable(data) and not holds_ufl(data)
    degree = 0 if constant else degree
    # These points are inside the cells, so data may jump between cells.
    exact_to = 2 * degree + 2 * (degree > 0)
    points, everywhere = cell.quadrature(exact_to)[0], cell.lattice(2 * degree + 1)
    parts = []
    sample: Callable[[slice], np.ndarray]
    with together(cells.comm):
        if isinstance(data, Mapping):
            sample = _by_group(name, data, masks, shapes, cells)[:, None].__getitem__
        else:
            sample = Sampler(name, data, shapes, cells, points)
        for chunk in cells.chunks(len(everywhere) * size**2):
            values = sample(chunk)
            values = values[:, :, None, None] if values.ndim == 2 else values
            _require_positive(name, values, cells.points(points, chunk))
            values = np.linalg.inv(values) if invert else values
            values = (values + values.swapaxes(2, 3)) / 2
            modes = cell.project(degree, exact_to, values)
            uniform = (values == values[:, :1]).all(axis=(1, 2, 3))
            modes[uniform, 0] = values[uniform, 0]
            # A jump inside a cell can drive the projection below zero. There, keep the mean.
            projected = cell.evaluate(degree, everywhere, modes)
            floor = 0.5 * _smallest_eigenvalue(values).min(axis=1)
            modes[uniform | (_smallest_eigenvalue(projected).min(axis=1) < floor), 1:] = 0
            parts.append(modes)
    warn_unless_periodic(name, data, shapes, cells, "value")
    size = cells.comm.allreduce(max((part.shape[2] for part in parts), default=1), op=MPI.MAX)
    empty = np.zeros((0, cell.mode_count(degree), size, size))
    modes = np.concatenate([empty, *(_matrices(part, size) for part in parts)])
    if cells.comm.allreduce(bool(modes[:, 1:].any()), op=MPI.LOR):
        return Material(modes, degree)
    return Material(modes[:, :1].copy(), 0)
