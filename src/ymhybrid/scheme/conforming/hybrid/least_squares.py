"""hybrid="fields": least squares for Ĥ, and the update of D̂ (the paper's steps 3 and 5)."""

import numpy as np

from ymhybrid import forms
from ymhybrid.discrete.sources import Drive
from ymhybrid.discrete.spaces import Space
from ymhybrid.kernels.assembler import Assembler
from ymhybrid.kernels.codegen.sparse_tables import drop_round_off
from ymhybrid.maths.polynomials import facet_fluxes
from ymhybrid.meshes.geometry.cells import Cells
from ymhybrid.runtime.logs import report
from ymhybrid.scheme.conforming.discretisation import ConformingDiscretisation
from ymhybrid.scheme.conforming.forms import D_hat_rate, frozen_load, frozen_operator
from ymhybrid.scheme.conforming.hybrid.moments import FacetMoments
from ymhybrid.solvers.cg import warm_started_cg
from ymhybrid.solvers.extrapolation import SolveAt, warm_started
from ymhybrid.solvers.krylov import TIGHT_CG, Apply, BlockSolver, Options
from ymhybrid.solvers.system import System

# Ĥ's constraints hold whatever this solve's residual, so it doesn't affect conservation.
_CG = {**TIGHT_CG, "ksp_rtol": 1e-13, "ksp_initial_guess_nonzero": True}
_ITERATIONS = 40  # about the cost of CG with patches, in products with the cell matrices
_NEGLIGIBLE = 1e-5  # the drop tolerance of the 2D Cholesky factor, whose entries decay fast


def _free_space(d: ConformingDiscretisation) -> Space:
    element = d.method.H_hat.free
    space = Space(d.cells, element.counts)
    if d.cells.n == 3:
        # A natural face's moments are given, so fix the dofs that circulate about its edges.
        circulating = element.dofs(1)[:, d.method.H_hat.whole.counts[1] :]
        on_face = [np.intersect1d(dofs, circulating) for dofs in element.facet_dofs()]
        space.fix(space.dofmap[:, on_face][d.natural])
    return space


class _NormalOperator:
    """Applies `forms.normal_operator`. PETSc keeps it, so it must not refer back to the solver."""

    def __init__(self, d: ConformingDiscretisation, assemble: Assembler, space: Space) -> None:
        self.A = d.space.zeros(d.dim)
        self._assemble, self._space = assemble, space
        self._trial, self._image = space.zeros(d.dim), space.zeros(d.dim)

    def __call__(self, x: np.ndarray, y: np.ndarray) -> None:
        if self._space.cells.comm.size == 1:  # no ghosts, and x is zero where it is fixed
            self._space.collect(self._assemble(forms.normal_operator, y, A=self.A, H_free=x))
            return
        self._trial[: len(x)] = x
        self._space.share(self._trial)
        self._assemble(forms.normal_operator, self._image, A=self.A, H_free=self._trial)
        y[:] = self._space.collect(self._image)


def _solver(space: Space, system: System, operator: Apply | None, options: Options) -> SolveAt:
    """Return a solver of the normal equations, whose matrix is `operator` or else `system`."""
    name, comm = "least-squares", space.cells.comm
    is_factored = system.cholesky_beats_cg(_ITERATIONS)
    if is_factored and operator is None and not options:
        report(comm, f"{name} solver: Cholesky")
        solve = system.factored()
        return lambda _, b, x: solve(b, x)
    method = options.get("ksp_type", "cg")
    report(comm, f"{name} solver: {method}, with {'Cholesky' if is_factored else 'patches'}")
    if not is_factored:
        # In 3D the free part contains gradients, which only vertex-star patches capture.
        inverse = system.additive_schwarz(space.entity_patches(0))
    elif space.cells.n == 2:
        inverse = system.factored(_NEGLIGIBLE)
    else:
        inverse = system.factored()
    operator, dim = operator or system.operator(), system.routines.dim
    if is_factored and not options:
        return warm_started_cg(name, space.layout, dim, operator, inverse)
    return warm_started(BlockSolver(name, space.layout, dim, operator, inverse, _CG, options))


def _squared_lengths(cells: Cells, length: float | None) -> np.ndarray:
    """Return ℓ² in each cell. The default scales with the mesh, so results are unit-free."""
    if length is not None:
        return np.full(cells.count, length**2)
    if cells.n == 2:
        return np.full(cells.count, cells.comm.allreduce(cells.volumes.sum()) / np.pi**2)
    return (3 * np.cbrt(6 * cells.volumes)) ** 2


class HybridFields:
    """Solves for the part of Ĥ that its facet moments leave free, and evolves D̂ in each cell.

    The paper's normal equations change with A, so CG applies them matrix-free. The preconditioner
    is their part that doesn't depend on A, and is set up once. In 3D the default is the frozen form
    (`frozen_load`), for which that part is the whole operator.
    """

    def __init__(
        self,
        discrete: ConformingDiscretisation,
        moments: FacetMoments,
        length: float | None,
        options: Options,
    ) -> None:
        self._discrete = d = discrete
        self._moments = moments
        cells, element = d.cells, d.method.H_hat
        self._space = space = _free_space(d)
        weights = _squared_lengths(cells, length)[:, None, None, None]
        dofmaps = {element.free: space.dofmap, element.moments: moments.space.dofmap}
        self._assemble = d.assemble.extended(
            dofmaps | ({d.method.flux: d.flux_space.dofmap} if d.higgs else {}),
            star_H=cells.star(cells.H_kind, cells.n - 2),
            star_D=weights * cells.star("flux", cells.n - 1),
        )

        is_frozen = length is None and cells.n == 3
        self._statement = frozen_load if is_frozen else forms.normal_load
        self._operator = _NormalOperator(d, self._assemble, space)
        matrices = self._assemble.cell_matrices(frozen_operator, "H_free", element.free.size)
        system = space.system(d.routines, matrices)
        varies = not is_frozen and d.algebra.structure_constants.any()
        self._solve = _solver(space, system, self._operator if varies else None, options)
        self._free, self._load = space.zeros(d.dim), space.zeros(d.dim)
        self.D_hat = d.per_cell(cells.reference.mode_count(d.method.D_hat_degree), d.dim, cells.n)
        fluxes = facet_fluxes(d.method.cell, d.method.D_hat_degree)
        self._outflows = drop_round_off(fluxes.sum(axis=0))

    def start(self, D_hat: np.ndarray) -> None:
        d = self._discrete
        modes = d.method.flux.to_modes(D_hat[d.flux_space.dofmap])
        self.D_hat.fill(0)
        self.D_hat[:, : modes.shape[1]] = modes

    def kick(
        self, A: np.ndarray, E_dot: np.ndarray, drive: Drive, J_scalar: np.ndarray | None, dt: float
    ) -> None:
        """Solve for Ĥ, and advance D̂ by dt. `J_scalar` holds dofs of `flux_space`."""
        assemble, self._operator.A = self._assemble, A
        known = {"A": A, "J": drive.J, "H_moments": self._moments.values}
        if J_scalar is not None:
            known["J_scalar"] = J_scalar
        load = self._space.collect(assemble(self._statement, self._load, E_dot=E_dot, **known))
        self._solve(drive.t, load, self._free[: len(load)])
        self._space.share(self._free)
        assemble.add(D_hat_rate, self.D_hat, dt, H_free=self._free, **known)

    def H_hat(self) -> np.ndarray:
        """Return Ĥ at the latest kick, as modes [cell, mode, a, component]."""
        element, moments = self._discrete.method.H_hat, self._moments
        fixed = element.moments.to_modes(moments.values[moments.space.dofmap])
        return fixed + element.free.to_modes(self._free[self._space.dofmap])

    def damp(self, factor: float) -> None:
        self.D_hat *= factor

    def outflow(self) -> np.ndarray:
        d = self._discrete
        out = d.per_cell(d.dim)
        d.routines.contract(len(out), *self._outflows.shape, self._outflows, self.D_hat, out)
        return d.cells.orientation[:, None] * out

    def to_cells(self) -> dict[str, np.ndarray]:
        return {"D_hat": self.D_hat, "H_hat": self.H_hat()}

    def from_cells(self, arrays: dict[str, np.ndarray]) -> None:
        self.D_hat[:] = arrays["D_hat"]
        element, moments = self._discrete.method.H_hat, self._moments
        dofs = element.whole.from_modes(arrays["H_hat"])
        fixed = dofs[:, element.whole.dofs(element.whole.n - 1)[:, : moments.by_facet.shape[2]]]
        moments.values[moments.by_facet] = fixed
        rest = arrays["H_hat"] - element.moments.to_modes(moments.values[moments.space.dofmap])
        self._free[:] = self._space.average(element.free.from_modes(rest))
