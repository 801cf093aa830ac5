"""Couplings and a potential's numbers as run-time constants, so that new values compile nothing.

Compiled code knows only which structure constants and generator entries are nonzero, and the
potential's expression tree. It reads the values from one array when it runs.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ymhybrid.maths.algebra import LieAlgebra
from ymhybrid.maths.higgs import Higgs
from ymhybrid.maths.potentials import Template, split_numbers


class Pattern(NamedTuple):
    """The nonzero entries of a tensor [a, b, c], which is component c of T_a e_b."""

    width: int  # the dimension of the space that the algebra acts on
    # For each constant: its index, and the entries (a, b, c, sign) that equal sign times it.
    groups: tuple[tuple[int, tuple[tuple[int, int, int, int], ...]], ...]


class Couplings(NamedTuple):
    """The structure of an algebra and of any Higgs field, in terms of `size` constants."""

    size: int
    bracket: Pattern
    generators: Pattern | None = None
    potential: Template | None = None


def _pattern(tensor: np.ndarray, summands: np.ndarray, constants: list[float]) -> Pattern:
    """Group the entries whose magnitudes agree to round-off, and append each group's constant.

    Round-off is relative to the summand's largest entry, so the groups don't depend on a coupling.
    Summands never share a group, since their couplings may be equal only by chance.
    """
    entries, members = np.argwhere(tensor), defaultdict(list)
    owners, largest = summands[entries[:, 0]], np.zeros(len(tensor))
    np.maximum.at(largest, summands, np.abs(tensor).max(axis=(1, 2)))
    sizes = np.abs(tensor[tensor != 0]) / largest[owners]
    levels = np.unique(sizes)
    bins = levels[np.diff(levels, prepend=-1) > 1e-14].searchsorted(sizes, "right")
    for (a, b, c), owner, size in zip(entries.tolist(), owners, bins, strict=True):
        members[owner, size].append((a, b, c))
    groups = []
    for group in members.values():
        first = tensor[group[0]]
        groups.append((len(constants), tuple((*e, int(np.sign(tensor[e] / first))) for e in group)))
        constants.append(first)
    return Pattern(tensor.shape[1], tuple(groups))


def separate(algebra: LieAlgebra, higgs: Higgs | None) -> tuple[Couplings, np.ndarray]:
    """Return the structure of a theory, and the values of its constants."""
    template, constants = split_numbers(higgs._V) if higgs else (None, [])
    f = algebra.structure_constants
    summands = connected_components(f.any(axis=2))[1]
    bracket = _pattern(f, summands, constants)
    generators = _pattern(higgs.generators.swapaxes(1, 2), summands, constants) if higgs else None
    return Couplings(len(constants), bracket, generators, template), np.array(constants, float)
