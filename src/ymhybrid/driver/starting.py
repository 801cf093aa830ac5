"""From the arguments of `Simulation` to its first state."""

from collections.abc import Mapping
from typing import Any

from ymhybrid.discrete import combinations
from ymhybrid.discrete.data import Data
from ymhybrid.output.history import MODES
from ymhybrid.problem import YangMills
from ymhybrid.runtime import checks, logs
from ymhybrid.scheme.initial import initial_fields
from ymhybrid.scheme.interface import Settings
from ymhybrid.scheme.state import State
from ymhybrid.solvers.krylov import Options


def require_problem(problem: YangMills) -> None:
    if not isinstance(problem, YangMills):
        raise TypeError(f"problem must be a YangMills, not {type(problem).__name__}.")


def options(problem: YangMills, petsc_options: Mapping[str, Any] | None) -> Options:
    if not isinstance(petsc_options, Mapping | None):
        raise TypeError('petsc_options must be a dict, such as {"ksp_type": "cg"}.')
    if petsc_options:
        combinations.require(problem._discrete, "petsc_options")
    return {key.lstrip("-"): value for key, value in (petsc_options or {}).items()}


def settings(
    problem: YangMills,
    hybrid: str | None,
    hybrid_length: float | None,
    petsc_options: Mapping[str, Any] | None,
) -> Settings:
    if hybrid is None:
        hybrid = "charges" if problem._discrete.method.is_broken else "fields"
    checks.one_of("hybrid", hybrid, MODES)
    if hybrid_length is not None:
        hybrid_length = checks.positive("hybrid_length", hybrid_length)
    combinations.require(problem._discrete, f'hybrid="{hybrid}"')
    return Settings(hybrid, hybrid_length, options(problem, petsc_options))


def initial_state(problem: YangMills, settings: Settings, A0: Data, E0: Data, how: str) -> State:
    """Collective. The data is interpolated first, so that bad data is refused before long work."""
    checks.one_of("initial", how, ("interpolate", "project"))
    d = problem._discrete
    data = {"A0": A0} if E0 is None else {"A0": A0, "E0": E0}
    convert = initial_fields(d)
    with logs.stage(d.comm, "Interpolating the initial data"):
        dofs = {name: convert.interpolate(name, value) for name, value in data.items()}
    with logs.stage(d.comm, "Setting up the scheme"):
        state = State(d, settings)
    if how == "project":
        with logs.stage(d.comm, "Projecting the initial data"):
            dofs = {name: convert.project(name, value) for name, value in data.items()}
    state.fields["A"][:] = dofs.pop("A0")
    state.fields[d.pairs[0].velocity][:] = dofs.pop("E0", 0)
    if E0 is not None:
        with logs.stage(d.comm, "Finding the initial charges"):
            state.start_charges(A0, E0)
    return state
