"""The Laplacian of continuous fields on cubes, and a preconditioner for it, with no matrix.

The preconditioner is two-level additive Schwarz. It solves in each cell by fast diagonalisation
(Lottes and Fischer, 2005), and on the whole mesh at degree 1.
"""

import functools

import numpy as np
from scipy.linalg import eigh

from ymhybrid.discrete.hanging_nodes import continuous_space
from ymhybrid.discrete.lobatto import FiniteDifferences, lobatto
from ymhybrid.discrete.spaces import Space
from ymhybrid.kernels.bases.tensor_product import AxisSteps
from ymhybrid.kernels.codegen.pointwise import values_of
from ymhybrid.kernels.codegen.program import Buffer, Program
from ymhybrid.kernels.codegen.sparse_tables import drop_round_off, sparse_table
from ymhybrid.kernels.jit.generated import kept
from ymhybrid.kernels.jit.linker import Operand
from ymhybrid.maths import cube
from ymhybrid.maths.method import Method
from ymhybrid.maths.polynomials import Polynomials
from ymhybrid.maths.symbols import SymbolFactory
from ymhybrid.scheme.gauss.multipliers import NAME, Multipliers
from ymhybrid.solvers import multigrid


@functools.cache
def line_matrices(r: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the maps from Lobatto nodes to modes and to Gauss points, and the slope at those."""
    x, weights = cube.gauss(r + 1)
    to_modes = np.linalg.inv(cube.polynomials(r, lobatto(r)[0]).T)
    slope = cube.polynomials(r, x, 1).T @ (cube.polynomials(r, x) * weights)
    return to_modes, cube.polynomials(r, x).T @ to_modes, slope


@functools.cache
def _line_modes(r: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenpairs of one cell's rows and columns in the Laplacian of a line of cells."""
    _, to_points, slope = line_matrices(r)
    stiffness, mass = (x.T * cube.gauss(r + 1)[1] @ x for x in (slope @ to_points, to_points))
    for matrix in (stiffness, mass):
        matrix[[0, r], [0, r]] *= 2  # a neighbour adds as much to a node that they share
    return eigh(stiffness, mass)


def _weigh(p: Program, method: Method, operand: str, parts: list[Buffer]) -> None:
    """Multiply the vector of these parts by an operand's matrix, at each point."""
    s, size = SymbolFactory(method, method.cell), len(parts)
    u = s.field("u", Polynomials(method.cell, int(size > 1), method.r))
    f = values_of(u.like(u.values @ s.coefficient("matrix", 0, (size, size)).T))
    matrix = p.gather(operand, p.buffer(parts[0].rows, size**2))
    inputs = [parts[x.terms[0][0]] if x.field.name == "u" else matrix for x in f.inputs]
    p.pointwise(f, inputs, parts)


@kept
def _programs(method: Method) -> tuple[Program, ...]:
    """Return the Laplacian, the solves in the cells, and the maps to and from degree 1."""
    n, r, width = method.n, method.r, method.couplings.bracket.width
    programs, nodes = [Program() for _ in range(4)], (r + 1) ** n
    _, to_points, slope = line_matrices(r)

    p, along = programs[0], AxisSteps(programs[0], n, r)
    along.multiply_all(to_points, u := p.gather("x", p.buffer(nodes, width)))
    slopes = [along.multiply(axis, slope, u, p.buffer(nodes, width)) for axis in range(n)]
    _weigh(p, method, "metric", slopes)
    for axis in range(n):
        along.multiply(axis, slope.T, slopes[axis], u, add=axis > 0)
    p.scatter("y", along.multiply_all(to_points.T, u))

    p, along, modes = programs[1], AxisSteps(programs[1], n, r), _line_modes(r)[1]
    _weigh(p, method, "weights", [u := p.gather("x", p.buffer(nodes, width))])
    _weigh(p, method, "inverses", [along.multiply_all(modes.T, u)])
    _weigh(p, method, "weights", [along.multiply_all(modes, u)])
    p.scatter("y", u)

    hats = functools.reduce(np.kron, [np.column_stack([1 - lobatto(r)[0], lobatto(r)[0]])] * n)
    for p, matrix in zip(programs[2:], (hats.T, hats), strict=True):
        y, x = (p.buffer(rows, width) for rows in matrix.shape)
        p.scatter("y", p.product(sparse_table(drop_round_off(matrix)), p.gather("x", x), y))
    return tuple(programs)


class Laplacian:
    """Takes fields [owned dof, a] to their loads ∫ dλ · metric · du. It is collective."""

    def __init__(self, m: Multipliers, metric: np.ndarray) -> None:
        """The metric [cell, point, i, j] includes the weights of the Gauss points."""
        d, self._m, self._metric = m.discrete, m, Operand(np.ascontiguousarray(metric))
        self._kernel = d.assemble.link(_programs(d.method)[0])

    def __call__(self, field: np.ndarray) -> np.ndarray:
        space = self._m.space
        x, y = space.whole(field), space.zeros(field.shape[1])
        operands = {"x": Operand(x, space.dofmap), "y": Operand(y, space.dofmap, add=True)}
        self._kernel(len(space.dofmap), operands | {"metric": self._metric})
        return space.collect(y)


class Schwarz:
    """Approximates the inverse of `Multipliers`' Laplacian, with a mass term. It is collective."""

    def __init__(self, m: Multipliers, shift: float) -> None:
        d, self._space, metric = m.discrete, m.space, np.einsum("xii->xi", m.metric)
        self._kernels = [d.assemble.link(p) for p in _programs(d.method)[1:]]
        self._linear = continuous_space(d.cells, 1, d.walls)
        system = FiniteDifferences(self._linear, 1, metric).system(d.routines, shift * m.density)
        self._coarse = multigrid.approximate_inverse(NAME, system)
        index = np.indices((m.degree + 1,) * d.cells.n).reshape(d.cells.n, -1)
        squares = metric @ _line_modes(m.degree)[0][index] + shift * m.density[:, None]
        # A cell's weight at a node follows its part of the stiffness there, since ε may jump.
        layout, dofs, stiffness = m.space.layout, m.space.dofmap, m.stiffness()
        is_free = np.ones(layout.size)
        is_free[m.space.dependent] = 0
        weights = is_free[dofs] * np.sqrt(stiffness / layout.count(dofs, stiffness)[dofs])
        self._known = {"inverses": Operand(1 / squares), "weights": Operand(weights)}
        self._shares = (is_free / np.maximum(layout.count(dofs), 1))[:, None]

    def _sum(self, which: int, x: np.ndarray, source: Space, target: Space) -> np.ndarray:
        y = target.zeros(x.shape[1])
        operands = {"x": Operand(x, source.dofmap), "y": Operand(y, target.dofmap, add=True)}
        self._kernels[which](len(source.dofmap), operands | self._known)
        return y

    def __call__(self, load: np.ndarray) -> np.ndarray:
        fine, linear, b = self._space, self._linear, self._space.whole(load)
        coarse = self._coarse(linear.collect(self._sum(1, self._shares * b, fine, linear)))
        interpolated = self._shares * self._sum(2, linear.whole(coarse), linear, fine)
        return fine.collect(self._sum(0, b, fine, fine) + interpolated)
