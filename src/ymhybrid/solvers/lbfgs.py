"""Preconditioned minimisation by limited-memory BFGS (L-BFGS), through PETSc's TAO."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ymhybrid.runtime.indices import require_petsc_rows
from ymhybrid.runtime.lifetimes import free_petsc_garbage
from ymhybrid.runtime.parallel import reduced
from ymhybrid.solvers.krylov import reason_name

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]  # returns value and gradient
_MEMORY = 12  # past steps in the approximation of the Hessian
_BOUND = 1e20  # a value above this rejects the step, and one below -_BOUND means no minimum


class _InitialInverseHessian:
    """BFGS's initial inverse Hessian H₀: the inverse metric, scaled to fit the latest step."""

    def __init__(self, inverse: Callable[[np.ndarray], np.ndarray]) -> None:
        self.inverse, self.scale = inverse, 1.0

    def apply(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self.scale * self.inverse(x.array_r)

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Apply the identity, which TAO uses in place of H₀ after a failed line search."""
        x.copy(y)


def minimise(
    comm: MPI.Comm,
    x: np.ndarray,
    objective: Objective,
    inverse: Callable[[np.ndarray], np.ndarray],
    is_done: Callable[[float, float], bool],
    limit: int,
) -> str | None:
    """Minimise in place until `is_done(value, |gradient|²)`. Return why that failed, or None.

    `inverse` applies the inverse metric. The line search's thresholds are absolute, so the owned
    entries x, the objective and the metric should be of order 1. Collective.
    """
    require_petsc_rows(comm.allreduce(len(x)), "The minimisation")
    free_petsc_garbage(comm)
    H0 = _InitialInverseHessian(inverse)
    past: list[np.ndarray] = []
    limit = min(limit, 2**31 - 1)
    solution = PETSc.Vec().createWithArray(x, (len(x), None), comm=comm)
    gradient, tao = solution.duplicate(), PETSc.TAO().create(comm)

    # Exceptions can't pass through PETSc, so hold one here while a zero gradient ends the search.
    stop: BaseException | str | None = None

    def evaluate(_: PETSc.TAO, at: PETSc.Vec, out: PETSc.Vec) -> float:
        nonlocal stop
        try:
            if stop is None:
                value, out.array_w[:] = objective(at.array_r)
                if abs(value) < _BOUND:
                    return value
                stop = "no lower bound" if value < 0 else None
        except BaseException as error:
            stop = error
        out.set(0)
        return _BOUND if stop is None else -_BOUND

    def test_convergence(tao: PETSc.TAO) -> None:
        iterations, value, *_ = tao.getSolutionStatus()
        if stop is not None or value == _BOUND:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_NAN)
            return
        now = x.copy(), gradient.array_r.copy(), inverse(gradient.array_r)
        s, y, z = (a - b for a, b in zip(now, past or now, strict=True))
        square, sy, yz = reduced(comm, [now[1] @ now[2], s @ y, y @ z])
        past[:], H0.scale = now, sy / yz if sy > 0 and yz > 0 else H0.scale
        if is_done(value, square):
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.CONVERGED_USER)
        elif iterations >= limit:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_MAXITS)
        elif tao.getConvergedReason() > 0:
            # petsc4py always runs TAO's own test first. Overrule it, but let failures stand.
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.CONTINUE_ITERATING)

    sizes = solution.getSizes()
    metric = PETSc.Mat().createPython((sizes, sizes), H0, comm)
    ksp = PETSc.KSP()
    try:
        tao.setType("lmvm")
        tao.setObjectiveGradient(evaluate, gradient)
        tao.setSolution(solution)
        tao.setConvergenceTest(test_convergence)
        tao.setMaximumIterations(limit)
        tao.setMaximumFunctionEvaluations(2**31 - 1)
        options = PETSc.Options(prefix := "ymhybrid_minimiser_")
        tao.setOptionsPrefix(prefix)
        options["tao_lmvm_mat_lmvm_hist_size"] = _MEMORY
        tao.setFromOptions()
        del options["tao_lmvm_mat_lmvm_hist_size"]
        metric.setUp()
        tao.setLMVMH0(metric)
        tao.setUp()
        ksp = tao.getLMVMH0KSP()
        ksp.setType("preonly")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(H0)
        tao.solve()
        reason = tao.getConvergedReason()
    finally:
        # Any that were left to the garbage collector would keep H₀, and with it the caller's data.
        for petsc_object in (ksp, tao, metric, gradient, solution):
            petsc_object.destroy()
    if isinstance(stop, BaseException):
        raise stop
    return stop or (None if reason > 0 else reason_name(tao, reason))
