"""Keeping generated code on disk, so that a warm start translates no UFL.

An entry's key is the package's source and the generator's arguments. That can't describe a function
from elsewhere, so the disk is left alone if one is an argument, or has replaced one of ours.
"""

import dataclasses
import functools
import marshal
import operator
import os
import pickle
import sys
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path
from types import FunctionType, MethodType

from mpi4py import MPI

import basix
import numpy as np
import ufl

from ymhybrid.kernels.jit import cache

_PACKAGE = f"{Path(__file__).parents[2]}{os.sep}"
_LAYERS = ("maths", "forms", "higgs_forms", "kernels", "scheme", "results")  # those that generate
_MODULES = tuple(f"ymhybrid.{layer}" for layer in _LAYERS)
_STANDARD_LIBRARY = os.path.dirname(os.__file__)
_WRAPPERS: dict[type, str] = {  # the attribute that holds the function
    functools.partial: "func",
    functools.cached_property: "func",
    type(functools.cache(len)): "__wrapped__",
    property: "fget",
    **dict.fromkeys((MethodType, staticmethod, classmethod), "__func__"),
}
_unpatched: list[object] = []  # what the namespaces held, when they were last found to be ours


def _source_version() -> str:
    checksums = []
    for folder, _, names in os.walk(_PACKAGE):
        for name in names:
            if name.endswith((".py", ".c", ".h")):
                with open(os.path.join(folder, name), "rb") as file:
                    checksums.append((name, zlib.crc32(file.read())))
    versions = sys.version, basix.__version__, np.__version__, ufl.__version__
    return cache.entry_name(repr((sorted(checksums), versions)))


_VERSION = _source_version()  # on import, since the files may be edited while a notebook runs


class _Foreign(Exception):
    """An argument is not determined by the package's source and plain values."""


def _described(x: object) -> object:
    x = getattr(x, "__wrapped__", x) if hasattr(x, "cache_clear") else x
    if x is None or isinstance(x, str | int | float):
        return x
    if isinstance(x, tuple):
        return tuple(map(_described, x))
    if isinstance(x, type) and x.__module__.startswith(("ymhybrid.", "ufl.")):
        return x.__module__, x.__qualname__
    if isinstance(x, FunctionType) and x.__code__.co_filename.startswith(_PACKAGE):
        enclosed = tuple(cell.cell_contents for cell in x.__closure__ or ())
        return marshal.dumps(x.__code__, 2), _described((enclosed, x.__defaults__))
    if dataclasses.is_dataclass(x):
        return _described((type(x), *(getattr(x, f.name) for f in dataclasses.fields(x))))
    raise _Foreign


@functools.lru_cache(1)
def _namespaces(imported: int) -> list[Mapping[str, object]]:
    """Return the namespaces of the generating modules and of their classes.

    `imported`, the number of loaded modules, only serves to refresh the cache after an import.
    """
    modules = [vars(x) for name, x in sys.modules.copy().items() if name.startswith(_MODULES)]
    classes = {x for names in modules for x in names.values() if isinstance(x, type)}
    return modules + [vars(x) for x in classes if x.__module__.startswith(_MODULES)]


def _files(values: list) -> set[str]:
    """Return the source files of functions, and of those within wrappers and callable objects."""
    files = {x.__code__.co_filename for x in values if type(x) is FunctionType}
    inner = [getattr(x, _WRAPPERS[type(x)]) for x in values if type(x) in _WRAPPERS]
    calls = [kind.__call__ for kind in set(map(type, values))]
    inner += [x for x in calls if type(x) is FunctionType]
    return files | _files(inner) if inner else files


def _is_patched() -> bool:
    """Return whether a script has put a function of its own in a generating module or class."""
    namespaces = _namespaces(len(sys.modules))
    values = list(chain.from_iterable(names.values() for names in namespaces))
    if len(values) == len(_unpatched) and all(map(operator.is_, values, _unpatched)):
        return False
    # Special methods are left out, since those that `dataclass` writes have no file.
    files = _files([x for names in namespaces for name, x in names.items() if name[:2] != "__"])
    installed = (_PACKAGE, _STANDARD_LIBRARY, "<frozen")
    if not all(name.startswith(installed) or "-packages" in name for name in files):
        return True
    _unpatched[:] = values
    return False


def _loaded_or_made[T](generate: Callable[..., T], *arguments: object) -> T:
    try:
        key = repr((_VERSION, _described((generate, *arguments))))
    except _Foreign:
        return generate(*arguments)
    if _is_patched():
        return generate(*arguments)
    entry = cache.folder() / cache.entry_name(key)
    if found := cache.intact(entry):
        return pickle.loads(found[1])
    result = generate(*arguments)
    if MPI.COMM_WORLD.rank == 0:
        with suppress(OSError):  # a full or read-only disk costs only time
            cache.store(entry, pickle.dumps(result), ".pickle")
    return result


def kept[T](generate: Callable[..., T]) -> "functools._lru_cache_wrapper[T]":
    """Cache a code generator's results, in memory and on disk. It never communicates."""
    return functools.cache(functools.wraps(generate)(functools.partial(_loaded_or_made, generate)))
