"""Topological defects: the zeros of φ, which no gauge transformation moves. All is collective.

Each cell is searched in a gauge in which φ is smooth there. A zero's winding is the sign of φ's
Jacobian determinant, which is gauge invariant too.
"""

from dataclasses import dataclass, replace
from itertools import product

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ymhybrid.discrete.fields import Field
from ymhybrid.discrete.hanging_nodes import continuous_space
from ymhybrid.discrete.lobatto import lobatto_nodes
from ymhybrid.discrete.spaces import Space
from ymhybrid.maths import elements
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.higgs import Higgs
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.meshes.geometry.connectivity import components
from ymhybrid.meshes.search.nearest_point import half_spaces
from ymhybrid.meshes.search.points import Search
from ymhybrid.results import zeros
from ymhybrid.results.fields import snapshot
from ymhybrid.results.zeros import BEYOND, GENERIC
from ymhybrid.runtime.parallel import large_message_comm, largest, reduced
from ymhybrid.scheme.interface import State

_OVERLAP = 0.005  # how far to search beyond a cell, if only the neighbours' lattices differ
_APART = 0.1  # zeros of one sign that are nearer, in cell widths, make one defect
_CANCELLING = 0.035  # and so do zeros of any sign that are nearer than this


@dataclass(frozen=True)
class PointDefects:
    """Vortices or monopoles: their `points` (n, gdim), and their integer `windings` (n,)."""

    points: np.ndarray
    windings: np.ndarray


@dataclass(frozen=True)
class Strings:
    """`points` (n, 3) that lie closely along the strings, in no order, and their total `length`."""

    points: np.ndarray
    length: float


def _multiplet(higgs: Higgs, n: int) -> slice:
    """Return the first multiplet that can have defects, or if there is one, the first charged."""
    fitting = [x for x in higgs._multiplets if x.stop - x.start in (2, n)]
    if not fitting:
        raise ValueError(
            f"In {n}D, defects needs a multiplet of {'2' if n == 2 else '2 or 3'} real components, "
            f"but φ has {[x.stop - x.start for x in higgs._multiplets]}. Others have no zeros that "
            "topology protects."
        )
    return max(fitting, key=lambda x: higgs.generators[:, x].any())


def _positions(mesh: Cells, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    return mesh.corners[cells, 0] + mesh.maps.at_each(points, cells)[0]


def _gathered(mesh: Cells, rows: np.ndarray) -> np.ndarray:
    return np.concatenate(large_message_comm(mesh.comm).allgather(rows))


def _clusters(
    x: np.ndarray, reaches: np.ndarray, periods: np.ndarray, kinds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Join points of one kind that reach each other. Return the clusters, and their firsts."""
    shifts = np.array(list(product((0, -1, 1), repeat=len(periods)))) @ periods
    images = (x + shifts[:, None]).reshape(-1, x.shape[1])
    pairs = KDTree(images).query_pairs(reaches.max(initial=0), output_type="ndarray")
    gaps = np.linalg.norm(np.diff(images[pairs], axis=1)[:, 0], axis=1)
    pairs %= max(len(x), 1)
    are_joined = (gaps < reaches[pairs].min(axis=1)) & (np.ptp(kinds[pairs], axis=1) == 0)
    clusters = components(len(x), pairs[are_joined])
    return clusters, np.unique(clusters, return_index=True)[1]


def _continuous(u: Field) -> Field:
    """Average a field over the cells that share each Lagrange node, so that they agree on zeros."""
    mesh, degree, n = u.cells, u.degree, u.cells.n
    if isinstance(mesh.reference, Cube):
        space = continuous_space(mesh, degree, np.zeros_like(mesh.on_boundary))
        nodes = lobatto_nodes(n, degree)
    else:
        space = Space(mesh, elements.nodal_lagrange(n, degree).counts)
        nodes = elements.lagrange_nodes(n, degree)
    table = mesh.reference.modes(degree, nodes).T
    # A tiny offset moves a zero off the facet or the vertex that symmetry would put it on.
    values = space.average(table @ u.modes[..., 0]) + 1e-10 * GENERIC[: u.modes.shape[2]]
    space.share(values)
    return replace(u, modes=(np.linalg.inv(table) @ space.by_cell(values))[..., None])


def _point_defects(phi: Field, beyond: float) -> PointDefects:
    """Several cells may see one zero. The one that it lies deepest in gives its winding."""
    mesh, (cells, points, signs) = phi.cells, zeros.points(phi, beyond)
    (normals, offsets), periods = half_spaces(mesh.reference), Search(mesh).periods
    depths = (offsets - points @ normals.T).min(axis=1)
    widths = (mesh.volumes[cells] / mesh.reference.volume) ** (1 / mesh.n)
    columns = [depths, mesh.numbers[cells], signs, widths, _positions(mesh, cells, points)]
    rows = _gathered(mesh, np.column_stack(columns)[depths > -beyond])
    rows = rows[np.lexsort((rows[:, 1], -rows[:, 0].round(9)))]
    (depths, numbers, signs, widths), x = rows[:, :4].T, rows[:, 4:]

    clusters, deepest = _clusters(x, beyond / 2 * widths, periods, 0 * signs)
    windings = np.bincount(clusters, signs * (numbers == numbers[deepest][clusters]))
    is_kept = (windings != 0) & (depths[deepest] > -beyond / 4)
    x, widths, windings = x[deepest[is_kept]], widths[deepest[is_kept]], windings[is_kept]
    for reach, by_sign in ((_CANCELLING, False), (_APART, True)):
        clusters, first = _clusters(x, reach * widths, periods, by_sign * np.sign(windings))
        windings = np.bincount(clusters, windings).astype(int)
        x, widths, windings = (
            array[windings != 0] for array in (x[first], widths[first], windings)
        )
    for period in periods:  # a point on a seam is given on its lower side
        end = reduced(mesh.comm, (mesh.corners @ period).max(initial=-np.inf), MPI.MAX)
        x = x - np.outer(x @ period > end - 1e-6 * period @ period, period)
    order = np.argsort(x @ GENERIC[: mesh.gdim] ** 8)
    return PointDefects(x[order], windings[order])


def _strings(phi: Field) -> Strings:
    """Each cell counts the parts within it, after a small shift for strings that lie in a facet."""
    # The shift must exceed the error in a string's position, but extrapolation magnifies that.
    beyond = min(BEYOND, phi.degree**-2)
    mesh, (cells, ends) = phi.cells, zeros.segments(phi, beyond)
    starts, chords = ends[:, 0], ends[:, 1] - ends[:, 0]
    normals, offsets = half_spaces(mesh.reference)
    thinnest = 1 / largest(mesh.comm, np.linalg.norm(np.linalg.inv(mesh.maps.chords), axis=2))
    shift = beyond * thinnest * GENERIC / np.linalg.norm(GENERIC)
    shifts = np.linalg.inv(mesh.maps.at_each(starts, cells)[1]) @ shift
    room = offsets - starts @ normals.T - ~mesh.on_boundary[cells] * (shifts @ normals.T)
    rates = chords @ normals.T
    with np.errstate(all="ignore"):
        first = np.where(rates < 0, room / rates, 0).max(axis=1).clip(0, 1)
        last = np.where(rates >= 0, room / np.abs(rates), 1).min(axis=1).clip(0, 1)
    cells, starts, chords, *parts = (x[last > first] for x in (cells, starts, chords, first, last))
    a, b = (_positions(mesh, cells, starts + part[:, None] * chords) for part in parts)
    points = _gathered(mesh, (a + b) / 2)
    length = float(reduced(mesh.comm, np.linalg.norm(b - a, axis=1).sum()))
    return Strings(points[np.argsort(points @ GENERIC**8)], length)


def defects(state: State) -> PointDefects | Strings:
    d, given = state.discrete, snapshot(state, "phi")
    phi = given.in_any_gauge()
    has_one_gauge = phi is given  # with links, each cell has its own
    assert d.higgs
    modes = phi.modes[:, :, _multiplet(d.higgs, d.cells.n)]
    phi = replace(phi, modes=modes / (largest(d.comm, modes) or 1))
    beyond = BEYOND
    if has_one_gauge:
        # Where neighbours' lattices match on their facet, the count of windings is then exact.
        are_hexahedra = isinstance(d.cells.reference, Cube) and d.cells.n == 3
        phi, beyond = _continuous(phi), _OVERLAP if are_hexahedra or d.cells.hanging else 0
    return _point_defects(phi, beyond) if modes.shape[2] == d.cells.n else _strings(phi)
