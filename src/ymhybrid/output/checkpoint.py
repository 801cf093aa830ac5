"""What a checkpoint holds, and whether it belongs to a problem. All of this is collective."""

import math
import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ymhybrid.discrete.data import sample
from ymhybrid.output import container
from ymhybrid.problem import YangMills
from ymhybrid.runtime.parallel import largest, together


@dataclass(frozen=True)
class Run:
    t: float
    dt: float
    steps: int
    order: int
    hybrid: str
    kick_time: float | None
    hybrid_length: float | None = 1.0  # the paper's, which is all that version 1 knew


def _settings(problem: YangMills) -> dict[str, Any]:
    d, sources = problem._discrete, problem._sources
    return {
        "cell_dimension": d.cells.n,
        "space_dimension": d.cells.gdim,
        "cells": d.cells.layouts[-1].total,
        "algebra_dimension": d.dim,
        "degree": d.method.r,
        "family": "trimmed" if d.method.trimmed else "full",
        "mass": "lumped" if d.method.lumped else "exact",
        "multiplier_degree": d.multiplier_degree,
        "current": sources.current is not None,
        "boundary_H": sources.boundary_H is not None,
    }


def _fingerprints(problem: YangMills, t: float) -> dict[str, np.ndarray]:
    """The problem's data in each cell. A callable can be known only by samples of it."""
    d, sources = problem._discrete, problem._sources
    cells, times = d.cells, (t / 2, t)
    arrays = {
        "mesh": cells.corners,
        "boundary": cells.on_boundary + d.natural.astype(float),
        "epsilon": d.epsilon.means(cells.gdim),
        "mu": d.mu_inverse.means(math.comb(cells.n, 2)),
    }

    def at_times(
        name: str, shape: tuple[int, ...], point: np.ndarray, which: np.ndarray
    ) -> np.ndarray:
        source, values = getattr(sources, name), d.per_cell(len(times), *shape)
        positions = cells.points(point, which)
        for i, s in enumerate(times if which.any() else ()):
            values[which, i] = sample(name, lambda x, s=s: source(x, s), [shape], positions)[:, 0]
        return values

    with together(d.comm):
        if sources.current is not None:
            everywhere, centre = np.ones(cells.count, bool), cells.reference.centroid
            arrays["current"] = at_times("current", (d.dim, cells.gdim), centre, everywhere)
        if sources.boundary_H is not None:
            shape = (d.dim, *cells.shape(cells.H_kind))
            centres = cells.reference.vertices[cells.reference.facets].mean(axis=1)
            arrays["boundary_H"] = sum(
                at_times("boundary_H", shape, centre[None], d.natural[:, f])
                for f, centre in enumerate(centres)
            )
    return arrays


def save(
    path: str | os.PathLike,
    problem: YangMills,
    run: Run,
    state: dict[str, np.ndarray],
    records: list[np.ndarray],
) -> None:
    arrays = _fingerprints(problem, run.t) | state
    f = problem.algebra.structure_constants
    header = {
        "run": asdict(run),
        "problem": _settings(problem),
        "structure_constants": [[*index, f[tuple(index)]] for index in np.argwhere(f).tolist()],
        "columns": [[name, array.shape[1:]] for name, array in arrays.items()],
    }
    columns = [array.reshape(len(array), math.prod(array.shape[1:])) for array in arrays.values()]
    rows = np.column_stack([problem._discrete.cells.numbers, *columns])
    table = np.array(records) if records else np.zeros((0, 0))
    container.write(problem.mesh.comm, path, header, table, rows)


def load(
    path: str | os.PathLike, problem: YangMills
) -> tuple[Run, dict[str, np.ndarray], list[np.ndarray]]:
    """The run, its state in each owned cell, and its history."""
    comm = problem.mesh.comm
    file = container.Container(comm, path)
    header, run = file.header, Run(**file.header["run"])

    def different(what: str) -> ValueError:
        return ValueError(
            f"The checkpoint {path} belongs to a different problem: {what}. "
            "Load it with the mesh and the YangMills arguments that it was saved with."
        )

    for key, value in _settings(problem).items():
        if (saved := header["problem"][key]) != value:
            what = {"cells": "the mesh's number of cells"}.get(key, key)
            raise different(f"{what} was {saved!r}, and is now {value!r}")
    f = np.zeros_like(problem.algebra.structure_constants)
    for a, b, c, value in header["structure_constants"]:
        f[a, b, c] = value
    if np.abs(f - problem.algebra.structure_constants).max() > 1e-12 * np.abs(f).max():
        raise different("the algebra or its coupling has changed")

    rows = file.rows(problem._discrete.cells.numbers)
    arrays, start = {}, 1
    for name, shape in header["columns"]:
        arrays[name] = rows[:, start : (start := start + math.prod(shape))].reshape(-1, *shape)
    for name, values in _fingerprints(problem, run.t).items():
        change, scale = arrays[name] - values, largest(comm, values)
        if name in ("epsilon", "mu"):  # these may span many orders of magnitude
            change, scale = change / values[:, :1, :1], 1.0
        if largest(comm, change) > 1e-10 * scale:
            words = {"mesh": "the mesh", "boundary": "the boundary, or its natural part,"}
            raise different(f"{words.get(name, name)} has changed")
    return run, arrays, list(file.table)
