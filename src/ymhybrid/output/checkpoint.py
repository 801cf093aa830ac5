"""Saving and loading checkpoints, and checking that one matches its problem. All is collective."""

import math
import os
from dataclasses import asdict
from typing import Any

import numpy as np

from ymhybrid.discrete.data import sample
from ymhybrid.discrete.sources import source_shapes
from ymhybrid.leapfrog import ORDERS
from ymhybrid.maths.cube import Cube
from ymhybrid.maths.higgs import Higgs, potential_at
from ymhybrid.maths.potentials import SQUARE, TINY
from ymhybrid.meshes.refinement.forest import Forest
from ymhybrid.output.checkpoint_format import Container, damaged, write
from ymhybrid.output.checkpoint_validation import Count, Malformed, entry, instance, require
from ymhybrid.output.history import first_columns, is_reserved
from ymhybrid.output.run_record import (
    BOOKS,
    AdaptNotes,
    BudgetNotes,
    Clock,
    ControlNotes,
    GaugeNotes,
    Ledger,
    Records,
    ResolutionNotes,
)
from ymhybrid.problem import YangMills
from ymhybrid.runtime.parallel import largest, together
from ymhybrid.scheme.interface import GAUGES, Settings, State
from ymhybrid.solvers.krylov import Options

_StructureConstant = tuple[Count, Count, Count, float]
# The values of the keys of `_description` that an older file lacks. Give each new key one here.
_DEFAULTS = {
    "tensor_cells": False,
    "geometry_degree": 1,
    "quadrature_degree": None,
    "boundary_A": False,
    "higgs": 0,
    "scale_factor": False,
    "absorbing": False,
}
# Raise this when the private notes change. A run saved with another revision takes its notes anew.
_REVISION = 1
_LABELS = {
    "cells": "the mesh's number of cells",
    "tensor_cells": "the mesh's use of quadrilaterals or hexahedra",
    "geometry_degree": "the order of the mesh's cells",
    "higgs": "the Higgs field's number of components",
    "generators": "the Higgs field's representation",
    "potential": "the Higgs field's potential",
    "mesh": "the mesh",
    "boundary": "the boundary, or its natural part,",
}


def _description(problem: YangMills) -> dict[str, Any]:
    d, sources = problem._discrete, problem._sources
    return _DEFAULTS | {
        "cell_dimension": d.cells.n,
        "space_dimension": d.cells.gdim,
        "cells": d.cells.layouts[-1].total,
        "tensor_cells": isinstance(d.cells.reference, Cube),
        "geometry_degree": d.cells.maps.degree,
        "algebra_dimension": d.dim,
        "degree": d.method.r,
        "family": d.arguments.family,
        "quadrature_degree": d.method.quadrature_degree,
        "mass": d.arguments.mass,
        "multiplier_degree": d.multiplier_degree,
        "current": sources.current is not None,
        "boundary_H": sources.boundary_H is not None,
        "boundary_A": sources.boundary_A is not None,
        "higgs": d.scalar_width,
        "scale_factor": problem._scale_factor is not None,
        "absorbing": d.layers is not None,
    }


def _fingerprints(problem: YangMills, clock: Clock) -> dict[str, np.ndarray]:
    """Return the problem's data in each cell, with sources represented by samples."""
    d, sources = problem._discrete, problem._sources
    cells, times = d.cells, ((clock.t0 + clock.t) / 2, clock.t)
    arrays = {
        "mesh": cells.maps.nodes,
        "boundary": cells.on_boundary + d.natural.astype(float),
        "epsilon": d.epsilon.means(cells.gdim),
        "mu": d.mu_inverse.means(math.comb(cells.n, 2)),
    }
    if d.layers:
        arrays["absorbing"] = d.layers.roots.clip(0)
    if problem._scale_factor:
        arrays["scale_factor"] = d.per_cell(len(times)) + problem._scale_factor(*times)

    def sampled(name: str, shape: tuple, point: np.ndarray, which: np.ndarray) -> np.ndarray:
        source, values = getattr(sources, name), d.per_cell(len(times), *shape)
        positions = cells.points(point, which)
        for i, s in enumerate(times if which.any() else ()):
            values[which, i] = sample(name, lambda x, s=s: source(x, s), [shape], positions)[:, 0]
        return values

    centres = cells.reference.vertices[cells.reference.facets].mean(axis=1)
    places: dict[str, Any] = {  # reference points, each with a mask of the cells to sample there
        "current": [(cells.reference.centroid[0], np.ones(cells.count, bool))],
        "boundary_H": zip(centres, d.natural.T, strict=True),
        "boundary_A": zip(centres, d.walls.T, strict=True),
    }
    with together(d.comm):
        for name, shape in source_shapes(d).items():
            if getattr(sources, name) is not None:
                arrays[name] = sum(sampled(name, shape, x[None], mask) for x, mask in places[name])
    return arrays


def _radial_potential(higgs: Higgs, square: float) -> float:
    """Return V as format 2 evaluated it, where an overflow anywhere in it gives no value."""
    try:
        return float(higgs._V((0.0,), {SQUARE: float(square) + TINY}))
    except (ArithmeticError, ValueError, TypeError):
        return np.nan


def _higgs_entries(higgs: Higgs | None) -> dict[str, list[float]]:
    """Return the generators, and V at scales that cover any unit of φ (0 where not finite)."""
    if higgs is None:
        return {}
    squares, width = np.append(0, 1.3 * 7.0 ** np.arange(-40, 41)), higgs.generators.shape[1]
    if higgs._is_radial:
        samples = np.array([_radial_potential(higgs, square) for square in squares])
    else:
        directions = np.sin(np.outer(np.arange(len(squares)), np.arange(2, width + 2) ** 0.5))
        samples = potential_at(higgs, squares[:, None] ** 0.5 * directions)
    potential = np.nan_to_num(samples, posinf=0, neginf=0).tolist()
    return {"generators": higgs.generators.ravel().tolist(), "potential": potential}


def save(path: str | os.PathLike, problem: YangMills, state: State, ledger: Ledger) -> None:
    d, f = problem._discrete, problem.algebra.structure_constants
    arrays = _fingerprints(problem, ledger.clock) | state.to_cells()
    if problem._forest:
        arrays["refinement"] = problem._forest.to_cells().astype(float)
    work = d.comm.allreduce(float(state.work))
    header = {
        "run": asdict(ledger.clock)
        | {"order": ledger.order, "work": work}
        | {name: getattr(ledger, name) for name in BOOKS},
        "settings": {k: v for k, v in vars(state.settings).items() if k != "petsc_options"},
        "adapt": ledger.adapt and asdict(ledger.adapt),
        "history": ledger.records.names,
        "user_columns": ledger.records.users,
        "warned": ledger.warned,
        "private": {
            "revision": _REVISION,
            "resolution": asdict(ledger.resolution),
            "gauge": asdict(ledger.gauge),
            "budget": asdict(ledger.budget),
            "control": ledger.control and asdict(ledger.control),
        },
        "problem": _description(problem),
        "structure_constants": [[*index, f[tuple(index)]] for index in np.argwhere(f).tolist()],
        "columns": [[name, array.shape[1:]] for name, array in arrays.items()],
        **_higgs_entries(problem.higgs),
    }
    columns = [array.reshape(len(array), math.prod(array.shape[1:])) for array in arrays.values()]
    rows = np.column_stack([d.cells.numbers, *columns])
    write(problem.mesh.comm, path, header, ledger.records.table(), rows)


def load(
    path: str | os.PathLike, problem: YangMills, options: Options
) -> tuple[YangMills, State, Ledger]:
    """Return the problem on the saved run's mesh, its state and its ledger."""
    file = Container(problem.mesh.comm, path)
    try:
        if file.header.get("adapt") is not None:
            problem = _refined(file, problem)
        return problem, *_read(file, problem, options)
    except Malformed as error:
        raise damaged(file.path, f"its entry {error} makes no sense") from None


def _from_version_1(header: dict[str, Any], has_rows: bool, dim: int) -> dict[str, Any]:
    run = dict(entry(header, "run", dict))
    hybrid = entry(run, "run.hybrid", str)
    del run["hybrid"]
    return header | {
        "run": run | {"elapsed": run.get("t"), "work": 0.0},
        "settings": {"hybrid": hybrid, "hybrid_length": 1.0},  # the paper's least squares
        "control": {},
        "history": first_columns(hybrid, dim) if has_rows else [],
    }


def _from_version_2(header: dict[str, Any]) -> dict[str, Any]:
    control = {"automatic": False, "warned": []} | entry(header, "control", dict)
    return header | {
        "run": entry(header, "run", dict)
        | {"automatic": entry(control, "control.automatic", bool)},
        "user_columns": [x for x in entry(header, "history", list[str]) if not is_reserved(x)],
        "warned": entry(control, "control.warned", list[str]),
        "private": {},
    }


def _upgraded(file: Container, dim: int) -> dict[str, Any]:
    """Return the header, converted to the current format version."""
    header = file.header
    if file.version < 2:
        header = _from_version_1(header, len(file.table) > 0, dim)
    return _from_version_2(header) if file.version < 3 else header


def _mismatch(file: Container, problem: YangMills, key: str, how: str) -> ValueError:
    advice = "Load it with the mesh and the YangMills arguments that it was saved with."
    if key in ("mesh", "boundary") and getattr(problem.mesh, "_joined", False):
        advice += (
            " This mesh has its periodic sides joined. If they were walls then, "
            "read it with periodic=False."
        )
    return ValueError(
        f"The checkpoint {file.path} belongs to a different problem: "
        f"{_LABELS.get(key, key)} {how}. {advice}"
    )


def _require_same_equations(file: Container, problem: YangMills, ignored: str = "") -> None:
    saved, given = _DEFAULTS | entry(file.header, "problem", dict), _description(problem)
    for key in given | saved:
        require(key in saved and key in given, f"problem.{key[:40]}")
        if saved[key] != given[key] and key != ignored:
            raise _mismatch(file, problem, key, f"was {saved[key]!r}, and is now {given[key]!r}")
    f = np.zeros_like(problem.algebra.structure_constants)
    for *abc, value in entry(file.header, "structure_constants", list[_StructureConstant]):
        require(max(abc) < len(f), "structure_constants")
        f[tuple(abc)] = value
    if np.abs(f - problem.algebra.structure_constants).max() > 1e-12 * np.abs(f).max():
        raise _mismatch(file, problem, "the algebra or its coupling", "has changed")
    for key, now in _higgs_entries(problem.higgs).items():
        require(len(then := entry(file.header, key, list[float])) == len(now), key)
        if not np.allclose(then, now, rtol=1e-9, atol=0):
            raise _mismatch(file, problem, key, "has changed")


def _ledger(header: dict[str, Any], table: np.ndarray, columns: list[str]) -> tuple[Ledger, float]:
    """Return the ledger and the sources' work. The history must start with `columns`."""
    run = dict.fromkeys(BOOKS, 0.0) | entry(header, "run", dict)
    order, work = entry(run, "run.order", int), entry(run, "run.work", float)
    books = {name: entry(run, f"run.{name}", float) for name in BOOKS}
    run = {key: x for key, x in run.items() if key not in ("order", "work", *BOOKS)}
    clock = instance("run", Clock, run)
    names, users = (entry(header, key, list[str]) for key in ("history", "user_columns"))
    require(order in ORDERS, "run.order")
    require(clock.dt > 0, "run.dt")
    span = 8 * math.ulp(max(abs(clock.t), abs(clock.t0)))
    require(clock.elapsed >= 0 and abs(clock.t0 + clock.elapsed - clock.t) <= span, "run.t")
    require(set(users) <= set(names) and not any(map(is_reserved, users)), "user_columns")
    require(len(set(names)) == len(names) == table.shape[1], "history")
    require(all(map(str.isidentifier, names)), "history")
    require(not len(table) or names[: len(columns)] == columns, "history")
    records = Records(names, table, users) if len(table) else Records()
    if records and "error_indicator" not in names:
        records.amend({"error_indicator": math.nan})
    ledger = Ledger(order, clock, records, entry(header, "warned", list[str]), **books)
    ledger.adapt = entry({"adapt": None} | header, "adapt", AdaptNotes | None)
    if (private := entry(header, "private", dict)).get("revision") == _REVISION:
        ledger.resolution = entry(private, "private.resolution", ResolutionNotes)
        ledger.control = entry(private, "private.control", ControlNotes)
        ledger.gauge = entry({"gauge": {}} | private, "private.gauge", GaugeNotes)
        ledger.budget = entry({"budget": {}} | private, "private.budget", BudgetNotes)
        for times in (notes.times for notes in ledger.control.sources.values()):
            is_past = all(clock.t0 <= t <= clock.t + clock.dt for t in times)
            require(is_past and times == sorted(set(times))[:2], "private.control.sources")
    return ledger, work


def _shapes(file: Container) -> dict[str, list[int]]:
    shapes = dict(entry(file.header, "columns", list[tuple[str, list[Count]]]))
    require(all(len(shape) < 8 and all(shape) for shape in shapes.values()), "columns")
    return shapes


def _refined(file: Container, problem: YangMills) -> YangMills:
    """Return the problem on an adaptive run's mesh, which the last array of each row describes."""
    _require_same_equations(file, problem, ignored="cells")
    sizes = {name: math.prod(shape) for name, shape in _shapes(file).items()}
    require(list(sizes)[-1:] == ["refinement"], "columns")
    total = entry(entry(file.header, "problem", dict), "problem.cells", Count)
    table = file.share(total, 1 + sum(sizes.values()))[:, -sizes["refinement"] :]
    try:
        forest = Forest.from_cells(problem._discrete.cells, table)
    except ValueError:
        raise _mismatch(file, problem, "mesh", "has changed") from None
    return problem._on(forest)


def _arrays(file: Container, problem: YangMills) -> dict[str, np.ndarray]:
    cells, shapes = problem._discrete.cells, _shapes(file)
    sizes = [math.prod(shape) for shape in shapes.values()]
    rows = file.rows(cells.numbers, cells.layouts[-1].total, 1 + sum(sizes))
    parts = np.split(rows, np.cumsum([1, *sizes])[:-1], axis=1)[1:]
    return {n: part.reshape(-1, *s) for (n, s), part in zip(shapes.items(), parts, strict=True)}


def _read(file: Container, problem: YangMills, options: Options) -> tuple[State, Ledger]:
    d = problem._discrete
    _require_same_equations(file, problem)
    header = _upgraded(file, d.dim)
    settings = instance(
        "settings", Settings, entry(header, "settings", dict), petsc_options=options
    )
    require(settings.hybrid in d.hybrid_modes, "settings.hybrid")
    require(settings.gauge in GAUGES, "settings.gauge")
    require(settings.hybrid_length is None or settings.hybrid_length > 0, "settings.hybrid_length")
    ledger, work = _ledger(header, file.table, first_columns(settings.hybrid, d.dim))

    arrays = _arrays(file, problem)
    if ledger.adapt:
        del arrays["refinement"]

    def stored(name: str, like: np.ndarray) -> np.ndarray:
        require(name in arrays and arrays[name].shape == like.shape, f"columns.{name}")
        return arrays.pop(name)

    for name, values in _fingerprints(problem, ledger.clock).items():
        change, scale = stored(name, values) - values, largest(d.comm, values)
        if name in ("epsilon", "mu"):  # these may span many orders of magnitude
            change, scale = change / values[:, :1, :1], 1.0
        if largest(d.comm, change) > 1e-10 * scale:
            raise _mismatch(file, problem, name, "has changed")
    state = d.zero_state(settings)
    fields = {name: stored(name, like) for name, like in state.to_cells().items()}
    require(not arrays, "columns")
    state.from_cells(fields)
    state.set_scale(problem._a(ledger.clock.t))
    state.work = work if d.comm.rank == 0 else 0.0
    return state, ledger
