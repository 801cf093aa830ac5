"""`Solution`: an exact solution's fields and mesh, and the L² error of a run against it."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from ymhybrid.discrete import data
from ymhybrid.driver.simulation import Simulation
from ymhybrid.maths.algebra import LieAlgebra, su
from ymhybrid.runtime import checks
from ymhybrid.runtime.machine import one_thread

_Field = Callable[[np.ndarray, float], object]


class Solution:
    """An exact solution in vacuum, as the functions of `ymhybrid.solutions` return it.

    Its fields `A`, `E`, `H` and `phi` are functions of points x, of shape (3, n), and of a time t.
    The time is 0 by default, so they serve as the initial data of a `Simulation`. In their shapes,
    dim is the algebra's dimension, and gdim the number of coordinates.

    Attributes:
        algebra: The Lie algebra, which is su(2) unless the solution says otherwise.
        options: The keyword arguments that `YangMills` needs for this solution: any sources,
            boundary data or Higgs field.
    """

    def __init__(
        self,
        mesh: Callable,
        gdim: int,
        A: _Field,
        E: _Field,
        H: _Field,
        H_shape: tuple = (),
        *,
        algebra: LieAlgebra | None = None,
        phi: _Field | None = None,
    ) -> None:
        self.algebra = algebra or su(2)
        self.options: dict[str, object] = {}
        self._mesh = mesh
        dim = self.algebra.dim
        self._fields = {"A": (A, (dim, gdim)), "E": (E, (dim, gdim)), "H": (H, (dim, *H_shape))}
        if phi is not None:
            self._fields["phi"] = phi, (len(np.asarray(phi(np.zeros((3, 1)), 0.0))),)

    def mesh(self, n: int, *, comm: MPI.Comm = MPI.COMM_WORLD, **options: Any) -> dolfinx.mesh.Mesh:
        """Return a mesh of the solution's domain. Collective.

        Args:
            n: The resolution, as for `square`, `cube`, `torus`, `sphere` or `ball`.
            comm: The MPI ranks that share the mesh.
            **options: Further arguments of that function: `cell_type`, or the `order` of the
                sphere or the ball.
        """
        return self._mesh(n, comm=comm, **options)

    def _evaluate(self, name: str, x: np.ndarray, t: float) -> np.ndarray:
        if name not in self._fields:
            raise ValueError("This solution has no Higgs field.")
        field, shape = self._fields[name]
        return data.broadcast(name, field(x, t), [shape], x.shape[1])

    def A(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return the connection A, of shape (dim, gdim, n)."""
        return self._evaluate("A", x, t)

    def E(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return the electric field E, which equals D, of shape (dim, gdim, n)."""
        return self._evaluate("E", x, t)

    def H(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return the magnetic field H, which equals B, of shape (dim, n), or (dim, 3, n) in 3D."""
        return self._evaluate("H", x, t)

    def phi(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return the static Higgs field, of shape (m, n). Raise `ValueError` if there is none."""
        return self._evaluate("phi", x, t)

    @one_thread
    def error(self, sim: Simulation, field: str = "A", *, relative: bool = False) -> float:
        """Return the L² error of one of a simulation's fields, at its current time. Collective.

        Args:
            sim: A simulation with this solution's `algebra`, on a mesh of its domain.
            field: `"A"`, `"E"`, `"D"`, `"D_hat"`, `"B"`, `"H"`, `"H_hat"` or `"phi"`. Ĥ belongs to
                the latest kick, so it is compared with H at that time.
            relative: Whether to divide by the L² norm of the exact field.
        """
        exact_names = {"A": "A", "E": "E", "D": "E", "D_hat": "E", "B": "H", "H": "H", "H_hat": "H"}
        exact_names |= {"phi": "phi"} if "phi" in self._fields else {}
        checks.one_of("field", field, exact_names)
        computed, t = sim._snapshot(field)
        cells = computed.cells
        if (sim.problem.algebra.dim, cells.gdim) != self._fields["A"][1]:
            raise ValueError("The simulation must use this solution's `algebra` and `mesh(n)`.")
        points, weights = cells.reference.quadrature(2 * computed.degree + 6)
        squares = np.zeros(2)
        for chunk in cells.alike_chunks(9 * len(points)):
            values, metric = computed.at(points, chunk), cells.metric(points, chunk)
            x = data.as_columns(cells.points(points, chunk))
            exact = np.moveaxis(self._evaluate(exact_names[field], x, t), -1, 0)
            exact = exact.reshape(values.shape)
            if cells.gdim > cells.n:  # only the part that is tangent to the cell counts
                exact = exact @ (metric.push(computed.kind) @ metric.pull(computed.kind))
            volumes = weights * np.abs(metric.determinant)
            squares += [np.einsum("xpai,xpai,xp->", u, u, volumes) for u in (values - exact, exact)]
        error, norm = np.sqrt(cells.comm.allreduce(squares))
        if relative and norm == 0:
            raise ValueError(f"The exact {field} is zero at t = {t:g}. Use relative=False.")
        return float(error / norm if relative else error)
