"""Checking the arguments of `Simulation`, and building its first state from them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ymhybrid.discrete.data import Data
from ymhybrid.output.history import HYBRID_MODES
from ymhybrid.problem import YangMills
from ymhybrid.runtime import checks, logs
from ymhybrid.scheme.initial_checks import StartingWalls, check_seams
from ymhybrid.scheme.interface import GAUGES, Settings, State
from ymhybrid.solvers.krylov import Options


def require_problem(problem: YangMills) -> None:
    if not isinstance(problem, YangMills):
        raise TypeError(f"problem must be a YangMills, not {type(problem).__name__}.")


def options(problem: YangMills, petsc_options: Mapping[str, Any] | None) -> Options:
    if not isinstance(petsc_options, Mapping | None):
        raise TypeError('petsc_options must be a dict, such as {"ksp_type": "cg"}.')
    if petsc_options:
        problem._discrete.require("petsc_options")
    return {key.lstrip("-"): value for key, value in (petsc_options or {}).items()}


def settings(
    problem: YangMills,
    hybrid: str | None,
    hybrid_length: float | None,
    petsc_options: Mapping[str, Any] | None,
    constrained: bool = False,
    gauge: str | None = None,
    is_adaptive: bool = False,
) -> Settings:
    if not isinstance(constrained, bool | np.bool_):
        raise TypeError(f"constrained must be True or False, not {constrained!r}.")
    if constrained:
        problem._discrete.require("constrained=True")
        if hybrid not in (None, "off"):
            raise ValueError(
                f'constrained=True does not combine with hybrid="{hybrid}". Its constraint force '
                "moves charge with no flux that D̂ could follow. Leave hybrid out, or constrained."
            )
    if hybrid is None:
        hybrid = "off" if constrained else problem._discrete.hybrid_modes[0]
    checks.one_of("hybrid", hybrid, HYBRID_MODES)
    if hybrid_length is not None:
        hybrid_length = checks.positive("hybrid_length", hybrid_length)
    problem._discrete.require(f'hybrid="{hybrid}"')
    if gauge is None:
        gauge = "coulomb" if is_adaptive and not _gauge_bound_sources(problem) else "temporal"
    checks.one_of("gauge", gauge, GAUGES)
    found = Settings(
        hybrid, hybrid_length, options(problem, petsc_options), bool(constrained), gauge
    )
    if gauge == "coulomb":
        require_free_gauge(problem, found)
    return found


def _gauge_bound_sources(problem: YangMills) -> list[str]:
    is_turned = problem.algebra.structure_constants.any()
    return [name for name in problem._sources.names if is_turned and name != "boundary_A"]


def require_free_gauge(problem: YangMills, settings: Settings) -> None:
    """Refuse to fix the gauge of a run that is tied to the user's."""
    problem._discrete.require("fix_gauge")
    if settings.constrained:
        raise ValueError(
            "constrained=True does not combine with fixing the gauge, which would break the weak "
            "law that it keeps. Leave one of them out."
        )
    if tied := _gauge_bound_sources(problem):
        raise ValueError(
            f"A non-abelian {tied[0]} is given in your own gauge, so that gauge can't be changed. "
            'Leave out fix_gauge and gauge="coulomb".'
        )


def initial_state(
    problem: YangMills, settings: Settings, data: Mapping[str, Data], how: str, t: float
) -> State:
    """Return the state for A0 and any of E0, phi0 and pi0. Collective."""
    checks.one_of("initial", how, ("interpolate", "project"))
    d, given = problem._discrete, {k: v for k, v in data.items() if v is not None or k == "A0"}
    if problem.higgs is None and (scalar := sorted(given.keys() & {"phi0", "pi0"})):
        raise ValueError(
            f"{scalar[0]} is given, but the problem has no Higgs field. "
            "Pass higgs=Higgs(generators, potential) to YangMills."
        )
    convert = d.initial_data(StartingWalls(d, problem._sources, t))
    # This comes first, so that bad data is refused before long work.
    with logs.stage(d.comm, "Interpolating the initial data"):
        dofs = {name: convert.interpolate(name, value) for name, value in given.items()}
        for name, value in given.items():
            check_seams(d, name, value)
    with logs.stage(d.comm, "Setting up the scheme"):
        state = d.zero_state(settings)
    if how == "project":
        with logs.stage(d.comm, "Projecting the initial data"):
            dofs = {name: convert.project(name, value) for name, value in given.items()}
    convert.fill(state, dofs)
    del dofs
    state.start_at_scale(problem._a(t))
    if "phi0" in given:
        state.hold_scalar(given["phi0"])
    if given.keys() & {"E0", "pi0"}:
        with logs.stage(d.comm, "Finding the initial charges"):
            state.start_charges(**{"E0": 0} | given)
    return state
