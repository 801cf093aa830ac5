"""Argument validation, with uniform error messages."""

import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any


def one_of(name: str, value: Any, options: Collection[Any]) -> None:
    if not isinstance(value, str | numbers.Integral) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")


def integer(name: str, value: Any, at_least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < at_least:
        raise ValueError(f"{name} must be an integer of at least {at_least}, not {value!r}.")
    return int(value)


def finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if finite(name, value) <= 0:
        raise ValueError(f"{name} must be positive, not {value!r}.")
    return float(value)


def point(x: Iterable[float]) -> str:
    """Format a position for an error message."""
    return f"({', '.join(f'{coordinate:.6g}' for coordinate in x)})"
