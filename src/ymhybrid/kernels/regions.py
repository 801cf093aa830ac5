"""Keeping cells whose Hodge stars are constant away from the cost of those where they vary."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ymhybrid.kernels.jit.linker import Operand
from ymhybrid.maths.method import Method
from ymhybrid.maths.polynomials import Polynomials


class Region(NamedTuple):
    """Cells that share their kernels. All ranks have the same regions, some perhaps empty."""

    method: Method
    cells: np.ndarray
    stars: dict[str, Operand]


def regions(method: Method, stars: Mapping[str, np.ndarray]) -> list[Region]:
    """From the stars' Legendre modes [cell, mode, i, j]."""
    varies = np.any([star[:, 1:].any(axis=(1, 2, 3)) for star in stars.values()], axis=0)
    flat = replace(method, epsilon_degree=0, mu_degree=0, metric_degree=0)
    means = {name: Operand(np.ascontiguousarray(star[:, :1])) for name, star in stars.items()}
    found = [Region(flat, np.flatnonzero(~varies).astype(np.int32), means)]
    if flat != method:
        rows, varying = (np.cumsum(varies, dtype=np.int32) - 1)[:, None], dict(means)
        for name, star in stars.items():
            if degree := method.star_degree(name):
                modes = star[varies].reshape(-1, star.shape[1], star.shape[2] ** 2, 1)
                varying[name] = Operand(Polynomials(method.cell, 0, degree).from_modes(modes), rows)
        found.append(Region(method, np.flatnonzero(varies).astype(np.int32), varying))
    return found
