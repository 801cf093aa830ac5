"""Splitting cells into regions, so that cells with constant Hodge stars run cheaper kernels."""

import functools
from collections.abc import Callable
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
    star: Callable[[str], Operand]  # a Hodge star by its name, computed on first use


def regions(method: Method, varies: np.ndarray, modes: Callable[[str], np.ndarray]) -> list[Region]:
    """Split the cells by `varies`. `modes(name)` is a star's coefficients [cell, mode, i, j]."""
    constant = replace(method, epsilon_degree=0, mu_degree=0, metric_degree=0)
    rows = (np.cumsum(varies, dtype=np.int32) - 1)[:, None]

    @functools.cache
    def operands(name: str) -> tuple[Operand, Operand]:
        star = modes(name)
        means = Operand(np.ascontiguousarray(star[:, :1]))
        if not (degree := method.star_degree(name)):
            return means, means
        varying = star[varies].reshape(-1, star.shape[1], star.shape[2] ** 2, 1)
        return means, Operand(Polynomials(method.cell, 0, degree).from_modes(varying), rows)

    found = [
        Region(constant, np.flatnonzero(~varies).astype(np.int32), lambda name: operands(name)[0]),
        Region(method, np.flatnonzero(varies).astype(np.int32), lambda name: operands(name)[1]),
    ]
    return found[:1] if constant == method else found
