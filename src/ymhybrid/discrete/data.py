"""Evaluating and validating user data: callables of points, constants and UFL expressions."""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.corealg.traversal import traverse_unique_terminals

from ymhybrid.discrete.fields import Field, mapped
from ymhybrid.kernels.ffcx_assembly import FFCX_OPTIONS
from ymhybrid.kernels.jit.compiler import dolfinx_jit
from ymhybrid.meshes.geometry.cell_maps import Which
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import Kind
from ymhybrid.runtime import checks
from ymhybrid.runtime.parallel import together

Data = Any  # a callable of points x, a constant, or a UFL expression
Shape = tuple[int, ...]
Pulls = Iterable[tuple[Which, np.ndarray]]  # chunks of cells, each with its pull-back matrices


def fine_degree(n: int, r: int) -> int:
    """Return a quadrature degree that is high enough for smooth, non-polynomial data."""
    return max(2 * r + 6, 20 if n == 2 else 10)


def require_arguments(name: str, function: Callable, arguments: tuple[str, ...]) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions may have none
        return
    try:
        signature.bind(*arguments)
    except TypeError:
        raise TypeError(
            f"{name} must be a callable of ({', '.join(arguments)}), but takes {signature}. "
            "The points x come as one array, of shape (3, n)."
        ) from None


def called(name: str, function: Callable, x: np.ndarray) -> Any:
    """Call a user's function at points x, and add its name as a note to any error it raises."""
    try:
        return function(x)
    except Exception as error:
        if isinstance(error, TypeError):
            require_arguments(name, function, ("x",))
        error.add_note(f"Raised by {name}, for points x of shape {x.shape}.")
        raise


def _shape_of(value: Any, points: int) -> Shape | None:
    """Return the shape of nested lists of numbers or of arrays over the points. None if ragged."""
    if not isinstance(value, list | tuple):
        shape = np.shape(value)
        return shape[:-1] if shape[-1:] == (points,) else shape
    shapes = {_shape_of(entry, points) for entry in value} or {()}
    inner = shapes.pop()
    return None if shapes or inner is None else (len(value), *inner)


def _fill(out: np.ndarray, value: Any) -> bool:
    """Broadcast nested lists into out[..., point], and return whether their shape fits."""
    if out.ndim == 1:
        if isinstance(value, list | tuple) and _shape_of(value, 0) != out.shape:
            return False
        value = np.asarray(value)
        if fits := value.shape in ((), out.shape) and value.dtype.kind in "biuf":
            out[:] = value
        return fits
    nested = isinstance(value, list | tuple) or np.ndim(value) > 0
    return nested and len(value) == len(out) and all(map(_fill, out, value))


def broadcast(name: str, value: Any, shapes: list[Shape], points: int) -> np.ndarray:
    """Convert a callable's result to an array [..., point] of the first of `shapes` that fits."""
    is_array = isinstance(value, np.ndarray) and value.dtype == float
    for shape in shapes:
        if is_array and value.shape == (*shape, points):
            return np.array(value, order="C")
        out = np.zeros((*shape, points))
        if _fill(out, value) or (isinstance(value, int | float) and value == 0):
            return out
    found = _shape_of(value, points)
    raise _shape_error(
        name, shapes, "entries that aren't real numbers" if found in shapes else found
    )


def _shape_error(name: str, shapes: list[Shape], found: Shape | str | None) -> ValueError:
    if not isinstance(found, str):
        found = "rows of different shapes" if found is None else f"shape {found}"
    hint = "" if () in shapes else " Give one row for each basis element of the algebra."
    if name in ("phi0", "pi0"):
        hint = " Give a complex scalar as its real parts, then its imaginary parts."
        hint = " Put a single real scalar in a list of one." if shapes == [(1,)] else hint
    wanted = " or ".join(map(str, shapes))
    return ValueError(f"{name} must be real, of shape {wanted} at a point, but has {found}.{hint}")


def refuse_grid(name: str, constant: Any, shapes: list[Shape]) -> None:
    """Refuse an array that has more axes or far more entries than a value at one point."""
    found, most = _shape_of(constant, -1), max(shapes, key=len)
    if found and (len(found) > max(len(most) + 1, 2) or math.prod(found) > 9 * math.prod(most)):
        raise ValueError(
            f"{name} is an array of shape {found}, but a constant has the shape {most}. If it "
            "holds values on a periodic grid, pass ymhybrid.grid_field(array, lengths)."
        )


def holds_ufl(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(holds_ufl, value))
    return isinstance(value, ufl.core.expr.Expr)


def is_on(data: Data, mesh: Mesh) -> bool:
    """Return whether the data holds UFL that is written for this mesh."""
    if isinstance(data, list | tuple):
        return any(is_on(part, mesh) for part in data)
    return holds_ufl(data) and mesh.ufl_domain() in ufl.domain.extract_domains(data)


def on_mesh(name: str, data: Data, first: Mesh, refined: Mesh) -> Data:
    """Return data for a refinement of the mesh that it was written for."""
    if not holds_ufl(data):
        return data
    expression = ufl.as_tensor(data) if isinstance(data, list | tuple) else data
    x, constant = ufl.SpatialCoordinate(first), (ufl.classes.ConstantValue, ufl.classes.MultiIndex)
    if any(not isinstance(u, constant) and u != x for u in traverse_unique_terminals(expression)):
        raise ValueError(
            f"{name} is tied to the cells of your mesh, as a Function is, so it can't follow "
            "adapt's. Give it as a callable of x, or in terms of the SpatialCoordinate alone."
        )
    return ufl.replace(expression, {x: ufl.SpatialCoordinate(refined)})


def as_columns(x: np.ndarray) -> np.ndarray:
    """Convert points [..., axis] to the array of shape (3, n) that users' callables take."""
    columns = np.zeros((3, x[..., 0].size))
    columns[: x.shape[-1]] = x.reshape(-1, x.shape[-1]).T
    return columns


def _finite(name: str, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        cell, point = np.argwhere(~np.isfinite(values))[0][:2]
        raise ValueError(
            f"{name} is not finite at x = {checks.point(x[cell, point])}. "
            "Give it a finite value throughout the domain, boundary included."
        )
    return values


def sample(name: str, data: Data, shapes: list[Shape], x: np.ndarray) -> np.ndarray:
    """Evaluate a callable or a constant at x[cell, point, axis], giving [cell, point, ...]."""
    columns = as_columns(x)
    if not callable(data):
        refuse_grid(name, data, shapes)
    value = called(name, data, columns) if callable(data) else data
    values = np.moveaxis(broadcast(name, value, shapes, columns.shape[1]), -1, 0)
    return _finite(name, values.reshape(*x.shape[:2], *values.shape[1:]), x)


class Sampler:
    """Evaluates data at fixed reference points in chosen cells, without communication."""

    def __init__(
        self, name: str, data: Data, shapes: list[Shape], cells: Cells, points: np.ndarray
    ) -> None:
        self._name, self._shapes, self._cells, self._points = name, shapes, cells, points
        self._data, self._expression = data, None
        if holds_ufl(data):
            self._compile(ufl.as_tensor(data) if isinstance(data, list | tuple) else data)

    def _compile(self, expression: ufl.core.expr.Expr) -> None:
        shape = expression.ufl_shape
        if shape not in self._shapes:
            raise _shape_error(self._name, self._shapes, shape)
        domains = ufl.domain.extract_domains(expression)
        if not domains:
            self._data = np.reshape([expression((), i) for i in np.ndindex(shape)], shape)
        elif list(domains) != [self._cells.mesh.ufl_domain()]:
            raise ValueError(
                f"{self._name} is defined on another mesh. Interpolate it onto the problem's mesh."
            )
        elif self._cells.count:
            # DOLFINx orders a cell's vertices differently, so map the points for each ordering.
            cell = self._cells.reference
            weights, vertices = cell.vertex_weights(self._points), cell.vertices
            points = np.vstack([weights @ vertices[order] for order in self._cells.orderings[0]])
            # A symmetric rule gives the same points for every ordering, so drop the duplicates.
            rounded = points.round(14)
            _, first, index = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
            self._index = index.reshape(-1, len(weights))
            with dolfinx_jit() as jit_options:
                self._expression = fem.Expression(
                    expression, points[first], MPI.COMM_SELF, FFCX_OPTIONS, jit_options
                )

    def __call__(self, which: Which) -> np.ndarray:
        """Return the values [cell, point, ...] in the chosen cells."""
        if isinstance(self._data, Field):
            values = self._data.at(self._points, which)
            return values.reshape(*values.shape[:2], *self._shapes[0])
        x = self._cells.points(self._points, which)
        if self._expression is None:
            return sample(self._name, self._data, self._shapes, x)
        cells = np.arange(self._cells.count, dtype=np.int32)[which]
        values = self._expression.eval(self._cells.mesh, cells)
        index = self._index[self._cells.orderings[1][which]]
        return _finite(self._name, values[np.arange(len(x))[:, None], index], x)


def pulls(cells: Cells, dim: int, kind: Kind, points: np.ndarray) -> Iterator:
    """Yield all cells in chunks, with the inverse Piola maps of a kind of field at `points`."""
    for chunk in cells.alike_chunks(len(points) * cells.n * dim):
        yield chunk, cells.metric(points, chunk).pull(kind)


def applied(matrix: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Apply matrix[i, point, component] to reference components, to get [cell, i, a]."""
    return np.tensordot(reference, matrix, ((1, 3), (1, 2))).transpose(0, 2, 1)


def functionals(
    cells: Cells, dim: int, values: Callable[[Which], np.ndarray], by: Pulls, matrix: np.ndarray
) -> np.ndarray:
    """Apply the functionals matrix[i, point, component] to a field's pull-back: [cell, i, a].

    Bad data raises an error only on the ranks that see it, so call this under `together`.
    """
    out = np.empty((cells.count, len(matrix), dim))
    for chunk, pull in by:
        out[chunk] = applied(matrix, mapped(values(chunk), pull))
    return out


def moments_of(
    name: str,
    data: Data,
    cells: Cells,
    dim: int,
    kind: Kind,
    rule: tuple[np.ndarray, np.ndarray],
    by: Pulls | None = None,
) -> np.ndarray:
    """Apply `functionals` to user data, by a rule (points, matrix). Collective."""
    points, matrix = rule
    with together(cells.comm):
        values = Sampler(name, data, [(dim, *cells.shape(kind))], cells, points)
        return functionals(cells, dim, values, by or pulls(cells, dim, kind, points), matrix)
