"""A patch test for distorted quadrilaterals and hexahedra, and the warning if they fail it.

Unless a cell is a parallelepiped, its spaces hold a uniform D and B only from a degree equal to the
dimension. Below that, their error depends on the cell's shape and not on its size.
"""

import numpy as np

from ymhybrid.maths.cube import Cube
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.metric import Kind, form_degree
from ymhybrid.runtime.logs import warn
from ymhybrid.runtime.machine import in_chunks

_TOLERANCES = {1: 1e-2, 2: 1e-3}  # by degree, as a higher one is chosen for more accuracy
_EXACT = 1e-7  # An error this small can come from the rounded coordinates in a mesh file.
_NAMES = {2: ("quadrilaterals", "parallelograms"), 3: ("hexahedra", "parallelepipeds")}


def warn_if_distorted(cells: Cells, r: int) -> None:
    """Warn if the cells' shapes leave a significant error that doesn't converge. Collective."""
    if not isinstance(cells.reference, Cube) or cells.all_affine or r >= cells.n:
        return
    if (error := persistent_error(cells, r)) <= _TOLERANCES[r]:
        return
    # Hexahedra that are extruded from quadrilaterals need only degree 2.
    exact = (d for d in range(r + 1, cells.n) if persistent_error(cells, d) < _EXACT)
    name, shape = _NAMES[cells.n]
    warn(
        f"The mesh has distorted {name}, which are not {shape}, so degree {r} can't represent "
        f"uniform fields on it. Expect an error of about {100 * float(f'{error:.2g}'):g}% in E and "
        "B, which smaller cells of the same shapes won't reduce. "
        f"Pass degree={next(exact, cells.n)} or higher to YangMills, or use simplices."
    )


def persistent_error(cells: Cells, r: int) -> float:
    """Estimate the relative L² error in E and B that remains under refinement. Collective."""
    squares = cells.comm.allreduce(_squared_errors(cells, r) @ _roughness(cells))
    return float(np.sqrt(squares / cells.comm.allreduce(cells.volumes.sum())))


def _squared_errors(cells: Cells, r: int) -> np.ndarray:
    """Return ∫ |error|² in each cell, of a uniform unit E and B in vacuum.

    Each is averaged over the field's direction. The two are added, because an error in either
    passes to the other as the fields evolve.
    """
    cell, squares = cells.reference, np.zeros(cells.count)
    points, weights = cell.quadrature(2 * r)

    def trimmed(values: np.ndarray, kind: Kind, is_dual: bool = False) -> np.ndarray:
        modes = cell.project(r, 2 * r, values.swapaxes(2, 3))
        Polynomials(cell, form_degree(kind, cells.n), r).trimmed(modes, is_dual)
        return cell.evaluate(r, points, modes).swapaxes(2, 3)

    for chunk in in_chunks(np.flatnonzero(~cells.is_affine), 36 * len(points)):
        metric = cells.metric(points, chunk)
        # On a surface, only tangent directions count.
        directions = np.linalg.qr(cells.metric(cell.centroid, chunk).jacobian)[0]
        D, B = metric.pull("flux") @ directions, metric.pull(cells.B_kind)
        # The scheme trims D, applies ε⁻¹ at the Gauss points, and trims the result.
        E = metric.pull("line") @ metric.push("flux") @ trimmed(D, "flux", is_dual=True)
        for error in (
            metric.push("line") @ trimmed(E, "line") - metric.push("flux") @ D,
            metric.push(cells.B_kind) @ (trimmed(B, cells.B_kind) - B),
        ):
            density = np.square(error).sum(axis=2).mean(axis=2)
            squares[chunk] += (density * np.abs(metric.determinant)) @ weights
    return squares


def _roughness(cells: Cells) -> np.ndarray:
    """Return the fraction of each cell's squared distortion that its neighbours lack. Collective.

    The distortion is the variation of the Jacobian within the cell. The part that the neighbours
    share comes from a smooth map, and shrinks with the cells.
    """
    cell, n = cells.reference, cells.n
    points, weights = cell.quadrature(2)
    total, smooth = np.zeros((2, cells.count))
    bends = np.zeros((cells.count, *(cells.gdim,) * 3))
    chunks = list(in_chunks(np.flatnonzero(~cells.is_affine), 36 * len(points)))

    def frames(chunk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        central = cells.metric(cell.centroid, chunk)
        return central.jacobian[:, 0], central.push("line")[:, 0].swapaxes(1, 2)

    def transformed(tensor: np.ndarray, inner: np.ndarray) -> np.ndarray:
        return inner.swapaxes(1, 2)[:, None] @ tensor @ inner[:, None]

    for chunk in chunks:
        (central, inverse), J = frames(chunk), cells.metric(points, chunk).jacobian
        total[chunk] = np.square(inverse[:, None] @ (J - central[:, None])).sum((2, 3)) @ weights
        # The map's second derivatives are compared in physical axes, which all cells share.
        slopes = np.tensordot(J, 12 * weights[:, None] * (points - cell.centroid), (1, 0))
        bends[chunk] = transformed(slopes, inverse)

    # Half the sum of the jumps across a cell's facets is small if the derivatives vary smoothly.
    layout, jumps = cells.layouts[n - 1], np.empty_like(bends)
    for index in np.ndindex(bends.shape[1:]):
        own = np.broadcast_to(bends[:, *index, None], cells.facets.shape)
        both = layout.count(cells.facets, own)[cells.facets]
        jumps[:, *index] = np.sum(both / 2 - own, axis=1, where=cells.is_joined)

    # Reference axes make the fraction independent of scale. A coordinate's variance there is 1/12.
    for chunk in chunks:
        central, inverse = frames(chunk)
        for sign, tensor in ((1, bends), (-1, jumps)):
            local = inverse @ transformed(tensor[chunk], central).reshape(len(chunk), -1, n * n)
            smooth[chunk] += sign * np.square(local).sum(axis=(1, 2)) / 12
    return 1 - np.clip(np.divide(smooth, total, out=0 * total, where=total > 0), 0, 1)
