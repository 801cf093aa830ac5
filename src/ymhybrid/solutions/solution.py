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
    """A solution in vacuum. Its fields are functions of points x, of shape (3, n), and a time.

    Attributes:
        algebra: su(2), unless the solution says otherwise.
        options: The keyword arguments of `YangMills` that it needs: any sources or Higgs field.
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
        """Mesh the domain at resolution n, passing on `cell_type` or a curved mesh's `order`."""
        return self._mesh(n, comm=comm, **options)

    def _evaluate(self, name: str, x: np.ndarray, t: float) -> np.ndarray:
        if name not in self._fields:
            raise ValueError("This solution has no Higgs field.")
        field, shape = self._fields[name]
        return data.broadcast(name, field(x, t), [shape], x.shape[1])

    def A(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        return self._evaluate("A", x, t)

    def E(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return E, which equals D."""
        return self._evaluate("E", x, t)

    def H(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return H, which equals B."""
        return self._evaluate("H", x, t)

    def phi(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return the Higgs field, which is static."""
        return self._evaluate("phi", x, t)

    @one_thread
    def error(self, sim: Simulation, field: str = "A", *, relative: bool = False) -> float:
        """Return the L² error of A, E, D, D_hat, B, H, phi or H_hat (at its kick). Collective."""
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
