"""Validation of the entries of a checkpoint's JSON header against Python types, by msgspec."""

import re
from typing import Annotated, Any

import msgspec

Count = Annotated[int, msgspec.Meta(ge=0, lt=2**53)]


class Malformed(Exception):
    """An invalid entry of the header. The message is the entry's name."""


def require(condition: object, name: str) -> None:
    if not condition:
        raise Malformed(name)


def entry(entries: dict[str, Any], name: str, kind: Any) -> Any:
    """Return an entry as the given type. The key is the last part of the dotted name."""
    try:
        return msgspec.convert(entries.get(name.split(".")[-1]), kind)
    except msgspec.ValidationError as error:
        field = re.findall(r"(?:field `|`\$\.)(\w+)", str(error))
        raise Malformed(".".join([name, *field])) from None


def instance[T](name: str, cls: type[T], values: dict[str, Any], **given: Any) -> T:
    """Return a dataclass. A missing field takes its default, so that new fields can be added."""
    result = entry({name: values | given}, name, cls)
    for key in values:  # msgspec ignores a dataclass's unknown keys, and takes any integer
        require(key in vars(result) and key not in given, f"{name}.{key[:40]}")
        if type(vars(result)[key]) is int:
            entry(values, f"{name}.{key}", Count)
    return result
