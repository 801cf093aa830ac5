"""Reading a checkpoint's header, which may hold anything, into the types that the code trusts."""

import dataclasses
import math
import types
import typing
from typing import Any


class Malformed(Exception):
    """Its message names the entry."""


def require(holds: object, what: str) -> None:
    if not holds:
        raise Malformed(what)


def typed(what: str, value: Any, kind: Any) -> Any:
    """A JSON value as a type. Numbers are finite, and integers count something."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin is types.UnionType:  # with None
        return None if value is None else typed(what, value, parts[0])
    if kind is float:
        require(type(value) is float or (type(value) is int and abs(value) < 2**63), what)
        require(math.isfinite(value), what)
        return float(value)
    require(type(value) is (list if origin is tuple else origin or kind), what)
    if origin is list:
        return [typed(what, item, parts[0]) for item in value]
    if origin is tuple:
        require(len(value) == len(parts), what)
        return tuple(typed(what, *pair) for pair in zip(value, parts, strict=True))
    if origin is dict:
        return {key: typed(what, item, parts[1]) for key, item in value.items()}
    require(kind is not int or 0 <= value < 2**53, what)
    return value


def entry(header: dict[str, Any], key: str, kind: Any) -> Any:
    return typed(key, header.get(key), kind)


def instance[T](what: str, cls: type[T], values: dict[str, Any], **given: Any) -> T:
    """A dataclass. A field that is absent takes its default, so that new ones can join."""
    kinds = typing.get_type_hints(cls)
    for key in values:
        require(key in kinds and key not in given, f"{what}.{key[:40]}")
    for field in dataclasses.fields(cls):  # type: ignore[arg-type]
        optional = {field.default, field.default_factory} != {dataclasses.MISSING}
        require(optional or field.name in values or field.name in given, f"{what}.{field.name}")
    return cls(**{k: typed(f"{what}.{k}", v, kinds[k]) for k, v in values.items()}, **given)
